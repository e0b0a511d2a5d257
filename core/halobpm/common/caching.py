"""Small caches that threads may share. One thread's long work holds up only those that need its result."""

import threading
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any, Generic, TypeVar

T = TypeVar("T")


class _Once(Generic[T]):
    """A value that the first thread to ask for it makes, while the others wait."""

    def __init__(self) -> None:
        self._lock, self._made = threading.RLock(), list[T]()

    def get(self, make: Callable[[], T]) -> T:
        with self._lock:
            if not self._made:
                self._made.append(make())
            return self._made[0]


class RecentValues(Generic[T]):
    """Keeps the few values that were asked for last."""

    def __init__(self, size: int = 4) -> None:
        self._size = size
        self._values: dict[Hashable, _Once[T]] = {}
        self._lock = threading.Lock()

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        with self._lock:
            slot = self._values[key] = self._values.pop(key) if key in self._values else _Once()
        try:
            value = slot.get(make)
        except BaseException:
            with self._lock:
                self._values.pop(key, None)
            raise
        with self._lock:
            while len(self._values) > self._size:
                del self._values[next(iter(self._values))]
        return value


if TYPE_CHECKING:
    from functools import cached_property
else:
    import functools

    class cached_property(functools.cached_property):
        """Takes no lock, as from Python 3.12 on. In 3.11 all instances share one, and wait in turn."""

        def __get__(self, instance: Any, owner: Any = None) -> Any:
            if instance is None:
                return self
            return instance.__dict__.setdefault(self.attrname, self.func(instance))


__all__ = ["RecentValues", "cached_property"]
