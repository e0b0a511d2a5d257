"""The look that the figures share, and the way from a figure to its file."""

import io
import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from matplotlib import font_manager, style
from matplotlib.axis import Axis, XAxis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from numpy.typing import ArrayLike

from halobpm import Analysis, __version__
from halobpm.common.arrays import Band, Floats
from halobpm.common.wording import escaped
from halobpm.results.summary import result_marks
from halobpm.rows.provenance import marks_of
from halobpm.units import mass_ev

WIDTH_INCHES, COLUMN_INCHES = 7.0, 3.4  # Of a journal's page, and of one of its two columns.
_STYLE = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": True,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "hatch.linewidth": 0.5,
    "pdf.fonttype": 42,  # Journals refuse the default, Type 3.
    "svg.hashsalt": "halobpm",
    "savefig.dpi": 400,
}
_FREQUENCY_UNITS = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}
_MASS_UNITS = {"feV": 1e-15, "peV": 1e-12, "neV": 1e-9, "µeV": 1e-6, "meV": 1e-3}
_NARROW = 2e-6  # A tick on a narrower range would need over eight digits.
_DIGIT_POINTS = 4.5

_drawing = threading.Lock()  # Matplotlib's settings and font caches are global.


@contextmanager
def drawing() -> Iterator[None]:
    """Applies halobpm's own style, whatever the user's matplotlibrc says, to one thread at a time."""
    with _drawing, style.context(["default", _STYLE]):
        yield


def saved(figure: Figure, kind: str, title: str = "", about: Sequence[str] = (), dpi: int = 400) -> bytes:
    """The file, with these lines in its metadata and with no date, so that it is reproducible."""
    lines, program = "\n".join(about), f"halobpm {__version__}"
    metadata: dict[str, dict[str, str | None]] = {
        "pdf": {"Title": title, "Subject": lines, "Creator": program, "CreationDate": None},
        "svg": {"Title": title, "Description": lines, "Creator": program, "Date": None},
        "png": {"Title": title, "Description": lines, "Software": program},
    }
    content = io.BytesIO()
    figure.savefig(content, format=kind, metadata=metadata[kind], dpi=dpi)
    return content.getvalue()


def drawable(text: str, most: int | None = None) -> str:
    """A text cut to `most` signs, with escape codes for those that the font lacks. Draw it as plain text."""
    glyphs = font_manager.get_font(font_manager.findfont("DejaVu Sans")).get_charmap()
    text = "".join(sign if ord(sign) in glyphs and sign.isprintable() else escaped(sign) for sign in text)
    return text if most is None or len(text) <= most else text[: most - 1] + "…"


def name_of(analysis: Analysis, folder: str, most: int | None = None) -> str:
    """A run's name with its marks, fit to draw."""
    marks = marks_of(analysis.run) + result_marks(analysis)
    return drawable(folder + analysis.run.name, most) + (f" ({', '.join(marks)})" if marks else "")


def power_of_ten(power: float) -> str:
    return f"$10^{{{power:.0f}}}$" if power else "1"


def plain_log_ticks(axis: Axis) -> None:
    """Labels a logarithmic axis 1, 2, 5, 10, as it often spans about one decade."""
    low, high = axis.get_view_interval()
    decades = math.log10(high / low)
    if 1e-3 < low < high < 1e5:
        subs = (
            (1, 2, 3, 5) if decades < 1 else (1, 2, 5) if decades < 1.5 else (1, 3) if decades < 2.5 else (1,)
        )
        axis.set_major_locator(LogLocator(subs=subs))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


@dataclass(frozen=True)
class Ruler:
    """How an axis shows a range: in a unit that suits it, and from a round origin if it is narrow."""

    origin: float
    unit: float
    label: str
    scale: str = "linear"

    def __call__(self, values: ArrayLike) -> Floats:
        return (np.asarray(values, float) - self.origin) / self.unit

    def mark(self, axis: Axis, most: int = 6) -> None:
        axis.set_label_text(self.label)
        if self.scale == "log":
            plain_log_ticks(axis)
        else:
            # As many ticks as there is room for their digits.
            low, high = axis.get_view_interval()
            digits = 3 + math.log10(max(abs(low), abs(high)) / (high - low))
            room = axis.axes.bbox.width * 72 / axis.axes.figure.dpi / (_DIGIT_POINTS * (digits + 2))
            most = min(most, max(int(room), 2)) if isinstance(axis, XAxis) else most
            axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10]))


def frequency_ruler(band_hz: Band, logarithmic: bool = False) -> Ruler:
    return _ruler("Frequency", *band_hz, _FREQUENCY_UNITS, logarithmic)


def mass_ruler(band_hz: Band, logarithmic: bool = False) -> Ruler:
    low, high = mass_ev(band_hz).tolist()
    return _ruler("Axion mass", low, high, _MASS_UNITS, logarithmic)


def _ruler(name: str, low: float, high: float, units: dict[str, float], logarithmic: bool) -> Ruler:
    def unit_for(value: float) -> str:
        return next((unit for unit in reversed(units) if value >= units[unit]), next(iter(units)))

    whole, span = unit_for(high), high - low
    if not 0 < span < _NARROW * high:
        return Ruler(
            0, units[whole], f"{name} ({whole})", "log" if logarithmic and high > 2 * low else "linear"
        )
    step, part = 10.0 ** math.floor(math.log10(span)), unit_for(span)
    origin = math.floor(low / step) * step
    return Ruler(origin, units[part], f"{name} − {origin / units[whole]:.12g} {whole} ({part})")
