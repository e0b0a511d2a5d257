"""NumPy views of Arrow's arrays, for text and for Parquet. Nothing here imports Arrow."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def as_numpy(array: Any, dtype: type[np.generic]) -> NDArray[Any]:
    """Views the array's buffer. Arrow's own `to_numpy` imports pandas, which is slow."""
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * np.dtype(dtype).itemsize)


def as_floats(array: Any) -> NDArray[Any]:
    values = as_numpy(array, np.float32 if array.type.bit_width == 32 else np.float64)
    if not array.null_count:
        return values
    valid = np.unpackbits(np.frombuffer(array.buffers()[0], np.uint8), bitorder="little")
    return np.where(valid[array.offset : array.offset + len(array)], values, np.nan)
