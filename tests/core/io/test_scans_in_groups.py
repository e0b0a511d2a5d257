"""Files that keep each scan in a sheet, group, tree or struct of its own."""

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from halobpm import InputError, LayoutError, read_run
from halobpm.io.table.bounds import strictly
from savers import assert_holds, hdf5, matlab73, sheet_rows, simulated_columns, workbook

FIRST = {"f_Hz": [10.0, 20, 30], "x": [0.5, -1, 4], "eta": [1.0, 2, 3]}
AGAIN = {"f_Hz": [20.0, 30], "x": [0.25, 1], "eta": [4.0, 5]}
BOTH = FIRST["x"] + AGAIN["x"]


def renamed(table, **names):
    return {names.get(key, key): values for key, values in table.items()}


def sheets(path, tables):
    workbook(path, **{name: sheet_rows(table) for name, table in tables.items()})


def groups(path, tables, **shared):
    within = {f"{name}/{key}": values for name, table in tables.items() for key, values in table.items()}
    hdf5(path, within | shared)


def trees(path, tables):
    uproot = pytest.importorskip("uproot")
    with path.open("w+b") as stream, uproot.recreate(stream) as file:
        for name, table in tables.items():
            file.mktree(name, table)


def struct_array(path, tables, name="scans"):
    elements = list(tables.values())
    array = np.empty(len(elements), [(field, object) for field in elements[0]])
    for index, element in enumerate(elements):
        array[index] = tuple(np.asarray(values) for values in element.values())
    savemat(path, {name: array}, appendmat=False)


def struct_array_73(path, tables, name="scans"):
    matlab73(path, {name: list(tables.values())})


def structs(path, tables):
    savemat(path, tables, appendmat=False)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run"


@pytest.mark.parametrize("save", [sheets, groups, trees, structs, struct_array, struct_array_73])
@pytest.mark.parametrize("seed", range(3))
def test_a_table_for_each_scan_gives_the_long_tables_run(path, save, seed):
    columns = simulated_columns(seed)
    own = {name: values for name, values in columns.items() if name != "scan"}
    save(path, {f"scan{n}": {key: own[key][columns["scan"] == n] for key in own} for n in (1, 2)})
    run = read_run(path)
    assert_holds(run, columns, rtol=1e-15 if save is sheets else 0)  # openpyxl writes 16 digits.
    assert run.provenance["reading"][-1].endswith("' holds scan 2.")
    assert "other_files" not in run.provenance


@pytest.mark.parametrize(
    ("first", "again", "labels"),
    [
        ("scan_9", "scan_10", ("9", "10")),
        ("Scan 0", "Scan 01", ("0", "1")),
        ("initial", "rescan", ("1", "2")),
        ("scan", "Re-scan 1", ("1", "2")),
        ("scan7", "rescan1", ("7", "8")),
        ("Scan 1", "Scan 2 ", ("1", "2")),
        ("run/scans/2/grand", "run/scans/11/grand", ("2", "11")),
    ],
)
def test_the_names_give_the_order(path, first, again, labels):
    groups(path, {again: AGAIN, first: FIRST})
    run = read_run(path)
    assert (run.scans, run.excess.tolist()) == (labels, FIRST["x"] + AGAIN["x"])


@pytest.mark.parametrize(
    "names",
    [
        ("run1", "run2"),
        ("scan1", "scan01"),
        ("a/scan1", "b/scan2"),
        ("scan1", "scan2", "sum"),
        ("scan1", "scan1b"),
    ],
)
def test_other_names_are_asked_about_once(path, names):
    groups(path, dict.fromkeys(names, FIRST))
    with pytest.raises(LayoutError, match="name their sheets or groups scan1, scan2") as refusal:
        read_run(path)
    assert str(refusal.value).count("Choose one") == 1


def test_one_scan_can_be_chosen(path):
    groups(path, {"scan1": FIRST, "scan2": AGAIN})
    run = read_run(path, columns={"excess": "scan2/x"})
    assert run.excess.tolist() == AGAIN["x"]
    assert "Named as a scan, but left out of the run: 'scan1'." in run.provenance["reading"]


def test_answers_to_the_form_apply_to_every_scan(path):
    first, again = (renamed(table, f_Hz="f", x="power") for table in (FIRST, AGAIN))
    sheets(path, {"scan1": first | {"veto": [1, 0, 0]}, "scan2": again})
    with pytest.raises(LayoutError, match="in 'scan1': the column 'excess' is missing") as refusal:
        read_run(path)
    form = refusal.value
    assert (list(form.names), list(form.preview[0])) == (
        ["f", "power", "eta", "veto"],
        ["10", "0.5", "1", "1"],
    )
    run = read_run(path, columns=form.columns | {"excess": "power"}, frequency_unit="kHz")
    assert run.frequency_hz.tolist() == [1e4, 2e4, 3e4, 2e4, 3e4]
    assert run.veto.tolist() == [True, False, False, False, False]
    with pytest.raises(LayoutError, match="the column 'mask' is missing"):
        read_run(path, columns={"excess": "power", "veto": "mask"}, frequency_unit="kHz")


def test_each_scan_has_its_own_unit_and_may_share_columns(path):
    first, again = {"x": [1, 2], "eta": [3, 4]}, {"f_kHz": [2], "x": [5], "mu_KSVZ": [0.97**2]}
    groups(
        path, {"scan1": first, "scan2": again, "log": {"temperature": [0.1]}}, f_Hz=[1000, 2000], simulated=1
    )
    run = read_run(path)
    assert (run.frequency_hz.tolist(), run.sensitivity.tolist()) == ([1000, 2000, 2000], [3, 4, 1])
    assert run.simulated
    notes = run.provenance["reading"]
    assert "In 'scan1': 'f_Hz' stands for every scan that has none of its own." in notes
    assert "Not used: 'log/temperature'." in notes


@pytest.mark.parametrize("save", [sheets, groups])
def test_a_named_column_never_drops_a_scan(path, save):
    save(path, {"scan1": FIRST, "scan2": renamed(AGAIN, x="x_rescan") | {"mask": [0, 1]}})
    for veto in ("mask", "scan2/mask"):
        with pytest.raises(LayoutError, match="in 'scan2': the column 'excess' is missing"):
            read_run(path, columns={"veto": veto})
        run = read_run(path, columns={"excess": "x_rescan", "veto": veto})
        assert (run.excess.tolist(), np.flatnonzero(run.veto).tolist()) == (BOTH, [4])
    save(path, {"scan1": FIRST | {"corrected": [0, 0, 1]}, "scan2": AGAIN})
    with pytest.raises(LayoutError, match="in 'scan2': the column 'corrected' is missing"):
        read_run(path, columns={"excess": "corrected"})


def test_a_columns_number_counts_on_each_sheet(path):
    sheets(path, {"scan1": FIRST | {"cut": [1, 0, 0]}, "scan2": AGAIN | {"cut": [0, 1]}})
    assert np.flatnonzero(read_run(path, columns={"veto": "4"}).veto).tolist() == [0, 4]


def test_tables_within_a_scan_are_not_mixed(path):
    raw = {"frequency_hz": [1, 2, 3], "veto": [1, 1, 1]}
    groups(path, {"scan1/grand": FIRST, "scan1/raw": raw, "scan2/grand": AGAIN, "scan2/raw": raw})
    with pytest.raises(LayoutError, match="in 'scan1': 2 columns could hold the frequency"):
        read_run(path)
    run = read_run(path, columns={"excess": "grand/x"})
    assert (run.frequency_hz.tolist(), run.veto.any()) == (FIRST["f_Hz"] + AGAIN["f_Hz"], False)


def test_rescans_are_not_read_without_the_table_beside_them(path):
    groups(path, {"grand": renamed(FIRST, x="delta"), "rescan1": AGAIN, "rescan2": AGAIN | {"x": [7, 8]}})
    with pytest.raises(LayoutError, match="3 columns could hold the frequency"):
        read_run(path)


@pytest.mark.parametrize("log", ["Scans", "config/scan1"])
def test_a_log_of_the_scans_is_no_scan(path, log):
    groups(path, {"scan1": FIRST, "scan2": AGAIN, log: {"scan": [1, 2], "T": [0.1, 0.2]}})
    assert read_run(path).excess.tolist() == BOTH


def test_a_common_axis_may_stand_in_the_group_of_the_scans_or_be_chosen(path):
    first, again = {"x": [1, 2], "eta": [3, 4]}, {"x": [5, 6], "eta": [3, 4]}
    groups(path, {"scans/1": first, "scans/2": again, "scans": {"f_Hz": [10, 20]}})
    assert read_run(path).frequency_hz.tolist() == [10, 20, 10, 20]
    groups(path, {"scan1": first | {"f_center_Hz": 15}, "scan2": again}, f_Hz=[10, 20])
    assert read_run(path, columns={"frequency": "f_Hz"}).frequency_hz.tolist() == [10, 20, 10, 20]


def test_no_veto_is_passed_over(path):
    groups(path, {"scan1": FIRST | {"veto": [0] * 3}, "scan2": AGAIN | {"veto": [0] * 2}}, veto=[1, 0, 0])
    with pytest.raises(InputError, match="every scan has its own veto, and 'veto' beside them"):
        read_run(path)
    groups(path, {"scan1": FIRST, "scan2": AGAIN}, rf=[1, 0, 0])
    with h5py.File(path, "a") as file:
        file["scan1/veto"] = h5py.SoftLink("/rf")
    with pytest.raises(InputError, match="'scan1/veto' is a soft link"):
        read_run(path)


def test_a_sheet_that_begins_with_bins_that_were_not_rescanned(path):
    first = {"f_Hz": np.arange(1.0, 401), "x": np.ones(400), "eta": np.ones(400)}
    sparse = np.where(first["f_Hz"] == 390, 4.5, np.nan)
    sheets(path, {"scan1": first, "scan2": first | {"x": sparse, "eta": sparse}})
    run = read_run(path)
    assert run.frequency_hz[run.excess == 4.5].tolist() == [390]


@pytest.mark.parametrize(
    ("title", "rows", "note"),
    [
        ("scan2", [[20, 0.25, 4], [30, 1, 5]], "Named as a scan, but left out of the run: 'scan2'."),
        ("more", [[20, 0.25], [30, 1]], "Not used: 'more/1', 'more/2'."),
        ("veto", [["veto"], [0], [1], [0]], "Sheets without a table of numbers are not used: 'veto'."),
    ],
)
def test_every_sheet_that_is_not_read_is_named(path, title, rows, note):
    workbook(path, scan1=sheet_rows(FIRST), **{title: rows})
    assert note in read_run(path).provenance["reading"]


def test_a_histogram_beside_a_tree_is_named(path):
    uproot = pytest.importorskip("uproot")
    with path.open("w+b") as stream, uproot.recreate(stream) as file:
        file.mktree("scan1", FIRST)
        file["scan2"] = np.ones(3), np.arange(4.0)
    assert "Only trees are read, not 'scan2'." in read_run(path).provenance["reading"]


def test_a_further_scan_comes_from_another_source(path):
    groups(path, {"scan1": FIRST, "scan2": AGAIN})
    run = read_run(path, rescan=pd.DataFrame(AGAIN).assign(x=0.75))
    assert run.scan.tolist() == list("1112233")


@pytest.mark.parametrize(
    ("third", "message"),
    [
        ({"f_Hz": [10, 20], "y": [1, 2], "eta": [1, 1]}, "in 'scan3': the column 'excess' is missing"),
        (AGAIN, "'scan3' holds the same rows as .*'scan2'"),
        (AGAIN | {"eta": [1, -1]}, "'scan3', (element 2|sheet 'scan3', row 3): the sensitivity -1"),
        (AGAIN | {"scan": [2, 2], "x": [0, 1]}, "'scan3' has a scan '2'"),
    ],
)
@pytest.mark.parametrize("save", [sheets, groups])
def test_a_faulty_scan_is_named_and_never_left_out(path, save, third, message):
    save(path, {"scan1": FIRST, "scan2": AGAIN, "scan3": third, "scan4": AGAIN | {"x": [7, 8]}})
    with pytest.raises(InputError, match=message):
        read_run(path)


def test_the_limits_hold_for_all_scans_together_before_any_is_loaded(path):
    with h5py.File(path, "w") as file:
        for name in (f"scan{n}/{column}" for n in range(9) for column in FIRST):
            file.create_dataset(name, (1000,), float)  # Loading one would fail, as it was never written.
    with strictly(most_bytes=100_000), pytest.raises(InputError, match="there are 9,000 rows"):
        read_run(path)


@pytest.mark.parametrize("save", [struct_array, struct_array_73])
def test_a_struct_array_of_something_else_is_named_as_the_cause(path, save):
    save(path, {1: FIRST, 2: AGAIN}, name="data")
    with pytest.raises(LayoutError, match=r"'data' is a MATLAB struct array\. If each element is a scan"):
        read_run(path)


def test_a_pickled_dictionary_is_named_as_the_cause(path):
    with path.open("wb") as file:
        np.savez(file, results=FIRST)
    with pytest.raises(LayoutError, match="'results' holds pickled Python objects"):
        read_run(path)


def test_a_second_header_on_a_sheet_must_agree_with_the_first(path):
    workbook(path, run=[*sheet_rows(FIRST), ["# f_Hz", "eta", "x"], [40, 1, 0.5]])
    with pytest.raises(InputError, match="sheet 'run', row 5: this second header calls column 2 'eta'"):
        read_run(path)


@pytest.mark.parametrize(
    ("name", "is_scan"),
    [
        *((name, True) for name in ("x_rescan", "x2", "x_2", "Excess (scan 2)", "Re-scan excess")),
        *((name, False) for name in ("x_err", "chi2", "eta_rescan", "rescan")),
    ],
)
def test_a_scan_in_a_column_beside_the_first_is_said_not_to_count(name, is_scan):
    notes = read_run(pd.DataFrame(FIRST | {name: 0.5})).provenance["reading"]
    assert f"Not used: {name!r}." in notes
    assert notes[-1].startswith(f"A further scan in {name!r} does not count.") == is_scan
