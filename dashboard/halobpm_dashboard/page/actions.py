"""Runs what a viewer asks for, so that a failure becomes a message and long work holds nobody up."""

from __future__ import annotations

import asyncio
import contextvars
import logging
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from functools import partial
from typing import Any, Protocol, TypeVar

from bokeh.document import Document
from panel.io import hold
from panel.io.state import set_curdoc
from panel.io.state import state as panel_state

from halobpm import InputError
from halobpm.common.progress import listening

from ..time_left import TimeLeft

T = TypeVar("T")

_log = logging.getLogger("halobpm")
_FAULT = (
    "halobpm failed at this, so the page may be out of date. Reload it. The server's log has the details."
)


class Messages(Protocol):
    """The part of the state in which actions say how they fare, and have their changes shown."""

    notices: tuple[str, ...]
    busy: Mapping[str, str]

    def update_views(self) -> None: ...


def _raise(error: Exception) -> None:
    raise error


class Actions:
    """Given a server's `loop`, a page's actions take turns in a thread, so that none holds up another page.

    Without a document, as in a script or a notebook, everything happens at once in the caller's thread.
    """

    def __init__(
        self, state: Messages, document: Document | None = None, loop: asyncio.AbstractEventLoop | None = None
    ) -> None:
        self._state, self._document, self._loop = state, document, loop
        self._jobs: dict[str, object] = {}
        """A token for the latest background work of each name. Work without one has been cancelled."""
        self.closed = False
        self.answer: Callable[[], object] = lambda: None
        """Is called once after each action, when every view has caught up with it."""
        # Panel drops the changes made after the browser has fetched the document and before it has drawn it.
        self._drawn: Future[None] = Future()
        if document:
            with set_curdoc(document):
                panel_state.onload(partial(self._drawn.set_result, None))

    @contextmanager
    def reporting(self, keep_notices: bool = True) -> Iterator[None]:
        """Turns an error within into a message on the page."""
        if not keep_notices:
            self._state.notices = ()
        try:
            yield
        except InputError as error:
            self.notify(str(error))
        except Exception:
            _log.exception("An action on the page failed")
            self.notify(_FAULT)

    def notify(self, message: str) -> None:
        self._state.notices = tuple(dict.fromkeys([*self._state.notices, message]))

    def soon(self, action: Callable[[], object], delay_ms: int = 0, keep_notices: bool = True) -> None:
        """Attempts an action when the page is drawn and free. Any thread may call this."""
        document = self._document
        if document is None:
            self._run(action, keep_notices)
            self.answer()
            return

        turn = partial(self._take_turn, action, keep_notices)
        if delay_ms:
            self._once_drawn(partial(document.add_timeout_callback, turn, delay_ms))
        else:
            self._once_drawn(partial(document.add_next_tick_callback, turn))

    def callback(self, action: Callable[[], object], keep_notices: bool = True) -> Callable[..., None]:
        """What a widget calls in place of `action`, since Panel calls it on the loop that all pages share."""
        return lambda *_events: self.soon(action, keep_notices=keep_notices)

    def every(self, seconds: float, action: Callable[[], object]) -> None:
        if self._document:
            turn = partial(self._take_turn, action, True)
            self._once_drawn(partial(self._document.add_periodic_callback, turn, int(1000 * seconds)))

    def _once_drawn(self, schedule: Callable[[], object]) -> None:
        """Calls `schedule` on the server's loop, unless the page has closed by then."""

        def if_open() -> None:
            if not self.closed:
                schedule()

        def on_the_loop(_drawn: object) -> None:
            if self._loop and not self.closed:
                self._loop.call_soon_threadsafe(if_open)
            else:
                if_open()

        self._drawn.add_done_callback(on_the_loop)

    async def _take_turn(self, action: Callable[[], object], keep_notices: bool) -> None:
        """Bokeh holds the document's lock until this returns, so the thread has the page to itself."""
        with set_curdoc(self._document), hold(self._document):
            await off_the_loop(partial(self._run, action, keep_notices))
            self.answer()

    def _run(self, action: Callable[[], object], keep_notices: bool) -> None:
        with self.reporting(keep_notices):
            action()
        self._state.update_views()

    def in_background(
        self,
        name: str,
        work: Callable[[], T],
        done: Callable[[T], object],
        progress: Callable[[str, float], object] | None = None,
        failed: Callable[[Exception], object] = _raise,
    ) -> None:
        """Runs `work` in a thread, in place of any of that name. Only the callbacks may touch the page."""
        self._jobs[name] = job = object()
        due = 0.0

        def deliver(callback: Callable[[], object]) -> None:
            self.soon(lambda: self._jobs.get(name) is job and callback())

        def listen(task: str, steps_done: int, steps: int) -> None:
            nonlocal due
            if self._jobs.get(name) is not job:
                raise CancelledError
            if progress and time.monotonic() > due:
                due = time.monotonic() + 0.3
                deliver(partial(progress, task, steps_done / max(steps, 1)))

        def finish(callback: Callable[[Any], object], outcome: object) -> None:
            self.cancel(name)
            callback(outcome)

        def run() -> None:
            try:
                with listening(listen):
                    result = work()
            except Exception as error:
                deliver(partial(finish, failed, error))
            else:
                deliver(partial(finish, done, result))

        if self._document is None:
            run()
        else:
            threading.Thread(target=run, daemon=True).start()

    def waiting_for(
        self,
        task: str,
        work: Callable[[], T],
        done: Callable[[T], object],
        failed: Callable[[Exception], object] = _raise,
        name: str = "",
    ) -> None:
        """Background work that the page announces, with a button to stop it. `name` defaults to `task`."""
        name, time_left = name or task, TimeLeft()

        def announce(text: str) -> None:
            self._state.busy = {**self._state.busy, name: text}

        def progress(stage: str, fraction: float) -> None:
            left = time_left(round(1000 * fraction), 1000)
            announce(f"{task}… {stage}: {fraction:.0%}{left and ', '}{left}")

        announce(f"{task}…")
        self.in_background(name, work, done, progress, failed)

    def cancel(self, name: str) -> None:
        """Has the work of this name stop at its next report of progress, and deliver nothing."""
        self._jobs.pop(name, None)
        self._state.busy = {other: text for other, text in self._state.busy.items() if other != name}

    def close(self) -> None:
        self.closed = True
        self._jobs.clear()


async def off_the_loop(work: Callable[[], T]) -> T:
    """Runs `work` in a thread of its own. A pool could fill up with slow pages, and would delay the exit."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    future.set_running_or_notify_cancel()
    threading.Thread(target=contextvars.copy_context().run, args=[run], daemon=True).start()
    return await asyncio.wrap_future(future)
