"""Files that may not count as scans of one run, and those that may. All data are simulated."""

import numpy as np
import pytest

from halobpm import InputError, Run, analyze, combine, read_run, write_run

GRID = 5.6e9 + 1e3 * np.arange(600)
NOISE, OTHER_NOISE = np.random.default_rng(1).standard_normal((2, 600))


@pytest.fixture
def saved(tmp_path):
    def save(name, excess, grid=GRID, eta=1, **record):
        write_run(Run(grid, excess, eta, provenance={"processing": record}), tmp_path / name)
        return tmp_path / name

    return save


def test_the_same_spectra_under_two_baselines_are_refused_by_their_record(saved):
    first = saved("a.h5", NOISE, spectra_sha256="0f", settings={"baseline": "savgol"})
    again = saved("b.csv", OTHER_NOISE, spectra_sha256="0f", settings={"baseline": "spline"})
    with pytest.raises(InputError, match=r"a\.h5 and .*b\.csv were processed from the same files"):
        read_run(first, rescan=again)


@pytest.mark.parametrize("rows", [slice(None), slice(200, 450), slice(None, None, -2)])
def test_the_same_noise_is_refused_without_a_record(saved, rows):
    again = saved("b.h5", (0.95 * NOISE + 0.3 * OTHER_NOISE)[rows], GRID[rows] + 130)
    between = saved("between.h5", OTHER_NOISE[::-1])
    with pytest.raises(InputError, match=r"a\.h5 and .*b\.h5 hold the same noise"):
        read_run([saved("a.h5", NOISE), between, again])


def test_other_spectra_of_the_same_raw_file_are_a_rescan(saved):
    record = {"spectra_sha256": "0f", "settings": {"baseline": "savgol"}}
    assert read_run([saved("a.h5", NOISE, **record), saved("b.h5", OTHER_NOISE, **record)]).scans == (
        "1",
        "2",
    )


LINE = 40 * np.exp(-(((np.arange(600) - 300) / 100) ** 2))


@pytest.mark.parametrize(
    ("first", "second"),
    [(NOISE + LINE, OTHER_NOISE + LINE), (np.zeros(600), np.zeros(600)), (NOISE, NOISE[:1])],
    ids=["a strong line", "no noise", "one equal row"],
)
def test_a_true_rescan_may_resemble_the_first_scan(saved, first, second):
    assert read_run([saved("a.h5", first), saved("b.h5", second, GRID[: len(second)], 2)]).scans == ("1", "2")


@pytest.mark.parametrize(
    ("other", "scale"), [({"lambda_mev": 60.0}, (60 / 77.6) ** 4), ({"density": 0.9}, 0.5)]
)
def test_files_on_different_scales_are_unreliable_until_combined(saved, other, scale):
    usual = {"lambda_mev": 77.6, "density": 0.45}
    files = [saved("a.h5", NOISE, settings=usual), saved("b.h5", OTHER_NOISE, settings=usual | other)]
    joined = analyze(read_run(files))
    assert joined.verdict == "unreliable"
    assert all(words in joined.warnings[0] for words in ("a.h5, b.h5", "halobpm combine"))
    combined = analyze(combine([read_run(file) for file in files]))
    assert combined.verdict == "limit"
    assert combined.run.sensitivity[-1] == pytest.approx(scale)
