"""Turns the rows of a scene into HoloViews elements that hold their data, in the user's units."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import holoviews as hv
import numpy as np
from numpy.typing import ArrayLike

from halobpm.results import Floats

from . import layers
from .layers import Label, Line, Point

Row = TypeVar("Row")


class Axis(NamedTuple):
    """A dimension, and the factor from a scene's coordinate to it."""

    dimension: Any
    scale: float

    @classmethod
    def of(
        cls, name: str, label: str, ends: Sequence[float], scale: float = 1, unit: str | None = None
    ) -> "Axis":
        low, high = (float(end * scale) for end in ends)
        return cls(hv.Dimension(name, label=label, unit=unit, range=(low, high)), scale)

    def __call__(self, values: ArrayLike) -> Floats:
        return np.asarray(values, float) * self.scale


class Elements:
    def __init__(self, x: Axis, y: Axis) -> None:
        self.x, self.y, self._both = x, y, [x.dimension, y.dimension]

    def curve(self, line: Line, **options: Any) -> Any:
        curve = hv.Curve((self.x(line.x), self.y(line.y)), *self._both, label=line.name)
        return styled(curve, **_line_style(line), **options)

    def paths(self, lines: Iterable[Line]) -> list[Any]:
        """One element for all the lines of each style, as HoloViews spends 20 ms on an element."""
        found = []
        for alike in _grouped(lines, lambda line: line[3:]):
            element = hv.Path([(self.x(line.x), self.y(line.y)) for line in alike], self._both)
            style = _line_style(alike[0])
            dashing = _on_the_glyph(
                line_dash={"value": style.pop("line_dash")}
            )  # A path's option takes no list.
            found.append(styled(element, **style, hooks=[dashing]))
        return found

    def points(self, label: str, points: Sequence[Point], **more: ArrayLike) -> list[Any]:
        """`more` gives further values of each point, which show on hover."""
        if not points:
            return []
        names, x, y, fill, size, marker, outline = (list(column) for column in zip(*points, strict=True))
        columns = {"name": names, **more}
        element = hv.Points((self.x(x), self.y(y), *columns.values()), self._both, list(columns), label=label)

        def restyle(plot: Any, shown: Any) -> None:
            """Looks each style up by its point's name, so that it outlasts a selection of the points."""
            rows = [names.index(name) for name in shown.dimension_values("name")]
            styles = {"fill": fill, "size": size, "marker": marker, "outline": outline}
            plot.handles["source"].data.update(
                {key: [own[row] for row in rows] for key, own in styles.items()}
            )
            plot.handles["glyph"].update(**layers.points().glyph)

        return [
            styled(element, **layers.points().options, hooks=[restyle], tools=["hover"], show_legend=False)
        ]

    def labels(self, labels: Iterable[Label]) -> list[Any]:
        found = []
        for alike in _grouped(labels, lambda label: label[3:]):
            text, x, y, *_ = zip(*alike, strict=True)
            first = alike[0]
            style = {"text_color": first.color, "text_align": first.align, "text_baseline": first.baseline}
            placing = _on_the_glyph(x_offset=first.right, y_offset=first.down, **layers.LABEL_BACKING)
            element = hv.Labels((self.x(x), self.y(y), list(text)), self._both, "text")
            found.append(styled(element, **layers.labels().options, **style, hooks=[placing]))
        return found

    def strips(self, label: str, bands: Sequence[Sequence[float]], style: Mapping[str, Any]) -> list[Any]:
        if not len(bands):
            return []
        element = hv.VSpans(tuple(self.x(bands).T), label=label)
        return [styled(element, hooks=[_on_the_glyph(**style)], apply_ranges=False, show_legend=True)]

    def area(self, label: str, outline: ArrayLike, colour: str) -> list[Any]:
        x, y = np.reshape(outline, (-1, 2)).T
        if not len(x):
            return []
        if np.isnan(x[-1]):  # HoloViews allows NaN only between two outlines.
            x, y = x[:-1], y[:-1]
        element = hv.Polygons([(self.x(x), self.y(y))], self._both, label=label)
        return [styled(element, fill_color=colour, line_color=None, show_legend=True)]


def styled(element: Any, **options: Any) -> Any:
    return element.opts(backend="bokeh", **options)


def _line_style(line: Line) -> dict[str, Any]:
    dash = "solid" if line.dash == "solid" else [int(length) for length in line.dash.split()]
    return {"color": line.color, "line_width": line.width, "line_dash": dash}


def _on_the_glyph(**properties: Any) -> Callable[[Any, Any], None]:
    """A hook that sets what HoloViews has no option for."""
    return lambda plot, _: plot.handles["glyph"].update(**properties)


def _grouped(rows: Iterable[Row], style: Callable[[Row], Hashable]) -> list[list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[style(row)].append(row)
    return list(groups.values())
