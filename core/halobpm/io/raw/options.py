"""What a user may say about how a manifest and its spectra are read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ...common.arrays import Band


@dataclass(frozen=True, kw_only=True)
class ReadingOptions:
    """The fields of `ProcessingSettings` that reading needs, checked already."""

    columns: Mapping[str, str] = field(default_factory=dict)
    set: Mapping[str, str] = field(default_factory=dict)
    log: str | None = None
    frequency_unit: str | None = None
    power_unit: str | None = None
    mask: tuple[Band, ...] = ()
    mask_offset: tuple[Band, ...] = ()
    keep: Sequence[str] = ()
    cut_rows: tuple[int, ...] = ()
    restore_rows: tuple[int, ...] = ()
