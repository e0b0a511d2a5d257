"""One viewer's state. Views read it and change it; nothing else passes between them."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any

import param

from halobpm import Analysis, Candidate, InputError, Settings
from halobpm.io import PublishedLimit
from halobpm.results import Band, Floats, Inspection, plotted_couplings
from halobpm.simulation import Expected

from ..catalog import Catalog, Source
from ..choices import UNITS, Choices, CouplingUnit
from .actions import Actions

MAIN_TAB = "result"
_ADJUSTMENTS = ("reset", "reset_top", "omit", "drop_scan")
_MOST_UPLOADS, _MOST_UNDOS = 4, 200
_MOST_BINS_SIMULATED_UNASKED = 300_000
_MOST_ON_A_PAGE = {"top": 500, "reset_top": 500, "windows": 2000}


class State(param.Parameterized):
    """The first five parameters change only through the methods, and always together."""

    source: Source = param.Parameter()
    choices: Choices = param.Parameter()
    analysis: Analysis = param.Parameter()
    untouched: Analysis = param.Parameter(doc="Without resets or dropped scans. `analysis` if it has none.")
    compared: Analysis | None = param.Parameter(doc="A second run under the same options, without resets.")

    published: tuple[PublishedLimit, ...] = param.Parameter(())
    zoom: Band | None = param.Parameter(doc="The visible frequencies, or None for all.")
    selected_hz: float | None = param.Parameter(doc="The frequency of the inspected bin.")
    visible_only: bool = param.Boolean(False, doc="Whether the aggregate is over the visible range.")
    aggregate_band: Band | None = param.Parameter(doc="The zoom if so, and otherwise None.")
    unit_name: str = param.Selector(default="ksvz", objects=list(UNITS))
    bt1: bool = param.Boolean(False)
    bt2: bool = param.Boolean(False)
    show_expected: bool = param.Boolean(True, doc="Whether to simulate the run without an axion.")
    expected: Expected | None = param.Parameter(doc="That simulation, once it is done.")
    expected_progress: float | None = param.Parameter(doc="The fraction done, while it runs.")
    relative_time: float = param.Number(1.0, bounds=(0, None))
    tab: str = param.String(MAIN_TAB)
    notices: tuple[str, ...] = param.Parameter((), doc="Why the viewer's last action did not work.")
    changed_on_disk: str = param.String("", doc="The name of a shown run whose file is no longer the same.")
    busy: str = param.String("", doc="The long work that the viewer is waiting for.")

    def __init__(self, catalog: Catalog, actions: Callable[[State], Actions] = Actions) -> None:
        super().__init__(published=catalog.published, show_expected=simulates_unasked(catalog.first))
        self.catalog, self.actions = catalog, actions(self)
        self.uploads: dict[str, Source] = {}
        self.compared_source: Source | None = None
        self._order = itertools.count(1)  # Views are told in the order in which they were made.
        self._undo: list[Choices] = []
        self._redo: list[Choices] = []
        self._left: dict[str, Choices] = {}
        self.param.watch(self._follow_zoom, ["zoom", "visible_only"])
        self._show(catalog.first, catalog.choices)

    def _follow_zoom(self, *_events: Any) -> None:
        self.aggregate_band = self.zoom if self.visible_only else None

    def on_change(self, show: Callable[[], None], *names: str, tab: str | None = None) -> None:
        """Calls `show` now and after each change of these parameters; with `tab`, only while it shows."""
        stale = True

        def changed(*events: Any) -> None:
            nonlocal stale
            stale = stale or any(event.name in names for event in events)
            if stale and tab in (None, self.tab):
                stale = False
                show()

        self.param.watch(changed, list({*names, "tab"}), precedence=next(self._order))
        changed()

    @property
    def unit(self) -> CouplingUnit:
        centre_hz = sum(self.analysis.band_hz) / 2
        return CouplingUnit(self.unit_name, centre_hz, self.analysis.settings.lambda_mev)

    @property
    def band_hz(self) -> Band:
        """The range from the lowest bin to the highest. In a comparison it covers both runs."""
        bands = [analysis.band_hz for analysis in (self.analysis, self.compared) if analysis]
        return min(low for low, _ in bands), max(high for _, high in bands)

    @property
    def selected_candidate(self) -> Candidate | None:
        return next(
            (found for found in self.analysis.candidates if found.frequency_hz == self.selected_hz), None
        )

    @property
    def can_undo(self) -> bool:
        return bool(self._undo)

    @property
    def can_redo(self) -> bool:
        return bool(self._redo)

    def choose(self, choices: Choices) -> None:
        """Applies new choices, or raises `InputError` and leaves all as it was."""
        before = self.choices
        for name, most in _MOST_ON_A_PAGE.items():
            if getattr(choices.settings, name) > max(most, getattr(before.settings, name)):
                flag = name.replace("_", "-")
                raise InputError(
                    f"The page can draw at most {most:,} for {flag}. For more, use halobpm analyze."
                )
        if choices != before:
            self._step(choices, [*self._undo, before][-_MOST_UNDOS:], [])

    def change(self, **settings: Any) -> None:
        self.choose(self.choices.replace(**settings))

    def undo(self) -> None:
        if self._undo:
            self._step(self._undo[-1], self._undo[:-1], [*self._redo, self.choices])

    def redo(self) -> None:
        if self._redo:
            self._step(self._redo[-1], [*self._undo, self.choices], self._redo[:-1])

    def _step(self, choices: Choices, undo: list[Choices], redo: list[Choices]) -> None:
        history, self._undo, self._redo = (self._undo, self._redo), undo, redo
        try:
            self._show(self.source, choices)
        except Exception:
            self._undo, self._redo = history
            raise

    def forget_history(self) -> None:
        self._undo, self._redo = [], []

    def switch(self, peak_hz: float, band: Band, counted: bool) -> None:
        """Resets a band, or counts it again."""
        self.choose(
            self.choices.restoring(peak_hz, band, self.analysis) if counted else self.choices.adding(band)
        )

    def choices_for(self, source: Source) -> Choices:
        """Options carry over to another run. Resets, omissions and dropped scans stay with their own."""
        if source.key == self.source.key:
            return (
                self.choices
                if source.run is self.source.run
                else self.choices.carried(self.analysis, source.run)
            )
        served = self.catalog.choices if source.key in self.catalog.keys else Choices(Settings())
        own = self._left.get(source.key, served)
        adjustments = {name: getattr(own.settings, name) for name in _ADJUSTMENTS}
        return Choices(self.choices.settings, own.reasons).replace(**adjustments)

    def open(self, source: Source) -> None:
        choices = self.choices_for(source)
        Analysis(source.run, choices.settings)  # If this raises, the open run stays.
        if source.key not in self.catalog.keys:
            earlier = self.uploads.get(source.key, source)
            self.uploads = dict([*self.uploads.items(), (source.key, source)][-_MOST_UPLOADS:])
            if choices.settings.reset and earlier.run.provenance != source.run.provenance:
                self.actions.notify(
                    f"{source.run.name} has changed, and keeps its earlier resets. Check them."
                )
        if source.key == self.source.key:
            self._show(source, choices)
            return
        self._left[self.source.key] = self.choices
        self.forget_history()
        if self.compared_source and self.compared_source.key == source.key:
            self.compared_source = None
        self._show(source, choices, zoom=None, selected_hz=None, show_expected=simulates_unasked(source))

    def compare(self, source: Source | None) -> None:
        if source:
            _untouched(source, self.choices.settings)
        self.compared_source = source
        self._show(self.source, self.choices)

    def source_named(self, key: str) -> Source:
        return self.uploads.get(key) or self.catalog.open(key)

    def _show(self, source: Source, choices: Choices, **view: Any) -> None:
        settings = choices.settings
        untouched = _reusing(self.untouched, _untouched(source, settings))
        analysis = _reusing(untouched, _reusing(self.analysis, Analysis(source.run, settings)))
        other = self.compared_source
        compared = _reusing(self.compared, _untouched(other, settings)) if other else None
        self.couplings: Floats = plotted_couplings(untouched, analysis, compared or analysis)
        new = {"source": source, "analysis": analysis, "untouched": untouched, "compared": compared}
        changed = {name: value for name, value in new.items() if value is not getattr(self, name)}
        if self.selected_hz and Inspection(analysis, self.selected_hz).frequency_hz != self.selected_hz:
            view["selected_hz"] = None  # Its bin has left the run.
        self.param.update(choices=choices, **changed, **view)


def simulates_unasked(source: Source) -> bool:
    return source.run.n_bins <= _MOST_BINS_SIMULATED_UNASKED


def _untouched(source: Source, settings: Settings) -> Analysis:
    return Analysis(source.run, dataclasses.replace(settings, reset=(), reset_top=0, drop_scan=()))


def _reusing(old: Analysis | None, new: Analysis) -> Analysis:
    """The old analysis if it is the same, as it has its results already."""
    return old if old is not None and old.run is new.run and old.settings == new.settings else new
