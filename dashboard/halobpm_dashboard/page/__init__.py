"""One viewer's page: its state, its controls and its tabs."""

from .app import Page
from .uploads import KINDS, Inbox

__all__ = ["KINDS", "Inbox", "Page"]
