"""The automatic model on cavities and gains that are ordinary, and what a strong line does to it."""

import numpy as np
import pytest

from halobpm import analyze
from halobpm.processing import ProcessingSettings, process, simulate_spectra
from raw_spectra import BROAD, NARROW, at, fitted_square, spectra

pytestmark = pytest.mark.slow

SETS = {
    "plain": {"bins": 1024},
    "narrow dip": {"bins": 600, "cavity": NARROW, "dip": 0.1, "step_hz": 20_370.0},
    "narrow peak": {"bins": 600, "cavity": NARROW, "dip": -0.1, "step_hz": 20_370.0},
    "ripple": {"bins": 1024, "gain": lambda offset: 1 + 0.01 * np.cos(2 * np.pi * offset / 90e3)},
}
SHORT = BROAD | {"integration_time_s": 900}
KILOHERTZ = {"bins": 512, "bin_hz": 1000.0}


def verdict(result):
    return analyze(result.run).verdict


def dwell(seed, period_hz, axions=()):
    """16 spectra at one tuning and 4 beside it, all with one ripple in their gain."""
    setup = KILOHERTZ | {
        "cavity": SHORT,
        "gain": lambda offset: 1 + 3e-3 * np.sin(2 * np.pi * offset / period_hz),
    }
    beside = spectra(4, first_hz=5.7003e9, step_hz=300e3, seed=[seed, 1], axions=axions, **setup)
    return beside + spectra(16, step_hz=0, seed=seed, axions=axions, **setup)


def test_a_dwell_with_a_ripple_leaves_noise_as_noise(processed):
    runs = [processed(dwell(seed, 50e3)).run for seed in range(8)]
    assert np.std([run.excess[abs(run.frequency_hz - 5.7e9) < 150e3] for run in runs]) == pytest.approx(
        1, abs=0.1
    )
    assert np.nanmax([run.excess for run in runs]) < 4.5
    assert verdict(processed(dwell(0, 50e3), terms="degree=5")) == "unreliable"


def test_an_axion_in_a_dwell_comes_back_at_its_coupling(processed):
    """Each is at about 20σ, so six pin g² to 2%."""
    squares = [
        fitted_square(processed(dwell(seed, 25e3, [(5.70002e9, 4.3)])).run, 5.70002e9) for seed in range(6)
    ]
    assert np.mean(squares) == pytest.approx(4.3**2, rel=0.05)


def test_a_cavity_that_is_a_little_warmer_than_its_line_is_no_discovery(processed):
    setup = KILOHERTZ | {"cavity": SHORT | {"loaded_q": 300_000}, "step_hz": 0, "dip": -3e-3}
    centres = [at(processed(spectra(10, seed=seed, **setup)).run, 5.7e9 - 3e3)[0] for seed in range(8)]
    assert abs(np.mean(centres)) < 1
    assert at(processed(spectra(10, **setup), terms="resonance=0").run, 5.7e9 - 3e3)[0] > 6


def test_a_dip_that_no_spectrum_shows_does_not_lower_the_tuned_band(processed):
    """Without noise, the bias stands alone."""
    rows = spectra(40, **KILOHERTZ, cavity=SHORT | {"loaded_q": 100_000}, step_hz=8e3, dip=3e-4, noise=0)
    means = [
        np.mean(run.excess[(run.frequency_hz > 5.7e9) & (run.frequency_hz < 5.7003e9)])
        for run in (processed(rows).run, processed(rows, terms="resonance=0").run)
    ]
    assert abs(means[0]) < 0.01
    assert means[1] < -0.3


@pytest.mark.parametrize("baseline", ["auto", "savgol"])
def test_the_wings_of_a_deep_dip_are_noisier_than_the_manifest_says(processed, baseline):
    axion_hz = 5.7e9 - 300e3
    rows = spectra(10, bins=1024, bin_hz=1000.0, step_hz=70e3, dip=2 / 3, axions=[(axion_hz, 20)])
    assert fitted_square(processed(rows, baseline=baseline).run, axion_hz) == pytest.approx(400, rel=0.08)
    quiet = spectra(10, bins=1024, bin_hz=1000.0, step_hz=70e3, dip=2 / 3)
    injected = processed(quiet, baseline=baseline, inject=(axion_hz, 20)).run
    assert fitted_square(injected, axion_hz) == pytest.approx(400, rel=0.08)


@pytest.mark.parametrize("name", SETS)
def test_the_terms_are_said_and_recorded_and_give_the_run_again(processed, name):
    rows = spectra(3, **SETS[name])
    result = processed(rows)
    assert (verdict(result), result.warnings) == ("limit", ())
    assert result.settings.terms in repr(result)
    assert name != "plain" or result.scans[0].snr_kept > 0.97
    again = processed(rows, **result.run.provenance["processing"]["settings"])
    np.testing.assert_allclose(again.run.excess, result.run.excess, atol=1e-9)
    assert ProcessingSettings(degree=3).baseline == ProcessingSettings(window_hz=1e5).baseline == "savgol"


def test_a_ripple_that_is_fixed_in_frequency_and_only_the_sum_shows_is_followed(processed):
    """It is under a third of each bin's noise."""
    rows = spectra(60, bins=300, bin_hz=2000.0, step_hz=12_370.0)
    for row in rows:
        row["power"] *= 1 + 0.3 * (2000 * 3600) ** -0.5 * np.sin(2 * np.pi * row["frequency"] / 170e3)
    result = processed(rows)
    assert (verdict(result), "smooth=" in result.settings.terms) == ("limit", True)
    assert verdict(processed(rows, terms="degree=2,gain=100kHz")) == "unreliable"


@pytest.mark.parametrize("name", SETS)
def test_an_axion_of_any_strength_is_an_excess_and_is_not_fitted_away(processed, name):
    axion_hz = 5.7e9 + 25_000
    _, quiet = at(processed(spectra(3, **SETS[name])).run, axion_hz)
    for snr in (9, 30, 1000):
        result = processed(spectra(3, axions=[(axion_hz, (snr / quiet) ** 0.5)], **SETS[name]))
        assert verdict(result) == "excess"
        assert at(result.run, axion_hz)[0] > 0.8 * snr - 2.5
        assert np.nanmin(result.run.excess) > -4.5


@pytest.mark.parametrize("baseline", ["auto", "savgol"])
@pytest.mark.parametrize("width_hz", [5e3, 10e3])
def test_interference_wider_than_an_axion_leaves_no_lobes(processed, width_hz, baseline):
    (row,), centre_hz = spectra(1, bins=4000), 5.7e9 + 50e3
    bump = 0.015 * np.exp(-4 * np.log(2) * ((row["frequency"] - centre_hz) / width_hz) ** 2)
    clean = processed([row], baseline=baseline).run
    run = processed([row | {"power": row["power"] * (1 + bump)}], baseline=baseline).run
    assert np.nanmax(run.excess) > 30
    assert np.nanmin((run.excess - clean.excess)[run.sensitivity > 0.7 * clean.sensitivity]) > -1.5
    assert np.nanmin(run.excess[abs(run.frequency_hz - centre_hz) < 50e3]) > -3


def test_a_line_a_million_times_the_noise_is_an_excess(processed):
    (row,) = spectra(1, bins=4000, bin_hz=1000.0)
    # An unwindowed transform leaks, so that its wings stand out for a thousand bins.
    row["power"] *= 1 + 1e6 * (1000 * 3600) ** -0.5 / (1 + ((row["frequency"] - 5.7002e9) / 300) ** 2)
    result = processed([row])
    assert verdict(result) == "excess"
    assert np.nanmin(result.run.excess) > -5


def test_a_strong_axion_in_the_common_gain_is_an_excess(tmp_path):
    simulate_spectra(tmp_path / "raw", bins=1024, inject=(5.7e9, 20), spectra=12)
    result = process(tmp_path / "raw" / "manifest.csv", workers=1)
    assert ("gain=" in result.settings.terms, verdict(result)) == (True, "excess")
    assert np.nanmin(result.run.excess) > -4.5


def test_a_peak_at_every_tuning_is_not_taken_for_so_many_lines(processed):
    rows = spectra(6, bins=400, cavity=BROAD | {"loaded_q": 600_000}, dip=-0.02, step_hz=1e6)
    assert verdict(processed(rows, find_spurs=False, common_gain=False)) == "limit"


def test_the_terms_suit_a_wide_line_and_wide_bins(processed):
    wide_line = spectra(
        1,
        first_hz=60e9,
        bin_hz=4000.0,
        cavity=BROAD | {"system_temperature_k": 3, "effective_volume_l": 0.01},
    )
    assert processed(wide_line, baseline="savgol").scans[0].snr_kept < 0.4
    assert processed(wide_line).scans[0].snr_kept > 0.9
    assert processed(spectra(1, bin_hz=30e3, bins=300)).scans[0].snr_kept > 0.9


def test_a_long_spectrum_is_fitted_in_segments_that_leave_no_seams(processed):
    (row,) = spectra(1, bins=5000, bin_hz=2000.0, gain=lambda offset: 1 + 0.01 * np.sin(offset / 2e5))
    seam_hz = row["frequency"][1665]
    result = processed([row | {"sensitivity": np.full(5000, 1e-3)}], inject=(seam_hz, 8))
    assert np.all(processed([row]).run.sensitivity > 0)
    assert fitted_square(result.run, seam_hz) == pytest.approx(64, rel=0.1)
    assert result.examine(seam_hz).excess == pytest.approx(at(result.run, seam_hz)[0], rel=0.02)


def test_where_nothing_fits_the_run_is_unreliable_and_no_baseline_is_advised(processed):
    rows, rng = spectra(2, bins=600), np.random.default_rng(1)
    for row in rows:
        row["power"] *= 1 + 2e-3 * np.sin(row["frequency"] / 2000 + rng.uniform(0, 6))
    result = processed(rows, baseline="savgol", common_gain=False, window_hz=100e3)
    assert any(warning.startswith("Pass --baseline auto") for warning in result.warnings)
    for row in rows:
        row["power"] *= 1 - 5e-3 * np.repeat(rng.random(60) < 0.15, 10)
    result = processed(rows)
    assert verdict(result) == "unreliable"
    assert not any("--baseline" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    "settings", [{"baseline": "savgol"}, {"baseline": "savgol", "rebin": 10}, {"terms": "gain=12kHz"}]
)
def test_the_width_that_judges_a_baseline_scatters_as_its_error_says(processed, settings):
    scans = [processed(spectra(1, bins=1500, seed=seed), **settings).scans[0] for seed in range(80)]
    assert np.std([scan.width for scan in scans]) == pytest.approx(scans[0].width_error, rel=0.2)
