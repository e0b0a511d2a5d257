"""The chain on the measured QUAX and TASEH spectra, which are optional test data."""

import numpy as np
import pandas as pd
import pytest

from halobpm import analyze
from halobpm.processing import ProcessingSettings, examine, process
from halobpm.processing.examination import answers
from halobpm.results.verdict import verdict_of
from raw_spectra import signal
from support import optional

pytestmark = pytest.mark.slow

SETTINGS = {"baseline": "cavity", "degree": 2, "window_hz": 130_208}


@pytest.fixture(scope="module")
def manifest():
    return optional("real/quax/spectra/manifest.csv")


@pytest.fixture(scope="module")
def rows(manifest):
    rows = pd.read_csv(manifest).to_dict("records")
    for row in rows:
        row["frequency"], row["power"] = pd.read_csv(manifest.parent / row.pop("file")).to_numpy().T
    return rows


def test_the_grand_spectrum_is_the_reference_one(manifest):
    reference = pd.read_csv(optional("real/quax/grand.csv"))
    result = process(manifest, ProcessingSettings(**SETTINGS))
    run = result.run
    shared = run.frequency_hz.searchsorted(reference.frequency_hz - 1)
    assert run.frequency_hz[shared] == pytest.approx(reference.frequency_hz.to_numpy(), abs=0.01)
    assert np.corrcoef(run.excess[shared], reference.excess)[0, 1] > 0.99
    # The reference takes the wings to be as quiet as the dip, which is 11% deep.
    ratio = run.sensitivity[shared] / reference.sensitivity
    assert 0.86 < ratio.min() < 0.9 and 0.99 < ratio.max() < 1.01  # noqa: PT018
    assert result.warnings == ()
    assert not run.simulated
    for offset_hz in (0, 917e3):
        assert any(low <= offset_hz <= high for low, high in result.spurs)


def test_quax_gives_a_limit_without_flags(manifest):
    result = process(manifest, workers=1)
    assert "window=" in result.settings.terms
    assert result.scans[0].snr_kept > 0.5
    assert verdict_of(analyze(result.run)).name == "limit"
    assert 0.8 < np.std(result.run.excess) < 1.2
    tuned = analyze(result.run).limit_tuned
    assert (tuned.n_bins, tuned.bpm / 0.97) == (307, pytest.approx(11.2, rel=0.06))
    assert not any(each.cut for each in result.spectra)
    assert result.warnings == ()


# From the lowest tuning to the highest, in steps that are no whole number of bins.
@pytest.mark.parametrize(
    ("axion_hz", "settings"),
    list(zip(np.linspace(10_353_365_376, 10_353_522_551, 6), [{}, SETTINGS, SETTINGS] * 2, strict=True)),
)
def test_a_strong_axion_comes_back_as_the_top_candidate(processed, rows, axion_hz, settings):
    injected = [
        row | {"power": row["power"] * (1 + signal(row["frequency"], row, axion_hz, 20))} for row in rows
    ]
    result = processed(injected, **settings)
    assert not any(each.cut for each in result.spectra)
    analysis = analyze(result.run)
    best = analysis.candidates[0]
    assert best.frequency_hz == pytest.approx(axion_hz, abs=1000)
    assert best.coupling == pytest.approx(20, rel=0.1)
    assert verdict_of(analysis).name == "excess"


def test_a_window_too_wide_for_the_cavitys_fit_is_called_out(processed, rows):
    result = processed(rows, **SETTINGS | {"window_hz": 260_416}, common_gain=False)
    assert any(warning.startswith("Pass --baseline auto") for warning in result.warnings)
    assert verdict_of(analyze(result.run)).name == "unreliable"


def test_tasehs_signal_is_an_excess_that_behaves_like_an_axion():
    manifest = optional("real/taseh/manifest.csv")
    result = process(manifest, workers=1)
    assert result.scans[0].snr_kept > 0.97
    assert not any(each.cut for each in result.spectra)
    tuned = analyze(process(manifest, ProcessingSettings(baseline="savgol"), workers=1).run).limit_tuned
    assert (tuned.n_bins, tuned.bpm / 0.97) == (2616, pytest.approx(20.6, abs=0.05))
    verdict = verdict_of(analyze(result.run))
    assert verdict.name == "excess"
    assert verdict.excess.frequency_hz == pytest.approx(4.70897e9, abs=1e3)
    examination = examine(manifest, 4.70897e9)
    assert [answer.word for answer in answers(examination)] == ["Yes"] * 3


def test_tasehs_figures_are_those_of_an_independent_calculation(tmp_path):
    """That one left out row 4, which has the line 7 kHz from its end."""
    manifest = optional("real/taseh/manifest.csv")
    table = pd.read_csv(manifest).drop(index=3)
    table.assign(file=[manifest.parent / name for name in table.file]).to_csv(tmp_path / "manifest.csv")
    found = examine(tmp_path / "manifest.csv", 4.70897e9, ProcessingSettings(baseline="savgol")).to_dict()
    assert [found["excess"], found["pickup_excess"]] == pytest.approx([6.42, 3.99], abs=0.1)
    assert (
        4.3 < found["tone_excess"] < 4.4 * 2**0.5
    )  # Its best single bin has 4.40, and two may share a tone.
    assert (found["chi_square"], len(found["spectra"])) == (pytest.approx(8.9, abs=0.5), 14)
