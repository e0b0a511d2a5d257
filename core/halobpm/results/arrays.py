"""The results as NumPy arrays and pandas DataFrames, for work of the user's own."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..common.arrays import Band, Floats, union
from ..common.checks import checked_couplings
from ..errors import InputError
from ..limits import MapArrays
from ..rows.provenance import marks_of
from ..settings import as_band
from ..units import format_band
from ..updates import log_bpm_total
from .bins import n_bins_in
from .claims import UNFINISHED, Claims, windows_over
from .summary import result_marks
from .tables import tables_of
from .update_map import UpdateMap
from .verdict import verdict_of

if TYPE_CHECKING:
    from pandas import DataFrame

    from ..analysis import Analysis


def checked_band(analysis: Analysis, entry: Band | str | None) -> Band | None:
    """A range as a user gives it, in Hz. One frequency stands for its cluster. It must hold a bin."""
    if entry is None:
        return None
    band = as_band(entry, analysis.settings.cluster)
    if not n_bins_in(analysis, band):
        raise InputError(
            f"There are no bins from {format_band(band)}. The run spans {format_band(analysis.band_hz, 8)}. "
            "A bare number is in Hz, so write the unit on both ends, as in 5.66GHz:5.67GHz."
        )
    return band


def map_arrays(analysis: Analysis, couplings: Floats, entry: Band | str | None) -> MapArrays:
    """Computes `Analysis.update_map`."""
    sums, band = analysis._sums, checked_band(analysis, entry)
    # The page draws a small run bin by bin, but these rows are to match `Analysis.windows`.
    windows = None if band else windows_over(sums, sums.all_bins, analysis.settings.windows)
    found = UpdateMap(analysis, couplings, band, windows)
    low, high = found.columns.low_hz, found.columns.high_hz
    holes = [each[:2] for each in Claims(analysis, found.columns).unclaimed() if each.reason != UNFINISHED]
    unclaimed = union(np.reshape(holes, (-1, 2)))
    unclaimed = unclaimed[(unclaimed[:, 1] >= low[0]) & (unclaimed[:, 0] <= high[-1])]
    return MapArrays(low.copy(), high.copy(), couplings.copy(), found.log10_update, unclaimed)


def bin_frame(analysis: Analysis, coupling: float) -> DataFrame:
    """Computes `Analysis.bin_updates`."""
    if (g := checked_couplings(coupling)).ndim:
        raise InputError("bin_updates takes one coupling. For several, call it for each, or use update_map.")
    sums = analysis._sums
    bins, weights = sums.bins, sums.cache.weights
    off = ~bins.live
    for start, stop in sums.reset_spans:
        off[start:stop] = True
    columns = {
        "frequency_hz": bins.frequency,
        "log10_update": np.where(off, 0, log_bpm_total(bins.a, bins.b, g) / math.log(10)),
        "weight": weights / weights.sum(),
        "off": off,
    }
    return _frame(analysis, columns)


def table_frame(analysis: Analysis, name: str) -> DataFrame:
    """Computes `Analysis.to_frame`."""
    tables = {table.name: table for table in tables_of(analysis, list(Claims(analysis).rows()))}
    if name not in tables:
        raise InputError(f"There is no table {name!r}. The tables are: {', '.join(tables)}.")
    columns = {
        column.key: [math.nan if cell is None else cell for cell in column.values]
        for column in tables[name].all_columns
    }
    return _frame(analysis, columns)


def _frame(analysis: Analysis, columns: dict[str, Any]) -> DataFrame:
    from pandas import DataFrame  # It takes longer to import than all of halobpm.

    frame = DataFrame(columns, copy=True)
    frame.attrs.update(
        verdict=verdict_of(analysis).name, marks=marks_of(analysis.run) + result_marks(analysis)
    )
    return frame
