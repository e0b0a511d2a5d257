"""The two-panel result, after figure 3 of Palken et al. (arXiv:2003.08510)."""

import textwrap

from matplotlib.figure import Figure

from halobpm.results import UpdateMap, plotted_couplings, verdict_of

from ...colours import CURSOR
from ..statement import Statement
from .aggregate import draw_aggregate
from .paper import WIDTH_INCHES, drawable, drawing, saved
from .shares import draw_shares
from .update_map import draw_map, map_key

_HEIGHT_INCHES = 4.6
_FOOT_POINTS, _FOOT_COLUMNS, _FOOT_LINE_INCHES = 5.5, 138, 0.1
_MOST_OF_A_KIND, _LONGEST_FACT = 6, 450


def result_figure(statement: Statement, kind: str, stated: bool = True) -> bytes:
    """A pdf, svg or png file. `stated` prints the statement underneath, where it can be cropped off."""
    analysis = statement.analysis
    unadjusted = analysis.replace(reset=(), reset_top=0, drop_scan=()) if analysis.what_if else analysis
    couplings = plotted_couplings(analysis, unadjusted)
    update_map = UpdateMap(analysis, couplings)
    with drawing():
        foot = _foot(statement) if stated else []
        below = _FOOT_LINE_INCHES * (len(foot) + 1) if foot else 0
        height = _HEIGHT_INCHES + below
        figure = Figure(figsize=(WIDTH_INCHES, height))

        def box(left: float, bottom: float, wide: float, high: float) -> tuple[float, float, float, float]:
            return left / WIDTH_INCHES, (bottom + below) / height, wide / WIDTH_INCHES, high / height

        map_axes = figure.add_axes(box(0.6, 1.62, 3.06, 2.25))
        ruler = draw_map(map_axes, figure.add_axes(box(3.72, 1.62, 0.09, 2.25)), analysis, update_map)
        draw_shares(figure.add_axes(box(0.6, 0.86, 3.06, 0.7), sharex=map_axes), analysis, ruler)
        curves = draw_aggregate(figure.add_axes(box(4.9, 1.62, 1.52, 2.25)), analysis, unadjusted, couplings)
        figure.legend(
            handles=curves, loc="upper left", bbox_to_anchor=box(4.45, 1.24, 0, 0)[:2], labelspacing=0.25
        )
        key = map_key(analysis, update_map)
        figure.legend(
            handles=key, loc="upper left", bbox_to_anchor=box(0, 0.42, 0, 0)[:2], ncols=4, columnspacing=1
        )

        title = statement.marked(drawable(statement.name, 45))
        figure.text(*box(0.08, 4.42, 0, 0)[:2], title, parse_math=False, size=9, weight="bold")
        if (verdict := verdict_of(analysis)).name in ("excess", "unreliable"):
            place = box(0.08, 4.29, 0, 0)[:2]
            figure.text(*place, f"Verdict: {verdict}", parse_math=False, size=7, weight="bold", color=CURSOR)
        for letter, left in (("(a)", 0.08), ("(b)", 4.4)):
            figure.text(*box(left, 4.08, 0, 0)[:2], letter, size=9)
        for number, line in enumerate(foot, 1):
            place = box(0.08, -number * _FOOT_LINE_INCHES, 0, 0)[:2]
            figure.text(*place, line, parse_math=False, size=_FOOT_POINTS, color="0.25")
        return saved(figure, kind, statement)


def _foot(statement: Statement) -> list[str]:
    """The statement in small print. Long lists are cut short, as the file's metadata has them whole."""
    by_label: dict[str, list[str]] = {}
    for label, text, _ in statement.facts:
        by_label.setdefault(label, []).append(text)
    by_label["Warning"] = statement.warnings
    entries = []
    for label, texts in by_label.items():
        entries += [f"{label}: {drawable(text, _LONGEST_FACT)}" for text in texts[:_MOST_OF_A_KIND]]
        if len(texts) > _MOST_OF_A_KIND:
            entries.append(f"{label}: {len(texts) - _MOST_OF_A_KIND} more in this file's metadata")
    return textwrap.wrap(" | ".join(entries), _FOOT_COLUMNS, break_on_hyphens=False)
