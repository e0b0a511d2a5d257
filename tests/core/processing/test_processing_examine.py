"""Examining a candidate tells an axion from what resembles one."""

import numpy as np
import pytest
from scipy import stats

from halobpm import InputError
from halobpm.processing import ProcessingSettings, examine
from halobpm.processing._examination import answers, cautions, summed_residuals
from raw_spectra import NARROW, at, line_shares, signal, spectra, write_set

pytestmark = pytest.mark.slow

AXION_HZ = 5.7e9 + 300e3
NOISE = (500 * 3600) ** -0.5
SETUP = {"bins": 1600, "step_hz": 100_000.0}


def added(rows, delta):
    return [row | {"power": row["power"] * (1 + delta(index, row))} for index, row in enumerate(rows)]


KINDS = {
    "axion": lambda _, row: signal(row["frequency"], row, AXION_HZ, 4),
    "pickup": lambda _, row: 30 * NOISE * line_shares(row["frequency"], AXION_HZ),
    "tone": lambda _, row: 10 * NOISE * (row["frequency"] == AXION_HZ + 2000),
    "burst": lambda index, row: (index == 3) * signal(row["frequency"], row, AXION_HZ, 6),
}


def words(examination):
    return [answer.word for answer in answers(examination)]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("kind", "failed"), [("axion", None), ("burst", 0), ("pickup", 1), ("tone", 2)])
def test_each_impostor_fails_its_question(tmp_path, kind, failed, seed):
    found = examine(write_set(tmp_path, added(spectra(7, seed=seed, **SETUP), KINDS[kind])), AXION_HZ)
    assert found.excess > 6
    assert "magnet off" in repr(found)
    if failed is None:
        assert words(found) == ["Yes"] * 3
        assert found.coupling == pytest.approx(4, rel=0.1)
    else:
        assert words(found)[failed] == "No"
        assert "does not behave like an axion" in repr(found)
    assert kind != "burst" or "row 4 (s4.npz) most of all" in repr(found)


@pytest.mark.parametrize(
    ("baseline", "setup"),
    [("savgol", {"step_hz": 50e3}), ("cavity", {"cavity": NARROW, "dip": 0.1, "step_hz": 12e3})],
)
def test_the_steadiness_of_a_true_axion_is_uniform(processed, baseline, setup):
    starts, rows = 5.7e9 + 1e6 * np.arange(30), []
    for seed, start_hz in enumerate(starts):
        axions = [(start_hz + 2 * setup["step_hz"], 2.2 if baseline == "savgol" else 0.8)]
        rows += spectra(4, bins=200, bin_hz=1500.0, first_hz=start_hz, seed=seed, axions=axions, **setup)
    result = processed(rows, baseline=baseline, common_gain=False, find_spurs=False)
    found = [result.examine(start_hz + 2 * setup["step_hz"]) for start_hz in starts]
    assert np.mean([each.excess for each in found]) > 2
    assert stats.kstest([each.steady_p for each in found], "uniform").pvalue > 0.05
    # The control: errors that are twice too large would not pass.
    loose = [stats.chi2.sf(each.to_dict()["chi_square"] / 4, len(each.spectra) - 1) for each in found]
    assert stats.kstest(loose, "uniform").pvalue < 0.01


@pytest.mark.parametrize("baseline", ["savgol", "spline", "cavity"])
def test_the_sums_and_the_expected_line_are_those_of_the_run(processed, baseline):
    result = processed(spectra(5, noise=0, axions=[(AXION_HZ, 3)], **SETUP), baseline=baseline)
    found = result.examine(AXION_HZ)
    assert found.excess == pytest.approx(at(result.run, AXION_HZ)[0], rel=0.01)
    assert [each.coupling_squared for each in found.spectra] == pytest.approx([9] * 5, rel=0.02)
    assert [each.detuning_hz for each in found.spectra] == [300e3, 200e3, 100e3, 0, -100e3]
    summed = summed_residuals(found)
    assert summed.expected == pytest.approx(summed.residual, abs=0.02 * summed.residual.max())


def test_what_the_data_cannot_answer_has_no_answer(tmp_path):
    def figures(name, rows, axion_hz=5.7e9):
        found = examine(write_set(tmp_path / name, rows), axion_hz)
        return [each is not None for each in (found.steady_p, found.log10_over_pickup, found.log10_over_tone)]

    assert figures("one", spectra(1)) == [False, False, True]
    assert figures("still", spectra(3, step_hz=0)) == [True, False, True]
    assert figures("coarse", spectra(3, bins=200, bin_hz=20e3, step_hz=100e3)) == [True, True, False]


def test_only_the_spectra_that_cover_the_frequency_are_read(tmp_path):
    manifest = write_set(tmp_path, spectra(8, bins=1600, step_hz=300e3))
    expected = examine(manifest, AXION_HZ)
    assert [each.row for each in expected.spectra] == [1, 2, 3]
    for row in range(4, 9):
        (tmp_path / f"s{row}.npz").unlink()
    assert examine(manifest, AXION_HZ).to_dict() == expected.to_dict()


def test_a_rounded_frequency_is_pointed_to_the_peak(tmp_path):
    manifest = write_set(tmp_path, spectra(5, axions=[(AXION_HZ, 5)], **SETUP))
    assert cautions(examine(manifest, AXION_HZ + 4000))[-1].endswith("--at 5.7003GHz")
    assert cautions(examine(manifest, AXION_HZ)) == []


def test_a_frequency_that_is_not_measured_is_refused(tmp_path):
    manifest = write_set(tmp_path, spectra(2))
    with pytest.raises(InputError, match=r"no spectrum covers 5\.7 Hz.*bare frequency"):
        examine(manifest, 5.7)
    with pytest.raises(InputError, match="it is masked"):
        examine(manifest, 5.7e9, ProcessingSettings(mask=["5.69999GHz:5.70003GHz"]))
    with pytest.raises(InputError, match="is nan, but"):
        examine(manifest, float("nan"))
