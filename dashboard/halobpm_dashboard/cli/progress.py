"""Shows the progress of long work on standard error."""

import sys
from typing import Any

from tqdm import tqdm

_QUIET_SECONDS = 2


class _LogLines(tqdm):
    """A bar for a log, which gets a new line now and then where a terminal would rewrite one."""

    def display(self, msg: str | None = None, pos: int | None = None) -> None:
        if msg is None:
            print(self, file=sys.stderr, flush=True)


class ProgressBar:
    """A listener that shows each task as a bar. Short work shows nothing."""

    def __init__(self) -> None:
        self._bar: Any = None

    def __call__(self, task: str, done: int, total: int) -> None:
        if self._bar is None or total != self._bar.total or done < self._bar.n:
            self.close()
            is_terminal = sys.stderr.isatty()
            self._bar = (tqdm if is_terminal else _LogLines)(
                total=total,
                initial=done,
                bar_format="{desc}: {percentage:.0f}%"
                + (" |{bar:30}| {remaining} left" if is_terminal else ""),
                delay=_QUIET_SECONDS,
                mininterval=0.1 if is_terminal else 5,
                miniters=0,
                smoothing=0,
                leave=False,
                ncols=79,
                nrows=24,  # Left to ask a terminal that gives its size as 0, tqdm shows nothing.
            )
        self._bar.set_description_str(task, refresh=False)
        self._bar.update(done - self._bar.n)
        if done >= total:
            self.close()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None
