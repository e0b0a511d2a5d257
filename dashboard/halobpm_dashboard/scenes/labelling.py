"""Finds places for a scene's labels, where they cover no other label and as little data as they can."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from halobpm.common.arrays import Floats

from .. import colours
from .axes import Axis
from .scene import Label, Line, Point

Size = tuple[float, float]
"""The width and the height of a plot's frame, in pixels."""
Box = tuple[float, float, float, float]
"""Left, top, right and bottom, in pixels from the frame's upper left corner."""
Side = tuple[int, int]
"""A direction from a place: −1, 0 or 1 to the right, and the same downwards."""

ABOVE, BELOW = (0, -1), (0, 1)
AROUND = (BELOW, ABOVE, (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1))
CORNERS = {"upper left": (0, 1), "upper right": (1, 1), "lower left": (0, 0), "lower right": (1, 0)}
MOST_NUMBERED = 20

_CELL = 4
_LETTER_WIDTH, _LINE_HEIGHT = 9.0, 19.0  # Of the widest font that a page may get.
# What it costs to cover a cell of data, or one of a label, and to take an option one later.
_DATA, _TAKEN, _LATER = 1.0, 50.0, 0.15
_MOST_SAMPLES = 4000
_LONGEST_NAME = 28


class Labeller:
    """Collects the labels of one plot. Give it the smallest frame in which the plot will be drawn."""

    def __init__(self, x: Axis, y: Axis, size: Size) -> None:
        self._x, self._y, self._size = x, y, size
        self._cost = np.zeros((math.ceil(size[1] / _CELL) + 1, math.ceil(size[0] / _CELL) + 1))
        self.labels: list[Label] = []

    def avoid_lines(self, lines: Iterable[Line], weight: float = _DATA) -> None:
        """Keeps later labels off these lines, where there is a choice."""
        for line in lines:
            across, down = (values // _CELL for values in self._along(line))
            cells = down.astype(int), across.astype(int)
            self._cost[cells] = np.maximum(self._cost[cells], weight)

    def avoid_points(self, points: Iterable[Point]) -> None:
        """Keeps later labels off these markers."""
        for point in points:
            (across, down), reach = self._pixel(point.x, point.y), point.size / 2
            self._cells((across - reach, down - reach, across + reach, down + reach))[...] = _TAKEN / 5

    def reserve(self, across: Sequence[float], up: Sequence[float]) -> None:
        """Keeps later labels out of a box, which is given in fractions of the two axes."""
        self._cells_within(across, up)[...] = _TAKEN

    def is_free(self, across: Sequence[float], up: Sequence[float]) -> bool:
        """Whether nothing has been drawn in such a box."""
        return not self._cells_within(across, up).any()

    def beside(
        self, label: Label, sides: Sequence[Side] = AROUND, gap: float = 9, optional: bool = False
    ) -> None:
        """Puts a label next to its place, on the first of `sides` that is best."""
        place = self._pixel(label.x, label.y)
        options = [(place, side, each) for each in (gap, gap + 14) for side in sides]
        self._choose(label, options, optional)

    def number(
        self, candidates: Sequence[Point], sides: Sequence[Side], gap: float, reach: Size = (13, 10)
    ) -> None:
        """Writes the ranks of the first candidates. Those within `reach` of a better one share its label."""
        crowds: dict[tuple[float, float], list[Point]] = {}
        for point in candidates[:MOST_NUMBERED]:
            place = self._pixel(point.x, point.y)
            near = (other for other in crowds if (np.abs(np.subtract(place, other)) < reach).all())
            crowds.setdefault(next(near, place), []).append(point)
        for crowd in crowds.values():
            ranks = [str(point.facts["rank"]) for point in crowd]
            text = ", ".join(ranks if len(ranks) <= 5 else [*ranks[:4], "…"])
            self.beside(Label(text, crowd[0].x, crowd[0].y), sides, gap, optional=True)

    def name(
        self,
        line: Line,
        text: str = "",
        near: float = 0.5,
        colour: str = "",
        below: bool = False,
        gap: int = 5,
    ) -> None:
        """Writes a line's name along it, by choice `near` that fraction of the x axis."""
        across, down = self._along(line)
        if not len(across):
            return
        picks = np.unique(np.linspace(0, len(across) - 1, 24).astype(int))
        picks = picks[np.abs(across[picks] / self._size[0] - near).argsort(kind="stable")]
        over, under = [ABOVE, (1, -1)], [BELOW, (-1, 1)]
        sides = [
            *(under + over if below else over + under),
            (1, 0),
            (-1, 0),
        ]  # The last are for a steep line.
        options = [
            ((across[pick], down[pick]), side, each)
            for pick in picks
            for each in (gap, gap + 9)
            for side in sides
        ]
        text = text or line.name
        text = text if len(text) <= _LONGEST_NAME else f"{text[: _LONGEST_NAME - 1]}…"
        self._choose(Label(text, 0, 0, colour or line.color), options, optional=False)

    def in_a_corner(self, label: Label, corners: Sequence[str]) -> None:
        """Puts a label in the first of these `CORNERS` that is best. Its own x and y play no part."""
        options = []
        for rows in range(3):
            for across, up in map(CORNERS.__getitem__, corners):
                inset = (4 + rows * (_LINE_HEIGHT + 4)) * (1 if up else -1)
                place = across * self._size[0], (1 - up) * self._size[1] + inset
                options.append((place, (1 - 2 * across, 2 * up - 1), 8.0))
        self._choose(label, options, optional=False)

    def mark(self, marks: Sequence[str], corners: Sequence[str]) -> None:
        """Stamps the plot with words such as "what-if", so that a cutting of it still says them."""
        if not marks:
            return
        backing, ink = (colours.SIMULATED, colours.ON_DARK_MARK)
        if "unreliable" in marks:
            backing = colours.UNRELIABLE
        elif "what-if" in marks:
            backing, ink = colours.WHAT_IF, colours.ON_LIGHT_MARK
        self.in_a_corner(Label(", ".join(marks), 0, 0, ink, backing=backing), corners)

    def _choose(
        self, label: Label, options: Sequence[tuple[tuple[float, float], Side, float]], optional: bool
    ) -> None:
        """Takes the first option that covers least. An `optional` label is left out if it would cover one."""
        width, best = _LETTER_WIDTH * len(label.text) + 8, None
        for rank, ((across, down), (sideways, downwards), gap) in enumerate(options):
            step = gap * (0.7 if sideways and downwards else 1)
            left = across + sideways * step + (sideways - 1) * width / 2
            top = down + downwards * step + (downwards - 1) * _LINE_HEIGHT / 2
            box = left, top, left + width, top + _LINE_HEIGHT
            outside = max(-left, box[2] - self._size[0], 0) + max(-top, box[3] - self._size[1], 0)
            cost = float(self._cells(box).sum()) + outside * 4 * _TAKEN
            if best is None or cost + rank * _LATER < best[0]:
                best = cost + rank * _LATER, box, across, down, sideways, downwards, step
            if not cost:
                break
        if best is None or (optional and best[0] >= _TAKEN):
            return
        _, box, across, down, sideways, downwards, step = best
        self._cells(box)[...] = _TAKEN
        placed = label._replace(
            x=float(self._x.at(across / self._size[0])),
            y=float(self._y.at(1 - down / self._size[1])),
            align=("right", "center", "left")[sideways + 1],
            baseline=("bottom", "middle", "top")[downwards + 1],
            right=sideways * (step + 4),
            down=downwards * (step + 2),
        )
        self.labels.append(placed)

    def _cells(self, box: Box) -> Floats:
        left, top, right, bottom = (max(round(edge / _CELL), 0) for edge in box)
        return self._cost[top:bottom, left:right]

    def _cells_within(self, across: Sequence[float], up: Sequence[float]) -> Floats:
        width, height = self._size
        return self._cells((across[0] * width, (1 - up[1]) * height, across[1] * width, (1 - up[0]) * height))

    def _pixel(self, x: float, y: float) -> tuple[float, float]:
        return float(self._x.fraction(x)) * self._size[0], float(1 - self._y.fraction(y)) * self._size[1]

    def _along(self, line: Line) -> tuple[Floats, Floats]:
        """Pixels along the part of a line that is in the frame, about a cell apart."""
        width, height = self._size
        across = self._x.fraction(line.x).clip(-9, 10) * width
        down = (1 - self._y.fraction(line.y).clip(-0.05, 1.05)) * height
        if len(across) < 2:
            return np.empty(0), np.empty(0)
        steps = np.hypot(np.diff(across), np.diff(down))
        length = np.r_[0, np.where(np.isfinite(steps), np.maximum(steps, 1e-6), 1e-6).cumsum()]
        samples = np.linspace(0, length[-1], min(int(length[-1] / (_CELL - 1)) + 2, _MOST_SAMPLES))
        across, down = np.interp(samples, length, across), np.interp(samples, length, down)
        inside = (across >= 0) & (across <= width) & (down >= 0) & (down <= height)
        return across[inside], down[inside]
