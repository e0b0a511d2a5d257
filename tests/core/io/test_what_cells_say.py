"""What a file says about its own cells is obeyed, or the file is refused. All data are simulated."""

import re
import subprocess
import sys
import zipfile

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from halobpm import InputError, LayoutError, read_run

NAN = np.nan
CLEAN = {
    "frequency_hz": 5_600_000_000 + 1000 * np.arange(4),
    "excess": np.array([0.5, -1.25, 2.0, 0.25]),
    "sensitivity": np.array([1.0, 1.5, 1.5, 2.0]),
    "veto": np.array([0, 1, 1, 0]),
}


def assert_read_as(run, **changed):
    for name, values in (CLEAN | changed).items():
        np.testing.assert_array_equal(getattr(run, name), values)


def sheet(path, merge=(), hide=(), **changed):
    book = openpyxl.Workbook()
    columns = CLEAN | changed
    for row in [list(columns), *zip(*columns.values(), strict=True)]:
        book.active.append(list(row))
    for area in merge:
        book.active.merge_cells(area)
    for row in hide:
        book.active.row_dimensions[row].hidden = True
    book.save(path)
    return path


def rewrite(path, pattern, replacement):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name).decode() for name in archive.namelist()}
    assert any(re.search(pattern, text) for text in members.values())
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, re.sub(pattern, replacement, text))


def with_formulas(path, calculation):
    """Each veto is a formula whose stored value is right."""
    sheet(path)
    rewrite(path, r'(<c r="D\d" t="n">)', r"\1<f>IF(C2=1.5,1,0)</f>")
    rewrite(path, "<calcPr[^>]*>", f"<calcPr {calculation}/>")
    return path


@pytest.mark.parametrize(
    "calculation", ['fullCalcOnLoad="1"', 'calcCompleted="0"', 'calcMode="manual" calcOnSave="0"']
)
def test_formulas_count_only_once_a_spreadsheet_has_computed_them(tmp_path, calculation):
    assert_read_as(read_run(with_formulas(tmp_path / "run.xlsx", 'calcId="191029"')))
    with pytest.raises(InputError, match="row 2: a formula has not been computed"):
        read_run(with_formulas(tmp_path / "run.xlsx", calculation))


def test_only_formulas_that_fill_a_used_column_matter(tmp_path):
    path = sheet(tmp_path / "run.xlsx", remark=["=1+1"] * 4)
    assert_read_as(read_run(path))
    rewrite(path, "<f>", '<f t="array" ref="D2:E5">')
    with pytest.raises(InputError, match="row 2: a formula has not been computed"):
        read_run(path)


def test_zeros_that_a_spreadsheet_saved_without_computing_are_told(tmp_path):
    path = with_formulas(tmp_path / "run.xlsx", "")
    rewrite(path, "</f><v>1</v>", "</f><v>0</v>")
    assert "Every formula in 'veto' gives 0" in read_run(path).provenance["reading"][-1]


def test_a_merged_cell_holds_for_each_of_its_rows(tmp_path):
    assert_read_as(read_run(sheet(tmp_path / "run.xlsx", merge=["C3:C4", "D3:D4"])))
    with pytest.raises(InputError, match="row 3: one cell is merged over several columns"):
        read_run(sheet(tmp_path / "run.xlsx", merge=["C3:D3"]))
    run = read_run(sheet(tmp_path / "run.xlsx", merge=["B2:C2"], excess=["n/a", -1.25, 2, 0.25]))
    assert_read_as(run, excess=[NAN, -1.25, 2, 0.25], sensitivity=[NAN, 1.5, 1.5, 2])


def test_the_merged_index_that_pandas_writes(tmp_path):
    frame = pd.DataFrame(CLEAN | {"scan": [1, 1, 1, 2]}).set_index(["scan", "frequency_hz"])
    frame.to_excel(tmp_path / "run.xlsx")
    assert read_run(tmp_path / "run.xlsx").scan.tolist() == ["1", "1", "1", "2"]


def test_hidden_rows_count_and_are_told(tmp_path):
    run = read_run(sheet(tmp_path / "run.xlsx", hide=[3, 4]))
    assert_read_as(run)
    assert "2 hidden rows" in run.provenance["reading"][-1]


def hdf5(path, name, values, attributes=(), **options):
    with h5py.File(path, "w") as file:
        file.update({key: column for key, column in CLEAN.items() if key != name})
        file.create_dataset(name, data=values, **options).attrs.update(attributes)
    return path


@pytest.mark.parametrize(
    ("stored", "attributes", "options"),
    [
        ([0.5, -9, 2, 0.25], {"_FillValue": [-9.0]}, {}),
        ([0.5, 0, 2, 0.25], {"_FillValue": 0.0}, {}),
        ([0.5, -8, 2, 0.25], {"missing_value": [-9.0, -8.0]}, {}),
        ([0.5, -8, 2, 0.25], {"missing_value": "-8"}, {}),
        (np.float32([0.5, -9.9, 2, 0.25]), {"missing_value": -9.9}, {}),
        ([0.5, -9, 2, 0.25], {"valid_range": [-5.0, 2.0]}, {}),
        ([0.5, 9, 2, 0.25], {"valid_max": 5}, {}),
        ([0.5, 9.969209968386869e36, 2, 0.25], {}, {"fillvalue": 9.969209968386869e36}),
        (
            np.int16([-2, 99, 4, -3]),
            {"_FillValue": np.int16(99), "scale_factor": 0.25, "add_offset": 1.0},
            {},
        ),
        (np.int8([32, -1, -128, 16]), {"_FillValue": -1, "scale_factor": 1 / 64, "_Unsigned": "true"}, {}),
    ],
)
def test_missing_and_packed_values(tmp_path, stored, attributes, options):
    run = read_run(hdf5(tmp_path / "run.h5", "excess", stored, attributes, **options))
    assert_read_as(run, excess=[0.5, NAN, 2, 0.25])


def test_a_default_is_not_a_missing_value(tmp_path):
    assert_read_as(read_run(hdf5(tmp_path / "run.h5", "veto", CLEAN["veto"], fillvalue=1)))
    assert_read_as(read_run(hdf5(tmp_path / "run.h5", "excess", CLEAN["excess"], {"gain": 30.0})))


def test_a_fill_value_in_records_and_a_mask_beside_them(tmp_path):
    columns = CLEAN | {"excess": [0.5, -9, 2, 0.25], "excess.mask": [False, False, True, False]}
    with h5py.File(tmp_path / "run.h5", "w") as file:
        file["run"] = np.rec.fromarrays(list(columns.values()), names=list(columns))
        file["run"].attrs["_FillValue"] = -9.0
    assert_read_as(read_run(tmp_path / "run.h5"), excess=[0.5, NAN, NAN, 0.25])


@pytest.mark.parametrize(
    "attributes",
    [{"gain": 0.25}, {"BZERO": 1}, {"scale_factor": 0.25, "calibrated_nt": 5}, {"add_offset": "x"}],
)
def test_packing_by_another_convention_is_refused(tmp_path, attributes):
    with pytest.raises(InputError, match=f"'excess' has the attribute '{next(iter(attributes))}'"):
        read_run(hdf5(tmp_path / "run.h5", "excess", [2, -5, 8, 1], attributes))


def enum(values, **names):
    return np.array(values, h5py.enum_dtype(names, "i1"))


@pytest.mark.parametrize(
    ("stored", "attributes"),
    [
        (enum([1, 0, 0, 1], VETO=0, KEEP=1), {}),
        (enum([1, 2, 2, 1], UNKNOWN=0, NOT_VETOED=1, VETOED=2), {}),
        (enum([0, 1, 1, 0], OK=0, RFI=1), {}),
        ([1, 0, 0, 1], {"flag_values": [0, 1], "flag_meanings": "bad_data good_data"}),
    ],
)
def test_a_veto_goes_by_the_names_of_its_values(tmp_path, stored, attributes):
    assert_read_as(read_run(hdf5(tmp_path / "run.h5", "veto", stored, attributes)))


def test_names_that_say_too_little_are_refused(tmp_path):
    with pytest.raises(InputError, match="'veto' has values named 'RED', 'GREEN'"):
        read_run(hdf5(tmp_path / "run.h5", "veto", enum([1, 0, 0, 1], RED=0, GREEN=1)))
    with pytest.raises(InputError, match="the sensitivity 'LOW' is not a number"):
        read_run(hdf5(tmp_path / "run.h5", "sensitivity", enum([1, 1, 2, 2], LOW=1, HIGH=2)))


def test_scans_keep_their_names_and_their_stated_order(tmp_path):
    def sources(codes):
        yield hdf5(tmp_path / "run.h5", "scan", enum(codes, spring=0, autumn=1))
        scan = pd.Categorical.from_codes(codes, ["spring", "autumn"], ordered=True)
        yield (frame := pd.DataFrame(CLEAN | {"scan": scan}))
        frame.to_parquet(tmp_path / "run.parquet")
        yield tmp_path / "run.parquet"

    for source in sources([0, 0, 0, 1]):
        assert read_run(source).scan.tolist() == ["spring"] * 3 + ["autumn"]
    for source in sources([1, 0, 0, 0]):
        with pytest.raises(InputError, match="orders the scans as 'spring', 'autumn'"):
            read_run(source)


def test_a_netcdf_dimension_without_values_is_no_column(tmp_path):
    name = "This is a netCDF dimension but not a netCDF variable.         4"
    run = read_run(hdf5(tmp_path / "run.nc", "scan", None, {"NAME": name}, shape=(4,), dtype=">f4"))
    assert_read_as(run, scan=["1"] * 4)


@pytest.mark.slow
def test_a_compression_plugin_is_loaded_or_named(tmp_path):
    plugin = pytest.importorskip("hdf5plugin")
    path = tmp_path / "run.h5"
    with h5py.File(path, "w") as file:
        file.update({"frequency_hz": 1e9 + np.arange(1000), "sensitivity": 1})
        file.create_dataset("excess", data=np.full(1000, 0.5), **plugin.Zstd())

    def attempt(first):
        code = f"import sys; {first}; import halobpm; print(halobpm.read_run(sys.argv[1]).excess.sum())"
        return subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True)

    assert attempt("pass").stdout.strip() == "500.0"
    assert re.search(
        "filter 32015.*pip install hdf5plugin", attempt("sys.modules['hdf5plugin'] = None").stderr
    )


def test_an_index_in_parquets_metadata(tmp_path):
    index = pd.RangeIndex(5_600_000_000, 5_600_004_000, 1000, name="frequency_hz")
    frame = pd.DataFrame(CLEAN, index).drop(columns="frequency_hz")
    frame.to_parquet(path := tmp_path / "run.parquet")
    assert "frequency_hz" not in parquet.read_schema(path).names
    assert_read_as(read_run(path))
    parquet.write_table(parquet.read_table(path).slice(1), path)
    with pytest.raises(InputError, match="'frequency_hz' is an index that does not fit the rows"):
        read_run(path)


def test_a_unit_in_parquets_metadata(tmp_path):
    fields = [
        pa.field("f", pa.float64(), metadata={"unit": "kHz"}),
        *((n, pa.float64()) for n in ("x", "eta")),
    ]
    table = pa.table({"f": [4.0, 5.0], "x": [0.5, 1.0], "eta": [1.0, 1.0]}, pa.schema(fields))
    parquet.write_table(table, tmp_path / "run.parquet")
    assert read_run(tmp_path / "run.parquet").frequency_hz.tolist() == [4000, 5000]


@pytest.mark.parametrize("suffix", ["xlsx", "h5"])
def test_columns_are_sought_only_in_the_chosen_table(tmp_path, suffix):
    new = {("reach" if name == "sensitivity" else name): values for name, values in CLEAN.items()}
    tables, path = {"old": CLEAN | {"sensitivity": np.full(4, 9.0)}, "new": new}, tmp_path / f"run.{suffix}"
    if suffix == "h5":
        with h5py.File(path, "w") as file:
            file.update(
                {f"{group}/{name}": v for group, table in tables.items() for name, v in table.items()}
            )
    else:
        with pd.ExcelWriter(path) as writer:
            for name, table in tables.items():
                pd.DataFrame(table).to_excel(writer, sheet_name=name, index=False)
    chosen = {"frequency": "new/frequency_hz"}
    with pytest.raises(
        LayoutError, match=r"'sensitivity' is missing from 'new', which has .*new/reach"
    ) as asked:
        read_run(path, columns=chosen)
    assert "old" not in str(asked.value).removeprefix(str(path))
    assert_read_as(read_run(path, columns=chosen | {"sensitivity": "new/reach"}))


@pytest.mark.parametrize("attributes", [{"Units": "%"}, {"UNIT": "percent"}, {"units": "%"}])
def test_a_sensitivity_in_percent_is_refused_with_a_remedy_that_works(tmp_path, attributes):
    path = hdf5(tmp_path / "run.h5", "sensitivity", 100 * CLEAN["sensitivity"], attributes)
    with pytest.raises(LayoutError, match=r"run\.h5.*'sensitivity' is in .*--sensitivity-at 10$"):
        read_run(path)
    assert_read_as(read_run(path, sensitivity_at=10))


def test_attributes_match_in_any_case(tmp_path):
    flags = {"Flag_Values": [0, 1], "FLAG_MEANINGS": "bad good"}
    assert_read_as(read_run(hdf5(tmp_path / "run.h5", "veto", [1, 0, 0, 1], flags)))
    sigmas = {"Units": "standard deviations"}
    assert_read_as(read_run(hdf5(tmp_path / "run.h5", "excess", CLEAN["excess"], sigmas)))
    table = pa.table(CLEAN)
    schema = table.schema.set(1, table.field("excess").with_metadata({"Units": "dB"}))
    parquet.write_table(table.cast(schema), tmp_path / "run.parquet")
    with pytest.raises(LayoutError, match="'excess' is in 'dB'"):
        read_run(tmp_path / "run.parquet")


@pytest.mark.parametrize("role", ["excess", "sensitivity"])
@pytest.mark.parametrize("key", ["scale", "Scaling_Factor"])
def test_a_scale_on_floats_is_refused_under_any_name(tmp_path, role, key):
    assert_read_as(read_run(hdf5(tmp_path / "run.h5", role, CLEAN[role], {key: 1.0})))
    for name, columns in ((role, {}), ("values", {role: "values"})):
        path = hdf5(tmp_path / "run.h5", name, 1e3 * CLEAN[role], {key: 1e-3})
        with pytest.raises(InputError, match=f"run.h5.*'{name}' has the attribute '{key}'"):
            read_run(path, columns=columns)


def test_a_gain_on_floats_is_told(tmp_path):
    run = read_run(hdf5(tmp_path / "run.h5", "excess", CLEAN["excess"], {"gain": 30.0}))
    assert "'excess' has the attribute 'gain', which is not applied" in " ".join(run.provenance["reading"])


@pytest.mark.parametrize(
    ("stored", "attributes"),
    [
        (np.uint8([0, 1, 255, 0]), {"_FillValue": np.uint8(255)}),
        (np.uint8([0, 1, 255, 0]), {"_FillValue": 255, "flag_values": [0, 1], "flag_meanings": "good bad"}),
        (np.int8([1, 0, -127, 1]), {"_FillValue": -127, "flag_values": [0, 1], "flag_meanings": "bad good"}),
        (np.int8([0, 1, 2, 0]), {"valid_range": [0, 1]}),
        (np.int8([0, 1, 1, 0]), {"_FillValue": 1}),
        (np.array([0, 1, NAN, 0]), {"_FillValue": NAN}),
    ],
)
def test_a_veto_that_is_missing_does_not_keep_its_bin(tmp_path, stored, attributes):
    run = read_run(hdf5(tmp_path / "run.nc", "veto", stored, attributes))
    assert_read_as(run)
    assert "Those count as vetoed" in run.provenance["reading"][-1]


def test_a_fill_value_of_0_or_beside_no_measurement_vetoes_nothing(tmp_path):
    assert_read_as(read_run(hdf5(tmp_path / "zero.nc", "veto", CLEAN["veto"], {"_FillValue": 0})))
    path = hdf5(tmp_path / "run.nc", "veto", np.uint8([255, 1, 1, 0]), {"_FillValue": 255})
    with h5py.File(path, "r+") as file:
        file["excess"][0] = NAN
    assert_read_as(read_run(path), excess=[NAN, -1.25, 2, 0.25])


def test_labels_as_an_array_of_characters(tmp_path):
    characters = np.array([b"first", b"first", b"first", b"re"], "S8").view("S1").reshape(4, 8)
    run = read_run(hdf5(tmp_path / "run.nc", "scan", characters))
    assert list(run.scan) == ["first", "first", "first", "re"]


@pytest.mark.parametrize(
    ("unit", "hz"), [("hertz", 1), ("s-1", 1), ("s^-1", 1), ("1/s", 1), ("Megahertz", 1e6), ("rad s-1", None)]
)
def test_units_as_netcdf_spells_them(tmp_path, unit, hz):
    path = hdf5(tmp_path / "run.nc", "frequency_hz", CLEAN["frequency_hz"] / (hz or 1), {"units": unit})
    with h5py.File(path, "r+") as file:
        file.move("frequency_hz", "frequency")
    if hz:
        assert_read_as(read_run(path))
    else:
        with pytest.raises(LayoutError, match="unit"):
            read_run(path)


def test_a_hidden_sheet_that_is_joined_is_told(tmp_path):
    book = openpyxl.load_workbook(sheet(tmp_path / "run.xlsx"))
    book.active.title = "scan1"
    rescan = book.create_sheet("scan2")
    for row in (["frequency_hz", "excess", "sensitivity"], [5_600_000_000, 0.7, 1]):
        rescan.append(row)
    rescan.sheet_state = "hidden"
    book.save(tmp_path / "run.xlsx")
    notes = read_run(tmp_path / "run.xlsx").provenance["reading"]
    assert [note for note in notes if "hidden" in note] == [
        "The sheet 'scan2' is hidden, but was read. Delete it to leave it out."
    ]
