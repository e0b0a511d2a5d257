"""Simulated runs, and what to expect of a run that holds no axion."""

from ._analytic import total_density
from ._demo import demo_run
from ._expected import Expected, expected
from ._outcomes import Outcomes, outcomes
from ._runs import simulate_run

__all__ = ["Expected", "Outcomes", "demo_run", "expected", "outcomes", "simulate_run", "total_density"]
