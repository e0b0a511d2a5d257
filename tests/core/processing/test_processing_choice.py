"""The automatic baseline, and what a strong line does to it and to the verdict."""

import numpy as np
import pytest

from halobpm import analyze
from halobpm.processing import ProcessingSettings, process, simulate_spectra
from halobpm.results import verdict_of
from raw_spectra import BROAD, NARROW, spectra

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


def test_spectra_that_suit_the_filter_get_exactly_that(processed):
    rows = spectra(3)
    automatic, explicit = processed(rows), processed(rows, baseline="savgol")
    np.testing.assert_array_equal(automatic.run.excess, explicit.run.excess)
    assert automatic.settings == explicit.settings
    assert explicit.run.provenance["processing"]["baseline_choice"] is None
    assert ProcessingSettings(degree=3).baseline == ProcessingSettings(window_hz=1e5).baseline == "savgol"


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


def test_a_strong_axion_in_the_common_gain_is_an_excess(tmp_path):
    simulate_spectra(tmp_path / "raw", bins=1024, inject=(5.7e9, 20), spectra=12)
    result = process(tmp_path / "raw" / "manifest.csv", workers=1)
    assert result.run.provenance["processing"]["common_gain_windows_hz"]
    assert (chosen(result), verdict(result)) == (("savgol", None, None), "excess")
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
        row["power"] = row["power"] * (1 + 1e-3 * np.repeat(rng.standard_normal(512), 4))
    result = processed(rows)
    assert result.run.provenance["processing"]["baseline_unfit"]
    assert verdict(result) == "unreliable"
    assert any("No other baseline fits" in warning for warning in result.warnings)
    assert not any("--baseline" in warning for warning in result.warnings)
