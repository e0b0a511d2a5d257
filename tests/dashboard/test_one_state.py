"""The page, its link, its undo, its settings file and its command always agree."""

import html
import json
import re
import shlex
from dataclasses import replace
from urllib.parse import parse_qs

import numpy as np
import pandas as pd
import panel as pn
import pytest

from exporting import halobpm
from halobpm import InputError, Run, Settings, analyze, demo_run
from halobpm.settings import parse_range
from halobpm_dashboard.catalog.sources import Catalog
from halobpm_dashboard.choices.couplings import CouplingUnit
from halobpm_dashboard.choices.options import OPTIONS
from halobpm_dashboard.choices.resets import Choices
from halobpm_dashboard.choices.screen import Screen
from halobpm_dashboard.page.app import Page
from halobpm_dashboard.page.links import query_of
from halobpm_dashboard.page.main_view import MainView
from halobpm_dashboard.page.uploads import Inbox
from raw_spectra import spectra, write_set
from support import CASES, ROOT

pytestmark = pytest.mark.slow

RAW = ROOT / "data" / "raw-example" / "manifest.csv"
MASK = "5.69999GHz:5.70002GHz"  # It covers the axion of those simulated spectra.


@pytest.fixture(autouse=True)
def without_plots(monkeypatch):
    """The plots only follow the state, and take most of a page's time."""
    monkeypatch.setattr(MainView, "draw_plots", lambda _: None)


@pytest.fixture(scope="module")
def catalog(tmp_path_factory):
    recorded = tmp_path_factory.mktemp("runs") / "lambda-78.h5"
    assert halobpm("process", RAW, "-o", recorded, "--lambda-mev", 78).exit_code == 0
    paths = [CASES / "narrow.csv", RAW, recorded, CASES / "broadband.csv", "demo"]
    catalog = Catalog(list(map(str, paths)), Choices(Settings()))
    catalog.check()
    return catalog


class Visitor:
    """A page without a browser, on which every action runs at once."""

    def __init__(self, catalog, query=""):
        self.page = Page(catalog, parse_qs(query, keep_blank_values=True), Inbox(10**6))
        self.state = self.page.state

    def act(self, name, *arguments):
        self.page.bridge.receive({"number": 1, "actions": [[name, list(arguments)]]})

    def process(self, **changes):
        self.state.actions.soon(lambda: self.state.open(self.state.reprocessed(changes)), keep_notices=False)

    @property
    def tabs(self):
        return self.page.template._render_items["tabs"][0]

    def widget(self, label):
        return next(each for each in self.tabs.select(pn.widgets.Widget) if each.label == label)

    def text(self, region):
        return " ".join(html.unescape(re.sub("<[^>]*>", " ", self.page.bridge.regions[region])).split())

    @property
    def numbers(self):
        analysis = self.state.analysis
        return analysis.verdict, analysis.n_bins, analysis.limit.bpm, analysis.limit.ft, self.state.plan


def act_at_random(visitor, rng):
    """Does one thing that can change a number."""
    state = visitor.state
    low, high = state.analysis.band_hz
    start, pick = rng.uniform(low, high), lambda items: items[rng.integers(len(items))]
    found = pick(state.analysis.candidates)
    actions = [
        lambda: visitor.act("switch", found.frequency_hz, found.reset),
        lambda: visitor.act("treat", start, start + (high - low) / 40, pick(["reset", "omit"])),
        lambda: visitor.act("treat", *found.cluster_hz, pick(["count", "omit"])),
        lambda: visitor.act("set_option", *pick([("level", "5%"), ("reset_top", "1"), ("prior", "log")])),
        lambda: visitor.act(
            "set_option", *pick([("lambda_mev", "77.6"), ("threshold", "4"), ("normalize", "1")])
        ),
        lambda: visitor.act(
            "switch_scan", state.source.run.scans[-1], bool(state.analysis.settings.drop_scan)
        ),
        lambda: visitor.act(pick(["restore_defaults", "clear"])),
        lambda: state.actions.soon(
            lambda: state.set_plan({"bandwidth": pick(["300kHz", "1MHz"]), "budget": "0.1%"})
        ),
    ]
    if state.source.processed:
        actions += [lambda: visitor.process(**pick([{"baseline": "spline"}, {"mask": MASK}, {}]))] * 3
    pick(actions)()


@pytest.mark.parametrize(
    ("seed", "key"), list(enumerate(["narrow.csv", "lambda-78.h5", *["manifest.csv"] * 3]))
)
def test_after_any_actions_the_link_the_file_and_the_command_agree_and_undo_retraces(
    catalog, seed, key, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    rng, visitor = np.random.default_rng(seed), Visitor(catalog, f"run={key}&expected=0")
    state, trail = visitor.state, [(query_of(visitor.state), visitor.numbers)]
    while len(trail) < 8:
        act_at_random(visitor, rng)
        if query_of(state) != trail[-1][0]:
            trail.append((query_of(state), visitor.numbers))
            colleague = Visitor(catalog, trail[-1][0])
            assert (colleague.state.notices, colleague.numbers) == ((), visitor.numbers)

    for line in visitor.state.source.command(state.analysis.settings, plan=state.plan).splitlines():
        words = shlex.split(line)[1:]
        assert line in html.unescape(visitor.page.bridge.regions["share"])
        done = halobpm(*words, *["--json"] * (words[0] == "analyze"))
        assert done.exit_code == 0, done.stderr
        if words[0] == "analyze":
            printed = json.loads(done.stdout)
    assert (printed["verdict"], printed["n_bins"]) == visitor.numbers[:2]
    for name, limit in vars(state.analysis.limit).items():
        assert printed["limit"][name] == (limit and pytest.approx(limit, rel=1e-9))

    saved, colleague = [], Visitor(catalog, f"run={key}&expected=0")
    monkeypatch.setattr(type(visitor.page.bridge), "download", lambda _, name, content: saved.append(content))
    visitor.act("save_settings")
    (upload := colleague.page.inbox.path_for("saved.json")).write_bytes(saved[0])
    colleague.page.inbox.on_arrival("settings", upload)
    assert (colleague.state.notices, colleague.numbers) == ((), visitor.numbers)

    for action, steps in (("undo", trail[-2::-1]), ("redo", trail[1:])):
        for step in steps:
            visitor.act(action)
            assert (query_of(state), visitor.numbers) == step
    visitor.act("open_run", "broadband.csv")
    visitor.act("open_run", key)
    assert (query_of(state).replace("&expected=0", ""), visitor.numbers) == (
        trail[-1][0].replace("&expected=0", ""),
        trail[-1][1],
    )


def test_an_excess_that_is_masked_or_omitted_gets_a_chip_and_a_word(catalog):
    visitor = Visitor(catalog, "run=manifest.csv&expected=0")
    assert visitor.state.analysis.verdict == "excess"
    visitor.process(mask=MASK)
    assert visitor.state.analysis.verdict == "limit"
    for words in (f"Mask {MASK}", "An excess is left out", "Your processing has taken it away"):
        assert words in visitor.text("warnings")
    visitor.act("restore_default", "processing", "mask")
    assert (visitor.state.analysis.verdict, "left out" in visitor.text("warnings")) == ("excess", False)
    visitor.act("add_range", {"range": "5.69995-5.70005 GHz", "treatment": "omit"})
    assert all(words in visitor.text("warnings") for words in ("1 range omitted", "An excess is left out"))


def test_undo_takes_the_processing_back_and_leaves_the_reset(catalog):
    visitor = Visitor(catalog, "run=manifest.csv&expected=0")
    state = visitor.state
    visitor.act("switch", state.analysis.candidates[0].frequency_hz, False)
    before = state.source, state.analysis.resets
    visitor.process(baseline="spline")
    assert state.notices == ()
    visitor.act("undo")
    assert (state.source, state.analysis.resets) == before


def test_a_run_keeps_its_recorded_lambda_after_another_and_after_the_defaults(catalog):
    visitor = Visitor(catalog, "expected=0")
    for action in (("open_run", "lambda-78.h5"), ("restore_defaults",)):
        visitor.act(*action)
        assert (visitor.state.analysis.settings.lambda_mev, visitor.state.analysis.verdict) == (78, "excess")
    assert "MeV" not in visitor.text("warnings")
    visitor.act("open_run", "narrow.csv")
    assert visitor.state.analysis.settings.lambda_mev == 77.6


def test_the_best_candidate_stays_reset_when_another_becomes_the_best(catalog):
    visitor = Visitor(catalog, "run=demo&reset-top=1&expected=0")
    resets = visitor.state.analysis.resets
    assert analyze(demo_run(), reset_top=1, drop_scan=["2"]).resets != resets
    visitor.act("switch_scan", "2", False)
    assert visitor.state.analysis.resets == resets


def test_a_range_within_a_reset_one_counts_once_it_is_switched_on(catalog):
    visitor = Visitor(catalog, "run=demo&reset=5.62GHz:5.63GHz,5.622GHz:5.624GHz&expected=0")
    visitor.act("switch_range", 5.622e9, 5.624e9, True)
    hz = np.unique(visitor.state.source.run.frequency_hz)
    outer, inner = ((low <= hz) & (hz <= high) for low, high in ((5.62e9, 5.63e9), (5.622e9, 5.624e9)))
    assert visitor.state.analysis.n_reset_bins == (outer & ~inner).sum()


def test_the_visible_range_is_converted_at_its_own_centre(catalog):
    visitor = Visitor(catalog, "run=broadband.csv&zoom=100000:200000&unit=gev&visible-only=1&expected=0")
    assert "BPM 1.300×10⁻¹⁷ GeV⁻¹" in visitor.text("aggregate-legend")
    screen = Screen.of(visitor.state.analysis, "gev", aggregate_band=(1e5, 2e5))
    assert screen.aggregate_unit.centre_hz == pytest.approx(1.5e5, rel=0.01)


def test_a_gap_has_no_bin_to_go_to_and_a_reset_of_no_bins_is_no_what_if(catalog):
    visitor = Visitor(catalog, "run=demo&expected=0&reset=5.7039GHz:5.7041GHz")
    visitor.act("jump", {"target": "5.704GHz"})
    assert visitor.state.selected_hz is None
    assert "There are no data at 5.704 GHz" in visitor.state.notices[0]
    assert not visitor.state.analysis.what_if


def test_the_inspector_says_that_a_bin_is_vetoed_or_its_excess_normalized(catalog):
    run = catalog.open("narrow.csv").run
    visitor = Visitor(catalog, f"run=narrow.csv&expected=0&select={run.frequency_hz[run.veto][0]}")
    assert "Vetoed, so it counts as U = 1. The plots show what its data would give" in visitor.text(
        "inspector"
    )
    visitor.act("select", run.frequency_hz[~run.veto][0])
    assert "(normalized)" not in visitor.text("inspector")
    visitor.act("set_option", "normalize", "1")
    assert "(normalized)" in visitor.text("inspector")


def test_the_list_says_what_a_switch_does_and_where_a_bin_stands_to_the_threshold(catalog):
    visitor = Visitor(catalog, "run=demo&expected=0")
    assert "negative" in {found.status for found in visitor.state.analysis.candidates}
    listed = visitor.text("candidates")
    assert ("In limits" in listed, "below" in listed, "negative" in listed) == (True, True, False)


def test_a_manifest_tells_the_planner_its_cavity_and_its_time(catalog):
    table = pd.read_csv(RAW, comment="#")
    known = catalog.open("manifest.csv").known_for_plan
    widths = table["cavity_frequency_hz"] / table["loaded_q"]
    assert float(known["bandwidth"].removesuffix("kHz")) == pytest.approx(np.median(widths) / 1e3, rel=1e-3)
    first_scan = table["integration_time_s"][table["scan"] == table["scan"][0]].sum()
    assert float(known["scan-time"].removesuffix("h")) == pytest.approx(first_scan / 3600, rel=1e-3)


def test_the_planner_is_not_told_the_time_of_a_spectrum_that_was_cut(tmp_path):
    rows = spectra(12, bins=600)
    rows[5]["power"] *= 1 + 0.003 * np.sin(np.arange(600) / 7)
    catalog = Catalog([str(write_set(tmp_path, rows))], Choices(Settings()))
    catalog.check()
    assert catalog.open("manifest.csv").known_for_plan["scan-time"] == "11h"


@pytest.mark.parametrize(
    ("unit", "text", "coupling"),
    [
        ("ksvz", "2.3", 2.3 * 0.97),
        ("gamma", "2.3", 2.3),
        ("ksvz", "gᵧ = 2.3", 2.3),
        ("gamma", "2 × KSVZ", 1.94),
        # KSVZ at 1 µeV, which is 241.799 MHz, is 3.74e-16 GeV⁻¹.
        ("gev", "3.74e-16", 0.97),
        ("ksvz", "3.74×10⁻¹⁶ GeV⁻¹", 0.97),
        ("ksvz", "3.74e-16/GeV", 0.97),
    ],
)
def test_a_typed_coupling_is_in_the_pages_unit_unless_it_names_one(unit, text, coupling):
    assert CouplingUnit(unit, 241.799e6, 77.6).parse(text) == pytest.approx(coupling, rel=2e-3)


def test_a_range_may_have_a_dash_and_a_level_a_percent_sign():
    for text in ("5.66-5.67 GHz", "5.66GHz – 5670 MHz"):
        assert parse_range(text) == pytest.approx((5.66e9, 5.67e9), rel=1e-14)
    assert parse_range("2e-5eV") == pytest.approx(4.836e9, rel=1e-3)
    with pytest.raises(InputError):
        parse_range("5.66-5.67")
    assert OPTIONS["level"].parse("5%") == 0.05


def test_a_view_of_bins_that_have_been_trimmed_gives_a_link_that_opens(catalog):
    visitor = Visitor(catalog, "run=demo&expected=0")
    visitor.act("jump", {"target": "5.59886155GHz"})
    visitor.act("set_option", "min_sensitivity", "0.5")
    address = json.loads(visitor.page.bridge.answer)["page"]["address"]
    assert "min-sensitivity=0.5" in address
    colleague = Visitor(catalog, address[1:])
    assert (colleague.state.notices, colleague.page.bridge.page["address"]) == ((), address)


def test_a_plan_holds_what_was_typed_and_takes_the_rest_from_the_spectra_that_count(tmp_path):
    catalog = Catalog([str(write_set(tmp_path, spectra(4, bins=600)))], Choices(Settings()))
    catalog.check()
    visitor = Visitor(catalog, "expected=0&tab=planner")
    visitor.widget("Time budget").value = "50%"
    visitor.widget("Plan").clicks += 1
    assert visitor.state.plan == {"budget": "50%"}
    visitor.process(**{"cut-rows": "1"})
    assert visitor.widget("Initial scan took").value == "3h"
    assert all(flag in visitor.text("share") for flag in ("--scan-time 3h", "50%"))


def test_the_explainer_takes_the_best_candidate_of_the_open_run(catalog):
    visitor = Visitor(catalog, "expected=0&tab=explainer")
    for key in ("broadband.csv", "narrow.csv"):
        visitor.act("open_run", key)
        best = analyze(CASES / key).candidates[0]
        assert visitor.widget("Measured excess x").value == pytest.approx(best.measurements[0].excess)


def test_an_excess_among_many_stronger_ones_is_not_said_to_be_taken_away(catalog):
    visitor = Visitor(catalog, "run=manifest.csv&expected=0")
    served, run = visitor.state.source, visitor.state.source.run
    louder = run.excess.copy()
    louder[np.flatnonzero(np.abs(run.frequency_hz - 5.7e9) > 5e4)[10::60][:8]] = 30
    noisy = Run(run.frequency_hz, louder, run.sensitivity, run.scan, simulated=True)
    reading = {"processing": {"auto-cuts": "0"}}
    visitor.state.actions.soon(lambda: visitor.state.open(replace(served, run=noisy, reading=reading)))
    assert "5 or more excesses" in visitor.text("result-numbers")
    assert "taken it away" not in visitor.text("warnings")


def test_the_chosen_rows_outlast_hide_cut_and_wrong_ones_stop_nothing(tmp_path):
    rows = spectra(4, bins=512)
    rows[3] |= {"field_t": 0}
    catalog = Catalog([str(write_set(tmp_path, rows))], Choices(Settings()))
    catalog.check()
    visitor = Visitor(catalog, "expected=0&tab=processing")
    visitor.widget("Rows").value = "2-4"
    visitor.widget("Hide cut").value = True
    for button, field, text in (("Restore", "Restore rows", ""), ("Cut", "Cut rows", "2-3")):
        visitor.widget(button).clicks += 1
        assert visitor.widget(field).value == text
    visitor.widget("Rows").value = "99"
    assert "There is no row 99" in visitor.state.notices[0]
    visitor.widget("Spectrum").value = 3
    assert any("s3.npz</b>" in pane.object for pane in visitor.tabs.select(pn.pane.HTML))


def examined(visitor):
    """The examination's frequency in GHz, its significance and its coupling."""
    return [
        float(number)
        for number in re.search(
            r"([\d.]+) GHz: (-?[\d.]+)σ.*?Best fit ([\d.]+)", visitor.text("examination")
        ).groups()
    ]


def test_the_examination_follows_the_scans_the_density_and_the_unit_and_finds_the_peak(tmp_path):
    rows = spectra(3, bins=900, axions=[(5.7e9, 5)]) + spectra(3, bins=900, scan=2, seed=1)
    catalog = Catalog([str(write_set(tmp_path, rows))], Choices(Settings()))
    catalog.check()
    visitor = Visitor(catalog, "expected=0")
    state, best = visitor.state, visitor.state.analysis.candidates[0]
    significance = np.sqrt(2 * np.log(10) * best.log10_update)
    visitor.act("examine", best.frequency_hz)
    assert examined(visitor)[2] == pytest.approx(best.coupling / 0.97, rel=0.03)
    visitor.act("set_option", "quote_density", "0.1125")  # A quarter of the density doubles a coupling.
    assert examined(visitor)[2] == pytest.approx(2 * best.coupling / 0.97, rel=0.03)

    hz = np.unique(state.source.run.frequency_hz)
    visitor.act("examine", hz[hz.searchsorted(best.frequency_hz) + 3])
    assert "this examines the peak" in visitor.text("examination")
    assert examined(visitor)[:2] == [
        pytest.approx(best.frequency_hz / 1e9, abs=1e-7),
        pytest.approx(significance, rel=0.03),
    ]
    visitor.act("examine", best.frequency_hz)
    visitor.act("switch_scan", "1", False)
    assert abs(examined(visitor)[1]) < 3
    assert "in 3 spectra, without scan 1" in visitor.text("examination")
