"""The runs that a server offers, and following their files as they grow."""

from .reprocessing import CHANGES, Processing, baseline_texts, flag_texts, rows_in
from .sources import Catalog, Source, precompute, read_source
from .watch import POLL_SECONDS, Follower

__all__ = [
    "CHANGES",
    "POLL_SECONDS",
    "Catalog",
    "Follower",
    "Processing",
    "Source",
    "baseline_texts",
    "flag_texts",
    "precompute",
    "read_source",
    "rows_in",
]
