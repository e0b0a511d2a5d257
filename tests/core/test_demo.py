"""The demo has the shape that its description promises."""

import numpy as np
import pytest

from halobpm import analyze, demo_run, read_run
from halobpm.simulation.demo import paper_adjustments
from support import ROOT


@pytest.fixture(scope="module")
def demo():
    return demo_run()


def test_it_is_seeded_and_labelled(demo):
    assert np.array_equal(demo.excess, demo_run().excess)
    assert "simulated" in repr(analyze(demo))


def test_its_values_stay_as_the_docs_show_them(demo):
    assert (len(demo.excess), demo.excess.sum(), demo.sensitivity.sum()) == pytest.approx(
        (244765, -841.72617236, 182672.48738), rel=1e-9
    )


def test_the_initial_scan(demo):
    initial = (demo.scan == "1") & ~demo.veto
    frequency, excess, eta = demo.frequency_hz[initial], demo.excess[initial], demo.sensitivity[initial]
    assert (frequency[0], frequency[-1]) == pytest.approx((5.598e9, 5.8e9), abs=5e5)
    assert demo.n_bins == pytest.approx(200_000, rel=0.03)
    assert np.median(np.diff(frequency)) == 1000
    assert np.diff(frequency).max() > 2e6
    assert (excess.mean(), excess.std()) == pytest.approx((0, 1), abs=0.02)
    assert np.corrcoef(excess[1:], excess[:-1])[0, 1] > 0.5
    assert np.median(eta) == pytest.approx(0.8, abs=0.05)
    assert max(eta[0], eta[-1]) < 0.3
    assert demo.excess[demo.veto].max() > 10


def test_every_click_but_one_is_rescanned_with_its_neighbours(demo):
    clicks = demo.frequency_hz[(demo.scan == "1") & (demo.excess >= 3.455) & ~demo.veto]
    rescanned = demo.frequency_hz[demo.scan == "2"]
    assert np.setdiff1d(clicks, rescanned).tolist() == [5.59886155e9]
    assert len(rescanned) > 100 * len(clicks)
    assert demo.frequency_hz[demo.scan == "extra"].min() > 5.7e9


def test_the_papers_two_features(demo):
    candidates = {candidate.frequency_hz: candidate for candidate in analyze(demo).candidates}
    assert next(iter(candidates)) == 5.66417255e9
    assert 10 ** candidates[5.66417255e9].log10_share == pytest.approx(0.2, abs=0.02)
    assert candidates[5.59886155e9].status == "unfinished"
    assert candidates[5.59886155e9].coupling == pytest.approx(4.1389, abs=5e-5)


def test_the_papers_adjustments(demo):
    adjusted = analyze(demo, **paper_adjustments())
    assert {c.frequency_hz for c in adjusted.candidates if c.reset} == {5.66417255e9, 5.59886155e9}
    assert adjusted.scans == ("1", "2")
    assert adjusted.unfinished_bins == 0


def test_the_example_files_are_one_simulated_run():
    standard = read_run(ROOT / "data" / "example-run.csv")
    other = read_run(
        ROOT / "data" / "example-other-layout.csv",
        columns={"frequency": "f", "excess": "x", "sensitivity": "snr_ksvz"},
        frequency_unit="GHz",
        sensitivity_at="KSVZ",
    )
    assert standard.simulated
    assert other.simulated
    assert analyze(other).limit.bpm == pytest.approx(analyze(standard).limit.bpm, rel=1e-4)
