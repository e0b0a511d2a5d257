"""Collects a column's values piece by piece, while later pieces are still being parsed."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._bins import Labels
from .._table import Values, normalized_label

_SPARE = 1.1  # Room that is never written to costs no memory.


class GrowingColumn:
    def __init__(self) -> None:
        self._values: NDArray[Any] = np.empty(0, bool)
        self._length = 0
        self._codes: dict[str, int] | None = None

    def extend(self, values: Values, share_read: float) -> None:
        """Appends values. `share_read`, the share of the file read so far, predicts the final length."""
        if isinstance(values, Labels):
            values = self._recoded(values)
        start, stop = self._length, self._length + len(values)
        kind = np.promote_types(self._values.dtype, values.dtype)
        if stop > len(self._values) or kind != self._values.dtype:
            filled, self._values = self._values[:start], np.empty(int(stop / share_read * _SPARE), kind)
            self._values[:start] = filled
        self._values[start:stop], self._length = values, stop

    def finished(self, mark: str) -> Values:
        values = self._values[: self._length]
        if self._codes is None:
            return values
        return Labels([normalized_label(text, mark) for text in self._codes], values)

    def _recoded(self, labels: Labels) -> NDArray[np.int32]:
        self._codes = known = self._codes or {}
        codes = [known.setdefault(text, len(known)) for text in labels.texts]
        return labels.codes if codes == list(range(len(codes))) else np.array(codes, np.int32)[labels.codes]
