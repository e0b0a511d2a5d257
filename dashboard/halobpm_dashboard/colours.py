"""The colours and the typeface of every plot and page, in the light theme and in the dark.

Scenes name a colour by its light value. A page looks its dark value up in `IN_THE_DARK`; print stays light.
"""

from collections.abc import Iterable
from functools import cache
from itertools import cycle

FONTS = 'system-ui, "Segoe UI", Roboto, "Helvetica Neue", Arial, "DejaVu Sans", sans-serif'

IN_THE_DARK: dict[str, str] = {}
"""Each colour's counterpart in the dark theme."""
_CSS_NAMES: dict[str, str] = {}


def _colour(css_name: str, light: str, dark: str) -> str:
    """Registers a colour under the name of its CSS variable, and returns its light value."""
    assert light not in IN_THE_DARK, f"{light} would have two dark values"
    IN_THE_DARK[light], _CSS_NAMES[light] = dark, css_name
    return light


PAPER = _colour("paper", "#ffffff", "#151b23")
GROUND = _colour("ground", "#f1f3f6", "#0c1016")
INK = _colour("ink", "#14202b", "#e8edf2")
MUTED = _colour("muted", "#52606d", "#a4b0bc")
RULE = _colour("rule", "#b4bec7", "#4a5662")
BACKING = _colour("backing", "#ffffffed", "#151b23e0")
"""What a label lies on."""
CLEAR = "#00000000"

BPM = _colour("bpm", "#1f5fd0", "#8ab9ff")
FT = _colour("ft", "#d62728", "#ff8575")
BT1 = _colour("bt1", "#1b7f3b", "#5fd38a")
BT2 = _colour("bt2", "#7b3fb5", "#c9a2f5")
BT2_BAND = _colour("bt2-band", "#7b3fb555", "#c9a2f566")
PALE = {"bpm": _colour("pale-bpm", "#8fafe8", "#4a6a9b"), "ft": _colour("pale-ft", "#e69a9a", "#91524c")}
"""For a curve that is not the result: a void one, or one that the result is set against."""
COMPARED = {
    "bpm": _colour("compared-bpm", "#00758c", "#4fd6ec"),
    "ft": _colour("compared-ft", "#8c4a12", "#e0a56e"),
}
CANDIDATE = _colour("candidate", "#ff9a1f", "#ffab40")
BEST_CANDIDATE = _colour("best", "#ff4fa7", "#ff6db6")
CURSOR = _colour("cursor", "#8a1012", "#ffc1b8")
BY_BIN = _colour("by-bin", "#0b6f6b", "#58dbd0")
ERROR_BAND = _colour("error-band", "#1f5fd04d", "#8ab9ff4d")
ERROR_ON_THE_MAP = _colour("error-on-the-map", "#14202b42", "#e8edf242")
EXPECTED_BANDS = {
    "95%": _colour("expected-95", "#64748b24", "#a4b0bc21"),
    "68%": _colour("expected-68", "#64748b30", "#a4b0bc2b"),
}
MODELS = "#f7ecb5"
PUBLISHED = (BT1, BT2, _colour("olive", "#7a6a00", "#e3d25a"), _colour("grey", "#444444", "#cccccc"))
# After Okabe and Ito, so that they stay apart with red-green colour blindness.
SCANS = (
    BPM,
    _colour("scan-2", "#d97400", "#f5a742"),
    _colour("scan-3", "#009e73", "#35c79c"),
    _colour("scan-4", "#cc5aa0", "#e890c4"),
    _colour("scan-5", "#56b4e9", "#c5e8ff"),
    PUBLISHED[3],
)

GAP = _colour("gap", "#e6eaee", "#232b34")
HATCHING = _colour("hatching", "#8d99a4", "#687582")
UNCLAIMED = _colour("unclaimed", "#9aa4ae", "#6d7884")
RESET = _colour("reset", "#d99a00", "#f2c037")
RESET_FILL = _colour("reset-fill", "#ffd54d73", "#f2c03759")
GOAL = _colour("goal", "#0a6b2d", "#7ee8a2")
SHORT_FILL = _colour("short-fill", "#14202b66", "#e8edf259")
SPUR_FILL = _colour("spur-fill", "#ff9a1f66", "#ffab4066")
MASK_FILL = _colour("mask-fill", "#52606d66", "#a4b0bc66")
# The marks read the same in both themes.
ON_DARK_MARK, ON_LIGHT_MARK = "#fffffe", "#14202c"
WHAT_IF, UNRELIABLE, SIMULATED = "#ffd54d", "#a31515", "#6b2fb3"

LOG10_UPDATE_RANGE = (-2, 2)


@cache
def update_palette(dark: bool = False) -> list[str]:
    """The map's perceptually even scale: blue if excluded, the page's own tone at U = 1, red if favoured."""
    import colorcet  # It imports Matplotlib, which most commands do without.

    # Half of a map has the end of the scale, so it stops short of the glaring ones.
    return list(colorcet.CET_D4[22:-22] if dark else colorcet.CET_D9[20:-20])


def by_scan(labels: Iterable[str]) -> dict[str, str]:
    """A colour for each scan's label."""
    return dict(zip(labels, cycle(SCANS)))


def css(colour: str) -> str:
    """A colour as a CSS value that follows the theme."""
    return f"var(--{_CSS_NAMES[colour]})" if colour in _CSS_NAMES else colour


def css_variables(dark: bool) -> str:
    """The declarations of one theme's CSS variables, for the inside of a rule."""
    values = {name: IN_THE_DARK[light] if dark else light for light, name in _CSS_NAMES.items()}
    values |= {"scale": ", ".join(update_palette(dark)[::5]), "fonts": FONTS}
    values |= {"what-if": WHAT_IF, "unreliable": UNRELIABLE, "simulated": SIMULATED}
    return " ".join(f"--{name}: {value};" for name, value in values.items())
