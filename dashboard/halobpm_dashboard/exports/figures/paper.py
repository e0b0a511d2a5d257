"""The look that the figures share, and the way from a figure to its file."""

import io
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from matplotlib import font_manager, style
from matplotlib.figure import Figure

from halobpm import __version__
from halobpm.common.wording import escaped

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
