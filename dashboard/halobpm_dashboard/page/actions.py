"""Runs what a viewer asks for, so that a failure becomes a message and long work holds nobody up."""

from __future__ import annotations

import asyncio
import contextvars
import logging
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from functools import partial
from typing import Protocol, TypeVar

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
    busy: str

    def update_views(self) -> None: ...


class Job:
    """Work in the background. Once cancelled, it stops at its next progress report and delivers nothing."""

    cancelled = False

    def cancel(self) -> None:
        self.cancelled = True


class ProgressText:
    """Words the reports of one piece of work, as in "Checking the spectra: 12%, about 40 s left"."""

    def __init__(self) -> None:
        self._time_left = TimeLeft()

    def __call__(self, task: str, fraction: float) -> str:
        left = self._time_left(round(1000 * fraction), 1000)
        return f"{task}: {fraction:.0%}{left and ', '}{left}"


class Actions:
    """Given a server's `loop`, a page's actions take turns in a thread, so that none holds up another page.

    Without a document, as in a script or a notebook, everything happens at once in the caller's thread.
    """

    def __init__(
        self, state: Messages, document: Document | None = None, loop: asyncio.AbstractEventLoop | None = None
    ) -> None:
        self._state, self._document, self._loop = state, document, loop
        self._jobs: set[Job] = set()
        self._awaited: dict[str, Job] = {}
        self._waiting: dict[str, str] = {}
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

        def schedule() -> None:
            turn = partial(self._take_turn, action, keep_notices)
            if delay_ms:
                document.add_timeout_callback(turn, delay_ms)
            else:
                document.add_next_tick_callback(turn)

        self._once_drawn(schedule)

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
        work: Callable[[], T],
        done: Callable[[T], object],
        progress: Callable[[str, float], object] | None = None,
        failed: Callable[[Exception], object] | None = None,
    ) -> Job:
        """Runs `work` in a thread, where it must not touch the page. The callbacks may."""
        job, due = Job(), 0.0

        def deliver(callback: Callable[[], object]) -> None:
            self.soon(lambda: job.cancelled or callback())

        def listen(task: str, steps_done: int, steps: int) -> None:
            nonlocal due
            if job.cancelled:
                raise CancelledError
            if progress and time.monotonic() > due:
                due = time.monotonic() + 0.3
                deliver(lambda: progress(task, steps_done / max(steps, 1)))

        def run() -> None:
            try:
                with listening(listen):
                    result = work()
            except Exception as error:
                failure = error
                deliver(lambda: (failed or _raise)(failure))
            else:
                deliver(lambda: done(result))
            finally:
                self._jobs.discard(job)

        self._jobs.add(job)
        if self._document is None:
            run()
        else:
            threading.Thread(target=run, daemon=True).start()
        return job

    def waiting_for(
        self,
        task: str,
        work: Callable[[], T],
        done: Callable[[T], object],
        failed: Callable[[Exception], object] | None = None,
        replacing: str | None = None,
    ) -> None:
        """Background work that the page announces. Of jobs `replacing` the same thing, the last wins."""
        key = replacing or task

        def finish(callback: Callable[[], object]) -> None:
            self._show_waiting(key, "")
            callback()

        self.stop_waiting(key)
        self._show_waiting(key, f"{task}…")
        worded = ProgressText()
        self._awaited[key] = self.in_background(
            work,
            lambda result: finish(lambda: done(result)),
            lambda stage, fraction: self._show_waiting(key, f"{task}… {worded(stage, fraction)}"),
            lambda error: finish(lambda: (failed or _raise)(error)),
        )

    def stop_waiting(self, key: str) -> None:
        """Cancels the work that `waiting_for` was given under this name."""
        if job := self._awaited.pop(key, None):
            job.cancel()
            self._show_waiting(key, "")

    def _show_waiting(self, key: str, text: str) -> None:
        self._waiting[key] = text
        self._state.busy = " ".join(filter(None, self._waiting.values()))

    def close(self) -> None:
        self.closed = True
        for job in list(self._jobs):
            job.cancel()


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


def _raise(error: Exception) -> None:
    raise error
