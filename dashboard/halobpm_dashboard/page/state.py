"""Everything that one viewer has chosen: the run, its options and resets, and what is in view."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import param
from param.parameterized import Comparator

from halobpm import Analysis, Candidate, InputError, Settings
from halobpm.common.arrays import Band, Floats
from halobpm.results.bins import Inspection
from halobpm.results.changes import settings_to_compare
from halobpm.results.update_map import plotted_couplings
from halobpm.results.verdict import Excess
from halobpm.simulation import Expected

from ..catalog.reprocessing import CHANGES
from ..catalog.sources import Catalog, Source, precompute
from ..choices.couplings import UNITS, CouplingUnit, units_of
from ..choices.minutes import Minutes
from ..choices.options import DEFAULTS, defaults_for
from ..choices.plan_request import PLAN_FLAGS, plan_keywords
from ..choices.resets import Choices
from ..choices.screen import Interval, Published, Screen
from .actions import Actions

MAIN_TAB = "result"
EXPANDABLE = ("heatmap", "aggregate", "shares", "inspector", "candidates")
DROPPED = " (dropped)"
"""What follows the name of a dropped file in its key."""
RANGES = ("reset", "reset_top", "omit")
OF_ONE_RUN = ("band", "drop_scan", "field_t", "polarization", "run_density", "quote_density", "lambda_mev")
"""The options that describe one run, or that need something of it, and so never pass to another."""
MAP_INPUTS = ("analysis", "compared", "published", "zoom", "coupling_zoom", "unit_name")
CURVES = ("bt1", "bt2", "every_bin")
AGGREGATE_INPUTS = (
    "analysis",
    "compared",
    "coupling_zoom",
    "unit_name",
    "aggregate_band",
    "expected",
    *CURVES,
)
"""The parameters of the state that each plot is drawn from."""
_ANALYZED = ("source", "choices", "plan", "compared_source", "analysis", "untouched", "compared", "couplings")
MOST_TITLE_CHARACTERS = 120
_MOST_UPLOADS, _MOST_UNDOS = 4, 200
_MOST_BINS_SIMULATED_UNASKED = 300_000
_MOST_ON_A_PAGE = {"top": 500, "reset_top": 500, "windows": 2000, "reset": 2000, "omit": 2000}
_NARROWEST_COUPLINGS = 1.01


class Missing(NamedTuple):
    """A link whose run is not at hand."""

    key: str
    checksum: str
    reading: Mapping[str, Any]
    query: Mapping[str, Sequence[str]]
    why: str

    @property
    def file_name(self) -> str:
        return self.key.removesuffix(DROPPED)


class Step(NamedTuple):
    """All that decides a page's numbers. Undo goes from one to the one before, and each run keeps its own."""

    source: Source
    choices: Choices
    plan: Mapping[str, str]


class State(param.Parameterized):
    """The one store of a page. An action changes it, and only then is every plot and text drawn from it.

    The first eight parameters say what is analyzed. They change only through the methods, which keep them
    consistent and remember each step for Undo. The others say how it is viewed, and may be set directly.
    """

    source: Source = param.Parameter(doc="The open run, and where it came from.")
    choices: Choices = param.Parameter(doc="The analysis options, the resets and the notes on them.")
    plan: Mapping[str, str] = param.Parameter({}, doc="The text of each of `PLAN_FLAGS` that was typed.")
    compared_source: Source | None = param.Parameter(doc="The run that is drawn beside it.")
    analysis: Analysis = param.Parameter(doc="The open run under those choices.")
    untouched: Analysis = param.Parameter(doc="Without resets or dropped scans. `analysis` if it has none.")
    compared: Analysis | None = param.Parameter(doc="A second run under the same options, without resets.")
    couplings: Floats = param.Parameter(doc="The g_γ at which all of these are plotted.")

    minutes: Minutes = param.Parameter((), doc="The dated decisions that led to the choices.")
    not_kept: str = param.String("", doc="Why the file of --save does not get this page's changes.")
    title: str = param.String("", doc="What the viewer calls the open run.")
    published: tuple[Published, ...] = param.Parameter(())
    zoom: Band | None = param.Parameter(doc="The visible frequencies, or None for all.")
    coupling_zoom: Interval | None = param.Parameter(doc="The visible g_γ, or None for those that tell.")
    selected_hz: float | None = param.Parameter(doc="The frequency of the inspected bin.")
    visible_only: bool = param.Boolean(False, doc="Whether the aggregate is over the visible range.")
    unit_name: str = param.Selector(default="ksvz", objects=list(UNITS))
    bt1: bool = param.Boolean(False)
    bt2: bool = param.Boolean(False)
    every_bin: bool = param.Boolean(False)
    show_spectrum: bool = param.Boolean(False, doc="Whether the grand spectrum shows beneath the map.")
    show_expected: bool = param.Boolean(True, doc="Whether to simulate the run without an axion.")
    expected: Expected | None = param.Parameter(doc="That simulation, once it is done.")
    expected_progress: float | None = param.Parameter(doc="The fraction done, while it runs.")
    relative_time: float = param.Number(1.0, bounds=(0, None))
    tab: str = param.String(MAIN_TAB)
    expanded: str = param.String("", doc="The view that fills the window, if one does.")
    on_a_phone: bool = param.Boolean(False, doc="Whether labels need the places of a narrow window.")
    role: str = param.Selector(default="", objects=["", "presenting", "following", "waiting", "away"])
    missing: Missing | None = param.Parameter(doc="The link that waits for its run.")
    notices: tuple[str, ...] = param.Parameter((), doc="Why the viewer's last action did not work.")
    changed_on_disk: str = param.String("", doc="The name of a shown run whose file is no longer the same.")
    new_excess: Excess | None = param.Parameter(doc="One that new data have brought, until it is dismissed.")
    busy: Mapping[str, str] = param.Parameter({}, doc="How each long job that the viewer waits for stands.")

    def __init__(self, catalog: Catalog, actions: Callable[[State], Actions] = Actions) -> None:
        super().__init__(published=catalog.published, show_expected=simulates_unasked(catalog.first))
        self.catalog, self.actions = catalog, actions(self)
        self.uploads: dict[str, Source] = {}
        self._views: list[tuple[Callable[[], bool], Callable[[], object]]] = []
        """For each view, what says whether it must be drawn, and what draws it."""
        self._undo: list[Step] = []
        self._redo: list[Step] = []
        self._screen: Screen | None = None
        self._left: dict[str, Step] = {}
        """Where the viewer was in each run that is no longer open."""
        self._compared_before: dict[str, Source] = {}
        self._analyze(Step(catalog.first, catalog.choices, {}), None)

    def on_change(
        self, show: Callable[[], object], *names: str, tab: str | None = None, unless_following: bool = False
    ) -> None:
        """Calls `show` now and after each action that changes these names; with `tab`, while that shows."""
        seen: list[Any] | None = None

        def is_due() -> bool:
            """Whether the view must be drawn now. If so, it counts as drawn from here on."""
            nonlocal seen
            if tab not in (None, self.tab) or (unless_following and self.role == "following"):
                return False
            before, seen = seen, [getattr(self, name) for name in names]
            return before is None or not all(map(is_same, before, seen))

        self._views.append((is_due, show))
        if is_due():
            show()

    def update_views(self) -> None:
        """Draws each view that is out of date, until none is. So their order is of no account."""
        is_settled = False
        while not is_settled:
            is_settled = True
            for show in (show for is_due, show in self._views if is_due()):
                is_settled = False
                with self.actions.reporting():
                    show()

    @property
    def is_following(self) -> bool:
        """Whether the page shows a presenter's view, or waits to."""
        return self.role in ("following", "waiting")

    @property
    def aggregate_band(self) -> Band | None:
        """The range that the aggregate is over, if that is not the whole run."""
        return self.zoom if self.visible_only else None

    @property
    def unit(self) -> CouplingUnit:
        return CouplingUnit.of(self.analysis, self.unit_name)

    @property
    def units(self) -> dict[str, str]:
        return units_of(self.analysis, self.compared)

    @property
    def served_source(self) -> Source | None:
        """The open run as the server reads it, if that is at hand."""
        remembered = (step.source for step in self._undo if step.source.reading is self.catalog.reading)
        return self.catalog.loaded.get(self.source.key) or next(remembered, None)

    @property
    def run_title(self) -> str:
        """What the viewer or the server calls the open run, if not by its name."""
        return self.title or (self.catalog.title if self.source.key == self.catalog.first.key else "")

    @property
    def goal(self) -> float | None:
        return self.catalog.goal

    @property
    def cavity_hz(self) -> float | None:
        return self.source.live.cavity_hz if self.source.live else None

    @property
    def known_for_plan(self) -> Mapping[str, str]:
        """The text of the plan's flags that the run or the server answers."""
        return {**self.source.known_for_plan, **({"target": f"{self.goal:.12g}"} if self.goal else {})}

    @property
    def compared_folder(self) -> str:
        return self.compared_source.folder if self.compared_source else ""

    @property
    def screen(self) -> Screen:
        """What is to be drawn. It stays the same object, with what it has worked out, until that changes."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(Screen)}
        screen = self._screen
        if screen is None or any(
            value != screen.unit if name == "unit" else value is not getattr(screen, name)
            for name, value in fields.items()
        ):
            screen = self._screen = Screen(**fields)
        return screen

    @property
    def band_hz(self) -> Band:
        return self.screen.band_hz

    def drawable_band(self, band: Band) -> Band:
        """A zoom in frequency, as far as the axis can show it."""
        return max(band[0], self.band_hz[0] / 10 if self.screen.logarithmic else 0.0), band[1]

    def drawable_couplings(self, ends: Interval) -> Interval | None:
        """A zoom in g_γ, as far as there are couplings that have been computed."""
        first, last = self.couplings[[0, -1]].tolist()
        low, high = max(ends[0], first), min(ends[1], last)
        if not low < high:
            return None
        widening = max(_NARROWEST_COUPLINGS * low / high, 1) ** 0.5
        return low / widening, high * widening

    @property
    def selected_candidate(self) -> Candidate | None:
        return {found.frequency_hz: found for found in self.analysis.candidates}.get(self.selected_hz or 0)

    @property
    def can_undo(self) -> bool:
        return bool(self._undo)

    @property
    def can_redo(self) -> bool:
        return bool(self._redo)

    @property
    def step(self) -> Step:
        return Step(self.source, self.choices, self.plan)

    @property
    def defaults(self) -> Settings:
        """The settings that a command takes for the open run when it is given no flags."""
        return defaults_for(self.source.run)

    def choose(self, choices: Choices) -> None:
        """Applies new choices, or raises `InputError` and leaves all as it was."""
        check_drawable(choices, self.choices)
        self.load(self.source, choices, self.compared_source)

    def change(self, **settings: Any) -> None:
        """Changes some fields of the analysis' `Settings`, as one step."""
        self.choose(self.choices.changing(self.analysis, **settings))

    def set_plan(self, texts: Mapping[str, str]) -> None:
        """Asks for a plan of rescans with these flags, or with none for the plan that the run suggests."""
        self.load(self.source, self.choices, self.compared_source, plan=checked_plan(texts, self.source))

    def reprocessed(self, changes: Mapping[str, str]) -> Source:
        """The open manifest with these processing flags changed. It is slow, and changes no state."""
        source = self.catalog.open(self.source.key, {CHANGES: dict(changes)} if changes else None)
        precompute(Analysis(source.run, self.choices_for(source).settings))
        return source

    def reprocess(self, changes: Mapping[str, str], then: Callable[[Source], None] | None = None) -> None:
        """Does that in the background, and opens the result or calls `then`, unless the run was left."""

        def done(source: Source) -> None:
            if source.key == self.source.key:
                (then or self.open)(source)

        self.actions.waiting_for("Processing", partial(self.reprocessed, changes), done)

    def undo(self) -> None:
        self._retrace(self._undo, self._redo)

    def redo(self) -> None:
        self._retrace(self._redo, self._undo)

    def _retrace(self, steps: list[Step], way_back: list[Step]) -> None:
        """Goes to the last of `steps`, on the open version of its file unless that was read otherwise."""
        if steps:
            now, step = self.step, steps[-1]
            if step.source.reading == now.source.reading:
                step = step._replace(source=now.source)
            self._analyze(step, self.compared_source)
            steps.pop()
            way_back.append(now)

    def forget_history(self) -> None:
        self._undo, self._redo = [], []

    def switch(self, peak_hz: float, band: Band, counted: bool) -> None:
        """Resets a band, or counts it again."""
        self.choose(self.choices.switching(peak_hz, band, counted, self.analysis))

    def treat(self, band: Band, treatment: str) -> None:
        """Has a range counted, reset or omitted: `treatment` is "count", "reset" or "omit"."""
        choices = self.choices.treating(band, treatment, self.analysis)
        if treatment == "count":  # Other ranges may cover it too.
            choices = choices.counting(band, Analysis(self.source.run, choices.settings))
        self.choose(choices)

    def choices_for(self, source: Source) -> Choices:
        """The choices with which a run would open.

        Options carry over. Ranges and notes stay with their own run, unless a record keeps them for all.
        """
        if source.key == self.source.key:
            is_same_run = source.run is self.source.run
            return self.choices if is_same_run else self.choices.carried(self.analysis, source.run)
        own = decided = self._left[source.key].choices if source.key in self._left else self.start_for(source)
        if record := self.catalog.record_of(source):
            is_recorded = self.catalog.record_of(self.source)
            saved = Choices(record.saved.settings, record.saved.reasons)
            decided = self.choices.spelled_out(self.analysis) if is_recorded else saved
        changes = {name: getattr(own.settings, name) for name in OF_ONE_RUN}
        changes |= {name: getattr(decided.settings, name) for name in RANGES}
        return Choices(self.choices.settings, decided.reasons).replace(**changes)

    def start_for(self, source: Source) -> Choices:
        """The choices of a link that sets none. A dropped run gets none that were meant for a served one."""
        served = self.catalog.choices_for(source)
        if source.key in self.catalog.keys:
            return served
        plain = {name: getattr(DEFAULTS, name) for name in (*RANGES, *OF_ONE_RUN) if name != "lambda_mev"}
        return Choices(served.settings).replace(**plain)

    def open(self, source: Source) -> None:
        """Opens another run, or a newer version of this one."""
        choices, compared, is_open = (
            self.choices_for(source),
            self.compared_source,
            source.key == self.source.key,
        )
        earlier = self.source if is_open else self.uploads.get(source.key, source)
        if not is_open:
            compared = None if compared and compared.key == source.key else compared
            self.load(source, choices, compared, **fresh_view(source))
        elif source.reading == earlier.reading:  # Newer data are no step that Undo could take back.
            self._analyze(Step(source, choices, self.plan), compared)
        else:
            self.load(source, choices, compared)
        self.keep_if_dropped(source)
        is_followed = self.catalog.follower and source.key in self.catalog.keys
        has_changed = earlier.reading == source.reading and earlier.run.provenance != source.run.provenance
        if choices.settings.reset and has_changed and not is_followed:
            self.actions.notify(f"{source.run.name} has changed, and keeps its earlier resets. Check them.")

    def keep_if_dropped(self, source: Source) -> None:
        """Keeps a run that the server does not have among this viewer's last few uploads."""
        if source.key not in self.catalog.keys:
            self.uploads = dict([*self.uploads.items(), (source.key, source)][-_MOST_UPLOADS:])

    def load(self, source: Source, choices: Choices, compared: Source | None, **view: Any) -> None:
        """Shows a whole view at once, or raises `InputError` and leaves all as it was."""
        now = self.step
        earlier = now if source.key == now.source.key else self._left.get(source.key)
        step = Step(source, choices, view.pop("plan", earlier.plan if earlier else {}))
        self._analyze(step, compared, **view)
        if source.key != now.source.key:
            self._left[now.source.key] = now
            self.forget_history()
        elif (source.reading, *step[1:]) != (now.source.reading, *now[1:]):
            self._undo, self._redo = [*self._undo, now][-_MOST_UNDOS:], []

    def shown(self, *names: str) -> dict[str, Any]:
        """What is analyzed, with all that has been worked out from it, and these parameters of the view."""
        return {name: getattr(self, name) for name in (*_ANALYZED, *names)} | {"_screen": self.screen}

    def adopt(self, shown: Mapping[str, Any]) -> None:
        """Shows what another page's `shown` gave. Nothing is computed again."""
        self._left[self.source.key], self.missing = self.step, None
        for name, value in shown.items():
            setattr(self, name, value)
        self.forget_history()

    def compare(self, source: Source | None) -> None:
        """Draws a second run beside the open one, or with None stops that."""
        self.load(self.source, self.choices, source)
        if source and source.reading is not self.catalog.reading and source.key in self.catalog.keys:
            self._compared_before[source.key] = source

    def source_named(self, key: str) -> Source:
        """A dropped or a served run, as the server reads it."""
        return self.uploads.get(key) or self.catalog.open(key)

    def source_as_left(self, key: str) -> Source:
        """That run as this viewer last had it read or processed."""
        steps = {**self._left, self.source.key: self.step}
        left = (
            steps[key].source if key in steps and key in self.catalog.keys else self._compared_before.get(key)
        )
        if left is None or left.reading is self.catalog.reading:
            return self.source_named(key)
        return self.catalog.open(key, left.reading) if left.is_outdated() else left

    def _analyze(self, step: Step, other: Source | None, **view: Any) -> None:
        """Sets a step, the compared run and their analyses, with any parameters in `view`."""
        settings = step.choices.settings
        untouched = _reusing(self.untouched, _untouched(step.source, settings))
        analysis = _reusing(untouched, _reusing(self.analysis, Analysis(step.source.run, settings)))
        compared = _reusing(self.compared, _compared(other, untouched)) if other else None
        if view.get("unit_name", self.unit_name) not in units_of(analysis, compared):
            view["unit_name"] = "ksvz"
        couplings = plotted_couplings(untouched, analysis, compared or analysis)
        analyzed = *step, other, analysis, untouched, compared, couplings
        self.param.update(**dict(zip(_ANALYZED, analyzed, strict=True)), **view)
        self._fit_view()

    def _fit_view(self) -> None:
        """Drops from the view what has left the run, as a link to it would be refused."""
        if self.selected_hz and Inspection(self.analysis, self.selected_hz).frequency_hz != self.selected_hz:
            self.selected_hz = None
        if self.zoom and (self.zoom[1] < self.band_hz[0] or self.zoom[0] > self.band_hz[1]):
            self.zoom = None
        if (ends := self.coupling_zoom) and (ends[0] < self.couplings[0] or ends[1] > self.couplings[-1]):
            self.coupling_zoom = self.drawable_couplings(ends)


def is_same(one: Any, other: Any) -> bool:
    """Whether two values of the state are one object, or equal as plain numbers, texts and their lists."""
    return one is other or bool(Comparator.is_equal(one, other))


def check_drawable(choices: Choices, before: Choices) -> None:
    """Raises `InputError` if the choices ask for more windows, candidates or ranges than a page can draw."""

    def size(of: Choices, name: str) -> int:
        value = getattr(of.settings, name)
        return len(value) if isinstance(value, tuple) else value

    for name, most in _MOST_ON_A_PAGE.items():
        if size(choices, name) > max(most, size(before, name)):
            flag = name.replace("_", "-")
            raise InputError(f"The page can draw at most {most:,} for {flag}. For more, use halobpm analyze.")


def checked_plan(texts: Mapping[str, str], source: Source) -> dict[str, str]:
    """The flags of a plan that have a text, in order. Raises `InputError` if one cannot be read."""
    if unknown := texts.keys() - set(PLAN_FLAGS):
        raise InputError(f"A plan takes {', '.join(PLAN_FLAGS)}, but not {min(unknown)[:40]!r}.")
    plan = {flag: text for flag in PLAN_FLAGS if (text := texts.get(flag, "").strip())}
    if plan:
        plan_keywords({**source.known_for_plan, **plan})
    return plan


def simulates_unasked(source: Source) -> bool:
    """Whether a run is small enough for its expected bands to start switched on."""
    return source.run.n_bins <= _MOST_BINS_SIMULATED_UNASKED


def fresh_view(source: Source) -> dict[str, Any]:
    """The parameters of the view that start anew with each run."""
    whole = dict.fromkeys(("zoom", "coupling_zoom", "selected_hz"))
    return {"title": "", "show_expected": simulates_unasked(source), **whole}


def _compared(other: Source, analysis: Analysis) -> Analysis:
    """Another run under the settings of an analysis, but for those that need something of its own run."""
    shared = settings_to_compare(other.run, analysis)
    return _untouched(other, dataclasses.replace(shared, field_t=None, polarization="none", run_density=None))


def _untouched(source: Source, settings: Settings) -> Analysis:
    """The analysis without resets or dropped scans."""
    return Analysis(source.run, dataclasses.replace(settings, reset=(), reset_top=0, drop_scan=()))


def _reusing(old: Analysis | None, new: Analysis) -> Analysis:
    """The old analysis if it is the same, as it has its results already."""
    return old if old is not None and old.run is new.run and old.settings == new.settings else new
