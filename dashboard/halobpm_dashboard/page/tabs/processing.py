"""The processing tab: the overview of a manifest's raw spectra, the stages of each, and the settings."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import panel as pn
from bokeh.models import BoxSelectTool, BoxZoomTool, CustomJS, HoverTool, ResetTool

from halobpm import InputError
from halobpm.common.wording import count, shell_line
from halobpm.io.raw.cuts import format_rows
from halobpm.processing import Processed
from halobpm.processing.curves import grand_spectra
from halobpm.processing.lineshapes import BUILT_IN
from halobpm.processing.processed import (
    advised_settings,
    check_tables,
    cut_rows,
    scan_rows,
    setting_rows,
    spectrum_rows,
)
from halobpm.processing.settings import BASELINES

from ...catalog.reprocessing import baseline_texts, flag_texts, rows_in
from ...catalog.sources import Source
from ...scenes import campaign
from ...scenes.campaign import Campaign, Rows
from ...scenes.processing import scan_scenes, spectrum_scenes
from ...views.live import LivePlot
from ..markup import render
from ..state import State
from ._forms import STYLE, button, on_enter, on_value, plot_row, text_pane

TITLE, ORDER = "Processing", 5

_OVERVIEW_HEIGHT, _STAGE_HEIGHT, _GRAND_HEIGHT = 280, 180, 230
_MOST_STRIPES = _OVERVIEW_HEIGHT - 60  # A browser drops the rows of an image that it has no pixels for.
_ROWS_AROUND = 25
_MOST_CUTS_LISTED = 500
# The label, the placeholder and the width of each typed field.
_TYPED = {
    "degree": ("Degree", "usual", 70),
    "window-hz": ("Window", "usual", 95),
    "oversample": ("Oversample", "usual", 90),
    "mask": ("Masks", "LOW:HIGH, …", 140),
    "mask-offset": ("Masks at offsets", "LOW:HIGH, …", 120),
    "keep": ("Keep only", "COLUMN>=1, …", 140),
    "cut-rows": ("Cut rows", "none", 95),
    "restore-rows": ("Restore rows", "none", 95),
}
_DEFAULTS = {"baseline": "auto", "lineshape": "lab", "auto-cuts": "1"}
_COMPACT: dict[str, Any] = {"margin": (2, 4), **STYLE}


def applies(state: State) -> bool:
    return state.source.processed is not None


def build(state: State, tab: str) -> pn.viewable.Viewable:
    summary, record = text_pane(), text_pane()
    form, stages = _Form(state), _Stages()
    overview = _Overview(state, stages.picker, form)
    key = None

    def draw_spectrum() -> None:
        if processed := state.source.processed:
            overview.draw()
            stages.draw(processed)

    def show() -> None:
        nonlocal key
        source = state.source
        if (processed := source.processed) is None:
            return
        is_same_manifest, key = source.key == key, source.key
        flow, held = cut_rows(processed)[1:-1], _held_rows(processed)
        held_text = format_rows(held).replace(",", ", ")
        summary.object = render(
            "tabs/processing-summary", processed=processed, flow=flow, held=held, held_text=held_text
        )
        record.object = _record(source, processed)
        form.show(processed)
        stages.offer(processed, is_same_manifest)
        overview.show(processed, is_same_manifest)
        with state.actions.reporting():  # The tab must open even if the file is gone.
            draw_spectrum()

    state.on_change(show, "source", tab=tab)
    on_value(state, draw_spectrum, stages.picker, stages.whole)
    return pn.Column(
        pn.Row(summary, *form.status, sizing_mode="stretch_width"),
        overview.layout,
        form.layout,
        pn.Row(stages.picker, stages.whole, stages.about, sizing_mode="stretch_width"),
        plot_row(stages.plots["raw"], stages.plots["residual"], height=_STAGE_HEIGHT),
        plot_row(stages.plots["excess"], stages.plots["sensitivity"], height=_GRAND_HEIGHT),
        record,
        sizing_mode="stretch_width",
    )


def _held_rows(processed: Processed) -> list[int]:
    return [each.row for each in processed.spectra if each.credit < 1 and not each.cut]


def _record(source: Source, processed: Processed) -> str:
    cut = [each for each in processed.spectra if each.cut]
    return render(
        "tabs/processing",
        settings=setting_rows(processed),
        scans=scan_rows(processed),
        checks=check_tables(processed),
        flow=cut_rows(processed),
        cut=cut[:_MOST_CUTS_LISTED],
        n_cut=len(cut),
        command=shell_line(["halobpm", "process", source.argument, "-o", "run.h5", *source.processing_flags]),
    )


class _Overview:
    """The waterfall and a plot of any quantity. A click on either opens a spectrum, and a drag picks rows."""

    def __init__(self, state: State, picker: Any, form: "_Form") -> None:
        self._state, self._picker, self._form = state, picker, form
        self._campaign: Campaign
        self._in_view: Rows
        self._plots = LivePlot("waterfall", self._prepare_waterfall), LivePlot("trend", self._prepare_trend)
        self._against = pn.widgets.Select(
            label="Waterfall by", options=["offset", "frequency"], width=125, **_COMPACT
        )
        self._y = pn.widgets.Select(label="Plot", width=205, **_COMPACT)
        self._x = pn.widgets.Select(label="Against", width=205, **_COMPACT)
        self._rows = pn.widgets.TextInput(label="Rows", placeholder="Drag on a plot", width=125, **_COMPACT)
        self._hide_cut = pn.widgets.Checkbox(label="Hide cut", align="end", margin=(2, 16, 10, 6), **STYLE)
        on_value(state, self._show_again, self._hide_cut, self._against)
        on_value(state, self.draw, self._x, self._y, self._rows)
        on_value(state, self._chosen, self._rows)  # It says if they are wrong.
        actions = {
            "Cut": lambda: form.mark_rows("cut-rows", self._chosen()),
            "Restore": lambda: form.mark_rows("restore-rows", self._chosen()),
            "Zoom": self._zoom,
            "Show all": lambda: self._look_at(self._campaign.all_rows),
        }
        buttons = [button(state, label, action, **_COMPACT) for label, action in actions.items()]
        form.row_tools.objects = [self._rows, *buttons, form.hint]
        key = text_pane("tabs/processing-key", campaign=campaign)
        key.param.update(sizing_mode="fixed", width=460, height=30)
        self.layout = pn.Column(
            pn.FlexBox(self._against, key, self._hide_cut, self._y, self._x, align_items="flex-end"),
            plot_row(*self._plots, height=_OVERVIEW_HEIGHT),
            sizing_mode="stretch_width",
            margin=(0, 6),
        )

    def show(self, processed: Processed, is_same_manifest: bool) -> None:
        """Takes up a newly processed run. The same manifest keeps what was in view."""
        self._campaign = found = Campaign(processed, self._hide_cut.value)
        options = {quantity.label: name for name, quantity in found.quantities.items()}
        for select, usual in ((self._x, campaign.ROW), (self._y, campaign.NOISE)):
            wanted = (select.value, usual, campaign.ROW)
            select.param.update(options=options, value=next(filter(found.quantities.__contains__, wanted)))
        self._rows.value = ""
        if not (is_same_manifest and self._in_view[1] <= found.all_rows[1]):
            self._in_view = found.all_rows
        self._look_at(self._in_view)

    def _show_again(self) -> None:
        self._campaign = Campaign(self._campaign.processed, self._hide_cut.value)
        self._look_at(self._in_view)

    def draw(self) -> None:
        found, chosen = self._campaign, list[int]()
        with suppress(InputError):
            chosen += self._chosen()
        self._plots[0].draw(found.waterfall_scene(self._waterfall, chosen))
        self._plots[1].draw(found.trend_scene(*self._trend, self._picker.value))

    @property
    def _trend(self) -> tuple[str, str, Rows]:
        return self._x.value, self._y.value, self._in_view

    def _chosen(self) -> Sequence[int]:
        """The rows that were dragged over or typed, or else that of the open spectrum."""
        rows, last = rows_in(self._rows.value) or [self._picker.value or 1], self._campaign.all_rows[1]
        if rows[-1] > last:
            raise InputError(f"There is no row {rows[-1]}. The manifest has rows 1 to {last:,}.")
        return rows

    def _zoom(self) -> None:
        rows = self._chosen()
        more = _ROWS_AROUND * (len(rows) == 1)
        self._look_at((max(rows[0] - more, 1), min(rows[-1] + more, self._campaign.all_rows[1])))

    def _look_at(self, rows: Rows) -> None:
        self._in_view = rows
        self._waterfall = self._campaign.waterfall(rows, self._against.value == "offset", _MOST_STRIPES)
        self.draw()

    def _prepare_waterfall(self, plot: LivePlot) -> None:
        def rows_between(_x: object, y: tuple[float, float]) -> Sequence[int]:
            first, last = np.clip(np.round(sorted(y)), *self._in_view).astype(int).tolist()
            return range(first, last + 1)

        self._listen(plot, "height", lambda _x, y: self._waterfall.row_at(y), rows_between)
        # The page has given the other maps their theme before this one exists.
        scale = {"scale": plot.renderers["shading"].glyph.color_mapper}
        plot.figure.js_on_change(
            "inner_width", CustomJS(args=scale, code="scale.palette = halobpmTheme.palette")
        )

    def _prepare_trend(self, plot: LivePlot) -> None:
        self._listen(
            plot,
            "both",
            lambda x, y: self._campaign.row_nearest(*self._trend, x, y),
            lambda x, y: self._campaign.rows_within(*self._trend, x, y),
        )
        tooltip = '<div style="max-width: 320px; font: 14px var(--fonts); color: var(--ink)">@name</div>'
        plot.figure.add_tools(HoverTool(renderers=[plot.renderers["points"]], tooltips=tooltip))

    def _listen(
        self,
        plot: LivePlot,
        dimensions: Any,
        row_at: Callable[[float, float], int | None],
        rows_within: Callable[[Any, Any], Sequence[int]],
    ) -> None:
        def click(x: float, y: float) -> None:
            self._rows.value, self._picker.value = "", row_at(x, y) or self._picker.value

        def drag(box: Mapping[str, float]) -> None:
            self._rows.value = format_rows(rows_within((box["x0"], box["x1"]), (box["y0"], box["y1"])))
            self._form.unfold(True)

        def dragged(event: Any) -> None:
            if event.final and event.geometry["type"] == "rect":
                soon(partial(drag, event.geometry))

        soon, box = self._state.actions.soon, BoxSelectTool(dimensions=dimensions, renderers=[])
        plot.figure.update(tools=[box], min_border_left=75, min_border_right=14)
        plot.figure.toolbar.active_drag = box
        plot.figure.on_event("tap", lambda event: soon(partial(click, event.x, event.y)))
        plot.figure.on_event("selectiongeometry", dragged)


class _Stages:
    """One spectrum from its raw power to its scan's grand spectrum, and why it was cut if it was."""

    def __init__(self) -> None:
        self.about = text_pane()
        self.picker = pn.widgets.IntInput(
            label="Spectrum", value=1, start=1, width=90, margin=(2, 10), **STYLE
        )
        self.whole = pn.widgets.Checkbox(label="Whole spectrum", align="end", margin=(5, 10, 12, 0), **STYLE)
        self.plots: dict[str, LivePlot] = {}
        for name, beside in (("raw", ""), ("residual", "raw"), ("excess", ""), ("sensitivity", "excess")):
            self.plots[name] = LivePlot(f"processing-{name}", partial(_make_zoomable, self.plots.get(beside)))

    def offer(self, processed: Processed, is_same_manifest: bool) -> None:
        last = len(processed.spectra)
        self.picker.param.update(end=last, value=min(self.picker.value or 1, last) if is_same_manifest else 1)
        self.whole.visible = "window=" in processed.run.provenance["processing"]["terms"]

    def draw(self, processed: Processed) -> None:
        spectrum = processed.spectra[min(self.picker.value or 1, len(processed.spectra)) - 1]
        grand = {columns[0]: columns for columns in grand_spectra(processed)}
        scenes = scan_scenes(*grand.get(spectrum.scan, next(iter(grand.values()))))
        cells = dict(zip(*spectrum_rows([replace(spectrum, failure=None)]), strict=True))
        try:
            scenes |= spectrum_scenes(processed.stages(spectrum.row), self.whole.value)
        finally:  # If the spectrum's file is gone, no other spectrum may stay under its name.
            key = scenes["raw"].key if "raw" in scenes else ()
            self.about.object = render("tabs/processing-spectrum", spectrum=spectrum, cells=cells, key=key)
            zoom = self._zoom_within(scenes["raw"].x.ends) if "raw" in scenes else None
            for name, plot in self.plots.items():
                if name in scenes:
                    plot.draw(scenes[name])
                elif plot.figure:
                    plot.draw(replace(plot.scene, strips=[], lines=[]))
            if zoom:
                self.plots["raw"].figure.x_range.update(start=zoom[0], end=zoom[1])

    def _zoom_within(self, ends: tuple[float, float]) -> tuple[float, float] | None:
        """The viewer's zoom on another spectrum: the same frequencies if it has them, or else offsets."""
        if not (plot := self.plots["raw"]).figure:
            return None
        low, high = plot.figure.x_range.start, plot.figure.x_range.end
        if high - low > 0.999 * (plot.scene.x.high - plot.scene.x.low):
            return None
        shift = 0 if ends[0] < (low + high) / 2 < ends[1] else (sum(ends) - sum(plot.scene.x.ends)) / 2
        return low + shift, high + shift


def _make_zoomable(beside: LivePlot | None, plot: LivePlot) -> None:
    """Lets a drag zoom a plot in frequency, together with the one beside it."""
    zoom = BoxZoomTool(dimensions="width")
    plot.figure.update(tools=[zoom, ResetTool()], toolbar_location="right", min_border_left=81)
    plot.figure.toolbar.update(logo=None, active_drag=zoom, autohide=True)
    if beside:
        plot.share_x(beside)


class _Form:
    """The form with which a viewer processes the manifest again. It stays folded until it is wanted."""

    def __init__(self, state: State) -> None:
        self._state = state
        typed = {
            flag: pn.widgets.TextInput(label=label, placeholder=hint, width=width, **_COMPACT)
            for flag, (label, hint, width) in _TYPED.items()
        }
        self._fields: dict[str, Any] = {
            "baseline": pn.widgets.Select(label="Baseline", options=list(BASELINES), width=90, **_COMPACT),
            **typed,
            "auto-cuts": pn.widgets.Select(
                label="Auto cuts", options={"on": "1", "off": "0"}, width=70, **_COMPACT
            ),
            "lineshape": pn.widgets.Select(label="Line", width=85, **_COMPACT),
        }
        on_enter(state, self._start, *typed.values())
        process = button(state, "Process", self._start, color="primary", width=90, **_COMPACT)
        self._advice = button(state, "Use the automatic baseline", self._take_advice, color="primary")
        self._confirm = button(state, "", self._confirm_held, visible=False)
        self.hint = text_pane()
        self.hint.param.update(sizing_mode="fixed", width=280, height=34, visible=False)
        self.row_tools = pn.FlexBox(align_items="flex-end")
        fields = pn.FlexBox(*self._fields.values(), process, align_items="flex-end")
        self._fold = pn.Column(self.row_tools, fields, sizing_mode="stretch_width")
        self._opener = button(
            state, "", lambda: self.unfold(not self._fold.visible), align="start", **_COMPACT
        )
        self.unfold(False)
        self.layout = pn.Column(self._opener, self._fold, sizing_mode="stretch_width", margin=(0, 6, 8, 6))
        self.status = self._advice, self._confirm

    def unfold(self, is_open: bool) -> None:
        self._fold.visible, self._opener.label = is_open, f"{'▾' if is_open else '▸'} Cuts and settings"

    def show(self, processed: Processed) -> None:
        self._fields["lineshape"].options = list(dict.fromkeys([*BUILT_IN, self._served()["lineshape"]]))
        self._fill(self._texts(self._state.source.processing_flags))
        self._advice.visible, self.hint.visible = bool(advised_settings(processed)), False
        held = _held_rows(processed)
        self._confirm.param.update(visible=bool(held), label=f"Confirm {count(len(held), 'held row')}")

    def mark_rows(self, flag: str, rows: Sequence[int]) -> None:
        """Enters rows to cut or to restore. That takes back the opposite choice by hand, if there was one."""
        opposite = "restore-rows" if flag == "cut-rows" else "cut-rows"
        own, others = (set(rows_in(self._fields[name].value)) for name in (flag, opposite))
        processed = self._state.source.processed
        assert processed
        # Only a row that would change counts as chosen by hand. One with the magnet off measures no axion.
        cuts = {row: processed.spectra[row - 1].cut for row in rows}
        new = {row for row, cut in cuts.items() if bool(cut) != (flag == "cut-rows") and cut != "magnet off"}
        new |= {*rows} & {*_held_rows(processed)}
        new -= others
        self._fill({flag: format_rows(sorted(own | new)), opposite: format_rows(sorted(others - set(rows)))})
        n_changed, verb = len(new - own) + len(others & set(rows)), flag.removesuffix("-rows")
        hint = (
            f"Press Process to {verb} {count(n_changed, 'row')}."
            if n_changed
            else f"There is nothing to {verb}."
        )
        self.hint.param.update(object=f'<p class="warning">{hint}</p>', visible=True)

    def _fill(self, texts: Mapping[str, str]) -> None:
        for flag, text in texts.items():
            # Enter sends `value_input`, which would otherwise still hold what was last typed.
            self._fields[flag].param.update(value=text, **({"value_input": text} if flag in _TYPED else {}))

    def _texts(self, flags: Sequence[str]) -> dict[str, str]:
        """What each field holds for these flags."""
        return {flag: text or _DEFAULTS.get(flag, "") for flag, text in flag_texts(flags).items()}

    def _served(self) -> dict[str, str]:
        return self._texts(self._state.catalog.processing.flags)

    def _take_advice(self) -> None:
        if (processed := self._state.source.processed) and (advised := advised_settings(processed)):
            self._fill(baseline_texts(advised))
            self._start()

    def _confirm_held(self) -> None:
        if processed := self._state.source.processed:
            self._fill(self._texts(self._state.source.processing_flags))  # Nothing half typed goes with it.
            self.mark_rows("restore-rows", _held_rows(processed))
            self._start()

    def _start(self) -> None:
        state, served = self._state, self._served()
        typed = {flag: field.value.strip() for flag, field in self._fields.items()}
        changes = {flag: text for flag, text in typed.items() if text != served[flag]}
        if typed["baseline"] == "auto" and (typed["degree"] or typed["window-hz"]):
            state.actions.notify(
                "With a degree or a window, auto stands for savgol. Clear both to let it choose."
            )
        self.hint.visible = False
        state.reprocess(changes)
