"""The map as arrays, each bin's update, and the tables as DataFrames."""

import numpy as np
import pandas as pd
import pytest

from halobpm import InputError, Run, analyze
from halobpm_dashboard.exports.formats import write_export
from reference import Reference
from support import CASES, random_run

RUN = random_run(3, 3000)
RESET = [(1.002e9, 1.0021e9)]
COUPLINGS = np.array([7.0, 0, 0.3, 2.5])


@pytest.mark.slow
def test_the_map_is_the_mean_update_of_each_window():
    found = analyze(RUN, reset=RESET, windows=7, prior="per-bin").update_map(COUPLINGS)
    reference = Reference(RUN, reset=RESET, prior="per-bin")
    frequency = reference.frequency
    edges = np.linspace(frequency[0], frequency[-1], 8)
    window = np.minimum(edges.searchsorted(frequency, "right") - 1, 6)
    expected = [reference.log_mean("bpm", COUPLINGS[:, None], window == each) for each in range(7)]
    np.testing.assert_allclose(found.log10_update, np.divide(expected, np.log(10)), atol=1e-9)
    np.testing.assert_array_equal([found.low_hz, found.high_hz], [edges[:-1], edges[1:]])
    np.testing.assert_array_equal(found.couplings, COUPLINGS)
    is_unclaimed = found.unclaimed_hz.ravel().searchsorted(frequency) % 2 == 1
    assert is_unclaimed[reference.off].all()
    assert not is_unclaimed.all()


def test_a_small_run_keeps_its_windows_and_a_narrow_band_gives_single_bins():
    analysis = analyze(Run([5.6e9, 5.6001e9, 5.6002e9], [0, 2, -1], 1), windows=5)
    by_hand = np.array([-0.5, 1.5, -1.5]) / np.log(10)
    np.testing.assert_allclose(
        analysis.update_map(1).log10_update.ravel(), np.insert(by_hand, [1, 2], np.nan)
    )
    np.testing.assert_allclose(
        analysis.update_map(1, "5.6001GHz:5.6002GHz").log10_update.ravel(), by_hand[1:]
    )


def test_each_bin_has_its_update_and_together_they_give_the_aggregate():
    analysis, reference = analyze(RUN, reset=RESET, prior="log"), Reference(RUN, reset=RESET)
    bins = analysis.bin_updates(0.8)
    np.testing.assert_array_equal(bins.frequency_hz, reference.frequency)
    np.testing.assert_array_equal(bins.off, reference.off)
    np.testing.assert_allclose(bins.log10_update, reference.bpm(0.8) / np.log(10), atol=1e-12)
    assert np.log10(bins.weight @ 10**bins.log10_update) == pytest.approx(analysis.log10_update(0.8))
    assert bins.attrs["marks"][:2] == ["simulated", "what-if"]
    bins.iloc[0] = [1.0, 0.0, 0.0, True]
    assert analysis.band_hz[0] == reference.frequency[0]


@pytest.mark.parametrize("table", ["limits", "windows", "curves", "candidates", "unclaimed"])
def test_a_frame_is_the_csv_table_of_that_name(table, tmp_path):
    analysis = analyze(CASES / "spike.csv", reset_top=1, windows=6)
    write_export(analysis, "csv", tmp_path / "tables")
    written = pd.read_csv(tmp_path / "tables" / f"{table}.csv", comment="#")
    assert len(written)
    pd.testing.assert_frame_equal(analysis.to_frame(table), written)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda analysis: analysis.to_frame("map"), "The tables are: limits, windows"),
        (lambda analysis: analysis.update_map(band=(1.0, 1.1)), "A bare number is in Hz"),
        (lambda analysis: analysis.update_map([-1]), "values of g_γ"),
        (lambda analysis: analysis.bin_updates([1, 2]), "one coupling"),
    ],
)
def test_a_bad_request_is_explained(ask, message):
    with pytest.raises(InputError, match=message):
        ask(analyze(RUN))
