"""One viewer's page: its state, its controls and its tabs."""

from .actions import off_the_loop
from .app import Page
from .controls.minutes import Meeting
from .dashboard import Dashboard
from .presenting import Talks
from .uploads import KINDS, Inbox

__all__ = ["KINDS", "Dashboard", "Inbox", "Meeting", "Page", "Talks", "off_the_loop"]
