"""Lets long work report how far it is, and stop cleanly on Ctrl-C."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any

# ── Long work says how far it is, and whoever started it decides whether to show that.

Listener = Callable[[str, int, int], None]
"""Takes the task's name, the steps done and the steps in all. It may raise to stop the work."""

_listener: ContextVar[Listener | None] = ContextVar("progress", default=None)


def report_progress(task: str, done: int, total: int) -> None:
    """Tells the listener how far a task is. The work may be stopped here.

    Call it from the thread that the work was started in.
    """
    deliver_signals()
    if listener := _listener.get():
        listener(task, done, total)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Sends the progress of all work within the block to this listener."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


# ── Holds back Ctrl-C, SIGTERM and SIGHUP until the work is at a point where it can stop cleanly. Python runs
# a signal's handler wherever the program happens to be. Within a destructor or a callback of h5py or
# matplotlib, the KeyboardInterrupt is then dropped, and the work goes on as if nobody had pressed Ctrl-C.

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")

# Signals belong to the whole process, and only its main thread touches these.
_own_handlers: dict[int, Any] = {}
_waiting: list[int] = []


def stop_signals() -> list[int]:
    """Returns this system's signals that ask a program to stop, except those ignored, as under nohup."""
    numbers = (getattr(signal, name) for name in _NAMES if hasattr(signal, name))
    return [number for number in numbers if signal.getsignal(number) not in (signal.SIG_IGN, None)]


@contextmanager
def signals_held() -> Iterator[None]:
    """Holds signals back until `deliver_signals` or the block's end. A second Ctrl-C acts at once."""
    if _own_handlers or not _in_main_thread():
        yield
        return
    try:
        for number in stop_signals():
            _own_handlers[number] = signal.getsignal(number)
            signal.signal(number, _hold)
        yield
    finally:
        for number, handler in _own_handlers.items():
            signal.signal(number, handler)
        _own_handlers.clear()
        undelivered, _waiting[:] = list(_waiting), []
        for number in undelivered:
            signal.raise_signal(number)


def deliver_signals() -> None:
    """Runs the program's own handlers for the signals that were held back."""
    while _waiting and _in_main_thread():
        handler = _own_handlers[_waiting[0]]
        if not callable(handler):
            # The signal stays in the list, and ends the process once the block has cleaned up.
            raise SystemExit(128 + _waiting[0])
        handler(_waiting.pop(0), None)


def _hold(number: int, _frame: FrameType | None) -> None:
    _waiting.append(number)
    # A closing terminal sends SIGHUP twice, so only a second Ctrl-C shows that someone is impatient.
    if _waiting.count(signal.SIGINT) > 1:
        deliver_signals()


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
