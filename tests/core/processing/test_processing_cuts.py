"""Leaving spectra out of a campaign: the user's cuts, the automatic ones, and recipes."""

from pathlib import Path

import numpy as np
import pytest

from halobpm import InputError, Run, analyze, combine, read_run
from halobpm.common.progress import listening
from halobpm.processing import Lineshape, ProcessingSettings, process
from raw_spectra import at, signal, spectra, write_set

NOISE = (1000 * 3600) ** -0.5
SETUP = {"bins": 768, "bin_hz": 1000.0, "step_hz": 50e3}
QUICK = {"baseline": "savgol", "common_gain": False, "find_spurs": False}
OFFSET = 1000.0 * (np.arange(768) - 384)
RNG = np.random.default_rng(5)
# What each kind adds to a spectrum, in units of its noise.
BAD_DATA = {
    "noisy": 1.2 * RNG.standard_normal(768),
    "ripple": 2 * np.sin(2 * np.pi * OFFSET / 25e3),
    "step": 12.0 * (OFFSET > 30e3),
    "comb": 4.0 * (np.arange(768) % 20 == 0),
    "notch": -4 * np.exp(-((OFFSET / 5e3) ** 2)),
    "wander": 0.8 * np.cumsum(RNG.standard_normal(768)),
    "burst of noise": 4 * RNG.standard_normal(768) * (abs(OFFSET) < 40e3),
}


def added(row, delta):
    return row | {"power": row["power"] * (1 + delta)}


def cut_rows(result):
    return {each.row: each.cut for each in result.spectra if each.cut}


@pytest.mark.parametrize("kind", [*BAD_DATA, "stuck"])
@pytest.mark.parametrize("place", [0, 6])
@pytest.mark.parametrize("settings", [QUICK, {}], ids=["savgol", "auto"])
@pytest.mark.slow
def test_a_bad_spectrum_is_cut_and_the_run_is_that_of_the_good_ones(processed, kind, place, settings):
    rows = spectra(12, **SETUP)
    if kind == "stuck":
        rows[place] = spectra(12, noise=0, **SETUP)[place]
    else:
        rows[place] = added(rows[place], NOISE * BAD_DATA[kind])
    result = processed(rows, **settings)
    assert list(cut_rows(result)) == [place + 1]
    good = processed(rows[:place] + rows[place + 1 :], **settings, terms=result.settings.terms)
    assert result.scans[0].snr_kept > (0.8 if settings else 0.95)
    np.testing.assert_allclose(result.run.sensitivity, good.run.sensitivity, rtol=0.03)
    np.testing.assert_allclose(result.run.excess, good.run.excess, atol=0.1)
    (recorded,) = result.run.provenance["processing"]["cuts"]
    assert (recorded["row"], recorded["reason"]) == (place + 1, result.spectra[place].failure)
    assert np.isfinite(result.stages(place + 1).residual).any()
    assert cut_rows(processed(rows, auto_cuts=False, **QUICK)) == {}


@pytest.mark.parametrize(("snr", "line"), [(8, "rest"), (30, "lab"), (300, "rest")])
@pytest.mark.parametrize("others", [(), (60e3,), (-150e3, 80e3)], ids=["alone", "and one", "and two"])
@pytest.mark.parametrize("settings", [QUICK, {}], ids=["savgol", "auto"])
@pytest.mark.slow
def test_no_axion_cuts_a_spectrum(processed, snr, line, others, settings):
    """The spectra do not overlap, so each line stands in one alone, and in one also at its very end."""
    rows, centre_hz = spectra(11, **SETUP | {"step_hz": 1e6}), 5.703e9
    coupling = (snr / 1.4) ** 0.5
    for offset_hz in (0, *others):
        rows[3] = added(rows[3], signal(rows[3]["frequency"], rows[3], centre_hz + offset_hz, coupling, line))
    rows[5] = added(rows[5], signal(rows[5]["frequency"], rows[5], 5.705e9 + 375e3, 2 * coupling, line))
    result = processed(rows, **settings)
    assert at(result.run, centre_hz)[0] > 0.4 * snr
    assert cut_rows(result) == {}


def test_nor_does_one_right_beside_an_interferer(processed):
    axions = [(5.7003e9, 12), (5.70032e9, 10), (5.70028e9, 8)]
    assert cut_rows(processed(spectra(24, axions=axions, **SETUP), **QUICK)) == {}


@pytest.mark.slow
def test_good_spectra_stay(processed):
    """Under 1% may be lost. At 1%, 400 would all stay for 2% of seeds."""
    assert cut_rows(processed(spectra(400, **SETUP | {"bins": 256}), **QUICK)) == {}


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["beside a tone", "three times as wide", "ten times as wide"])
def test_nor_does_a_line_of_another_shape_in_its_only_spectrum(processed, shape):
    rows, axion_hz = spectra(12, **SETUP | {"step_hz": 1e6}), 5.70601e9
    frequency, width = rows[6]["frequency"], {"beside a tone": 1, "three times as wide": 3}.get(shape, 10)
    line = signal(axion_hz + (frequency - axion_hz) / width, rows[6], axion_hz, 5) / width
    rows[6] = added(rows[6], line + 0.02 * (abs(frequency - axion_hz - 15e3) < 1500) * (width == 1))
    result = processed(rows)
    assert cut_rows(result) == {}
    assert width == 10 or analyze(result.run).verdict == "excess"


@pytest.mark.slow
def test_an_excess_that_goes_with_a_cut_spectrum_is_named_to_be_measured_again(processed):
    rows = spectra(12, **SETUP | {"step_hz": 1e6}, axions=[(5.70601e9, 5)])
    rows[6] = added(rows[6], NOISE * BAD_DATA["noisy"])
    assert any(text.startswith("Measure again at 5.70601") for text in processed(rows).warnings)


@pytest.mark.parametrize(("count", "bad"), [(8, [3]), (12, [1, 4, 7, 10])])
def test_without_a_campaign_to_compare_with_none_is_cut_but_the_odd_are_named(processed, count, bad):
    rows = spectra(count, **SETUP)
    rows = [added(row, NOISE * BAD_DATA["ripple"]) if place in bad else row for place, row in enumerate(rows)]
    result = processed(rows, **QUICK)
    assert cut_rows(result) == {}
    assert f"--cut-rows {','.join(str(place + 1) for place in bad)}" in " ".join(analyze(result.run).warnings)


@pytest.mark.slow
def test_bad_spectra_do_not_narrow_the_baseline_for_all(processed, tmp_path):
    rows = spectra(40, **SETUP)
    rows[5] = added(rows[5], NOISE * BAD_DATA["step"])
    rows[20] = added(rows[20], NOISE * BAD_DATA["noisy"])
    # The usual filter follows this one, and only a stiffer baseline does not.
    rows[33] = added(rows[33], NOISE * 2 * np.sin(2 * np.pi * OFFSET / 110e3))
    result = processed(rows)
    assert list(cut_rows(result)) == [6, 21, 34]
    assert result.scans[0].snr_kept > 0.97
    with_two = process(write_set(tmp_path / "again", rows), workers=2)
    np.testing.assert_array_equal(with_two.run.excess, result.run.excess)
    with pytest.importorskip("distributed").LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        on_dask = process(tmp_path / "again" / "manifest.csv", scheduler=cluster.scheduler_address)
    assert cut_rows(on_dask) == cut_rows(result)
    np.testing.assert_array_equal(on_dask.run.excess, result.run.excess)


@pytest.mark.slow
@pytest.mark.parametrize(("count", "snr"), [(4, 6), (12, 8)])
def test_interferers_do_not_choose_the_baseline(processed, count, snr):
    quiet = processed(spectra(30, **SETUP, seed=1))
    places = np.linspace(5.7e9, 5.7014e9, count).round(-3)
    result = processed(
        spectra(30, **SETUP, seed=1, axions=[(hz, (snr / at(quiet.run, hz)[1]) ** 0.5) for hz in places])
    )
    assert (cut_rows(result), analyze(result.run).verdict) == ({}, "excess")
    assert result.scans[0].snr_kept > quiet.scans[0].snr_kept - 0.02
    assert np.nanmin(result.run.excess) > np.nanmin(quiet.run.excess) - 1


@pytest.fixture(scope="module")
def noted(tmp_path_factory):
    """A manifest with a user's own columns. Row 2 is not to be used, and lacks its file and temperature."""
    notes = zip([100, 200, 1500, 900, "", 50], "aabbcc", strict=True)
    rows = [
        row | {"use": int(day != 2), "drift_hz": drift, "amp": amp, "taken": f"2030-03-0{day}T12:00"}
        for day, (row, (drift, amp)) in enumerate(zip(spectra(6, **SETUP), notes, strict=True), 1)
    ]
    rows[1]["system_temperature_k"] = ""
    manifest = write_set(tmp_path_factory.mktemp("noted"), rows)
    (manifest.parent / "s2.npz").unlink()
    return manifest


@pytest.mark.parametrize(
    ("keep", "left"),
    [
        ([], [1, 3, 4, 5, 6]),
        (["drift_hz<=1000"], [1, 4, 6]),
        (["Drift_Hz > 0.1kHz"], [3, 4]),
        (["amp!=b"], [1, 5, 6]),
        (["amp=='c'", "drift_hz<60"], [6]),
        (["taken<=2030-03-04"], [1, 3, 4]),
        (["taken>2030-03-04T11:59"], [4, 5, 6]),
        (["cavity_frequency_hz>5.70016GHz"], [5, 6]),
    ],
)
def test_the_users_cuts(noted, keep, left):
    result = process(noted, ProcessingSettings(keep=keep, **QUICK), workers=1)
    table = result.to_frame()
    assert table.row[table.used].tolist() == left
    assert (table.cut[1], table.drift_hz[2], table.amp[2]) == ("the column use", 1500, "b")
    flow = result.run.provenance["processing"]["cut_flow"]
    assert flow[-1] == {"cut": "used", "n_spectra": len(left), "integration_time_s": 3600 * len(left)}
    assert sum(step["n_spectra"] for step in flow) == 6
    assert "the column use  " in repr(result)


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("drift<=1000", "no one column is named 'drift'.*'drift_hz', 'amp'"),
        ("amp==d", "one of its labels.*'a', 'b', 'c'"),
        ("amp<b", "by == or !="),
        ("drift_hz<=much", "a number, such as 100"),
        ("drift_hz<=nan", "a number"),
        ("taken<03/04/2030", "a date or a time, such as 2030-03-01T12:00"),
        ("taken<2030-03-04T00:00Z", "time zone"),
        ("0<drift_hz<5", "is not a condition"),
        ("__import__('os').getcwd()", "is not a condition"),
        ("drift_hz<0", "every spectrum is left out"),
    ],
)
def test_a_wrong_condition_is_refused_with_the_choices(noted, condition, message):
    with pytest.raises(InputError, match=message):
        process(noted, ProcessingSettings(keep=condition))


def test_a_cut_column_counts_and_an_unclear_cell_is_refused(processed):
    rows = spectra(3, **SETUP)
    flagged = [row | {"cut": cell} for row, cell in zip(rows, ("no", "TRUE", ""), strict=True)]
    assert cut_rows(processed(flagged, **QUICK)) == {2: "the column cut"}
    with pytest.raises(InputError, match=r"row 1 .*use is 'maybe'"):
        processed([row | {"use": "maybe"} for row in rows])


def test_cuts_by_hand_are_recorded_as_such(processed):
    rows = spectra(12, **SETUP)
    rows[8] = added(rows[8], NOISE * BAD_DATA["ripple"])
    result = processed(rows, cut_rows="2,4-5", restore_rows=[9], **QUICK)
    assert cut_rows(result) == dict.fromkeys([2, 4, 5], "by hand")
    warnings = " ".join(analyze(result.run).warnings)
    assert "cut by hand: 2,4-5" in warnings
    assert "row 9 (s9.npz: its residuals are" in warnings
    with pytest.raises(InputError, match="no row 13"):
        processed(rows, cut_rows=13)


def test_a_recipe_repeats_all_but_the_rows_and_the_axions(processed):
    chosen = {"lineshape": Lineshape([0, 1e-7, 1e-6], [0, 1, 0]), "mask_offset": ["1kHz"], "keep": ["beta>1"]}
    result = processed(spectra(3, **SETUP), cut_rows=2, inject=(5.7e9, 1), **chosen)
    recipe = ProcessingSettings.from_run(result.run)
    assert recipe == ProcessingSettings(terms=result.run.provenance["processing"]["terms"], **chosen)
    rescan = processed(spectra(2, seed=1, **SETUP), **vars(recipe)).run
    assert ProcessingSettings.from_run(combine([result.run, rescan])) == recipe


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_recipe_from_an_older_record(version):
    run = read_run(Path(__file__).with_name(f"processed-version-{version}.csv"))
    assert run.provenance["processing"]["format_version"] == version
    recipe = ProcessingSettings.from_run(run)
    assert (recipe.baseline, recipe.lambda_mev, recipe.auto_cuts) == ("savgol", 75.6, True)
    with pytest.raises(InputError, match="records no processing"):
        ProcessingSettings.from_run(Run([1e9], [0], 1))


def test_progress_is_one_bar_that_names_its_steps(processed):
    reports = []
    with listening(lambda *report: reports.append(report)):
        processed(spectra(4, axions=[(5.7e9, 4)], **SETUP))
    shares = [done / total for _, done, total in reports]
    assert shares == sorted(shares)
    assert shares.index(1) == len(shares) - 1
    assert list(dict.fromkeys(step.split()[0] for step, *_ in reports)) == ["Reading", "Fitting", "Matching"]
