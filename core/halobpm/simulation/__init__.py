"""Simulated runs, and what to expect of a run that holds no axion."""

from ._analytic import total_density
from ._demo import demo_run
from ._expected import Expected, expected
from ._outcomes import Outcomes, outcomes
from ._runs import simulate_run

# isort: split
# For the front ends and the other packages. These are not released, and may change.
from ._analytic import mu_for_threshold as mu_for_threshold
from ._demo import paper_adjustments as paper_adjustments
from ._noise import CorrelatedNoise as CorrelatedNoise
from ._noise import correlation_of as correlation_of
from ._outcomes import LEVEL as LEVEL
from ._outcomes import QUANTILES as QUANTILES
from ._outcomes import Histogram as Histogram
from ._runs import PROFILES as PROFILES
from ._runs import RESCANS as RESCANS
from ._scan import cavity_response as cavity_response

__all__ = ["Expected", "Outcomes", "demo_run", "expected", "outcomes", "simulate_run", "total_density"]
