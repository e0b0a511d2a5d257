"""The runs that a server offers, and following their files as they grow."""

from .reprocessing import CHANGES, Processing, flag_texts
from .sources import Catalog, Source, precompute, read_source
from .watch import POLL_SECONDS, Follower

__all__ = [
    "CHANGES",
    "POLL_SECONDS",
    "Catalog",
    "Follower",
    "Processing",
    "Source",
    "flag_texts",
    "precompute",
    "read_source",
]
