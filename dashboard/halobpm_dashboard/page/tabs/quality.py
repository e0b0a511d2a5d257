"""The data-quality tab: whether each scan's excesses are the noise that the limits assume."""

import panel as pn

from halobpm.results import ScanNoise, first_threshold, is_logarithmic, most_telling, noise_of, quality_rows

from ... import colours
from ...views import QualityPlots, layers
from ..markup import render
from ..state import State

TITLE, ORDER = "Data quality", 10

_TOGETHER = -1
_PLOT_HEIGHT = 235
_CSS = """
:host, label, .bk-input { font-size: 14px }
.scroll { max-height: 190px; overflow: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: 3px 10px; text-align: right; white-space: nowrap }
th { position: sticky; top: 0; background: white; box-shadow: 0 1px #cdd5db }
th:first-child, td:first-child { max-width: 220px; overflow: hidden; text-align: left }
.wrong { background: #fff3cd; font-weight: 700 }
p { margin: 4px 0; color: #4d5a65 }
.key span { margin-right: 14px; white-space: nowrap }
"""


def build(state: State, tab: str) -> pn.viewable.Viewable:
    text = pn.pane.HTML(disable_math=True, stylesheets=[_CSS], sizing_mode="stretch_width", margin=0)
    picker = pn.widgets.Select(label="Scans to plot", width=190, stylesheets=[_CSS])
    plots = QualityPlots()
    drawn: tuple[tuple[ScanNoise, ...], float, bool] = (), 0.0, False

    def draw() -> None:
        scans, threshold, logarithmic = drawn
        palette = colours.by_scan(state.analysis.run.scans)
        shown = (
            most_telling(scans, len(colours.SCANS)) if picker.value == _TOGETHER else [scans[picker.value]]
        )
        if len({palette[noise.scan] for noise in shown}) < len(shown):
            palette = dict(zip((noise.scan for noise in shown), colours.SCANS, strict=False))
        colour_of = {noise: palette[noise.scan] for noise in shown if noise.n_measured}
        plots.draw(colour_of, threshold, state.analysis.band_hz, logarithmic)
        header, *rows = quality_rows(state.analysis)
        text.object = render(
            "tabs/quality",
            header=header,
            rows=list(zip(scans, rows, strict=True)),
            colour_of=colour_of,
            threshold=threshold,
            colours=colours,
            layers=layers,
        )

    def show() -> None:
        nonlocal drawn
        before, scans = drawn, noise_of(state.analysis)
        drawn = scans, first_threshold(state.analysis), is_logarithmic(state.analysis)
        if [noise.scan for noise in scans] != [noise.scan for noise in before[0]]:
            together = "All" if len(scans) <= len(colours.SCANS) else f"{len(colours.SCANS)} of {len(scans)}"
            options = {f"Scan {noise.scan}": index for index, noise in enumerate(scans)}
            picker.param.update(
                options={together: _TOGETHER} | options, value=_TOGETHER, visible=len(scans) > 1
            )
        if drawn != before:  # A reset changes nothing here.
            draw()

    state.on_change(show, "analysis", tab=tab)
    picker.param.watch(state.actions.callback(draw), "value")
    rows = [
        pn.Row(left.pane, right.pane, height=_PLOT_HEIGHT, sizing_mode="stretch_width")
        for left, right in plots.rows
    ]
    return pn.Column(pn.Row(text, picker, sizing_mode="stretch_width"), *rows, sizing_mode="stretch_width")
