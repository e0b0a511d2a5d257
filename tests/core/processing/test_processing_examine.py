"""Examining a candidate tells an axion from what resembles one."""

import numpy as np
import pytest
from scipy import stats

from halobpm import InputError
from halobpm.processing import ProcessingSettings, examine, process
from halobpm.processing.examination import answers, cautions, summed_residuals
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
    if failed is None:
        assert words(found) == ["Yes"] * 3
        assert "magnet off is still needed" in repr(found)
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
    assert "only the flank of a peak at 5.7003 GHz" in repr(process(manifest).examine(AXION_HZ + 4000))


def test_a_frequency_that_is_not_measured_is_refused(tmp_path):
    manifest = write_set(tmp_path, spectra(2))
    with pytest.raises(InputError, match=r"no spectrum covers 5\.7 Hz.*bare frequency"):
        examine(manifest, 5.7)
    with pytest.raises(InputError, match="it is masked"):
        examine(manifest, 5.7e9, ProcessingSettings(mask=["5.69999GHz:5.70003GHz"]))
    with pytest.raises(InputError, match="is nan, but"):
        examine(manifest, float("nan"))


def tone(row, place_hz, height):
    """A steady tone as an unwindowed transform shows it."""
    return height * NOISE * np.sinc((row["frequency"] - place_hz) / 500) ** 2


@pytest.mark.slow
def test_the_highest_bin_of_noise_is_said_to_be_noise_as_often_as_it_is(processed):
    results = [
        processed(spectra(3, bins=600, step_hz=80e3, seed=seed), baseline="savgol") for seed in range(100)
    ]
    found = [each.examine(each.run.frequency_hz[np.nanargmax(each.run.excess)]) for each in results]
    assert stats.kstest([each.noise_chance for each in found], "uniform").pvalue > 0.01
    assert sum("behaves like an axion" in repr(each) for each in found) <= 3
    assert all(repr(each).splitlines()[1].startswith("Noise alone gives so high") for each in found)
    # The control: the chance of that one bin, without the others that were searched, is far from uniform.
    assert stats.kstest([stats.norm.sf(each.excess) for each in found], "uniform").pvalue < 1e-9


@pytest.mark.parametrize("share_of_a_bin", [0.25, 0.5])
def test_a_tone_between_two_bins_has_no_axions_width(processed, share_of_a_bin):
    for seed in range(5):
        rows = spectra(4, bins=600, step_hz=50e3, first_hz=5.70022e9, seed=seed)
        rows = added(rows, lambda _, row: tone(row, AXION_HZ + 2000 + 500 * share_of_a_bin, 8))
        result = processed(rows, baseline="savgol")
        assert words(result.examine(result.run.frequency_hz[np.nanargmax(result.run.excess)]))[2] == "No"


@pytest.mark.parametrize("share_of_a_bin", [0, 0.3, 0.5])
def test_every_tone_is_named(processed, share_of_a_bin):
    places = AXION_HZ + 500 * share_of_a_bin + np.array([-100e3, 0, 130e3])
    rows = added(spectra(4, bins=1600), lambda _, row: sum(map(tone, [row] * 3, places, (20, 200, 2000))))
    assert any(warning.startswith("3 tones") for warning in processed(rows).warnings)


@pytest.mark.parametrize(("left", "word"), [(0, "Yes"), (0.5, "No"), (1, "No")])
def test_spectra_without_a_field_stay_out_of_the_sums_and_answer_the_last_question(tmp_path, left, word):
    rows = spectra(8, bins=1600, step_hz=70e3)
    rows = added(rows, lambda index, row: (left if index in (3, 5) else 1) * KINDS["axion"](index, row))
    manifest = write_set(
        tmp_path / "all", [row | {"field_t": 0} if n in (3, 5) else row for n, row in enumerate(rows)]
    )
    with_field = write_set(tmp_path / "on", [row for n, row in enumerate(rows) if n not in (3, 5)])
    result = process(manifest, workers=1)
    np.testing.assert_array_equal(result.run.excess, process(with_field, workers=1).run.excess)
    assert [each.cut for each in result.spectra if each.cut] == ["magnet off"] * 2
    ideal = np.linalg.norm([KINDS["axion"](0, rows[n]) for n in (3, 5)]) / NOISE
    for found in (examine(manifest, AXION_HZ), result.examine(AXION_HZ)):
        assert found.to_dict()["magnet_off_excess"] == pytest.approx(left * ideal, abs=2.5)
        assert words(found)[3] == word
        assert ("in all four ways" in repr(found)) == (word == "Yes")
    assert examine(with_field, AXION_HZ).magnet_off_excess is None


def test_a_mask_in_spectra_that_are_not_read_is_no_mistake(tmp_path):
    manifest = write_set(tmp_path, spectra(8, bins=1600, step_hz=300e3))
    assert cautions(examine(manifest, AXION_HZ, ProcessingSettings(mask=["5.702GHz"]))) == []
    assert "lies in no spectrum" in cautions(examine(manifest, AXION_HZ, ProcessingSettings(mask=["5.7"])))[0]
