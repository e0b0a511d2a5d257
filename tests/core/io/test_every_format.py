"""Random runs through every format, whole and broken."""

import gzip
import hashlib

import numpy as np
import pandas as pd
import pytest

from halobpm import InputError, read_run
from halobpm.io import text as _text
from halobpm.io.formats import opening as _formats
from halobpm.io.formats.opening import read_table
from savers import SAVERS, assert_holds, simulated_columns

TEXT = list(SAVERS)[: list(SAVERS).index("gzip")]
BINARY = [name for name in SAVERS if name not in TEXT]


def saved(tmp_path, kind, columns):
    path = tmp_path / "run"  # The content alone tells the format.
    SAVERS[kind](path, columns)
    return path


@pytest.mark.parametrize("kind", SAVERS)
def test_random_runs_come_back_exactly(tmp_path, kind, monkeypatch):
    monkeypatch.setattr(_formats, "_BLOCK_BYTES", 9000)  # So that the larger files are read from the disk.
    monkeypatch.setattr(_text, "PIECE_BYTES", 40_000)
    for seed, n_bins in enumerate([1, 2, 7, 40, 300 if kind == "xlsx" else 3000]):
        columns = simulated_columns(seed, n_bins)
        path = saved(tmp_path, kind, columns)
        run = read_run(path)
        assert_holds(run, columns, rtol=1e-15 * (kind == "xlsx"))  # openpyxl writes 16 digits.
        assert run.provenance["sha256"] == hashlib.sha256(path.read_bytes()).hexdigest()


@pytest.mark.parametrize("kind", SAVERS)
def test_haystacs_names(tmp_path, kind):
    columns = {"f_grand_GHz": [4.09975635, 4.10241565], "x": [0.25, 3.5], "mu_KSVZ": [0.9409, 1.8818]}
    run = read_run(saved(tmp_path, kind, {name: np.array(values) for name, values in columns.items()}))
    assert (run.frequency_hz.tolist(), run.excess.tolist()) == ([4099756350, 4102415650], [0.25, 3.5])
    assert run.sensitivity == pytest.approx([1, 2], rel=1e-15)
    assert any("in GHz" in note and "SNR at KSVZ" in note for note in run.provenance["reading"])


@pytest.mark.parametrize("kind", [name for name in SAVERS if not name.startswith(("savetxt", "fortran"))])
def test_scans_labelled_with_text(tmp_path, kind):
    columns = simulated_columns()
    labels = np.where(columns["scan"] == 1, "initial", "2nd look")
    stored = labels.astype("S") if kind.startswith("hdf5") else labels
    assert_holds(
        read_run(saved(tmp_path, kind, columns | {"scan": stored})), columns | {"scan": labels}, 1e-15
    )


@pytest.mark.parametrize("kind", SAVERS)
def test_other_tables_are_read_by_name(tmp_path, kind):
    path = saved(
        tmp_path, kind, {"Frequency_Hz": np.array([1e9, 2e9, 3e9]), "power": np.array([0.5, 1.25, 3])}
    )
    table = read_table(path)
    path.unlink()
    assert [values.tolist() for values in table.numbers("power", "frequency_hz")] == [
        [0.5, 1.25, 3],
        [1e9, 2e9, 3e9],
    ]
    assert (bool(table.named("power")), bool(table.named("beta"))) == (True, False)
    assert table.place(2).endswith(("line 4", "row 4", "element 3"))
    with pytest.raises(InputError, match="run: the column 'beta' is missing"):
        table.numbers("beta")


@pytest.mark.parametrize("kind", BINARY)
def test_a_binary_file_cut_short_is_refused(tmp_path, kind):
    path = saved(tmp_path, kind, simulated_columns())
    content = path.read_bytes()
    for length in [1, 3, 9, 100, *range(131, len(content) - 1, len(content) // 23), len(content) - 1]:
        path.write_bytes(content[:length])
        with pytest.raises(InputError, match="run"):
            read_run(path)


@pytest.mark.parametrize("kind", ["gzip", "xlsx", "npz", "compressed npz", "matlab struct of columns"])
def test_where_a_format_has_checksums_damage_never_changes_a_number(tmp_path, kind):
    columns = simulated_columns()
    path = saved(tmp_path, kind, columns)
    content, n_refused = path.read_bytes(), 0
    for at in np.random.default_rng(0).integers(len(content), size=40):
        path.write_bytes(content[:at] + bytes([content[at] ^ 0x10]) + content[at + 1 :])
        try:
            run = read_run(path)
        except InputError:
            n_refused += 1
        else:
            assert_holds(run, columns, 1e-15)
    assert n_refused > 10


@pytest.mark.parametrize("kind", [kind for kind in SAVERS if kind != "gzip"])
def test_any_format_may_be_packed_with_gzip(tmp_path, kind):
    path = saved(tmp_path, kind, columns := simulated_columns())
    path.write_bytes(gzip.compress(path.read_bytes()))
    assert_holds(read_run(path), columns, 1e-15)


def test_a_dataframe():
    columns = simulated_columns()
    frame = pd.DataFrame(columns)
    for variant in (
        frame,
        frame.set_index(["scan", "frequency_hz"]),
        frame.convert_dtypes(),
        frame.astype(object),
    ):
        assert_holds(read_run(variant), columns)
    run = read_run(frame)
    frame.loc[0, "excess"] = 50
    assert run.excess[0] == columns["excess"][0]
    frame.loc[3, "sensitivity"] = -1
    with pytest.raises(InputError, match="DataFrame, position 3: the sensitivity -1 is negative"):
        read_run(frame)
