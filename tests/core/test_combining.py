import numpy as np
import pytest

from halobpm import InputError, Run, analyze, combine, read_run, write_run
from halobpm.results.claims import Claims
from halobpm.rows.provenance import marks_of
from support import CASES

approx = pytest.approx
GRID = 5.6e9 + 1e3 * np.arange(600)


def noisy(seed, name, grid=GRID, eta=1, **record):
    excess = np.random.default_rng(seed).standard_normal(len(grid))
    return Run(grid, excess, eta, name=name, provenance={"processing": record} if record else None)


def part_of(run, rows, name):
    columns = run.frequency_hz, run.excess, run.sensitivity, run.scan, run.veto
    return Run(*(column[rows] for column in columns), name=name, simulated=True)


@pytest.mark.parametrize("case", ["narrow", "broadband", "two_widths", "signal"])
@pytest.mark.parametrize("order", [1, -1])
def test_a_run_cut_in_two_and_combined_is_the_whole_run(case, order):
    whole = analyze(CASES / f"{case}.csv", windows=7)
    low = whole.run.frequency_hz < np.quantile(whole.run.frequency_hz, 0.37)
    halves = [part_of(whole.run, low, "low"), part_of(whole.run, ~low, "high")][::order]
    joined = analyze(combine(halves), windows=7)
    assert (joined.n_bins, joined.verdict) == (whole.n_bins, whole.verdict)
    assert joined.log10_update(whole.couplings) == approx(whole.log10_update(), rel=1e-9, abs=1e-9)
    assert (joined.limit.bpm, joined.limit.ft) == approx((whole.limit.bpm, whole.limit.ft))
    assert [each.limit_bpm for each in joined.windows] == approx([each.limit_bpm for each in whole.windows])
    assert joined.run.simulated


def test_overlapping_runs_multiply_their_updates_and_ft_goes_by_the_first():
    first, second = noisy(1, "a", eta=2), noisy(2, "b")
    analysis = analyze(combine([first, second]))
    plain = np.exp(2 * first.excess - 2 + second.excess - 0.5).mean()
    assert 10 ** analysis.log10_update([1])[0] == approx(plain)
    assert analysis.limit.ft == approx(analyze(first).limit.ft)
    assert any("overlap in 600 bins" in warning for warning in analysis.warnings)


def test_runs_are_brought_to_one_density_and_one_lambda_and_keep_their_records(tmp_path):
    first = noisy(1, "a", settings={"density": 0.45, "lambda_mev": 77.6}, field_t=8.0)
    second = noisy(
        2, "b", GRID + 1e6, settings={"density": 0.3, "lambda_mev": 75.6}, field_t=9.0, injected=[[1, 2]]
    )
    write_run(combine([first, second]), tmp_path / "both.csv")
    run = read_run(tmp_path / "both.csv")
    assert run.scans == ("a:1", "b:1")
    assert run.sensitivity[[0, -1]] == approx([1, 1.5 * (75.6 / 77.6) ** 4])
    assert [part["provenance"] for part in run.provenance["combined"]["runs"]] == [
        first.provenance,
        second.provenance,
    ]
    assert marks_of(run) == ["injected"]
    analysis = analyze(run, polarization="random")
    assert (analysis.density, analysis.to_dict([1])["dark_photon"]["field_t"]) == (0.45, 9)
    assert not any("different scales" in warning for warning in analysis.warnings)
    again = combine([run, noisy(3, "c", GRID + 2e6)], density=0.9, run_density=0.1, run_lambda_mev=77.6)
    assert [again.sensitivity[again.scan == label][0] for label in ("both:a:1", "c:1")] == approx([2, 9])


@pytest.mark.parametrize(
    ("record", "given", "message"),
    [
        ({"density": 0.45}, {}, "b does not record .* 0.45 GeV/cm³. Say so with --run-density"),
        ({"lambda_mev": 75.6}, {}, "--run-lambda-mev"),
        ({}, {"lambda_mev": 75.6}, "--run-lambda-mev"),
        ({}, {"density": 0.3}, "a does not record"),
        ({"density": 0.45}, {"run_density": [0.3, 0.3]}, "a records a density of 0.45"),
        ({}, {"run_density": [0.3] * 3}, "3 values for 2 runs"),
        ({}, {"run_density": 0}, "must be a number"),
    ],
)
def test_it_asks_rather_than_assumes(record, given, message):
    with pytest.raises(InputError, match=message):
        combine([noisy(1, "a", settings=record), noisy(2, "b")], **given)


def test_the_same_data_are_refused_however_they_come():
    run, rng = noisy(1, "a"), np.random.default_rng(9)
    copies = [
        run,
        part_of(run, slice(599, None), "last row"),
        Run(GRID, run.excess, 3, scan="other"),
        Run(GRID[200:] + 130, 0.9 * run.excess[200:] + 0.3 * rng.standard_normal(400), 1),
        combine([noisy(2, "b"), run]),
    ]
    for copy in copies:
        with pytest.raises(InputError, match="same data"):
            combine([run, copy])


def test_spikes_in_both_runs_are_not_the_same_data():
    spikes = 60.0 * (np.arange(600) % 50 == 7)
    runs = [Run(GRID, noisy(seed, "").excess + spikes, 1) for seed in (1, 2)]
    assert combine(runs).scans == ("run-1:1", "run-2:1")


def test_a_list_of_candidates_cannot_hide_behind_a_run():
    with pytest.raises(InputError, match="list of candidates"):
        combine([noisy(1, "a"), Run(GRID[::20] + 1e6, np.full(30, 4), 1)])


def test_the_same_spectra_are_refused_however_they_were_processed():
    with pytest.raises(InputError, match="same spectra"):
        combine([noisy(seed, "a", spectra_sha256="0f") for seed in (1, 2)])


def test_a_bin_that_is_positive_in_a_later_run_has_no_threshold_limit():
    excess = np.r_[noisy(2, "").excess, 7]
    excess[150] = 7
    second = Run(np.r_[GRID, GRID[150]], excess, 1, [1] * 600 + [2])
    analysis = analyze(combine([noisy(1, "a"), second]), convention="target-snr", windows=1)
    assert np.isnan(analysis.limit_by_bin.couplings[150])
    assert [row.limit_ft for row in Claims(analysis).rows() if row.low_hz < GRID[150] < row.high_hz] == [None]
