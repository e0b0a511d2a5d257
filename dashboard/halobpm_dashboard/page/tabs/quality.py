"""The data-quality tab: whether each scan's excesses are the noise that the limits assume."""

import panel as pn

from halobpm.results.quality import noise_of, quality_rows

from ... import colours
from ...scenes.quality import quality_scenes, scan_colours
from ...views.live import LivePlot
from ..markup import render
from ..state import State
from ._forms import STYLE, on_value, plot_row, text_pane

TITLE, ORDER = "Data quality", 10

_TOGETHER = -1  # No scan has this label, since labels are text.
_PLOT_HEIGHT = 225
_ROWS = ("histogram", "mean"), ("tail", "width"), ("correlation", "sensitivity")


def build(state: State, tab: str) -> pn.viewable.Viewable:
    text, picker = text_pane(), pn.widgets.Select(label="Scans to plot", width=190, **STYLE)
    plots = {name: LivePlot(f"quality-{name}", _line_up) for row in _ROWS for name in row}

    def draw() -> None:
        scans = noise_of(state.analysis)
        picked = [noise for noise in scans if noise.scan == picker.value]
        colour_of = scan_colours(state.analysis, picked or scans)
        scenes = quality_scenes(state.analysis, colour_of)
        for name, scene in scenes.items():
            plots[name].draw(scene)
        header, *cells = quality_rows(state.analysis)
        verdicts = {noise: row[header.index("Verdict")] for noise, row in zip(scans, cells, strict=True)}
        wrong = [each for each in scans if each.wrong_width or each.unreliable or "shares" in verdicts[each]]
        rows = sorted(zip(scans, cells, strict=True), key=lambda row: row[0] not in wrong)
        key = scenes["tail"].key[len(colour_of) :]
        text.object = render(
            "tabs/quality", header=header, rows=rows, wrong=wrong, colour_of=colour_of, key=key
        )

    def show() -> None:
        labels, most = [noise.scan for noise in noise_of(state.analysis)], len(colours.SCANS)
        options: dict[str, object] = {"All" if len(labels) <= most else f"{most} of {len(labels)}": _TOGETHER}
        options |= {f"Scan {label}": label for label in labels}
        if options != picker.options:
            picker.param.update(options=options, value=_TOGETHER, visible=len(labels) > 1)
        draw()

    state.on_change(show, "analysis", tab=tab)
    on_value(state, draw, picker)
    rows = [plot_row(*map(plots.__getitem__, names), height=_PLOT_HEIGHT) for names in _ROWS]
    return pn.Column(pn.Row(text, picker, sizing_mode="stretch_width"), *rows, sizing_mode="stretch_width")


def _line_up(plot: LivePlot) -> None:
    plot.figure.update(min_border_left=75, min_border_right=24)
