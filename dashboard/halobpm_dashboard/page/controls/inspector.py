"""The selected bin: what each scan saw, what a reset would do, and what the raw spectra say of it."""

from functools import partial

import panel as pn

from halobpm import Analysis, InputError
from halobpm.common.arrays import Band
from halobpm.processing import Examination
from halobpm.processing.examination import answers, cautions, conclusion, noise_sentence
from halobpm.processing.processed import examine_in_scans
from halobpm.results.bins import Inspection
from halobpm.results.quoting import density_factor
from halobpm.rows.provenance import VetoReasons

from ... import colours
from ...choices.minutes import noted_band
from ...choices.resets import MOST_REASON_CHARACTERS
from ...scenes.inspector import inspector_scenes
from ...scenes.processing import examination_scenes
from ...scenes.scene import Scene
from ...views.live import LivePlot
from ..bridge import Bridge
from ..state import MAIN_TAB, State

# In a narrow box, two plots can be read and three cannot.
_ONLY_WHEN_WIDE = "@container (width < 700px) { :host { display: none !important } }"


class _PlotRow:
    """Plots side by side. They are built on first use, so that the page opens sooner."""

    def __init__(self, name: str) -> None:
        self._name, self._plots = name, dict[str, LivePlot]()
        self.panel = pn.Row(sizing_mode="stretch_both", margin=0)

    def draw(self, scenes: dict[str, Scene]) -> None:
        for name, scene in scenes.items():
            self._plots.setdefault(name, LivePlot(f"{self._name}-{name}")).draw(scene)
        if not self.panel.objects:
            if optional := self._plots.get("sensitivity"):
                optional.pane.object.stylesheets = [_ONLY_WHEN_WIDE]
            self.panel.objects = [plot.pane for plot in self._plots.values()]


class Inspector:
    """Shows the selected bin, and examines it in the raw spectra while it fills the window."""

    def __init__(self, state: State, bridge: Bridge) -> None:
        self._state, self._bridge = state, bridge
        self.plots, self.examination_plots = _PlotRow("inspector"), _PlotRow("examination")
        bridge.handle(
            switch_band=lambda peak_hz, low, high, counted: state.switch(peak_hz, (low, high), counted),
            examine=lambda hz: state.param.update(selected_hz=float(hz), expanded="inspector", tab=MAIN_TAB),
        )
        state.on_change(self._show, "analysis", "choices", "selected_hz", "unit_name", "expanded")
        state.on_change(self._examine, "analysis", "unit_name", "selected_hz", "expanded")

    def _show(self) -> None:
        state = self._state
        if state.selected_hz is None:
            self._bridge.fill("inspector", seen=None)
            return
        seen = Inspection(state.analysis, state.selected_hz)
        scans = [each.scan for each in seen.scans_nearby()]
        bands = {"this bin": (own := (seen.frequency_hz, seen.frequency_hz))}
        if seen.n_cluster_bins > 1:
            bands["its cluster"] = seen.cluster_hz
        self._bridge.fill(
            "inspector",
            seen=seen,
            state=state,
            scans=scans,
            measured={each.scan: each for each in seen.measurements},
            effects={name: (band, self._if_switched(seen, band)) for name, band in bands.items()},
            colour_of=colours.by_scan(scans),
            longest=MOST_REASON_CHARACTERS,
            noted=(found := state.selected_candidate) and noted_band(found.cluster_hz, state.choices.reasons),
            veto_reason=seen.vetoed and VetoReasons(state.source.run).within(own),
        )
        self.plots.draw(state.screen.once(inspector_scenes, state.selected_hz))

    def _if_switched(self, seen: Inspection, band: Band) -> Analysis:
        """The analysis if this band were reset, or counted again if it is reset now."""
        analysis = self._state.analysis
        other = self._state.choices.switching(seen.frequency_hz, band, seen.reset, analysis)
        return Analysis(analysis.run, other.settings)

    def _examine(self) -> None:
        state = self._state
        state.actions.cancel("examination")
        processed, frequency_hz = state.source.processed, state.selected_hz
        if processed is None or frequency_hz is None or state.expanded != "inspector":
            self._say("")
            return
        self._say("Reading the spectra…")
        work = partial(examine_in_scans, processed, frequency_hz, state.analysis)
        state.actions.in_background("examination", work, self._show_examination, failed=self._failed)

    def _show_examination(self, examination: Examination) -> None:
        state, factor = self._state, density_factor(self._state.analysis)
        unit = state.unit.at(examination.frequency_hz)
        found = {
            "examination": examination,
            "is_elsewhere": Inspection(state.analysis, examination.frequency_hz).frequency_hz
            != state.selected_hz,
            "coupling": unit.format(examination.coupling * factor),
            "settings": state.analysis.settings,
            "noise": noise_sentence(examination),
            "answers": answers(examination),
            "cautions": cautions(examination),
            "conclusion": conclusion(examination),
        }
        self._bridge.fill("examination", message="", found=found)
        self.examination_plots.draw(examination_scenes(examination, unit, factor))

    def _failed(self, error: Exception) -> None:
        self._say(str(error) if isinstance(error, InputError) else "")
        if not isinstance(error, InputError):
            raise error

    def _say(self, message: str) -> None:
        self._bridge.fill("examination", message=message, found=None)
