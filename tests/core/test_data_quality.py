import gc
import tracemalloc
import weakref

import mpmath
import numpy as np
import pytest

from halobpm import Run, analyze
from halobpm.results.quality import EDGES, clicks_of, noise_of, profile_of
from support import CASES, optional, random_run

LINE = np.array([0.28, 0.33, 0.21, 0.12, 0.06]) / np.linalg.norm([0.28, 0.33, 0.21, 0.12, 0.06])
RHO = np.correlate(LINE, LINE, "full")[len(LINE) - 1 :]


def noise(seed, n, line=LINE):
    return np.convolve(np.random.default_rng(seed).standard_normal(n + len(line) - 1), line, "valid")


def run_of(*scans, veto=False):
    """A simulated run whose scans all start at its first bin."""
    sizes = [len(excess) for excess in scans]
    frequency = np.concatenate([1e9 + 1e3 * np.arange(size) for size in sizes])
    return Run(frequency, np.concatenate(scans), 1, np.repeat(np.arange(len(scans)) + 1, sizes), veto)


def scans_of(run, **settings):
    return noise_of(analyze(run, **settings))


def width_warnings(run, **settings):
    return [text for text in analyze(run, **settings).warnings if "width" in text]


@pytest.mark.parametrize("n", [3000, 300_000])
def test_correlation_is_that_of_the_line_despite_holes_and_spikes(n):
    excess = noise(1, n)
    excess[np.random.default_rng(2).random(n) < 0.1] = np.nan
    excess[1000:1005] += 60 * RHO
    kept = np.random.default_rng(3).random(n) > 0.02
    (scan,) = scans_of(Run((1e9 + 1e3 * np.arange(n))[kept], excess[kept], 1))
    error = 7 / np.sqrt(min(n, 50_000))
    assert scan.correlation.by_lag[:8] == pytest.approx([*RHO, 0, 0, 0], abs=error)
    assert scan.correlation.square_inflation == pytest.approx(1 + 2 * 0.88 * sum(RHO[1:] ** 2), rel=2 * error)


def test_bins_across_a_gap_are_not_neighbours():
    pairs = np.repeat(np.random.default_rng(1).standard_normal(500), 2)
    frequency = 1e9 + 1e6 * (np.arange(1000) // 2) + 1e3 * (np.arange(1000) % 2)
    (scan,) = scans_of(Run(frequency, pairs, 1))
    assert scan.correlation.by_lag[1] == pytest.approx(1)
    assert scan.correlation.square_inflation == pytest.approx(2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "line"), [(60, LINE), (2000, LINE), (400, np.full(25, 0.2))], ids=["rescan", "scan", "long line"]
)
def test_false_alarms_are_rare_where_a_test_for_independent_bins_fails(n, line):
    scans = [scans_of(run_of(noise(seed, n, line)))[0] for seed in range(600)]
    assert sum(scan.wrong_width for scan in scans) <= 3
    assert sum(abs(scan.width - 1) > 3.29 / np.sqrt(2 * n) for scan in scans) > 12


@pytest.mark.parametrize(("n", "width"), [(300, 1.5), (300, 0.6), (10_000, 1.07), (10_000, 0.93)])
def test_a_wrong_width_is_found(n, width):
    assert sum(scans_of(run_of(width * noise(seed, n)))[0].wrong_width for seed in range(50)) >= 48


@pytest.mark.parametrize("width", [0, 0.01, 1.02, 10, 1e6])
def test_the_width_is_the_standard_deviation_at_any_scale(width):
    excess = width * (noise(4, 200_000) + 0.1)
    (scan,) = scans_of(run_of(excess))
    assert (scan.mean, scan.width) == pytest.approx((excess.mean(), excess.std()), rel=1e-4)
    assert scan.wrong_width


def test_the_warning_names_the_scan_and_follows_drops_omissions_and_vetoes():
    first, second = noise(5, 5000), 1.3 * noise(6, 2000)
    (warning,) = width_warnings(run_of(first, second))
    assert f"it is {second.std():.2f}" in warning
    assert "in scan 2," in warning
    assert "scan 1" not in warning
    assert not width_warnings(run_of(first, second), drop_scan=[2])
    assert not width_warnings(run_of(first, second), omit=[(0, 1.002e9)])
    assert not width_warnings(run_of(first, second, veto=np.arange(7000) < 2000))
    (warning,) = width_warnings(run_of(*(2 * noise(seed, 500) for seed in range(8))))
    assert "and 5 more" in warning


@pytest.mark.slow
@pytest.mark.parametrize("height", [4, 5, 6, 9, 60])
def test_a_signal_is_no_wrong_width_even_in_a_short_rescan(height):
    alarms = 0
    for seed in range(100):
        first, rescan = noise(seed, 2000), noise(1000 + seed, 60)
        for excess in (first, rescan):
            excess[26:35] += height * np.r_[RHO[:0:-1], RHO]
        alarms += any(scan.wrong_width for scan in scans_of(run_of(first, rescan)))
    assert alarms <= 5


def test_a_stretch_of_wide_noise_is_not_taken_for_spikes():
    excess = noise(7, 20_000)
    excess[5000:6000] *= 10
    (scan,) = scans_of(run_of(excess))
    assert scan.wrong_width
    along = profile_of(scan).along
    assert 1.005e9 < along.frequency_hz[along.width.argmax()] < 1.006e9


def test_a_list_of_candidates_gets_its_own_warning():
    excess = noise(8, 200_000)
    warnings = analyze(run_of(excess[excess > 3.455])).warnings
    assert "list of candidates" in warnings[0]
    assert not any("width" in text for text in warnings)


@pytest.mark.parametrize("path", sorted(CASES.glob("*.csv")), ids=lambda path: path.stem)
def test_the_simulated_cases_pass(path):
    assert not width_warnings(path)


def test_quax_has_its_published_width():
    (scan,) = scans_of(optional("real/quax/grand.csv"))
    assert scan.width == pytest.approx(0.97, abs=0.015)
    assert not scan.wrong_width


@pytest.mark.parametrize(("seed", "n_bins"), [(1, 40), (2, 3000), (3, 140_000)])
def test_profiles_agree_with_the_rows(seed, n_bins):
    run = random_run(seed, n_bins)
    counted = ~np.isin(run.frequency_hz, run.frequency_hz[run.veto]) & ~np.isnan(run.excess)
    for scan in scans_of(run):
        own = counted & (run.scan == scan.scan)
        excess, eta, profile = run.excess[own], run.sensitivity[own], profile_of(scan)
        assert profile.counts.tolist() == np.histogram(excess, [-np.inf, *EDGES, np.inf])[0].tolist()
        for t, above, below in zip(*profile.tails(), strict=True):
            assert (above, below) == (sum_of(excess >= t), sum_of(excess < -t))
        clicks = clicks_of(scan, 2.5)
        assert clicks.seen == sum_of(excess >= 2.5)
        assert clicks.expected == pytest.approx(len(excess) * float(mpmath.ncdf(-2.5)))
        assert (profile.sensitivity.least.min(), profile.sensitivity.most.max()) == (eta.min(), eta.max())


def sum_of(flags):
    return int(np.count_nonzero(flags))


@pytest.mark.slow
def test_stated_errors_match_the_scatter():
    scans = [scans_of(run_of(noise(seed, 5000)))[0] for seed in range(200)]
    clicks = [clicks_of(scan, 2) for scan in scans]
    assert np.std([(c.seen - c.expected) / c.deviation for c in clicks]) == pytest.approx(1, abs=0.15)
    along = [profile_of(scan).along for scan in scans]
    assert np.concatenate([a.mean / a.mean_error for a in along]).std() == pytest.approx(1, abs=0.06)
    assert np.concatenate([(a.width - 1) / a.width_error for a in along]).std() == pytest.approx(1, abs=0.06)


def test_a_scan_with_nothing_left_has_empty_statistics():
    _, scan = scans_of(run_of(noise(1, 100), noise(2, 10)), omit=[(0, 1.00002e9)])
    assert (scan.n_measured, scan.wrong_width, clicks_of(scan, 3).seen) == (0, False, 0)
    assert len(profile_of(scan).along.mean) == len(profile_of(scan).sensitivity.mean) == 0


@pytest.mark.slow
def test_results_are_shared_by_resets_take_little_memory_and_end_with_the_run():
    analysis = analyze(run_of(noise(9, 2_000_000)))
    tracemalloc.start()
    (scan,) = noise_of(analysis)
    profile_of(scan)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < analysis.run.excess.nbytes
    assert noise_of(analysis.replace(reset=[(1e9, 1.1e9)]))[0] is scan
    stored = weakref.ref(scan)
    del analysis, scan
    gc.collect()
    assert stored() is None
