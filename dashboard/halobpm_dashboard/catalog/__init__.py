"""The runs that a server offers, and following their files as they grow."""

from .sources import Catalog, Processing, Source, precompute, read_source
from .watch import POLL_SECONDS, Follower

__all__ = ["POLL_SECONDS", "Catalog", "Follower", "Processing", "Source", "precompute", "read_source"]
