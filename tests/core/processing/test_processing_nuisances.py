"""Spurs, masks, a common gain and bad spectra."""

import numpy as np
import pytest

from halobpm import InputError, analyze
from raw_spectra import NARROW, at, fitted_square, spectra

pytestmark = pytest.mark.slow

NOISE = (500 * 3600) ** -0.5
AXION_HZ = 5.7e9 + 100e3


def with_spurs(rows, heights):
    for row in rows:
        for bin_, height in heights.items():
            row["power"][bin_] *= 1 + height * NOISE
    return rows


def rippled(offset):
    return 1 + 0.003 * np.sin(2 * np.pi * offset / 33e3) + 0.01 * np.cos(2 * np.pi * offset / 210e3)


def test_spurs_that_follow_the_oscillator_are_masked(processed):
    heights = {0: 50, 300: 1e6, 700: 2, 1024: -200, 1500: 30, 1501: 60, 1502: 60, 1503: 20}
    rows = with_spurs(spectra(24), heights)
    result = processed(rows)
    masked = np.flatnonzero(result.stages(1).spurs)
    assert set(heights) <= set(masked)
    assert len(masked) <= len(heights) + 12
    assert result.warnings == ()
    clean = processed(spectra(24)).run
    assert np.nanmax(np.abs(result.run.excess[-4000:] - clean.excess[-4000:])) < 1.5
    assert np.nanmax(processed(rows[:3], find_spurs=False).run.excess) > 1e4


def test_a_spur_is_found_on_a_short_ripple(processed):
    rows = with_spurs(spectra(gain=lambda offset: 1 + 0.01 * np.sin(offset / 3e3)), {700: 6})
    assert np.flatnonzero(processed(rows).stages(1).spurs).tolist() == [699, 700, 701]


@pytest.mark.parametrize("step_hz", [0.0, 3000.0, 9000.0, 61_370.0])
@pytest.mark.parametrize(("count", "bin_hz"), [(2, 500.0), (12, 500.0), (12, 5000.0)])
def test_a_strong_axion_is_never_masked(processed, step_hz, count, bin_hz):
    bins = int(1e6 / bin_hz)
    rows = spectra(count, bins=bins, bin_hz=bin_hz, step_hz=step_hz, axions=[(AXION_HZ, 25)])
    result = processed(rows)
    assert result.spurs == ()
    assert fitted_square(result.run, AXION_HZ) == pytest.approx(625, rel=0.05)


def test_a_tone_at_one_absolute_frequency_stays_a_candidate(processed):
    rows = spectra(12)
    for row in rows:
        row["power"][np.abs(row["frequency"] - 5.7003e9).argmin()] *= 1.05
    result = processed(rows)
    assert result.spurs == ()
    assert analyze(result.run).candidates[0].frequency_hz == pytest.approx(5.7003e9, abs=5e3)
    assert any("1 tone, too narrow for an axion, at 5.7003" in warning for warning in result.warnings)


def test_the_cavitys_own_peak_is_no_spur(processed):
    assert processed(spectra(30, bins=512, cavity=NARROW, dip=-0.5), baseline="cavity").spurs == ()


def test_the_dip_of_a_very_narrow_cavity_is_no_spur(processed):
    rows = spectra(2, bins=500, bin_hz=1000.0, step_hz=20e3, cavity=NARROW | {"loaded_q": 566_000}, dip=0.1)
    result = processed(rows)
    assert (result.spurs, analyze(result.run).verdict) == ((), "limit")
    assert at(result.run, 5.7e9)[1] > 0


@pytest.mark.parametrize("baseline", ["auto", "savgol", "spline", "cavity"])
def test_masked_bins_have_no_effect_and_are_off(processed, baseline):
    band, rows = (5.70015e9, 5.70021e9), spectra(3, bins=1200)
    clean = processed(rows, baseline=baseline, mask=[band]).run
    for row in rows:
        row["power"][(band[0] <= row["frequency"]) & (row["frequency"] <= band[1])] *= 50
    run = processed(rows, baseline=baseline, mask=[band]).run
    np.testing.assert_allclose(run.excess, clean.excess, atol=1e-3)
    assert at(run, 5.70017e9)[1] == 0
    assert at(run, 5.70023e9)[1] > 0


def test_a_mask_that_hits_nothing_is_reported(processed):
    first, second = processed(spectra(2), mask=["5.7:5.8"], mask_offset=["5.7GHz"]).warnings
    assert "5.7 Hz to 5.8 Hz lies in no spectrum" in first
    assert "Offsets count from its oscillator" in second


@pytest.mark.parametrize("baseline", ["auto", "savgol", "spline", "cavity"])
def test_a_common_ripple_is_divided_out(processed, baseline):
    rows = spectra(16, gain=rippled, step_hz=261_370.0, dip=0.05)
    result = processed(rows, baseline=baseline)
    assert result.scans[0].width == pytest.approx(1, abs=3 * result.scans[0].width_error)
    assert result.warnings == ()
    assert processed(rows[:2], terms="degree=5,smooth=50kHz").scans[0].width > 2


@pytest.mark.parametrize(
    ("count", "repeats", "step_hz"), [(5, 1, 61_370.0), (4, 3, 61_370.0), (40, 1, 2500.0)]
)
def test_the_signal_that_the_gain_takes_is_accounted_for(processed, count, repeats, step_hz):
    rows = spectra(count, step_hz=step_hz, gain=rippled, noise=0, axions=[(AXION_HZ, 2)]) * repeats
    result = processed(rows)
    assert result.run.provenance["processing"]["common_gain_windows_hz"]
    assert fitted_square(result.run, AXION_HZ) == pytest.approx(4, rel=0.02)


def test_the_noise_that_the_gain_takes_is_accounted_for(processed):
    rows = spectra(5, bins=30_000, bin_hz=1000.0, step_hz=7e6, gain=rippled)
    (scan,) = processed(rows).scans
    assert scan.width == pytest.approx(1, abs=0.025)


def test_dips_that_wander_from_the_oscillator_are_not_taken_for_gain(processed):
    rows = spectra(16, bins=600, cavity=NARROW, dip=0.1)
    for row, shift in zip(rows, np.random.default_rng(0).integers(0, 40, 16), strict=True):
        row["frequency"], row["power"] = (row[name][shift : shift + 512] for name in ("frequency", "power"))
    assert processed(rows, baseline="cavity").warnings == ()


def test_a_noisy_spectrum_is_flagged_and_counts_for_less(processed):
    rows = spectra(4, step_hz=0)
    rows[2] = spectra(1, noise=10, seed=5)[0]
    result = processed(rows)
    assert [each.flags for each in result.spectra] == [(), (), ("noise",), ()]
    assert result.spectra[2].noise_ratio == pytest.approx(10, rel=0.1)
    warning, as_odd = result.warnings
    assert "radiometer" in warning
    assert "row 3 (s3.npz" in warning
    assert as_odd.endswith("--cut-rows 3")
    alone = at(processed(rows[:1]).run, AXION_HZ)[1]
    assert at(result.run, AXION_HZ)[1] == pytest.approx(alone * 3.01**0.5, rel=0.002)


def test_a_failed_fit_is_named_and_recorded(processed):
    rows = spectra(3, cavity=NARROW, dip=0.1)
    rows[1]["cavity_frequency_hz"] += 2e6
    result = processed(rows, baseline="cavity")
    assert result.spectra[1].flags == ("fit-failed", "off-resonance")
    assert "Left out" in result.warnings[0]
    assert "row 2 (s2.npz" in result.warnings[0]
    assert result.run.provenance["processing"]["left_out_rows"] == [2]
    assert np.isnan(result.stages(2).baseline).all()
    with pytest.raises(InputError, match=r"no spectrum measured anything.*row 1"):
        processed(rows[1:2], baseline="cavity")


def test_empty_and_missing_bins_are_masked_and_flagged(processed):
    (row,) = spectra(1)
    expected = processed([row], mask=row["frequency"][[5, 900, 1200]].astype(str)).run
    row["power"][[5, 900]] = np.nan, 0
    row["frequency"], row["power"] = (np.delete(row[name], 1200)[::-1] for name in ("frequency", "power"))
    result = processed([row])
    assert result.spectra[0].flags == ("empty-bins",)
    np.testing.assert_allclose(result.run.excess, expected.excess, atol=1e-6)


@pytest.mark.parametrize("baseline", ["auto", "savgol", "spline", "cavity"])
@pytest.mark.parametrize(("height", "count"), [(100, 1), (1e6, 1), (4.5, 60)])
def test_a_tone_leaves_no_negative_lobes(processed, baseline, height, count):
    """The last is too weak to show in any one spectrum."""
    rows = spectra(count, bins=800, step_hz=0, noise=0)
    run = processed(with_spurs(rows, {430: height}), baseline=baseline).run
    assert np.nanmax(run.excess) > 7.5
    assert np.nanmin(run.excess) > -1
    assert np.abs(run.excess[run.frequency_hz > 5.7e9 + 16e3]).max() < 1


@pytest.mark.parametrize("baseline", ["auto", "savgol", "cavity"])
def test_an_axion_beside_a_strong_line_comes_back(processed, baseline):
    weak_hz, setup = 5.7e9 - 20e3, {"count": 2, "bins": 800, "step_hz": 0, "noise": 0}
    run = processed(spectra(axions=[(weak_hz, 2), (5.7e9, 16)], **setup), baseline=baseline).run
    assert at(run, 5.7e9)[0] > 100
    assert fitted_square(run, 5.7e9) == pytest.approx(256, rel=0.04)
    assert fitted_square(run, weak_hz) == pytest.approx(4, rel=0.12)


@pytest.mark.parametrize("baseline", ["savgol", "cavity"])
def test_the_noise_beside_a_strong_line_has_a_width_of_one(processed, baseline):
    rows, setup = [], {"bins": 200, "bin_hz": 1000.0, "axions": [(5.7e9, 12)]}
    for seed in range(30):
        rows += spectra(1, seed=seed, scan=seed, **setup)
    result = processed(rows, baseline=baseline, window_hz=100e3)
    assert not result.run.provenance["processing"]["baseline_unfit"]
    run = result.run
    offset = run.frequency_hz - 5.7e9
    beside = run.excess[(np.abs(offset) < 35e3) & ((offset < -20e3) | (offset > 17e3))]
    assert np.nanmax(run.excess) > 20
    assert np.sqrt(np.nanmean(beside**2)) == pytest.approx(1, abs=0.12)


def test_a_dropout_is_masked_and_named(processed):
    rows = with_spurs(spectra(1), {0: -600, 1030: -30})
    result = processed(rows)
    assert result.spectra[0].flags == ("dropouts",)
    assert result.spectra[0].masked_bins == 2
    (warning,) = result.warnings
    assert "row 1 (s1.npz)" in warning
    assert result.run.excess.min() > -4
