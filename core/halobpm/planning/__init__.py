"""What to rescan: a list for tonight, a planner that works step by step, and simulated searches with it."""

from ._campaign import Campaign, campaign
from ._ledger import Flagged, Step
from ._listing import Plan
from ._plan import plan
from ._planner import Planner

# isort: split
# For the front ends and the other packages. These are not released, and may change.
from ._listing import step_table as step_table
from ._request import format_time as format_time
from ._request import parse_coupling as parse_coupling
from ._request import plan_arguments as plan_arguments

__all__ = ["Campaign", "Flagged", "Plan", "Planner", "Step", "campaign", "plan"]
