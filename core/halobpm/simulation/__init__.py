"""Simulated runs, and what to expect of a run that holds no axion."""

from ._analytic import total_density
from ._expected import Expected, expected
from .demo import demo_run
from .distributions import Outcomes, outcomes
from .runs import simulate_run

__all__ = ["Expected", "Outcomes", "demo_run", "expected", "outcomes", "simulate_run", "total_density"]
