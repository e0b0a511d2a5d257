"""A plot as plain data: two axes, and rows of things to draw between them.

Widths, sizes and offsets are in pixels of a screen. A figure for print scales them.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from halobpm.common.arrays import Floats, stretches

from ..colours import BACKING, CLEAR, INK
from .axes import Axis

if TYPE_CHECKING:
    from .shading import Picture, Shading

SOLID, DASHED, DOTTED, DASH_DOT = "solid", "10 6", "3 4", "12 4 3 4"


class Line(NamedTuple):
    """A curve, which breaks at NaN. `dash` lists the lengths of its strokes and spaces."""

    name: str
    x: ArrayLike
    y: ArrayLike
    color: str
    width: float = 2.5
    dash: str = SOLID


class Point(NamedTuple):
    """A marker. Those of one `group` make one element in a notebook, where `facts` show on hover."""

    name: str
    x: float
    y: float
    fill: str
    size: float = 13
    marker: str = "circle"
    outline: str = INK
    group: str = ""
    facts: Mapping[str, Any] = {}


class Label(NamedTuple):
    """One line of text, moved `right` and `down` from its place."""

    text: str
    x: float
    y: float
    color: str = INK
    align: str = "left"
    baseline: str = "bottom"
    right: float = 0
    down: float = 0
    backing: str = BACKING


class Area(NamedTuple):
    """The inside of an outline, or of several with NaN between them."""

    name: str
    x: ArrayLike
    y: ArrayLike
    fill: str


class Strip(NamedTuple):
    """A range of x over the whole height. Its outline keeps it in sight if it is narrower than a pixel."""

    name: str
    x0: float
    x1: float
    fill: str
    outline: str = CLEAR
    hatching: str = CLEAR


KeyEntry = Line | Point | Area | Strip


@dataclass(kw_only=True)
class Scene:
    """One plot. Its parts are drawn in the order of these fields, and None is a part that it never has."""

    x: Axis
    y: Axis
    shading: Shading | Picture | None = None
    strips: Sequence[Strip] | None = None
    areas: Sequence[Area] | None = None
    guides: Sequence[Line] | None = None
    """Lines that hold no result, such as rules and halos."""
    lines: Sequence[Line] | None = None
    points: Sequence[Point] | None = None
    labels: Sequence[Label] | None = None

    top: Axis | None = None
    right: Axis | None = None
    """Second rulings of the same x and y."""
    key: Sequence[KeyEntry] = field(default_factory=list)
    """A sample of each style that a legend would explain, named for that legend."""


def joined(pieces: Iterable[Sequence[Any]]) -> tuple[Floats, Floats]:
    """The x and the y of several curves or outlines, with NaN between them."""
    parts = [np.insert(np.array(piece, float), 0, np.nan, axis=1) for piece in pieces]
    x, y = np.hstack([np.empty((2, 0)), *parts])[:, 1:]
    return x, y


def pieces_of(x: ArrayLike, y: ArrayLike) -> list[tuple[Floats, Floats]]:
    """The reverse of `joined`: the x and the y of each stretch in which both are finite."""
    x, y = np.asarray(x, float), np.asarray(y, float)
    return [(x[start:stop], y[start:stop]) for start, stop in stretches(np.isfinite(x + y)).tolist()]


def stems(x: ArrayLike, low: ArrayLike, high: ArrayLike) -> tuple[Floats, Floats]:
    """The x and the y of an upright stroke at each x."""
    at, *heights = np.broadcast_arrays(x, low, high, np.nan)
    return np.repeat(at, 3), np.column_stack(heights).ravel()
