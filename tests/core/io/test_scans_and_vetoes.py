"""Runs that are not one long table, and frequencies that were spoiled in saving."""

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat
from scipy.sparse import csc_array

from halobpm import InputError, Run, analyze, read_run, write_run
from halobpm.rows.provenance import VetoReasons
from savers import SAVERS, assert_holds, hdf5, npz, simulated_columns, text, workbook

NAN = np.nan
GRID = {
    "f_Hz": np.array([10.0, 20, 30]),
    "x": np.array([[0.5, NAN, 4], [NAN, NAN, 1]]),
    "eta": np.array([[1, 2, 3], [NAN, 0, 5]]),
}
ROWS = {
    "frequency_hz": [10, 20, 30, 30],
    "excess": [0.5, NAN, 4, 1],
    "sensitivity": [1, 2, 3, 5],
    "scan": [1, 1, 1, 2],
    "veto": [False] * 4,
}


@pytest.fixture
def read(tmp_path):
    def read(arrays, **layout):
        npz(tmp_path / "run.npz", arrays)
        return read_run(tmp_path / "run.npz", **layout)

    return read


@pytest.mark.parametrize(
    "kind", ["npz", "hdf5", "matlab rows", "matlab struct of columns", "matlab 7.3 rows"]
)
@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("frequency", [GRID["f_Hz"], [[10, 20, 30]] * 2, [[10, 20, 30], [NAN, NAN, 30]]])
def test_scans_by_bins(tmp_path, kind, transposed, frequency):
    arrays = GRID | {"f_Hz": np.array(frequency, float)}
    SAVERS[kind](tmp_path / "run", {name: array.T if transposed else array for name, array in arrays.items()})
    assert_holds(read_run(tmp_path / "run"), ROWS)


def test_values_for_each_scan_or_each_bin(read):
    run = read(GRID | {"eta": [1, 2, 3], "scan": ["b", "a"], "veto": [0, 1, 0]})
    assert_holds(run, ROWS | {"sensitivity": [1, 2, 3, 3], "scan": list("bbba"), "veto": [0, 1, 0, 0]})
    assert "'eta' stands for every scan alike." in run.provenance["reading"]
    assert read(GRID | {"veto": [[0, 0, 0], [1, 0, 0]]})._bins.vetoed.tolist() == [True, False, False]
    assert read({"f_Hz": [1, 2], "x": [0, 1], "eta": 3}).sensitivity.tolist() == [3, 3]


def test_a_whole_table_in_one_matrix(read):
    matrix = np.array([[10, 0.5, 1], [20, 1.5, 2], [30, 2.5, 3], [40, 3.5, 4]])
    columns = {"frequency": "data#1", "excess": "data#2", "sensitivity": "data#3"}
    for data in (matrix, matrix.T):
        assert read({"data": data}, columns=columns, frequency_unit="Hz").excess.tolist() == [
            0.5,
            1.5,
            2.5,
            3.5,
        ]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"f_Hz": [1, 2], "x": np.ones((2, 2)), "eta": 1}, "scans cannot be told from bins"),
        ({"f_Hz": [1, 2, 3, 4]}, "'f_Hz' has 4 values, but 'x' has 2 × 3"),
        ({"eta": np.ones((3, 2))}, "'eta' has 3 × 2 values"),
        ({"x": np.ones((2, 2, 3))}, "3 dimensions"),
        ({"x": [1, 2, 3], "eta": [1, 2]}, "'eta' has 2 values, but 'x' has 3"),
        ({"x": [1, 2, 3], "eta": 1, "veto": [[1, 2], [3, 4]]}, "--veto-file"),
        ({"eta": [[1, 2, 3], [1, 1, -5]]}, "element 3 of scan number 2: the sensitivity -5"),
        ({"f_Hz": np.arange(1, 31), "x": [[1] * 30, [2] + [0] * 29], "eta": 1}, "exactly 0.*Put NaN"),
        ({"x": GRID["x"] * 1j}, "'x' is complex"),
        ({"x": []}, "'x' is empty"),
    ],
)
def test_shapes_that_do_not_fit(read, changes, message):
    with pytest.raises(InputError, match=rf"run\.npz.*{message}"):
        read(GRID | changes)


def test_a_unit_attribute(tmp_path):
    hdf5(path := tmp_path / "run.h5", {"f": [1.5], "x": [0], "eta": [1]})
    with h5py.File(path, "r+") as file:
        file["f"].attrs["units"] = "MHz"
    assert read_run(path).frequency_hz[0] == 1.5e6
    with pytest.raises(InputError, match="says MHz"):
        read_run(path, frequency_unit="GHz")


def test_matlab_cells_of_labels_and_of_vectors(tmp_path):
    path = tmp_path / "run.mat"
    savemat(path, GRID | {"scan": np.array(["first", "again"], object)})
    assert read_run(path).scans == ("first", "again")
    savemat(path, GRID | {"x": np.array([np.ones(3), np.ones(1)], object)})
    with pytest.raises(InputError, match="'x' is not a plain MATLAB array"):
        read_run(path)


def test_other_things_in_a_matlab_struct_do_no_harm(tmp_path):
    path, other = tmp_path / "run.mat", csc_array(np.eye(2))
    savemat(path, {"s": {"before": other, "inner": {"deep": other}} | GRID})
    assert_holds(read_run(path), ROWS)
    savemat(path, {"s": GRID | {"veto": other}})
    with pytest.raises(InputError, match="'s/veto' is not a plain MATLAB array"):
        read_run(path)


def test_a_file_for_each_scan(tmp_path):
    columns = simulated_columns()
    frame = pd.DataFrame(columns)
    first, second = (frame[frame.scan == scan].drop(columns="scan") for scan in (1, 2))
    text(a := tmp_path / "a.csv", first)
    hdf5(b := tmp_path / "b.h5", second)
    write_run(read_run(b), converted := tmp_path / "converted.csv")  # Its scan is labelled 1, too.
    for run in (
        read_run([a, b]),
        read_run(a, rescan=b),
        read_run([first, second]),
        read_run(a, rescan=[converted]),
    ):
        assert_holds(run, columns)
    provenance = read_run([a, b]).provenance
    assert provenance["other_files"] == [
        {"role": "rescan", "file": "b.h5", "sha256": read_run(b).provenance["sha256"]}
    ]
    assert "b.h5 holds scan 2." in provenance["reading"]
    assert read_run([first.assign(scan="x"), second.assign(scan="y")]).scans == ("x", "y")

    with pytest.raises(InputError, match=r"converted\.csv holds the same rows as .*b\.h5"):
        read_run([a, b, converted])
    with pytest.raises(InputError, match="has a scan '2', and so has a file or a table before it"):
        read_run([frame, second.assign(scan=2, excess=0.5)])
    b.write_text("f_Hz,x,eta\n1,0,1\n2,0,-1\n")
    with pytest.raises(InputError, match=r"b\.h5, line 3: the sensitivity -1"):
        read_run([a, b])


def test_a_copy_in_another_order_or_with_fewer_digits_is_no_rescan():
    frame = pd.DataFrame(spaced(100, np.array))
    for copy in (frame[::-1], frame.round(5), frame.sample(frac=1, random_state=0).round(8)):
        with pytest.raises(InputError, match="holds the same rows as"):
            read_run([frame, copy])
    assert read_run([frame, frame.assign(x=frame.x.to_numpy()[::-1])]).scans == ("1", "2")


def test_candidates_that_pass_for_their_own_rescan_are_unreliable():
    frame = pd.DataFrame(spaced(100, np.array))
    analysis = analyze(read_run([frame, frame.nlargest(5, "x")]))
    assert analysis.verdict == "unreliable"
    assert "Scan 2 has exactly the excesses of the scan before it" in str(analysis.warnings)
    coarse = [frame.round({"x": 0}), frame.assign(x=frame.x.to_numpy()[::-1].round())]
    assert "exactly the excess" not in str(analyze(read_run(coarse)).warnings)


def test_a_rescan_in_another_unit_than_was_stated_is_told():
    first, rescan = (pd.DataFrame({"f": [hz], "x": hz / 1e10, "eta": 1}) for hz in (5.6e9, 5.6))
    notes = read_run([first, rescan], frequency_unit="Hz").provenance["reading"]
    assert notes[-1] == "DataFrame is near 5.6 Hz, and the first scan near 5.6 GHz. Check the unit of each."


def test_a_sheet_of_ranges_that_is_not_read_is_named(tmp_path):
    workbook(path := tmp_path / "vetoes.xlsx", a=[["low_hz", "high_hz"], [5, 15]], b=[[15, 25], [35, 45]])
    run = read_run(pd.DataFrame({"f_Hz": [10, 20], "x": 0.1, "eta": 1}), veto_file=path)
    assert run.provenance["reading"][-1] == "vetoes.xlsx vetoes 1 row in 1 range. Not used: 'b/1', 'b/2'."


def test_a_later_array_of_scans_takes_the_next_numbers(tmp_path):
    npz(tmp_path / "rescans.npz", GRID)
    run = read_run(pd.DataFrame({"f_Hz": [10, 20, 30], "x": 0.1, "eta": 1}), rescan=tmp_path / "rescans.npz")
    assert run.scan.tolist() == list("1112223")


def test_labels_that_put_a_later_file_first_are_told():
    frame = pd.DataFrame({"f_Hz": [10, 20], "x": 0.1, "eta": 1})
    told = "By their labels, the scans count in the order 0, 1."
    assert read_run([frame, frame.assign(x=1, scan=0)]).provenance["reading"][-1] == told
    assert "By their" not in str(read_run([frame, frame.assign(x=1, scan=5)]).provenance["reading"])


@pytest.mark.parametrize("name", ["first.csv", "first.h5"])
def test_the_flags_for_another_file_leave_a_stored_run_alone(tmp_path, name):
    frame = pd.DataFrame({"f_Hz": [1000, 2000], "x": 0.1, "eta": 1})
    write_run(read_run(frame), stored := tmp_path / name)
    rescan = pd.DataFrame({"f": [2], "power": 0.5, "mu": 12})
    run = read_run([stored, rescan], columns={"excess": "power"}, frequency_unit="kHz", sensitivity_at=2)
    assert (run.frequency_hz.tolist(), run.sensitivity.tolist()) == ([1000, 2000, 2000], [1, 1, 3])
    write_run(read_run(frame.assign(x=0.3)), second := tmp_path / "second.h5")
    assert read_run([stored, second], sensitivity_at=2).sensitivity.tolist() == [0.25] * 4


def test_a_sparse_rescan_with_rounded_frequencies_is_caught():
    first = pd.DataFrame(spaced(100, np.array))
    rescan = first.iloc[[7, 27]].assign(x=[4.8, 0.1])
    with pytest.raises(InputError, match=r"float32.*512 Hz: too coarse for bins 100 Hz apart"):
        read_run([first, rescan.astype({"f_Hz": "f4"})])
    rounded = read_run([first, rescan.round({"f_Hz": -3})])
    assert "only multiples of 1 kHz" in rounded.provenance["reading"][-1]
    assert "multiples" not in str(read_run([first, rescan]).provenance["reading"])


@pytest.mark.parametrize("run_unit", ["Hz", "GHz"])
def test_ranges_with_all_digits_keep_the_bins_at_their_ends(tmp_path, run_unit):
    hz = 5.6e9 + 0.1234567 + 95.367431640625 * np.arange(1000)
    frame = pd.DataFrame({f"f_{run_unit}": hz / (1 if run_unit == "Hz" else 1e9), "x": 0.5, "eta": 1})
    ends = np.c_[hz[::10], hz[2::10]] / 1e9
    lines = [f"{low:.16f}GHz:{high:.16f}GHz" for low, high in ends]
    for content in (lines, ["low_GHz,high_GHz", *(f"{low},{high}" for low, high in ends)]):
        (tmp_path / "vetoes").write_text("\n".join(content))
        assert read_run(frame, veto_file=tmp_path / "vetoes").veto.sum() == 300
    assert analyze(read_run(frame), omit=lines).to_dict()["n_bins"] == 700


def vetoed(tmp_path, content):
    (tmp_path / "vetoes").write_text(content)
    frame = pd.DataFrame({"f_Hz": 4099756350 + 100 * np.arange(8), "x": 0.5, "eta": 1})
    return read_run(frame, veto_file=tmp_path / "vetoes")


@pytest.mark.parametrize(
    "content",
    [
        "# RF\n4.09975645GHz:4.09975665GHz  # a spur\n4099756500:4099756560\n\n4099757.05 kHz : 5GHz\n",
        "4099757050 5e9\n4099756450 4099756650\n",
        "reason;f_stop (MHz);f_start (MHz)\nspur;4099,75665;4099,75645\nmode;5000;4099,75705\n",
    ],
)
def test_vetoed_ranges_are_closed(tmp_path, content):
    run = vetoed(tmp_path, content)
    assert np.flatnonzero(run.veto).tolist() == [1, 2, 3, 7]
    assert run.provenance["other_files"][0]["file"] == "vetoes"


@pytest.mark.parametrize(
    "content",
    [
        "4099756450\n4099757050\n",
        "# RF lines\n4.09975649GHz  # off the bin's centre\n4099757010:4099757060\n4.1 GHz\n",
        "4099756450\n4.09975705 GHz\n",
        "# frequency_MHz\n4099.75645\n4099.75705\n",
        "Spur (MHz)\n4099.75645\n4099.75705\n",
        "frequency_ghz,reason\n4.09975645,spur\n4.09975709,mode\n",
    ],
)
def test_a_single_frequency_vetoes_its_own_bin(tmp_path, content):
    run = vetoed(tmp_path, content)
    assert np.flatnonzero(run.veto).tolist() == [1, 7]
    assert "vetoes only the bin that holds it" in run.provenance["reading"][-1]


@pytest.mark.parametrize(
    ("content", "unit", "rows"),
    [
        ("0,4099756450\n1,4099757050\n", "hz", [1, 7]),
        ("70211,4099756450\n70217,4099757050\n", "hz", [1, 7]),
        ("1,4.09975645\n2,4.09975705\n", "GHz", [1, 7]),
        ("1,4099756450\n", "hz", [1]),
    ],
)
def test_an_index_is_not_the_lower_end_of_a_range(tmp_path, content, unit, rows):
    with pytest.raises(InputError, match=r"vetoes.*line 1: .*looks like an index.*index,frequency_hz"):
        vetoed(tmp_path, content)
    assert np.flatnonzero(vetoed(tmp_path, f"index,frequency_{unit}\n{content}").veto).tolist() == rows


@pytest.mark.parametrize(
    "content", ["0,4099756450\n", "0,4099756450\n5e9,6e9\n", "low_hz,high_hz\n0,4099756350\n1,4099756450\n"]
)
def test_a_range_may_start_at_zero(tmp_path, content):
    assert np.flatnonzero(vetoed(tmp_path, content).veto).tolist() == [0, 1]


def test_ranges_within_the_run_may_start_a_hertz_apart(tmp_path):
    run = vetoed(tmp_path, "4099756449,4099756449.5\n4099756450,4099756450.5\n")
    assert np.flatnonzero(run.veto).tolist() == [1]


def test_a_single_frequency_in_a_gap_vetoes_nothing(tmp_path):
    (tmp_path / "vetoes").write_text("1300Hz\n2010Hz\n")
    frequency, scan = [1000, 1100, 1200, 2000, 2100, 2001], [1, 1, 1, 1, 1, 2]
    frame = pd.DataFrame({"f_Hz": frequency, "x": 0.5, "eta": 1, "scan": scan})
    run = read_run(frame, veto_file=tmp_path / "vetoes")
    assert run.frequency_hz[run.veto].tolist() == [2000, 2001]
    assert any("1 of the ranges hold no bin" in note for note in run.provenance["reading"])


def test_ranges_that_hold_nothing_are_told(tmp_path):
    assert vetoed(tmp_path, "1GHz:2GHz\n").provenance["reading"][-1].endswith("1 of the ranges hold no bin.")
    assert not vetoed(tmp_path, "# none so far\n").veto.any()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("4.0,4.2\n", "numbers without a unit are in Hz"),
        ("low_hz,high_hz\n1,2\n4,3\n", "line 3: this is not a range"),
        ("centre_hz,width_hz\n4099756450,100\n", "ends of the vetoed ranges are not clear"),
        ("low,high_GHz\n4,5\n", "only one end"),
        ("1GHz:2GHz\n3 GHZZ\n", "line 2: '3 GHZZ' is not a frequency"),
        ("f_hz,width_hz\n4099756450,100\n", "ends of the vetoed ranges are not clear"),
        ("f_hz,x,eta,veto\n4099756450,0.5,1,0\n", "ends of the vetoed ranges are not clear"),
        ("4.09975645\n4.09975705\n", "numbers without a unit are in Hz"),
        ("4099756450\n-1\n", "line 2: this is not a frequency"),
        ("4099756450x\n4099756550\n", "line 1: .*4099756450x"),
    ],
)
def test_bad_veto_lists(tmp_path, content, message):
    with pytest.raises(InputError, match=f"vetoes.*{message}"):
        vetoed(tmp_path, content)


def spaced(spacing_hz, spoil):
    noise = np.random.default_rng(0).standard_normal(500)
    return {"f_Hz": spoil(5.6e9 + spacing_hz * np.arange(500)), "x": noise, "eta": 1}


@pytest.mark.parametrize(
    ("spacing_hz", "spoil", "message"),
    [
        (100, np.float32, "collapsed.*float32.*float64"),
        (100, lambda f: np.float32(f).astype(float), "collapsed.*float32.*float64"),
        (100, lambda f: f.round(-3), "collapsed.*too few digits"),
        (1000, lambda f: f.round(-7), "collapsed.*too few digits"),
        (1000, np.float32, "float32.*too coarse"),
    ],
)
def test_frequencies_that_lost_their_digits(read, spacing_hz, spoil, message):
    with pytest.raises(InputError, match=message):
        read(spaced(spacing_hz, spoil))


def test_milder_signs_are_told(read):
    def last_note(arrays):
        return read(arrays).provenance["reading"][-1]

    assert "float32" in last_note(spaced(1e5, np.float32))
    assert "too few digits" in last_note(spaced(1300, lambda f: f.round(-3)))
    clean = spaced(1300, np.array)
    assert "exactly 0 in 40%" in last_note(clean | {"x": clean["x"] * (np.arange(500) < 300)})
    assert "−99 or less in 1 row" in last_note(clean | {"x": np.r_[-999, clean["x"][1:]]})
    assert "two scans" in last_note(clean | {"scan": ["A"] + ["a"] * 499})
    gappy = 5.6e9 + 1e3 * np.cumsum(np.random.default_rng(0).choice([1, 1, 1, 2], 500))
    for frequency in (clean["f_Hz"], gappy, np.r_[1:251, 252:752:2]):
        assert "stands for all" in last_note(clean | {"f_Hz": frequency})


@pytest.mark.parametrize(
    "text",
    [
        "# Known lines\n2kHz:3kHz  # Wi-Fi, #2\n5kHz # The pump\n7kHz:7.5kHz\n",
        'low_hz,high_hz,Reason\n2000,3000,"Wi-Fi, #2"\n4999,5001,The pump\n7000,7500,\n',
    ],
)
def test_a_vetos_reason_stays_with_the_run(tmp_path, text):
    write_run(Run(1e3 * np.arange(1, 10), np.sin(np.arange(9)), 1), tmp_path / "run.csv")
    (tmp_path / "vetoes.txt").write_text(text)
    run = read_run(tmp_path / "run.csv", veto_file=tmp_path / "vetoes.txt")
    write_run(run, tmp_path / "kept.h5")
    for reasons in map(VetoReasons, (run, read_run(tmp_path / "kept.h5"))):
        assert [reasons.within((hz, hz)) for hz in (3e3, 4e3, 5e3, 7e3)] == ["Wi-Fi, #2", "", "The pump", ""]
        assert reasons.within((1e3, 9e3)) == "Wi-Fi, #2; The pump"
