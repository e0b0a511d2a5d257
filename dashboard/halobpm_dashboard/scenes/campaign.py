"""The overview of a campaign: a waterfall of every spectrum's residuals, and any figure against another."""

import math
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from halobpm.common.arrays import Flags, Floats, stretches, union
from halobpm.common.wording import one_line
from halobpm.processing import Processed
from halobpm.processing.curves import Outlines, outlines_of, padded
from halobpm.processing.processed import spectrum_columns
from halobpm.units import HZ_PER_UNIT, frequency_unit

from .. import colours
from ..choices.screen import Interval
from .axes import Axis, linear_axis
from .scene import Line, Point, Scene, stems
from .shading import Picture

ROW, NOISE, BY_LINE = "row", "noise_ratio", "line_residual_ratio"
SIGMAS = 6
"""Where the waterfall's colour scale ends."""
CUT = Point("Cut", 0, 0, colours.SCANS[1], 9, "square", colours.INK)
HELD = Point("Held", 0, 0, colours.SCANS[2], 11, "triangle", colours.INK)
USED = Point("Used", 0, 0, colours.BPM, 5, outline=colours.BPM)
STRONG_LINE = Point("Strong line", 0, 0, colours.INK, 11, "inverted_triangle")
CHOSEN = Point("Chosen", 0, 0, colours.CLEAR, 17, outline=colours.BEST_CANDIDATE)

_LABELS = {
    ROW: "Row of the manifest",
    NOISE: "Noise / radiometer",
    "residual_ratio": "Residuals / noise",
    BY_LINE: "Line sums / noise",
    "masked_bins": "Masked bins",
    "cavity_frequency_hz": "Cavity frequency",
    "loaded_q": "Loaded Q",
    "beta": "β",
    "system_temperature_k": "System temperature (K)",
    "integration_time_s": "Integration time (s)",
    "field_t": "Field (T)",
    "effective_volume_l": "Effective volume (L)",
}
_MOST_COLUMNS = 480
_OUTSTANDING_SIGMAS = 5
_MARGIN = 0.025  # Of the waterfall's width, on each side, for the marks.
_CELLS = (160, 80)  # A plot draws one used and one cut spectrum in each cell of this grid.

Rows = tuple[int, int]
"""The first and the last of some rows of the manifest."""


class Quantity(NamedTuple):
    """A number for each spectrum, which is NaN where it has none."""

    label: str
    values: Floats


class Waterfall(NamedTuple):
    """The residuals of some rows, as a picture with no more stripes than the screen has pixels."""

    picture: Picture
    by_offset: bool
    shown_rows: NDArray[np.intp]
    """The spectrum that each stripe shows."""

    def row_at(self, y: float) -> int:
        """The row of the spectrum that is drawn at this height."""
        (bottom, top), n_stripes = self.picture.y, len(self.shown_rows)
        return int(self.shown_rows[np.clip(int((y - bottom) / (top - bottom) * n_stripes), 0, n_stripes - 1)])


class Campaign:
    """The spectra of one manifest, used or cut, as the overview draws them.

    With `hide_cut`, the cut ones are only marked in the margin, as they could cover a bad one that is used.
    """

    def __init__(self, processed: Processed, hide_cut: bool = False) -> None:
        self.processed, columns = processed, spectrum_columns(processed)
        self.all_rows: Rows = (1, len(processed.spectra))
        self.is_cut = ~np.array(columns.pop("used"))
        self.is_held = np.array(columns.pop("held"))
        found = {name: _quantity(name, values) for name, values in columns.items()}
        self.quantities = {name: quantity for name, quantity in found.items() if quantity}
        """The columns of `Processed.to_frame` that hold numbers or times, by name."""
        self._is_hidden, outlines = self.is_cut & hide_cut, outlines_of(processed)
        self._outlines = Outlines(*(each[~self._is_hidden[outlines.rows - 1]] for each in outlines))
        self._strong_lines = processed.run.provenance["processing"]["strong_lines"]
        # Spurs are clipped, as all spectra share them.
        self._scatter = np.mean(np.minimum(self._outlines.sigmas**2, _OUTSTANDING_SIGMAS**2), axis=1)

    def waterfall(self, rows: Rows, by_offset: bool, most_stripes: int) -> Waterfall:
        """The residuals of these rows, by offset from the local oscillator or else by frequency.

        Nothing is averaged. Spectra that share a stripe are shown by the one that scatters most, and over
        that by whatever stands out in any of them. By frequency, the masked spurs are left out, as they would
        hide every line.
        """
        outlines, n_rows = self._outlines, rows[1] - rows[0] + 1
        part = slice(*outlines.rows.searchsorted([rows[0], rows[1] + 1]))
        own_rows, sigmas = outlines.rows[part], outlines.sigmas[part]
        bands = outlines.bands - by_offset * outlines.oscillator_hz[:, None]
        spanned = bands[part] if len(own_rows) else bands
        low, high = float(spanned.min()), float(spanned.max())
        # No column is narrower than an outline's, so that none within a spectrum stays empty.
        n_columns = min(
            int(sigmas.shape[1] * (high - low) / np.ptp(spanned, axis=1).max() + 1e-6), _MOST_COLUMNS
        )
        starts, ends = ((bands[part] - low) * (n_columns / (high - low))).astype(np.float32).T[:, :, None]
        across = (np.arange(sigmas.shape[1], dtype=np.float32) + 0.5) / sigmas.shape[1]
        columns = np.minimum((starts + (ends - starts) * across).astype(np.intp), n_columns - 1)
        if not by_offset:
            sigmas = np.where(self._are_spurs(part, across), 0, sigmas)

        n_stripes = min(n_rows, most_stripes)
        stripes = ((own_rows - rows[0] + 0.5) * n_stripes / n_rows).astype(np.intp)
        cells, size = stripes[:, None] * n_columns + columns, n_stripes * n_columns
        order = np.lexsort((-self._scatter[part], stripes))
        worst = order[np.unique(stripes[order], return_index=True)[1]]
        shown, anywhere = _extremes(cells[worst], sigmas[worst], size), _extremes(cells, sigmas, size)
        values = np.where(np.isnan(shown) | (abs(anywhere) > _OUTSTANDING_SIGMAS), anywhere, shown)

        shown_rows = rows[0] + ((np.arange(n_stripes) + 0.5) * n_rows / n_stripes).astype(np.intp)
        shown_rows[stripes[worst]] = own_rows[worst]
        heights, limits = (rows[0] - 0.5, rows[1] + 0.5), (-SIGMAS, SIGMAS)
        picture = Picture(values.reshape(n_stripes, -1), (low, high), heights, "Residual (σ)", limits)
        return Waterfall(picture, by_offset, shown_rows)

    def _are_spurs(self, part: slice, across: NDArray[np.float32]) -> Flags:
        """Whether each column of these outlines reaches into a masked spur. `across` has their middles."""
        starts, ends = (self._outlines.bands - self._outlines.oscillator_hz[:, None])[part].T[:, :, None]
        lows, highs = union(np.reshape(self.processed.spurs, (-1, 2))).T
        offsets, half = starts + (ends - starts) * across, (ends - starts) * across[0]
        return lows.searchsorted(offsets + half) > highs.searchsorted(offsets - half)

    def waterfall_scene(self, waterfall: Waterfall, chosen: Sequence[int] = ()) -> Scene:
        """The waterfall, with the cut and held rows marked on its left and the `chosen` on its right."""
        picture = waterfall.picture
        (low, high), margin = picture.x, _MARGIN * np.ptp(picture.x)
        unit = frequency_unit(max(-low, high))
        title = "Offset from the local oscillator" if waterfall.by_offset else "Frequency"
        x = linear_axis(f"{title} ({unit})", (low - margin, high + margin), HZ_PER_UNIT[unit])
        is_chosen = np.isin(self.quantities[ROW].values, chosen)
        lines = []
        for name, flags, place, colour, least in (
            (CUT.name, self.is_cut, low - margin / 2, CUT.fill, 0.008),
            (HELD.name, self.is_held, low - margin / 2, HELD.fill, 0.008),
            (CHOSEN.name, is_chosen, high + margin / 2, CHOSEN.outline, 0.03),
        ):
            bottom, top = stretches(flags).reshape(-1, 2).T + 0.5
            more = np.maximum(least * np.ptp(picture.y) - (top - bottom), 0) / 2  # Lest a mark vanish.
            lines.append(Line(name, *stems(place, bottom - more, top + more), colour, 12))
        strong = [each["frequency_hz"] for each in self._strong_lines]
        top = picture.y[1] - 0.02 * np.ptp(picture.y)
        points = [STRONG_LINE._replace(x=hz, y=top) for hz in strong if not waterfall.by_offset]
        y = linear_axis(_LABELS[ROW], picture.y, least_step=1)
        return Scene(x=x, y=y, shading=picture, lines=lines, points=points)

    def trend_scene(self, x_name: str, y_name: str, rows: Rows, chosen: int | None = None) -> Scene:
        """One quantity against another. Of spectra that would cover each other, one is drawn."""
        (x, xs), (y, ys) = (self._placed(name, rows) for name in (x_name, y_name))
        known = np.flatnonzero(np.isfinite(xs + ys))
        cells = np.floor(x.fraction(xs[known]) * _CELLS[0]) * (_CELLS[1] + 1)
        cells += np.floor(y.fraction(ys[known]) * _CELLS[1]) + 1e6 * (self.is_cut + 2 * self.is_held)[known]
        points = []
        for index in known[np.unique(cells, return_index=True)[1]].tolist():
            spectrum = self.processed.spectra[index]
            sample = CUT if spectrum.cut else HELD if self.is_held[index] else USED
            why = f". Cut: {spectrum.failure}" if spectrum.cut else ""
            name = f"Row {index + 1}: {ys[index]:.6g}{why}"
            points.append(sample._replace(name=name, x=float(xs[index]), y=float(ys[index])))
        if chosen and math.isfinite(xs[chosen - 1] + ys[chosen - 1]):
            points.append(CHOSEN._replace(name=f"Row {chosen}", x=xs[chosen - 1], y=ys[chosen - 1]))
        return Scene(x=x, y=y, points=points, key=[USED, CUT, HELD] if self.is_held.any() else [USED, CUT])

    def rows_within(self, x_name: str, y_name: str, rows: Rows, x: Interval, y: Interval) -> list[int]:
        """The rows that `trend_scene` places within a box."""
        xs, ys = (self._placed(name, rows)[1] for name in (x_name, y_name))
        inside = (min(x) <= xs) & (xs <= max(x)) & (min(y) <= ys) & (ys <= max(y))
        return [index + 1 for index in np.flatnonzero(inside).tolist()]

    def row_nearest(self, x_name: str, y_name: str, rows: Rows, x: float, y: float) -> int | None:
        """The row that `trend_scene` places nearest to a point, if it places any."""
        (across, xs), (up, ys) = (self._placed(name, rows) for name in (x_name, y_name))
        wider = _CELLS[0] / _CELLS[1]
        distances = np.hypot(wider * (xs - x) / np.ptp(across.ends), (ys - y) / np.ptp(up.ends))
        return int(np.nanargmin(distances)) + 1 if np.isfinite(distances).any() else None

    def _placed(self, name: str, rows: Rows) -> tuple[Axis, Floats]:
        """An axis for a quantity, and each spectrum's place on it. That is NaN outside of `rows`."""
        label, values = self.quantities[name]
        places = np.full(len(values), np.nan)
        places[rows[0] - 1 : rows[1]] = values[rows[0] - 1 : rows[1]]
        places[self._is_hidden] = np.nan
        low, high = padded(places)
        if (finite := places[np.isfinite(places)]).size and not np.ptp(finite) and finite[0]:
            low, high = sorted(finite[0] * np.array([0.9, 1.1]))
        return linear_axis(label, (low, high), least_step=float(name == ROW)), places


def _extremes(cells: NDArray[np.intp], values: NDArray[np.float32], size: int) -> Floats:
    """For each of `size` cells, the value furthest from 0 that falls into it, or NaN."""
    low, high = np.full(size, np.inf, np.float32), np.full(size, -np.inf, np.float32)
    np.minimum.at(low, cells.ravel(), values.ravel())
    np.maximum.at(high, cells.ravel(), values.ravel())
    return np.where(low > high, np.nan, np.where(high > -low, high, low))


def _quantity(name: str, cells: list[Any]) -> Quantity | None:
    """A column as numbers in a unit that suits them, unless it has none."""
    label = _LABELS.get(name) or one_line(name)[:40]
    if isinstance(cells[0], str):
        with suppress(ValueError, TypeError):
            return None if name in ("file", "scan") else _elapsed(label, cells)
        return None
    values = np.array(cells, float)
    values[np.isinf(values)] = np.nan
    if np.isnan(values).all():
        return None
    if name == "cavity_frequency_hz":
        unit = frequency_unit(np.nanmedian(values))
        return Quantity(f"{label} ({unit})", values / HZ_PER_UNIT[unit])
    return Quantity(label, values)


def _elapsed(label: str, cells: Sequence[str]) -> Quantity:
    """A column of dates as the time since its first day began. Any other text raises."""
    times = [datetime.fromisoformat(cell) if cell else None for cell in cells]
    start = min(filter(None, times)).replace(hour=0, minute=0, second=0, microsecond=0)
    hours = np.array([(time - start).total_seconds() / 3600 if time else np.nan for time in times])
    unit, values = ("days", hours / 24) if np.nanmax(hours) > 96 else ("hours", hours)
    return Quantity(f"{label} ({unit} from {start.date()})", values)
