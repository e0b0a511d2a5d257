"""The colours that the page and the figures for print share."""

from collections.abc import Iterable
from itertools import cycle

import numpy as np

BPM, FT, BT1, BT2 = "#1f5fd0", "#d62728", "#1b7f3b", "#7b3fb5"
COMPARED = {"bpm": "#00a3c4", "ft": "#8c4a12"}
CANDIDATE, BEST_CANDIDATE = "#ff8c00", "#ff4fa7"
INK, MUTED, CURSOR = "#14202b", "#56636e", "#8a1012"
EXPECTED_BANDS = {"95%": "#fbf2b6", "68%": "#c4e8b4"}
BY_BIN, ERROR_BAND = "#0b7a75", "#1f5fd04d"
VOID = "#c98a8a"
UNCLAIMED = "#cdb4e6"
MODELS = "#f7ecb5"
RESET = "#e0a800"
PUBLISHED = ("#1b7f3b", "#7b3fb5", "#857400", "#444444")
SCANS = ("#1f5fd0", "#e07000", "#1b7f3b", "#7b3fb5", "#8c4a12", "#00a3c4")

LOG10_UPDATE_RANGE = (-3, 2)
# A neutral ramp, light around U = 0.1, so that red, blue and orange all stand out on it.
_AT_EACH_DECADE = np.array(
    [(255, 255, 255), (240, 244, 244), (212, 224, 225), (143, 171, 174), (62, 98, 105), (10, 30, 37)]
)
UPDATE_PALETTE = [
    "#" + "".join(f"{round(np.interp(step, range(6), channel)):02x}" for channel in _AT_EACH_DECADE.T)
    for step in np.linspace(0, 5, 200)
]


def by_scan(labels: Iterable[str]) -> dict[str, str]:
    return dict(zip(labels, cycle(SCANS)))
