"""Files that are too large, unfinished, or point elsewhere."""

import gzip
import io
import pickle
import struct
import sys
import tracemalloc
import zipfile
import zlib

import h5py
import numpy as np
import pandas as pd
import pytest

from halobpm import InputError, read_run
from halobpm.common.progress import listening
from halobpm.io.table.bounds import strictly
from savers import SAVERS, hdf5, npz, root, simulated_columns

HEADER = "frequency_hz,excess,sensitivity\n"
TWO = {"frequency_hz": np.array([1.0, 2.0]), "sensitivity": np.ones(2)}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run"


def assert_refused_cheaply(path, message):
    with pytest.raises(InputError, match=message):  # The first time imports the format's library.
        read_run(path)
    tracemalloc.start()
    try:
        with pytest.raises(InputError):
            read_run(path)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("n_rows", "message"), [(10**12, "limit is 200,000,000"), (10**8, "too large for its file")]
)
def test_arrays_are_judged_by_their_stated_size(path, n_rows, message):
    with h5py.File(path, "w") as file:
        for name in ("frequency_hz", "excess", "sensitivity"):
            file.create_dataset(name, (n_rows,), float, chunks=(1000,))
    assert_refused_cheaply(path, message)
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (n_rows,)})
    with zipfile.ZipFile(path, "w") as archive:
        for name in ("frequency_hz", "excess", "sensitivity"):
            archive.writestr(f"{name}.npy", header.getvalue())
    assert_refused_cheaply(path, message)


def test_a_matlab_variable_is_judged_before_it_is_unpacked(path):
    packed = zlib.compress(struct.pack("<II", 14, 2**31) + bytes(1000))
    path.write_bytes(
        b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(packed)) + packed
    )
    assert_refused_cheaply(path, "too large for its file")


@pytest.mark.parametrize("kind", SAVERS)
def test_a_lower_limit_holds_for_every_format(path, kind):
    SAVERS[kind](path, {name: np.arange(1.0, 501) for name in ("frequency_hz", "excess", "sensitivity")})
    with strictly(most_bytes=10_000), pytest.raises(InputError, match="the limit is"):
        read_run(path)
    assert read_run(path).n_bins == 500


def test_gzip_is_unpacked_no_further_than_the_limit(path):
    path.write_bytes(gzip.compress(b"1,0,1\n" * 1_000_000) * 100)
    with strictly(most_bytes=1_000_000):
        assert_refused_cheaply(path, "too large")


def test_too_many_scans():
    rows = np.arange(1, 10_002)
    with pytest.raises(InputError, match="10,001 different scan labels, and the limit is 10,000"):
        read_run(pd.DataFrame({"f_Hz": rows, "x": 0, "eta": 1, "scan": rows}))


@pytest.mark.slow
def test_a_large_file_reports_progress_and_must_not_change_meanwhile(path):
    path.write_text(HEADER + "".join(f"{n},0.{'3' * 200},1\n" for n in range(1, 80_000)))
    steps = []
    with listening(lambda *step: steps.append(step)):
        read_run(path)
    assert len(steps) > 5
    assert steps[-1] == ("Reading the rows", path.stat().st_size, path.stat().st_size)

    def overwrite(*_):
        with path.open("r+b") as file:
            file.write(b"F")

    with listening(overwrite), pytest.raises(InputError, match="changed while it was being read"):
        read_run(path)


def test_a_dataset_that_was_never_written_is_not_zeros(path):
    for options in ({}, {"chunks": (1,)}):
        hdf5(path, TWO)
        with h5py.File(path, "r+") as file:
            file.create_dataset("excess", (2,), float, **options)
        with pytest.raises(InputError, match="'excess' was not written to its end"):
            read_run(path)


@pytest.mark.parametrize("way", ["link", "soft link to a link", "raw storage", "virtual"])
def test_hdf5_never_leads_to_another_file(path, tmp_path, way):
    hdf5(other := tmp_path / "other.h5", {"kept": [7.25, 7.25]})
    np.full(2, 7.25).tofile(raw := tmp_path / "other.bin")
    hdf5(path, TWO)
    with h5py.File(path, "r+") as file:
        if way == "link":
            file["excess"] = h5py.ExternalLink(str(other), "kept")
        elif way == "soft link to a link":
            file["away"], file["excess"] = h5py.ExternalLink(str(other), "/"), h5py.SoftLink("/away/kept")
        elif way == "raw storage":
            file.create_dataset("excess", (2,), float, external=[(str(raw), 0, 16)])
        else:
            layout = h5py.VirtualLayout((2,), float)
            layout[:] = h5py.VirtualSource(str(other), "kept", (2,))
            file.create_virtual_dataset("excess", layout)
    with h5py.File(path) as file:
        assert file["excess"][0] == 7.25
    with pytest.raises(InputError, match=r"another file|'excess' is missing") as raised:
        read_run(path)
    assert "7.25" not in str(getattr(raised.value, "preview", ""))


def test_a_path_is_only_a_path(tmp_path):
    root(tmp_path / "a.root", simulated_columns(n_bins=5))
    root(tmp_path / "a.root:grand", simulated_columns(n_bins=9))
    assert read_run(tmp_path / "a.root:grand").n_bins == 9
    with pytest.raises(InputError, match="cannot be read"):
        read_run(f"file://{tmp_path}/a.root")


def test_root_without_uproot_says_what_to_install(path, monkeypatch):
    root(path, simulated_columns())
    monkeypatch.setitem(sys.modules, "uproot", None)
    with pytest.raises(InputError, match="needs uproot"):
        read_run(path)


def test_nothing_is_unpickled(path):
    npz(path, TWO | {"excess": np.array([0.5, None])})
    with pytest.raises(InputError, match="'excess' holds pickled Python objects"):
        read_run(path)
    npz(path, TWO | {"excess": np.zeros(2), "settings": {"any": "dict"}})
    assert read_run(path).n_bins == 2
    path.write_bytes(pickle.dumps(TWO))
    with pytest.raises(InputError, match="a Python pickle"):
        read_run(path)


def test_a_matlab_file_with_a_wrong_type_code(path):
    SAVERS["matlab rows"](path, TWO | {"excess": np.zeros(2)})
    path.write_bytes(path.read_bytes().replace(struct.pack("<II", 9, 16), struct.pack("<II", 200, 16)))
    with pytest.raises(InputError, match="MATLAB file is cut short or damaged"):
        read_run(path)


def test_narrow_numbers_are_judged_by_the_memory_that_they_will_need(path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "|i1", "fortran_order": False, "shape": (8 * 10**7,)}
    )
    with zipfile.ZipFile(path, "w") as archive:
        for name in ("frequency_hz", "excess", "sensitivity"):
            archive.writestr(f"{name}.npy", header.getvalue() + bytes(78_000))
    assert_refused_cheaply(path, "too large for its file")


def test_packed_text_is_judged_by_its_rows_before_they_are_parsed(path):
    path.write_bytes(gzip.compress(HEADER.encode()) + gzip.compress(b"1,0,1\n" * 1_000_000) * 5)
    with pytest.raises(InputError, match="too large for its file"):
        read_run(path)


def test_a_run_that_cannot_fit_into_the_memory_is_refused(path, monkeypatch):
    npz(path, {name: np.arange(1.0, 2001) for name in ("frequency_hz", "excess", "sensitivity")})
    monkeypatch.setattr("halobpm.io.table.bounds.memory_limit", lambda: 100_000)
    with pytest.raises(InputError, match=r"2,000 rows need about 0\.1 MB of memory"):
        read_run(path)
