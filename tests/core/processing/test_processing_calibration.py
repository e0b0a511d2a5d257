"""An injected axion settles every scale, and noise alone has a width of 1."""

import numpy as np
import pytest

from halobpm import analyze
from halobpm.processing import Lineshape, ProcessingSettings, process, simulate_spectra
from raw_spectra import BROAD, NARROW, at, fitted_square, spectra

pytestmark = pytest.mark.slow

SETUPS = {
    "auto": {"dip": 0.02},
    "savgol": {"dip": 0.02},
    "spline": {"dip": 0.02},
    "cavity": {"dip": 0.1, "cavity": NARROW, "step_hz": 20_370.0, "bins": 512},
}
AXION_HZ = 5.7e9 + 100e3  # A grand frequency, which lies between the bins of every later spectrum.


@pytest.mark.parametrize("baseline", SETUPS)
@pytest.mark.parametrize("line", ["lab", "rest"])
def test_the_recovered_square_is_unbiased(processed, baseline, line):
    # Sixteen stretches with an axion each, at 50σ or so, pin the mean to about 0.5%.
    setup = SETUPS[baseline]
    setup = setup | {"cavity": setup.get("cavity", BROAD) | {"integration_time_s": 50_000}}
    coupling, rows = (2 if baseline == "cavity" else 3.5), []
    starts = 5.7e9 + 2e6 * np.arange(16)
    axions = starts + 500 * np.random.default_rng(0).integers(0, 150, 16)
    for seed, (first_hz, axion_hz) in enumerate(zip(starts, axions, strict=True)):
        own = {"first_hz": first_hz, "seed": seed, "axions": [(axion_hz, coupling)], "line": line}
        rows += spectra(3, **own, **setup)
    run = processed(rows, baseline=baseline, lineshape=line).run
    assert baseline == "cavity" or not run.provenance["processing"]["baseline_unfit"]
    excess, sensitivity = np.array([at(run, axion_hz) for axion_hz in axions]).T
    assert 1 / np.linalg.norm(sensitivity * coupling**2) < 0.007
    assert (excess @ sensitivity) / (sensitivity @ sensitivity) == pytest.approx(coupling**2, rel=0.03)


@pytest.mark.parametrize(
    ("baseline", "setup"),
    [
        ("auto", {"count": 50, "bins": 4096, "bin_hz": 1000.0, "step_hz": 3.1e6}),
        ("savgol", {"count": 50, "bins": 4096, "bin_hz": 1000.0, "step_hz": 3.1e6}),
        ("spline", {"count": 50, "bins": 4096, "bin_hz": 1000.0, "step_hz": 3.1e6}),
        ("cavity", {"count": 200, "bins": 900, "bin_hz": 1000.0, "step_hz": 0.7e6, "dip": 0.1}),
        ("cavity", {"count": 200, "bins": 900, "bin_hz": 1000.0, "step_hz": 0.7e6, "dip": 0.0}),
    ],
)
def test_noise_alone_has_a_width_of_one(processed, baseline, setup):
    result = processed(spectra(**setup), baseline=baseline)
    (scan,) = result.scans
    assert scan.width_error < 0.006
    assert np.nanstd(result.run.excess) == pytest.approx(1, abs=0.02)
    assert abs(np.nanmean(result.run.excess)) < 0.02
    assert result.warnings == ()
    assert result.spurs == ()
    if baseline in ("savgol", "spline"):  # The control: without ξ the width would fail.
        assert scan.width * scan.xi < 0.95


@pytest.mark.parametrize("baseline", SETUPS)
@pytest.mark.parametrize(
    ("grid", "axion_hz"),
    [
        ({}, AXION_HZ),
        ({"oversample": 4}, AXION_HZ + 125),
        ({"rebin": 4}, AXION_HZ + 750),
        ({"rebin": 25}, None),
    ],
)
def test_every_grid_gives_the_coupling_back(processed, baseline, grid, axion_hz):
    setup = SETUPS[baseline] | {"noise": 0}
    grand_hz = processed(spectra(**setup), baseline=baseline, **grid).run.frequency_hz
    nearest = grand_hz[np.abs(grand_hz - (axion_hz or AXION_HZ)).argmin()]
    assert axion_hz is None or nearest == pytest.approx(axion_hz, abs=1e-3)
    assert np.diff(grand_hz) == pytest.approx(500 * grid.get("rebin", 1) / grid.get("oversample", 1))
    run = processed(spectra(axions=[(nearest, 1.5)], **setup), baseline=baseline, **grid).run
    assert fitted_square(run, nearest) == pytest.approx(1.5**2, rel=0.015)


def test_rebinning_loses_sensitivity(processed):
    plain, rebinned = (at(processed(spectra(), rebin=rebin).run, AXION_HZ)[1] for rebin in (1, 10))
    assert 0.7 * plain < rebinned < 0.95 * plain


def test_a_finer_grid_finds_a_line_between_coarse_bins(processed):
    axion_hz = 5.7e9 + 25.5 * 4000
    rows = spectra(bin_hz=4000.0, bins=256, step_hz=60e3, noise=0, axions=[(axion_hz, 5)], line="rest")
    coarse, fine = (processed(rows, lineshape="rest", oversample=factor).run for factor in (1, 2))
    assert fitted_square(fine, axion_hz) == pytest.approx(25, rel=0.02)
    assert np.nanmax(fine.excess) > 1.05 * np.nanmax(coarse.excess)


def test_spectra_with_other_bin_widths_join_and_rescans_become_scans(processed):
    common = {"noise": 0, "axions": [(AXION_HZ, 4)]}
    first, wider = spectra(3, **common), spectra(3, bin_hz=651.04, bins=1500, **common)
    rescan = spectra(1, first_hz=AXION_HZ + 33, bin_hz=173.0, bins=3000, scan="again", **common)
    run = processed(first + rescan + wider).run
    assert run.scans == ("1", "again")
    (candidate, *_) = analyze(run).candidates
    assert candidate.frequency_hz == pytest.approx(AXION_HZ, abs=1e-3)
    assert [each.excess / each.sensitivity for each in candidate.measurements] == pytest.approx(
        [16, 16], rel=0.01
    )
    # The same time at the same tunings, in other bins, adds as much information again.
    alone = at(processed(first).run, AXION_HZ)[1]
    assert candidate.measurements[0].sensitivity == pytest.approx(2**0.5 * alone, rel=0.01)


def test_a_users_line_is_matched(processed):
    rows = spectra(noise=0, axions=[(AXION_HZ, 3)], line="rest")
    offset = np.linspace(0, 2e-3, 400) ** 2
    own = Lineshape(offset, np.sqrt(offset) * np.exp(-3 * offset * (299_792.458 / 270) ** 2))
    assert fitted_square(processed(rows, lineshape=own).run, AXION_HZ) == pytest.approx(9, rel=0.01)
    assert fitted_square(processed(rows, lineshape="lab").run, AXION_HZ) != pytest.approx(9, rel=0.1)


def test_the_sensitivity_scales_with_the_density_and_lambda(processed):
    plain, other = (
        processed(spectra(2), **chosen).run for chosen in ({}, {"density": 0.3, "lambda_mev": 75.6})
    )
    assert other.sensitivity == pytest.approx(plain.sensitivity * 0.3 / 0.45 * (77.6 / 75.6) ** 4)
    assert other.provenance["processing"]["settings"]["lambda_mev"] == 75.6


def test_a_gap_between_tunings_has_no_bins(processed):
    run = processed(spectra(2, step_hz=4e9)).run
    assert run.n_bins < 2 * 2048


@pytest.mark.parametrize("baseline", SETUPS)
def test_the_simulated_set_gives_its_axion_back(tmp_path, baseline):
    simulate_spectra(tmp_path / "raw", bins=1024, inject=(8.1e9, 6), seed=3)
    result = process(tmp_path / "raw" / "manifest.csv", ProcessingSettings(baseline=baseline))
    best = analyze(result.run).candidates[0]
    assert result.run.simulated
    assert best.frequency_hz == pytest.approx(8.1e9, abs=1500)
    assert best.coupling == pytest.approx(6, rel=0.05)
    assert len(result.spurs) == 2
