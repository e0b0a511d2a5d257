"""The processing tab: each stage from a manifest's raw spectra to the grand spectrum."""

import panel as pn

from halobpm.processing import scan_rows, setting_rows, spectrum_rows

from ...views import KEY, StagePlots
from ..markup import render
from ..state import State
from ._processing_form import processing_form

TITLE, ORDER = "Processing", 5

_PLOT_HEIGHT = 270
_CSS = """
:host, label, .bk-input, .bk-btn { font-size: 14px }
.tables { display: flex; flex-wrap: wrap; gap: 4px 40px; align-items: flex-start }
.scroll { max-height: 90px; overflow: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: 1px 16px 1px 0; text-align: left; overflow-wrap: anywhere }
p { margin: 3px 0 }
.key span { margin-right: 14px; white-space: nowrap }
"""


def applies(state: State) -> bool:
    return state.source.processed is not None


def build(state: State, tab: str) -> pn.viewable.Viewable:
    record, about = (
        pn.pane.HTML(disable_math=True, stylesheets=[_CSS], sizing_mode="stretch_width", margin=(2, 10))
        for _ in range(2)
    )
    picker = pn.widgets.Select(label="Spectrum", width=330, stylesheets=[_CSS])
    whole = pn.widgets.Checkbox(
        label="Whole spectrum", stylesheets=[_CSS], align="end", margin=(5, 10, 12, 10)
    )
    plots = StagePlots()

    def draw() -> None:
        if (processed := state.source.processed) is None:
            return
        spectrum = processed.spectra[picker.value - 1]
        about.object = render(
            "tabs/processing-spectrum", cells=zip(*spectrum_rows([spectrum]), strict=True), key=KEY
        )
        plots.clear_spectrum()  # In case its file is gone.
        plots.draw_grand(processed, spectrum.scan)
        plots.draw_spectrum(processed.stages(spectrum.row), whole.value)

    def show() -> None:
        if (processed := state.source.processed) is None:
            return
        record.object = render(
            "tabs/processing",
            settings=setting_rows(processed),
            scans=scan_rows(processed),
        )
        whole.visible = processed.settings.baseline == "cavity"
        options = {
            f"{each.row}: {each.file}{' (flagged)' if each.flags else ''}": each.row
            for each in processed.spectra
        }
        picker.param.update(options=options, value=1)
        with state.actions.attempt(keep_notices=True):  # The tab must open even if the file is gone.
            draw()

    state.on_change(show, "source", tab=tab)
    for widget in (picker, whole):
        widget.param.watch(state.actions.callback(draw), "value")
    rows = [
        pn.Row(left.pane, right.pane, height=_PLOT_HEIGHT, sizing_mode="stretch_width")
        for left, right in plots.rows
    ]
    return pn.Column(
        processing_form(state, tab),
        record,
        pn.Row(picker, whole, about, sizing_mode="stretch_width"),
        *rows,
        sizing_mode="stretch_width",
    )
