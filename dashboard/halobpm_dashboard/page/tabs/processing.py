"""The processing tab: each stage from a manifest's raw spectra to the grand spectrum, and its settings."""

from dataclasses import replace
from functools import partial
from typing import Any

import panel as pn
from bokeh.models import BoxZoomTool, ResetTool

from halobpm.processing._curves import grand_spectra
from halobpm.processing._line import BUILT_IN
from halobpm.processing._result import scan_rows, setting_rows, spectrum_rows
from halobpm.processing._settings import BASELINES

from ...catalog import flag_texts
from ...scenes.processing import grand_scenes, spectrum_scenes
from ...views.live import LivePlot
from ..markup import render
from ..state import State
from ._forms import STYLE, Runner, plot_row, text_pane

TITLE, ORDER = "Processing", 5

_PLOT_HEIGHT = 240
# The label, the placeholder and the width of each typed field.
_TYPED = {
    "degree": ("Degree", "default", 80),
    "window-hz": ("Window", "as in 100kHz", 120),
    "oversample": ("Oversample", "1", 90),
    "mask": ("Masks", "5.7GHz:5.7001GHz, …", 210),
    "mask-offset": ("Masks at offsets", "-2kHz:2kHz, …", 170),
}
_DEFAULTS = {"baseline": "auto", "lineshape": "lab"}


def applies(state: State) -> bool:
    return state.source.processed is not None


def build(state: State, tab: str) -> pn.viewable.Viewable:
    record, about = text_pane(), text_pane()
    picker = pn.widgets.Select(label="Spectrum", width=330, **STYLE)
    whole = pn.widgets.Checkbox(label="Whole spectrum", align="end", margin=(5, 10, 12, 10), **STYLE)
    plots, shown_key = dict[str, LivePlot](), ""
    for name, above in (("raw", ""), ("residual", "raw"), ("excess", ""), ("sensitivity", "excess")):
        plots[name] = LivePlot(f"processing-{name}", partial(_make_zoomable, plots.get(above)))

    def draw() -> None:
        if (processed := state.source.processed) is None:
            return
        spectrum = processed.spectra[picker.value - 1]
        grand = {columns[0]: columns for columns in grand_spectra(processed)}
        scenes = grand_scenes(*grand.get(spectrum.scan, next(iter(grand.values()))))
        zoom = _zoom_of(plots["raw"])
        cells = list(zip(*spectrum_rows([spectrum]), strict=True))
        try:
            scenes |= spectrum_scenes(processed.stages(spectrum.row), whole.value)
        finally:  # If the spectrum's file is gone, no other spectrum may stay under its name.
            key = scenes["raw"].key if "raw" in scenes else ()
            about.object = render("tabs/processing-spectrum", cells=cells, key=key)
            for name, plot in plots.items():
                if name in scenes:
                    plot.draw(scenes[name])
                elif plot.figure:
                    plot.draw(replace(plot.scene, strips=[], lines=[]))
            if zoom and zoom[0] < plots["raw"].scene.x.high and plots["raw"].scene.x.low < zoom[1]:
                plots["raw"].figure.x_range.update(start=zoom[0], end=zoom[1])

    def show() -> None:
        nonlocal shown_key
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
        is_the_same_run, shown_key = shown_key == state.source.key, state.source.key
        kept = is_the_same_run and picker.value in options.values()
        picker.param.update(options=options, value=picker.value if kept else 1)
        with state.actions.attempt(keep_notices=True):  # The tab must open even if the file is gone.
            draw()

    state.on_change(show, "source", tab=tab)
    for widget in (picker, whole):
        widget.param.watch(state.actions.callback(draw), "value")
    return pn.Column(
        record,
        _form(state, tab),
        pn.Row(picker, whole, about, sizing_mode="stretch_width"),
        plot_row(plots["raw"], plots["excess"], height=_PLOT_HEIGHT),
        plot_row(plots["residual"], plots["sensitivity"], height=_PLOT_HEIGHT),
        sizing_mode="stretch_width",
    )


def _zoom_of(plot: LivePlot) -> tuple[float, float] | None:
    """The frequencies that a plot shows, if the viewer has zoomed it."""
    ends = plot.figure and (plot.figure.x_range.start, plot.figure.x_range.end)
    return ends if ends and ends != plot.scene.x.ends else None


def _make_zoomable(above: LivePlot | None, plot: LivePlot) -> None:
    """Lets a drag zoom a plot in frequency, together with the one above it."""
    zoom = BoxZoomTool(dimensions="width")
    plot.figure.update(tools=[zoom, ResetTool()], toolbar_location="right", min_border_left=75)
    plot.figure.toolbar.update(logo=None, active_drag=zoom, autohide=True)
    if above:
        plot.share_x(above)


def _form(state: State, tab: str) -> pn.viewable.Viewable:
    """The form with which a viewer processes the manifest again."""
    fields: dict[str, Any] = {
        "baseline": pn.widgets.Select(label="Baseline", options=list(BASELINES), width=100, **STYLE),
        **{
            flag: pn.widgets.TextInput(label=label, placeholder=hint, width=width, **STYLE)
            for flag, (label, hint, width) in _TYPED.items()
        },
        "lineshape": pn.widgets.Select(label="Line", width=100, **STYLE),
    }

    def show() -> None:
        texts = _with_defaults(flag_texts(state.source.processing_flags))
        fields["lineshape"].options = list(dict.fromkeys([*BUILT_IN, served()["lineshape"]]))
        for flag, text in texts.items():
            fields[flag].value = text

    def served() -> dict[str, str]:
        return _with_defaults(flag_texts(state.catalog.processing.flags))

    def start() -> None:
        key, typed = state.source.key, {flag: field.value.strip() for flag, field in fields.items()}
        changes = {flag: text for flag, text in typed.items() if text != served()[flag]}
        if typed["baseline"] == "auto" and (typed["degree"] or typed["window-hz"]):
            state.actions.notify(
                "With a degree or a window, auto stands for savgol. Clear both to let it choose."
            )

        work = partial(state.reprocessed, changes)
        runner.run(work, lambda source: state.open(source) if state.source.key == key else None)

    runner = Runner(state, "Process", start)
    runner.start_on_enter(fields[flag] for flag in _TYPED)
    state.on_change(show, "source", tab=tab)
    return pn.FlexBox(*fields.values(), *runner.controls, align_items="flex-end")


def _with_defaults(texts: dict[str, str]) -> dict[str, str]:
    return {flag: text or _DEFAULTS.get(flag, "") for flag, text in texts.items()}
