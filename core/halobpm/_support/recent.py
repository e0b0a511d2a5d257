"""A small cache that threads may share."""

import threading
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

T = TypeVar("T")


class RecentValues(Generic[T]):
    """Keeps the few values that were asked for last."""

    def __init__(self, size: int = 4) -> None:
        self._size = size
        self._values: dict[Hashable, T] = {}
        self._lock = threading.RLock()

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        with self._lock:
            value = self._values[key] = self._values.pop(key) if key in self._values else make()
            if len(self._values) > self._size:
                del self._values[next(iter(self._values))]
            return value
