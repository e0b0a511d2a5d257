"""Long work says how far it is, and whoever started it decides whether to show that."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .signals import deliver_signals

Listener = Callable[[str, int, int], None]
"""Takes the task's name, the steps done and the steps in all. It may raise to stop the work."""

_listener: ContextVar[Listener | None] = ContextVar("progress", default=None)


def report_progress(task: str, done: int, total: int) -> None:
    """Call this from the thread that the work was started in. The work may be stopped here."""
    deliver_signals()
    if listener := _listener.get():
        listener(task, done, total)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
