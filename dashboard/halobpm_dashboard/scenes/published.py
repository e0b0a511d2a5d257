"""Other experiments' limits as lines, for the map and the landscape alike."""

from collections.abc import Iterable, Iterator

import numpy as np

from halobpm.common.arrays import Floats

from .. import colours
from .axes import Axis
from .scene import DASH_DOT, DASHED, DOTTED, SOLID, Line, pieces_of

Curve = tuple[str, Floats, Floats]
"""A limit's name, its frequencies in Hz and its heights. Both arrays have NaN between separate bands."""

_COLOURS = (*colours.PUBLISHED, colours.SCANS[1], colours.SCANS[3])
_DASHES = (SOLID, DASHED, DOTTED, DASH_DOT)
_TOO_NARROW = 0.006  # Of the axis, which is about the width of a line.


def published_lines(curves: Iterable[Curve], x: Axis, y: Axis, width: float = 2.5) -> Iterator[Line]:
    """A line for each limit that is in view, and no two alike. A very narrow band rises to the top."""
    for number, (name, hz, heights) in enumerate(curves):
        turn, colour = divmod(number, len(_COLOURS))
        dash = _DASHES[turn] if turn < len(_DASHES) else f"{4 * turn} 4"
        line = Line(name, *_with_stems(hz, heights, x, y), _COLOURS[colour], width, dash)
        if is_in_view(line, x, y):
            yield line


def _with_stems(hz: Floats, heights: Floats, x: Axis, y: Axis) -> tuple[Floats, Floats]:
    """Adds a line from each band that is too narrow to see up to the top, all of which the band excludes."""
    stems = [
        [(np.nan, np.nan), (band[values.argmin()], values.min()), (band[values.argmin()], y.high)]
        for band, values in pieces_of(hz, heights)
        if np.ptp(x.fraction(band)) < _TOO_NARROW and values.min() < y.high
    ]
    more_hz, more_heights = np.reshape(stems, (-1, 2)).T
    return np.r_[hz, more_hz], np.r_[heights, more_heights]


def is_in_view(line: Line, x: Axis, y: Axis) -> bool:
    """Whether any step of a line lies within the frame or across it."""
    meets = [
        (np.minimum(ends[1:], ends[:-1]) <= 1) & (np.maximum(ends[1:], ends[:-1]) >= 0)
        for ends in (x.fraction(line.x), y.fraction(line.y))
    ]
    return bool(np.any(meets[0] & meets[1]))
