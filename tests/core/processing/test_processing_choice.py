"""The automatic baseline, and what a strong line does to it and to the verdict."""

import numpy as np
import pytest

from halobpm import analyze
from halobpm.processing import ProcessingSettings, _baseline_choice, process, simulate_spectra
from halobpm.results.verdict import verdict_of
from raw_spectra import BROAD, NARROW, fitted_square, spectra

pytestmark = pytest.mark.slow

SETS = {
    "plain": {"bins": 1024},
    "narrow dip": {"bins": 600, "cavity": NARROW, "dip": 0.1, "step_hz": 20_370.0},
    "narrow peak": {"bins": 600, "cavity": NARROW, "dip": -0.1, "step_hz": 20_370.0},
    "ripple": {"bins": 1024, "gain": lambda offset: 1 + 0.01 * np.cos(2 * np.pi * offset / 90e3)},
}


def verdict(result):
    return verdict_of(analyze(result.run)).name


def chosen(result):
    return result.settings.baseline, result.settings.degree, result.settings.window_hz


def test_a_smooth_gain_gets_a_stiff_spline_which_its_flags_repeat(processed):
    rows = spectra(3)
    automatic, explicit = processed(rows), processed(rows, baseline="spline", degree=4, window_hz=400e3)
    np.testing.assert_array_equal(automatic.run.excess, explicit.run.excess)
    assert automatic.settings == explicit.settings
    assert automatic.scans[0].snr_kept > 0.97
    assert explicit.run.provenance["processing"]["baseline_choice"] is None
    assert ProcessingSettings(degree=3).baseline == ProcessingSettings(window_hz=1e5).baseline == "savgol"


@pytest.mark.slow
def test_a_ripple_that_only_the_sum_shows_keeps_the_spline_flexible_enough(processed):
    """It is a tenth of each bin's noise. The spline's transfer function gives what is left of it."""
    rows, period_hz = spectra(60, bins=600, bin_hz=1000.0, step_hz=0), 170e3
    for row in rows:
        row["power"] *= 1 + 0.1 * (1000 * 3600) ** -0.5 * np.sin(2 * np.pi * row["frequency"] / period_hz)
    assert chosen(processed(rows[:1])) == ("spline", 4, 400e3)
    result = processed(rows)
    assert result.settings.baseline == "spline"
    assert 1 - 1 / (1 + (result.settings.window_hz / period_hz) ** 10) < 0.1
    assert verdict(processed(rows, baseline="spline", window_hz=400e3)) == "unreliable"


@pytest.mark.parametrize(
    ("name", "baseline"), [("narrow dip", "cavity"), ("narrow peak", "cavity"), ("ripple", "savgol")]
)
def test_another_baseline_is_chosen_said_and_recorded(processed, name, baseline):
    rows = spectra(3, **SETS[name])
    assert verdict(processed(rows, baseline="savgol")) == "unreliable"
    result = processed(rows)
    assert (result.settings.baseline, verdict(result), result.warnings) == (baseline, "limit", ())
    record = result.run.provenance["processing"]
    assert record["baseline_choice"] in repr(result)
    again = processed(rows, **record["settings"])
    np.testing.assert_array_equal(again.run.excess, result.run.excess)


@pytest.mark.parametrize("name", SETS)
def test_no_axion_sways_the_choice(processed, name):
    expected = chosen(processed(spectra(3, **SETS[name])))
    for coupling in (1.6, 4, 25):
        result = processed(spectra(3, axions=[(5.7e9 + 25_000, coupling)], **SETS[name]))
        assert chosen(result) == expected
        assert not result.run.provenance["processing"]["baseline_unfit"]
    assert verdict(result) == "excess"


# The filter fits these only with the common gain, of which an axion in one of four spectra is a large part.
IN_THE_GAIN = {
    "count": 4,
    "bins": 600,
    "cavity": BROAD | {"loaded_q": 600_000},
    "dip": -0.003,
    "step_hz": 20_370.0,
}


@pytest.mark.parametrize("line", ["lab", "rest"])
@pytest.mark.parametrize("coupling", [4, 10])
def test_an_axion_of_any_shape_sways_neither_the_gain_nor_the_choice(processed, line, coupling):
    quiet = processed(spectra(**IN_THE_GAIN, seed=25))
    assert quiet.settings.baseline == "spline"
    rows = spectra(**IN_THE_GAIN, seed=25, axions=[(5.7e9 + 8000, coupling)], line=line)
    result = processed(rows)
    assert (chosen(result), verdict(result)) == (chosen(quiet), "excess")
    assert result.run.provenance["processing"]["common_gain_windows_hz"]
    assert np.nanmin(result.run.excess) > np.nanmin(quiet.run.excess) - 1.5


@pytest.mark.parametrize("line", ["lab", "rest"])
@pytest.mark.parametrize("coupling", [4, 10])
def test_control_the_axion_would_sway_both_if_it_stayed_in(processed, monkeypatch, line, coupling):
    monkeypatch.setattr(_baseline_choice, "without_line", lambda *_: None)
    if line == "rest":  # Setting it aside is enough for so narrow a line.
        monkeypatch.setattr(_baseline_choice, "_lines_to_set_aside", lambda _: [])
    swayed = processed(spectra(**IN_THE_GAIN, seed=25, axions=[(5.7e9 + 8000, coupling)], line=line))
    assert swayed.settings.baseline != "spline"
    assert not swayed.run.provenance["processing"]["common_gain_windows_hz"]


def test_the_coupling_is_right_where_the_gain_was_found_without_the_axion(processed):
    axion_hz = 5.7e9 + 8000
    quiet, loud = (
        processed(spectra(**IN_THE_GAIN, seed=25, axions=each)).run for each in ([], [(axion_hz, 2)])
    )
    assert fitted_square(loud, axion_hz) - fitted_square(quiet, axion_hz) == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize("width_hz", [5e3, 10e3])
def test_interference_wider_than_an_axion_leaves_no_lobes(processed, width_hz):
    (row,), centre_hz = spectra(1, bins=4000), 5.7e9 + 50e3
    bump = 0.015 * np.exp(-4 * np.log(2) * ((row["frequency"] - centre_hz) / width_hz) ** 2)
    clean = processed([row], baseline="savgol").run
    run = processed([row | {"power": row["power"] * (1 + bump)}], baseline="savgol").run
    assert np.nanmax(run.excess) > 30
    assert np.nanmin(run.excess - clean.excess) > -1.5


def test_a_line_in_a_very_short_run_is_no_wrong_width(processed):
    setup = {
        "count": 3,
        "bins": 1024,
        "cavity": BROAD | {"loaded_q": 100_000},
        "dip": 0.026,
        "step_hz": 20_370.0,
    }
    for coupling in (1.15, 1.2, 1.25, 1.3):
        result = processed(spectra(**setup, seed=21, axions=[(5.7e9 - 5545, coupling)]))
        assert np.nanmax(result.run.excess) > 4.5
        assert verdict(result) == "excess"


def test_a_strong_axion_in_the_common_gain_is_an_excess(tmp_path):
    simulate_spectra(tmp_path / "raw", bins=1024, inject=(5.7e9, 20), spectra=12)
    result = process(tmp_path / "raw" / "manifest.csv", workers=1)
    assert result.run.provenance["processing"]["common_gain_windows_hz"]
    assert (chosen(result), verdict(result)) == (("spline", 4, 400e3), "excess")
    assert np.nanmin(result.run.excess) > -4.5


def test_a_peak_at_every_tuning_is_not_taken_for_so_many_lines(processed):
    rows = spectra(6, bins=400, cavity=BROAD | {"loaded_q": 600_000}, dip=-0.02, step_hz=1e6)
    result = processed(rows, find_spurs=False, common_gain=False)
    assert (result.settings.baseline, verdict(result)) == ("cavity", "limit")


def test_the_window_grows_with_the_line_and_with_the_bins(processed):
    wide_line = spectra(1, first_hz=60e9, bin_hz=4000.0)
    assert processed(wide_line, baseline="savgol").scans[0].snr_kept < 0.4
    assert processed(wide_line).scans[0].snr_kept > 0.75
    assert processed(spectra(1, bin_hz=30e3, bins=300)).settings.window_hz > 20 * 30e3


def test_a_long_run_chooses_as_a_short_one_does(processed):
    result = processed(spectra(12, **SETS["narrow dip"] | {"bins": 150, "bin_hz": 1500.0}), common_gain=False)
    assert (result.settings.baseline, verdict(result)) == ("cavity", "limit")


def test_where_nothing_fits_the_run_is_unreliable_and_no_baseline_is_advised(processed):
    rows, rng = spectra(2), np.random.default_rng(1)
    for row in rows:
        row["power"] = row["power"] * (1 + 1e-3 * np.repeat(rng.standard_normal(128), 16))
    result = processed(rows)
    assert result.run.provenance["processing"]["baseline_unfit"]
    assert verdict(result) == "unreliable"
    assert any("No other baseline fits" in warning for warning in result.warnings)
    assert not any("--baseline" in warning for warning in result.warnings)


@pytest.mark.parametrize("rebin", [1, 10])
def test_the_width_that_judges_a_baseline_scatters_as_its_error_says(processed, rebin):
    scans = [
        processed(spectra(1, bins=1500, seed=seed), baseline="savgol", rebin=rebin).scans[0]
        for seed in range(80)
    ]
    assert np.std([scan.width for scan in scans]) == pytest.approx(scans[0].width_error, rel=0.2)
