"""Reads a pandas DataFrame as a table."""

from functools import partial
from typing import Any

import numpy as np

from ...rows.scans import Labels
from ..table.arrays import ArrayTable, Variable
from ..table.columns import Values, header_columns


class FrameTable(ArrayTable):
    """A pandas DataFrame as a table."""

    def __init__(self, frame: Any) -> None:
        series = [frame.iloc[:, index] for index in range(frame.shape[1])]
        levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
        series += [frame.index.get_level_values(name) for name in levels]
        labels = [str(column.name).strip() for column in series]
        variables = [
            Variable(label, (len(frame),), 0, partial(_values, s), is_ordered=_is_ordered(s))
            for label, s in zip(labels, series, strict=True)
        ]
        super().__init__("DataFrame", variables, None)
        self.columns = header_columns([column.label for column in self.columns])

    def place(self, row: int) -> str:
        return f"position {row}"


def _is_ordered(series: Any) -> bool:
    return bool(getattr(series.dtype, "ordered", False))


def _values(series: Any) -> Values:
    if _is_ordered(series):
        texts, codes = [*map(str, series.array.categories), ""], series.array.codes.astype(np.int32)
        return Labels(texts, codes % len(texts))  # The code -1 stands for a missing value.
    if isinstance(series.dtype, np.dtype) and series.dtype != object:
        return np.array(series)
    if series.dtype.kind in "biuf":  # One of the types that can hold pd.NA.
        is_single = series.dtype.kind == "f" and series.dtype.itemsize == 4
        return series.to_numpy(np.float32 if is_single else float, copy=True, na_value=np.nan)
    return np.where(np.asarray(series.isna()), "", np.asarray(series, object))
