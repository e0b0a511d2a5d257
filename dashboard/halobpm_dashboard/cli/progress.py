"""Shows the progress of long work on standard error."""

import sys
import time

from ..time_left import TimeLeft

_QUIET_SECONDS = 2.0


class ProgressLine:
    """One line that a terminal rewrites, or a line now and then in a log. Short work shows nothing."""

    def __init__(self) -> None:
        self._due = time.monotonic() + _QUIET_SECONDS
        self._on_screen = False
        self._time_left = TimeLeft()

    def __call__(self, task: str, done: int, total: int) -> None:
        left = self._time_left(done, total)
        if done >= total:
            self.clear()
        elif time.monotonic() >= self._due:
            self._on_screen = sys.stderr.isatty()
            line = f"{task}: {100 * done // total}%{left and ', '}{left}"
            sys.stderr.write(f"\r{line}\033[K" if self._on_screen else f"{line}\n")
            sys.stderr.flush()
            self._due = time.monotonic() + (0.1 if self._on_screen else 5)

    def clear(self) -> None:
        if self._on_screen:
            sys.stderr.write("\r\033[K")
            self._on_screen = False
