"""The aggregate's crossings, enlarged as in figure 3b of the paper.

It is drawn in the coordinates of the plot that holds it, which spares the browser another figure.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from halobpm.results import Floats, significant

from .. import colours
from ..choices import Interval, with_powers
from .aggregate_scene import LEVEL_STYLE, AggregateScene
from .layers import DOTTED, Label, Line, Point

# Places for it, as fractions of the plot's width and height: upper right, lower left, upper left.
_PLACES = (((0.62, 0.985), (0.7, 0.97)), ((0.015, 0.38), (0.11, 0.4)), ((0.015, 0.38), (0.62, 0.89)))
_LEAST_ENLARGEMENT = 2
_HEIGHT = 1.3  # It shows updates within this factor of the level.


class Inset:
    """It is empty if it would enlarge nothing, or if the curves leave no corner free."""

    def __init__(self, scene: AggregateScene) -> None:
        self._scene = scene
        self._place = next((place for place in _PLACES if self._is_free(*place)), None)
        crossings = list(scene.crossings())
        bpm_alone = [point for point in crossings if point.name.startswith("BPM")]
        self._crossings = next((some for some in (crossings, bpm_alone) if self._gains(some)), [])
        if self:
            self._shown = _around(self._crossings), (scene.level / _HEIGHT, scene.level * _HEIGHT)
            self._box = [
                _at(ends, part)
                for ends, part in zip((scene.x_range, scene.y_range), self._place or (), strict=True)
            ]

    def __bool__(self) -> bool:
        return bool(self._place and self._crossings)

    def _is_free(self, across: Interval, up: Interval) -> bool:
        scene = self._scene
        x, (bottom, top) = (
            _at(scene.x_range, np.linspace(*across, 40)),
            _at(scene.y_range, (up[0] - 0.07, up[1])),
        )
        if bottom < scene.level < top:
            return False
        for line in scene.curves:
            y = np.interp(x, line.x, line.y)  # type: ignore[arg-type]
            if y.max() > bottom and y.min() < top:
                return False
        return True

    def _gains(self, crossings: list[Point]) -> bool:
        if len(crossings) < 2:
            return False
        near, whole = (np.ptp(np.log(ends)) for ends in (_around(crossings), self._scene.x_range))
        return bool(np.ptp(_PLACES[0][0]) * whole / near >= _LEAST_ENLARGEMENT)

    def _moved(self, values: ArrayLike, axis: int) -> Floats:
        low, high = self._shown[axis]
        return _at(self._box[axis], np.log(np.divide(values, low)) / np.log(high / low))

    def outline(self) -> list[tuple[float, float]]:
        return _corners(*self._box) if self else []

    def lines(self) -> Iterator[Line]:
        if not self:
            return
        (low, high), (bottom, top), level = *self._shown, self._scene.level
        # It is dashed, so as not to continue whichever rule of the main plot passes at its height.
        yield Line("Level", self._box[0], self._moved([level] * 2, 1), str(LEVEL_STYLE["color"]), 2, DOTTED)
        x = np.geomspace(low, high, 200)
        for line in self._scene.curves:
            y = np.exp(np.interp(np.log(x), np.log(line.x), np.log(line.y)))
            inside = (y >= bottom) & (y <= top)
            yield line._replace(
                x=self._moved(x, 0), y=np.where(inside, self._moved(y, 1), np.nan), width=min(line.width, 3)
            )
        for box in (self._shown, self._box):
            xs, ys = zip(*_corners(*box), strict=True)
            yield Line("Inset", list(xs), list(ys), colours.MUTED, 2)

    def points(self) -> list[Point]:
        shown = self._crossings if self else []
        return [
            point._replace(x=float(self._moved(point.x, 0)), y=float(self._moved(point.y, 1)))
            for point in shown
        ]

    def labels(self) -> Iterator[Label]:
        for end, align in enumerate(("left", "right") if self else ()):
            text = with_powers(significant(self._shown[0][end] * self._scene.screen.unit.scale(), 3))
            yield Label(text, self._box[0][end], self._box[1][0], colours.MUTED, align, "top", down=3)


def _around(crossings: list[Point]) -> Interval:
    low, high = min(point.x for point in crossings), max(point.x for point in crossings)
    margin = max((high / low) ** 0.3, 1.005)
    return low / margin, high * margin


def _at(ends: ArrayLike, fractions: ArrayLike) -> Floats:
    """The values at these fractions of a logarithmic range."""
    low, high = np.asarray(ends, float)
    return low * (high / low) ** np.asarray(fractions, float)


def _corners(across: ArrayLike, up: ArrayLike) -> list[tuple[float, float]]:
    (left, right), (bottom, top) = np.asarray(across).tolist(), np.asarray(up).tolist()
    return [(left, bottom), (right, bottom), (right, top), (left, top), (left, bottom)]
