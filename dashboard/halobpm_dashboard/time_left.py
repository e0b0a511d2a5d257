"""How long the rest of some work will take, in words."""

import math
import time


class TimeLeft:
    """Estimates from a bar's progress how long the rest will take."""

    def __init__(self) -> None:
        self._started, self._first_share, self._share = 0.0, 0.0, math.inf

    def __call__(self, done: int, total: int) -> str:
        """Takes each report, and gives words such as "about 40 s left". They are empty until it can tell."""
        share, now = done / max(total, 1), time.monotonic()
        if share < self._share:  # Another bar has begun.
            self._started, self._first_share = now, share
        self._share = share
        if share - self._first_share < 0.03:
            return ""
        seconds = (now - self._started) * (1 - share) / (share - self._first_share)
        return (
            f"about {5 * math.ceil(seconds / 5)} s left"
            if seconds < 90
            else f"about {seconds / 60:.0f} min left"
        )
