"""Small caches that threads may share. One thread's long work holds up only those that need its result."""

import functools
import threading
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any, Generic, TypeVar

T = TypeVar("T")


class RecentValues(Generic[T]):
    """Keeps the few values that were asked for last. The first thread to ask makes one, and others wait."""

    def __init__(self, size: int = 4) -> None:
        self._slot = functools.lru_cache(size)(lambda key: (threading.RLock(), list[T]()))
        self._lock = threading.Lock()

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        with self._lock:  # Otherwise two threads could each get a slot of their own.
            lock, made = self._slot(key)
        with lock:
            if not made:
                made.append(make())
            return made[0]


if TYPE_CHECKING:
    from functools import cached_property
else:

    class cached_property(functools.cached_property):
        """Takes no lock, as from Python 3.12 on. In 3.11 all instances share one, and wait in turn."""

        def __get__(self, instance: Any, owner: Any = None) -> Any:
            if instance is None:
                return self
            return instance.__dict__.setdefault(self.attrname, self.func(instance))


__all__ = ["RecentValues", "cached_property"]
