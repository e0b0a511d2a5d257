"""Saves named arrays in each format that halobpm reads, as other programs would."""

import gzip
import itertools

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat


def simulated_columns(seed=0, n_bins=40):
    """A run with full-precision numbers, a hole, vetoes and a rescan."""
    rng = np.random.default_rng(seed)
    frequency = 10 ** rng.uniform(4, 11) * (1 + 1e-6 * np.cumsum(rng.uniform(0.9, 1.1, n_bins)))
    again = np.flatnonzero(rng.random(n_bins) < 0.3)
    n_rows = n_bins + len(again)
    excess = rng.standard_normal(n_rows)
    excess[rng.integers(n_rows)] = np.nan
    return {
        "frequency_hz": np.r_[frequency, frequency[again]],
        "excess": excess,
        "sensitivity": 10 ** rng.uniform(-9, 3) * rng.uniform(0.5, 1, n_rows),
        "scan": np.repeat([1, 2], [n_bins, len(again)]),
        "veto": rng.random(n_rows) < 0.1,
    }


def assert_holds(run, columns, rtol=0):
    for name in ("frequency_hz", "excess", "sensitivity"):
        np.testing.assert_allclose(getattr(run, name), columns[name], rtol=rtol, atol=0, err_msg=name)
    assert run.scan.tolist() == [str(label) for label in columns["scan"]]
    assert run.veto.tolist() == list(columns["veto"])


def text(path, columns, **options):
    pd.DataFrame(columns).to_csv(path, **{"index": False} | options)


def savetxt(path, columns, **options):
    np.savetxt(path, np.column_stack(list(columns.values())), header=" ".join(columns), **options)


def fortran(path, columns):
    savetxt(path, columns, fmt="%26.17E")
    path.write_text(path.read_text().replace("E", "D"))


def gzipped(path, columns):
    text(path, columns)
    path.write_bytes(gzip.compress(path.read_bytes()))


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append([None if cell != cell else cell for cell in row])
    book.save(path)


def sheet_rows(columns):
    return [list(columns), *zip(*(np.asarray(values).tolist() for values in columns.values()), strict=True)]


def npz(path, columns, save=np.savez):
    with path.open("wb") as file:
        save(file, **columns)


def records(columns):
    return np.rec.fromarrays(list(columns.values()), names=list(columns))


def npy(path, columns):
    with path.open("wb") as file:
        np.save(file, records(columns))


def hdf5(path, columns, **options):
    with h5py.File(path, "w") as file:
        for name, values in columns.items():
            file.create_dataset(name, data=values, **options)


def matlab73(path, columns, as_rows=False):
    """MATLAB's layout: its header in a user block, every array transposed, and a class on each.

    A list of dictionaries is saved as a struct array.
    """

    def save(name, values):
        values = np.asarray(values)
        matrix = values if values.ndim == 2 else values.reshape((1, -1) if as_rows else (-1, 1))
        kind = {"b": "logical", "U": "cell"}.get(values.dtype.kind, "double")
        if kind == "cell":
            cells = []
            for label in matrix.flat:
                cells.append(file.create_dataset(next(hidden), data=[[ord(c)] for c in label], dtype="u2"))
                cells[-1].attrs["MATLAB_class"] = np.bytes_("char")
            matrix = np.array([cell.ref for cell in cells], h5py.ref_dtype).reshape(matrix.shape)
        else:
            matrix = matrix.astype("u1" if kind == "logical" else float)
        file.create_dataset(name, data=matrix.T).attrs["MATLAB_class"] = np.bytes_(kind)
        return file[name].ref

    hidden = (f"#refs#/{index}" for index in itertools.count())
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in columns.items():
            if isinstance(values, list) and isinstance(values[0], dict):
                file.create_group(name).attrs["MATLAB_class"] = np.bytes_("struct")
                for field in values[0]:
                    references = [[save(next(hidden), element[field])] for element in values]
                    file[name].create_dataset(field, data=np.array(references, h5py.ref_dtype))
            else:
                save(name, values)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file, Platform: GLNXA64".ljust(124) + b"\0\2IM")


def root(path, columns, method="mktree"):
    uproot = pytest.importorskip("uproot")
    with path.open("w+b") as stream, uproot.recreate(stream) as file:
        getattr(file, method)("grand", columns)


SAVERS = {
    "csv": text,
    "csv with an index": lambda path, columns: text(path, columns, index=True),
    "semicolons and decimal commas": lambda path, columns: text(path, columns, sep=";", decimal=","),
    "quoted decimal commas": lambda path, columns: text(path, columns, decimal=",", quoting=1),
    "tabs in UTF-16": lambda path, columns: text(
        path, columns, sep="\t", encoding="utf-16", lineterminator="\r\n"
    ),
    "savetxt": savetxt,
    "fortran": fortran,
    "gzip": gzipped,
    "xlsx": lambda path, columns: workbook(path, run=sheet_rows(columns)),
    "npz": npz,
    "compressed npz": lambda path, columns: npz(path, columns, np.savez_compressed),
    "npy records": npy,
    "parquet": lambda path, columns: pd.DataFrame(columns).to_parquet(path),
    "hdf5": hdf5,
    "hdf5 records in a group": lambda path, columns: hdf5(
        path, {"a/b": records(columns)}, compression="gzip"
    ),
    "matlab rows": lambda path, columns: savemat(path, columns, appendmat=False),
    "matlab struct of columns": lambda path, columns: savemat(
        path, {"run": columns}, appendmat=False, oned_as="column", do_compression=True
    ),
    "matlab 7.3 columns": matlab73,
    "matlab 7.3 rows": lambda path, columns: matlab73(path, columns, as_rows=True),
    "root tree": root,
    "root rntuple": lambda path, columns: root(path, columns, "mkrntuple"),
}
