"""Names, units and normalizations: what is recognized, and what is asked."""

import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from halobpm import InputError, LayoutError, analyze, read_run
from savers import hdf5, sheet_rows, text, workbook
from support import optional

HZ_PER_EV = 2.417989242e14  # CODATA


def read(frequency="frequency_hz", excess="excess", sensitivity="sensitivity", **layout):
    return read_run(pd.DataFrame({frequency: [2.0], excess: [0.5], sensitivity: [3.0]}), **layout)


@pytest.mark.parametrize(
    ("names", "hz"),
    [
        (["FREQUENCY_HZ", " f / Hz", "frequencyHz", "bin centre frequency [Hz]"], 1),
        (["nu_kHz", "ν (kHz)"], 1e3),
        (["freq_MHz", "freq_mhz", "Freq. in MHz", "fMHz"], 1e6),
        (["Frequency (GHz)", "f_grand_GHz", "GHz frequency", "nu_a [GHz]"], 1e9),
        (["mass_eV", "m_a (eV)", "m_eV"], HZ_PER_EV),
        (
            ["mass [µeV]", "m_a (μeV)", "axion mass ueV", "ma_mueV", r"$m_a$ [$\mu$eV]", "m (micro-eV)"],
            HZ_PER_EV / 1e6,
        ),
        (["mass_neV"], HZ_PER_EV / 1e9),
        (["mass (meV)"], HZ_PER_EV / 1e3),
    ],
)
def test_the_unit_comes_from_the_name(names, hz):
    for name in names:
        assert read(name).frequency_hz[0] == pytest.approx(2 * hz, rel=1e-9), name


@pytest.mark.parametrize(
    "name",
    ["f", "nu", "mass", "f_mHz", "mass_MeV", "m (?eV)", "m (ÂµeV)", "mass (n eV)", "f (10 kHz)", "f (1e9 Hz)",
     "m [10^-6 eV]", "f (Hz or GHz)", "f (G Hz)", "f (×10⁹ Hz)"],
)  # fmt: skip
def test_a_unit_is_never_guessed(name):
    for layout in ({}, {"columns": {"frequency": name}}):
        with pytest.raises(LayoutError, match="--frequency-unit") as raised:
            read(name, **layout)
        assert "frequency_unit" in raised.value.needs


@pytest.mark.parametrize("name", ["f diff (kHz)", "delta_f_Hz", "IF (MHz)", "cavity_frequency_hz", "meV"])
def test_other_frequencies_are_not_taken_for_the_bins(name):
    with pytest.raises(LayoutError, match="--column frequency=NAME"):
        read(name)


@pytest.mark.parametrize(
    ("name", "layout", "coupling"),
    [
        ("Eta", {}, 1),
        ("η", {}, 1),
        ("mu_KSVZ", {}, 0.97),
        ("SNR at DFSZ", {}, 0.36),
        ("ksvzSNR", {"sensitivity_at": "ksvz"}, 0.97),
        ("mu_KSVZ", {"columns": {"sensitivity": "mu ksvz"}}, 0.97),
        ("mu KSVX", {"sensitivity_at": "KSVZ"}, 0.97),
        ("snr", {"sensitivity_at": 2}, 2),
        ("snr", {"columns": {"sensitivity": "snr"}}, 1),
        ("sensitivity", {"sensitivity_at": "DFSZ"}, 0.36),
    ],
)
def test_the_coupling_at_which_the_sensitivity_is_the_snr(name, layout, coupling):
    assert read(sensitivity=name, **layout).sensitivity[0] == pytest.approx(3 / coupling**2)


@pytest.mark.parametrize(
    ("name", "layout"),
    [
        ("mu", {}),
        ("SNR", {}),
        ("sensitivity (× KSVZ)", {}),
        ("mu KSVX", {"columns": {"sensitivity": "mu KSVX"}}),
        ("mu_KSVZ", {"sensitivity_at": 1}),
        ("snr_2_KSVZ", {"columns": {"sensitivity": "snr_2_KSVZ"}}),
    ],
)
def test_an_unclear_coupling_is_asked_for(name, layout):
    with pytest.raises(LayoutError, match="--sensitivity-at") as raised:
        read(sensitivity=name, **layout)
    assert raised.value.needs == ["sensitivity_at"]


def test_a_mass_is_not_in_hertz():
    with pytest.raises(LayoutError, match="'mass' is a mass"):
        read("mass", frequency_unit="GHz")


def test_the_question_carries_what_a_form_needs(tmp_path):
    text(path := tmp_path / "run.csv", {"f": [4.5, 4.75], "z": [1, 2], "mu": [3, 4]})
    with pytest.raises(LayoutError, match=r"run\.csv, line 1: .*--column excess=NAME") as raised:
        read_run(path)
    error = pickle.loads(pickle.dumps(raised.value))
    assert (error.names, error.preview) == (["f", "z", "mu"], [["4.5", "1", "3"], ["4.75", "2", "4"]])
    assert error.columns == {"frequency": "f", "sensitivity": "mu"}
    assert (error.needs, str(error)) == (["columns", "frequency_unit", "sensitivity_at"], str(raised.value))


def test_rival_columns():
    frame = pd.DataFrame({"mass_eV": [1], "f_Hz": [2], "x": [3], "excess": [4], "eta": [5], "snr": [6]})
    run = read_run(frame)
    assert (run.frequency_hz[0], run.excess[0], run.sensitivity[0]) == (2, 4, 5)
    assert "Not used: 'mass_eV', 'x', 'snr'." in run.provenance["reading"]
    frame.columns = ["f_Hz", "f_Hz", "x", "excess", "eta", "mu_KSVZ"]
    with pytest.raises(LayoutError, match=r"frequency: 'f_Hz#1', 'f_Hz#2'.*sensitivity: 'eta', 'mu_KSVZ'"):
        read_run(frame)
    assert read_run(frame, columns={"frequency": "f_Hz#2", "sensitivity": "eta"}).frequency_hz[0] == 2


@pytest.mark.parametrize("kind", ["sheets", "groups"])
def test_one_column_chooses_among_several_tables(tmp_path, kind):
    tables = {"a": {"f_Hz": [1, 2], "x": [3, 4], "eta": [1, 1], "veto": [1, 1]}}
    tables["b"] = {"f_Hz": [5, 6], "x": [7, 8], "eta": [2, 2]}
    path = tmp_path / "run"
    if kind == "sheets":
        workbook(path, notes=[["Some words"]], **{name: sheet_rows(table) for name, table in tables.items()})
    else:
        hdf5(
            path, {f"{name}/{key}": values for name, table in tables.items() for key, values in table.items()}
        )
    with pytest.raises(LayoutError, match="'a/f_Hz', 'b/f_Hz'"):
        read_run(path)
    run = read_run(path, columns={"frequency": "b/f_Hz"})
    assert (run.excess.tolist(), run.sensitivity.tolist(), run.veto.any()) == ([7, 8], [2, 2], False)


@pytest.mark.parametrize(("unit", "power"), [("kHz", 3), ("MHz", 6), ("GHz", 9)])
@pytest.mark.parametrize("decades", [(-6, 4), (0.1, 0.9), (3.1, 3.9), (0.9, 1.1)])
def test_a_change_of_unit_only_moves_the_decimal_point(unit, power, decades):
    rng = np.random.default_rng(power)
    typed = {Decimal(f"{10 ** rng.uniform(*decades):.{rng.integers(3, 16)}g}") for _ in range(3000)}
    run = read_run(pd.DataFrame({f"f_{unit}": list(map(float, typed)), "x": 0.5, "eta": 1}))
    assert run.frequency_hz.tolist() == [float(value.scaleb(power)) for value in typed]


def test_a_formula_that_was_never_computed_is_not_an_empty_cell(tmp_path):
    rows = [["Simulated"], [], ["f_Hz", "x", "eta"], [1, None, 1], [2, "0,5", 1.5], [3, 1, 2]]
    workbook(path := tmp_path / "run.xlsx", run=rows)
    run = read_run(path)
    assert (run.simulated, run.excess[1], run.sensitivity[1]) == (True, 0.5, 1.5)
    workbook(path, run=[*rows, [4, "=1+1", 1]])
    with pytest.raises(InputError, match="sheet 'run', row 7: a formula has no stored value"):
        read_run(path)


def test_haystacs_own_sheet():
    sheet, table = optional("real/haystac/candidates-as-kept.xlsx"), optional("real/haystac/candidates.csv")
    with pytest.raises(LayoutError, match=r"'f'.*'mu KSVX'.*--frequency-unit.*--sensitivity-at"):
        read_run(sheet)
    expected = read_run(table)
    for columns in ({}, {"frequency": "f", "excess": "x", "sensitivity": "mu KSVX"}):
        run = read_run(sheet, columns=columns, frequency_unit="GHz", sensitivity_at="KSVZ")
        assert run.frequency_hz.tolist() == expected.frequency_hz.tolist()
        assert run.excess.tolist() == expected.excess.tolist()
        assert run.sensitivity == pytest.approx(expected.sensitivity, rel=1e-14)
        assert analyze(run).limit.bpm == pytest.approx(analyze(expected).limit.bpm, rel=1e-9)


def test_the_blocks_of_pandas_are_named_as_the_cause(tmp_path):
    hdf5(path := tmp_path / "run.h5", {"run/axis1": [0, 1], "run/block0_values": np.ones((2, 3))})
    with pytest.raises(InputError, match=r"pandas.*Parquet or CSV"):
        read_run(path)
