"""Reads published limits, to draw beside a run's own."""

from ._reader import PublishedLimit as PublishedLimit
from ._reader import PublishedMixing as PublishedMixing
from ._reader import read_limit as read_limit
from ._reader import read_published as read_published

__all__: list[str] = []
