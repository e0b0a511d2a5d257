"""The promise: an exported limit excludes an axion that is there in at most a tenth of runs.

It must hold over the whole run, and also in each place where the run knows less than elsewhere. Each control
takes one safeguard away, and must break the promise.
"""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from halobpm import Run, analyze
from halobpm._engine import protocol
from halobpm._engine.sums import AnalysisSums
from halobpm.results import claims
from halobpm.rows import bins as _bins
from halobpm.units import g_agg_per_gev, mass_ev
from halobpm_dashboard.exports.formats import DOWNLOADS
from miss_rate import misses_too_often

pytestmark = pytest.mark.slow

START_HZ = 5.6e9
FINE_KHZ, WHOLE_KHZ = 500, 860
NARROW_BINS_ONLY = {"omit": [(START_HZ + 1e3 * FINE_KHZ, 6e9)]}


def untidy_run(rng, place, coupling, *, shallow=False, coarse_first=False, mean=0, width=1):
    """A simulated run of narrow bins and then wide ones, with an axion in `place`, and its frequency."""
    slots = 20 + 100 * rng.permutation(4) + rng.integers(40, size=4)
    places = {
        name: (start, start + size)
        for name, start, size in zip(("veto", "blind", "gap", "lobe"), slots, (9, 9, 30, 3), strict=True)
    } | {"anywhere": (0, WHOLE_KHZ), "narrow bins": (0, FINE_KHZ)}
    axion_khz = rng.uniform(*places[place])

    def within(name, khz):
        return (places[name][0] <= khz) & (khz < places[name][1])

    def scan(khz, cell_khz, eta):
        mu = coupling**2 * eta * (abs(khz - axion_khz) <= cell_khz / 2)
        return [khz, mean + width * (rng.standard_normal(len(khz)) + mu), eta + 0 * khz]

    khz = np.r_[0.5:FINE_KHZ, FINE_KHZ + 12 : WHOLE_KHZ : 24]
    khz = khz[~within("gap", khz)]
    cell = np.where(khz < FINE_KHZ, 1, 24)
    first = scan(khz, cell, np.select([within("blind", khz), cell == 1], [0.001, 1], 0.3))
    first[1] -= 7 * within("lobe", khz)
    clicked = first[1] >= 3.455
    scans = [first, scan(khz[clicked], cell[clicked], first[2][clicked] * (0.02 if shallow else 1))]
    if coarse_first:
        scans.insert(0, scan(np.r_[15.0:FINE_KHZ:30], 30, 0.05))
    khz, excess, eta = np.hstack(scans)
    labels = np.repeat(range(len(scans)), [len(each[0]) for each in scans])
    run = Run(START_HZ + 1e3 * khz, excess, eta, labels, within("veto", khz), simulated=True)
    return run, START_HZ + 1e3 * axion_khz


def exported_bpm(analysis, frequency_hz):
    text = DOWNLOADS["axionlimits"].content(analysis)
    limit = np.interp(mass_ev(frequency_hz), *np.loadtxt(io.BytesIO(text)).T) / g_agg_per_gev(1, frequency_hz)
    return limit, text


def exported_ft(analysis, frequency_hz):
    text = replace(DOWNLOADS["csv"], suffix=".csv").content(analysis)
    rows = pd.read_csv(io.BytesIO(text), comment="#")
    there = (rows["table"] == "windows") & (rows["low_hz"] <= frequency_hz) & (frequency_hz < rows["high_hz"])
    return rows["limit_ft"][there].min(), text


def breaks_the_promise(place, coupling, run=(), settings=(), read=exported_bpm, heeds_marks=True):
    """Whether the exports of untidy runs exclude their axion too often."""
    rng = np.random.default_rng(11)

    def is_missed():
        made, frequency_hz = untidy_run(rng, place, coupling, **dict(run))
        limit, text = read(analyze(made, windows=1, **dict(settings)), frequency_hz)
        is_marked = b"unreliable" in text.splitlines()[0]
        return limit <= coupling and not (is_marked and heeds_marks)

    return misses_too_often(is_missed)


def without(monkeypatch, cause):
    whole = claims.unclaimed_ranges
    monkeypatch.setattr(claims, "unclaimed_ranges", lambda *given: whole(*given) | {cause: np.empty((0, 2))})


@pytest.mark.parametrize(("rate", "least", "most"), [(0.1, 0, 5), (0.15, 980, 1000)])
def test_the_trials_tell_a_miss_rate_of_15_percent_from_one_of_10(rate, least, most):
    rng = np.random.default_rng(0)
    assert least <= sum(misses_too_often(lambda: rng.random() < rate) for _ in range(1000)) <= most


def test_control_an_export_that_misses_15_percent(monkeypatch):
    """One scan misses a mean excess μ with the chance Φ(threshold − μ), and this μ is right at the limit."""
    without(monkeypatch, "excess")  # Among three bins, even one below the threshold makes an excess.
    rng, mu = np.random.default_rng(5), 3.455 - norm.ppf(0.15) + 1e-6

    def is_missed():
        run = Run(START_HZ + 1e3 * np.arange(3), rng.standard_normal(3) + np.array([0, mu, 0]), 1)
        analysis = analyze(run, level=0.15, planned_scans=1, windows=1)
        return exported_ft(analysis, START_HZ + 1e3)[0] <= mu**0.5

    assert misses_too_often(is_missed)


@pytest.mark.parametrize("coupling", [2.6, 4])
def test_an_axion_anywhere(coupling):
    assert not breaks_the_promise("anywhere", coupling)


def test_control_weighing_bins_instead_of_bandwidth(monkeypatch):
    """The wide bins are also a weak stretch. Without that second safeguard, the prior alone decides."""
    monkeypatch.setattr(claims, "_weak_ranges", lambda *_: [np.empty((0, 2))] * len(claims._WEAK_STEPS))
    assert not breaks_the_promise("anywhere", 2.6)
    assert breaks_the_promise("anywhere", 2.6, settings={"prior": "per-bin"})


@pytest.mark.parametrize(
    ("place", "cause", "coupling"),
    [("veto", "vetoed", 6), ("blind", "blind", 6), ("gap", "not scanned", 6), ("lobe", "deficit", 3)],
)
def test_an_axion_where_the_run_knows_nothing(monkeypatch, place, cause, coupling):
    assert not breaks_the_promise(place, coupling, settings=NARROW_BINS_ONLY)
    without(monkeypatch, cause)
    assert breaks_the_promise(place, coupling, settings=NARROW_BINS_ONLY)


@pytest.mark.parametrize("safeguard", ["depth", "unfinished"])
def test_an_axion_that_clicked_and_was_rescanned_too_briefly(monkeypatch, safeguard):
    case = "narrow bins", 5, {"shallow": True}, (), exported_ft
    without(monkeypatch, "excess")  # It would withdraw the claim too.
    assert not breaks_the_promise(*case)
    if safeguard == "depth":
        monkeypatch.setattr(protocol, "DEEP_ENOUGH", 0)
        monkeypatch.setattr(protocol, "_AS_PLANNED", 0)
    else:
        without(monkeypatch, "unfinished")
        monkeypatch.setattr(AnalysisSums, "is_void", lambda *_: False)
    assert breaks_the_promise(*case)


def test_an_axion_between_the_rows_of_a_coarse_first_scan(monkeypatch):
    case = "narrow bins", 2.6, {"coarse_first": True}, NARROW_BINS_ONLY, exported_bpm, False
    for cause in ("offset", "excess"):  # Each would withdraw the claim too.
        without(monkeypatch, cause)
    assert not breaks_the_promise(*case)
    monkeypatch.setattr(_bins, "resolves_the_bins", lambda *_: False)
    assert breaks_the_promise(*case)


def test_an_axion_in_noise_that_is_too_low_and_too_narrow():
    case = "narrow bins", 2.2, {"mean": -1, "width": 0.8}
    assert not breaks_the_promise(*case, NARROW_BINS_ONLY)
    assert not breaks_the_promise(*case, NARROW_BINS_ONLY | {"normalize": True}, heeds_marks=False)
    assert breaks_the_promise(*case, NARROW_BINS_ONLY, heeds_marks=False)


def test_an_axion_in_a_stretch_whose_noise_was_overestimated(monkeypatch):
    rng, frequency_hz = np.random.default_rng(3), START_HZ + 1e3 * np.arange(10_000)

    def is_missed():
        place, excess = rng.integers(4000, 4600), rng.standard_normal(len(frequency_hz))
        excess[place] += 1.9**2
        excess[4000:4600] *= 0.5
        analysis = analyze(Run(frequency_hz, excess, 1, simulated=True), windows=17)
        assert analysis.verdict != "unreliable"
        return exported_bpm(analysis, frequency_hz[place])[0] <= 1.9

    assert not misses_too_often(is_missed)
    without(monkeypatch, "deficit")
    assert misses_too_often(is_missed)
