"""What to rescan: a list for tonight, a planner that works step by step, and simulated searches with it."""

from ._campaign import Campaign, campaign
from ._ledger import Flagged, Step
from ._plan import plan
from ._planner import Planner
from .listing import Plan

__all__ = ["Campaign", "Flagged", "Plan", "Planner", "Step", "campaign", "plan"]
