"""One simulated spectrum, laid out as spectrum analyzers and LabVIEW save theirs."""

import re
import shlex

import h5py
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from halobpm import InputError, analyze, read_run
from halobpm.processing import ProcessingSettings, process
from halobpm_dashboard import cli
from raw_spectra import spectra, write_set

(ROW,) = spectra(1, bins=400)
HZ, POWER = ROW["frequency"], ROW["power"]
DBM = 10 * np.log10(POWER) - 25
DBUV = DBM + 135


def rows(*columns, delimiter=",", end="\n"):
    return "".join(delimiter.join(f"{cell:.9f}" for cell in row) + end for row in zip(*columns, strict=True))


def trace(number, detector, values):
    head = f"TRACE {number}:\nTrace Mode;CLR/WRITE;\nDetector;{detector};\nValues;400;\n"
    return head + rows(HZ, values, delimiter=";", end=";\n")


SETTINGS = "Spectrum,simulated\n[Settings]\nFrequency,5700000000,Hz\nReference Level,60,dBuV\n\n[Trace]\n"
LABELLED = f"{SETTINGS}Sweep A,,dBuV,-0.005,0.01\nNumberPoints,400\n"
RECEIVER = "Type;simulated;\nx-Unit;Hz;\ny-Unit;dBµV;\nScan 1:\nStep;500.0;Hz\n"
TRACES = (
    RECEIVER + trace(1, "MAX PEAK", DBUV[::-1] + 3) + trace(2, "AVERAGE", DBUV) + "TRACE 3:\nMode;BLANK;\n"
)
LABVIEW = (
    "LabVIEW Measurement\t\nChannels\t1\t\nY_Unit_Label\tdBm\t\n***End***\t\t\nX_Value\tSpectrum\tComment\n"
)
PLAIN = "frequency_hz,power_dBm\n" + rows(HZ, DBM)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    manifest = write_set(tmp_path_factory.mktemp("plain"), [ROW])
    return pd.read_csv(manifest), process(manifest, workers=1).run


@pytest.fixture
def manifest(tmp_path, plain):
    """manifest(text, **cells) saves the spectrum with Windows' line ends, and returns its manifest."""

    def write(text, **cells):
        if text:
            (tmp_path / "s.dat").write_text(text, encoding="cp1252", newline="\r\n")
        plain[0].assign(file="s.dat", **cells).to_csv(tmp_path / "manifest.csv", index=False)
        return tmp_path / "manifest.csv"

    return write


def assert_same(run, plain):
    np.testing.assert_allclose(run.excess, plain[1].excess, atol=1e-4)
    np.testing.assert_allclose(run.sensitivity, plain[1].sensitivity, rtol=1e-6)


READ_AT_ONCE = {
    "unit in the trace's line": f"{LABELLED}XUnits,Hz\n{rows(HZ, DBUV)}",
    "power first": f"{LABELLED}XStart,{HZ[0]:.0f},Hz\n{rows(DBUV, HZ)}",
    "closing line": f"{PLAIN}END\n",
    "markers below": f"{PLAIN}\nMarker,Type,X,Y\n1,Normal,5.7e9,-90.1\n",
    "setting between header and rows": f"Points,400\nfrequency_hz,power_dBm\n{rows(HZ, DBM)}",
    "setting without a number last": f"{RECEIVER}Values;400\nDetector;RMS\n{rows(HZ, DBUV, delimiter=';')}",
    "blank line within": f"frequency_hz,power_dBm\n{rows(HZ[:200], DBM[:200])}\n{rows(HZ[200:], DBM[200:])}",
    "short last step": PLAIN + rows([HZ[-1] + 330], [-50]),
}


@pytest.mark.parametrize("name", READ_AT_ONCE)
def test_what_the_file_says_needs_no_flag(manifest, plain, name):
    result = process(manifest(READ_AT_ONCE[name]), workers=1)
    assert_same(result.run, plain)
    assert ("last point is left out" in repr(result)) == (name == "short last step")


ASKED = {
    "prompt": (
        f"\nC:\\lab>grab 7\ndB_per_division 10\n\ntrace_data\n{rows(HZ, DBM)}C:\\lab>\n",
        "--frequency-unit Hz --power-unit dB",
    ),
    "names among the settings": (
        f"! DATA Freq,Live,Mean\n! FREQ UNIT Hz\n! DATA UNIT dBm\nBEGIN\n{rows(HZ, DBM[::-1], DBM)}END\n",
        "--column power=Mean",
    ),
    "several traces": (TRACES, "--column block=2"),
    "traces apart by a comment": (
        f"frequency_hz,power\n{rows(HZ, POWER * 1e7)}# second sweep\n{rows(HZ, POWER[::-1] * 1e7)}",
        "--column block=1",
    ),
    "LabVIEW": (LABVIEW + rows(HZ, DBM, delimiter="\t").replace(".", ","), "--frequency-unit Hz"),
    "nothing said": (
        rows(np.arange(1, 401), DBM, HZ / 1e6),
        "--column frequency=3 --column power=2 --frequency-unit MHz --power-unit dB",
    ),
}


@pytest.mark.parametrize("name", ASKED)
def test_the_first_refusal_ends_in_all_the_flags_that_work(manifest, plain, tmp_path, name):
    text, flags = ASKED[name]
    command = ["process", str(manifest(text)), "-o", str(tmp_path / "run.h5"), "--workers", "1"]
    refusal = CliRunner().invoke(cli.halobpm, command)
    assert (refusal.exit_code, refusal.stderr.partition("command: ")[2]) == (2, f"{flags}\n")
    assert CliRunner().invoke(cli.halobpm, [*command, *shlex.split(flags)]).exit_code == 0
    assert_same(read_run(tmp_path / "run.h5"), plain)


@pytest.mark.parametrize(
    "head",
    [
        "Reference Level,60,dBuV\nfrequency_hz,power\n",
        "# Attenuation 10 dB\nfrequency_hz,Power (W)\n",
        "2031-05-01 sweep in dBuV\nfrequency_hz,power\n",
        "Ref Level Unit,dBm\nPoints,400\nfrequency_hz,power\n",
        "Trace 1,dBm\nTrace 2,W\nPoints,400\nfrequency_hz,power\n",
        "frequency_hz,power,Trace 2 (dBuV)\n",
    ],
)
def test_a_db_above_the_rows_is_never_ignored(manifest, plain, head):
    """With this integration time, the scatter of the values is just what a linear power would have."""
    columns = [HZ, DBUV, DBUV][: head.splitlines()[-1].count(",") + 1]
    path = manifest(head + rows(*columns), integration_time_s=3600 * (np.median(DBUV) / 4.343) ** 2)
    with pytest.raises(InputError, match=r"speaks of dB.*--power-unit dB\|linear"):
        process(path, workers=1)
    assert_same(process(manifest(""), ProcessingSettings(power_unit="dB"), workers=1).run, plain)


@pytest.mark.parametrize(
    "text",
    [
        f"frequency_hz,power\n{rows(HZ, DBUV)}Saved in dBuV\n",
        "frequency_hz,power,unit\n" + rows(HZ, DBUV, end=",dBuV\n"),
    ],
    ids=["below", "within"],
)
def test_nor_is_one_below_the_rows_or_within_them(manifest, text):
    with pytest.raises(InputError, match="speaks of dB"):
        process(manifest(text, integration_time_s=3600 * (np.median(DBUV) / 4.343) ** 2), workers=1)


def test_a_trace_is_chosen_by_its_heading_and_one_of_peaks_is_warned_of(manifest, plain):
    def chosen(block):
        return process(manifest(TRACES), ProcessingSettings(columns={"block": block}), workers=1)

    average = chosen("Trace 2")
    assert_same(average.run, plain)
    assert_same(process(manifest(TRACES, power_dataset="TRACE 2"), workers=1).run, plain)
    assert not any("peak" in warning for warning in average.warnings)
    assert any("'Detector;MAX PEAK') is no mean power" in warning for warning in chosen("1").warnings)
    assert analyze(chosen("1").run).verdict == "unreliable"
    with pytest.raises(InputError, match=r"no one block is called '3'.*1 \('TRACE 1'.*2 \('TRACE 2'"):
        chosen("3")


def spoiled(line, text):
    lines = PLAIN.splitlines()
    lines[line - 1] = text
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (spoiled(401, "57000995") + "END\n", "line 401: "),
        (PLAIN[:-12], "line 401: this row is cut short"),
        (PLAIN[:-5] + "\nEND\n", "line 401: this row is cut short"),
        (spoiled(200, "5700000000.0"), "line 200: there is 1 value"),
        (spoiled(4, "ERROR"), "2 blocks"),
        (spoiled(200, "ERROR"), "2 blocks"),
        (spoiled(399, "ERROR"), "2 blocks"),
        (
            LABVIEW + rows(HZ, DBM, delimiter="\t") + "5700100\n" + rows(HZ[:1], DBM[:1], delimiter="\t"),
            "line 406",
        ),
        ("#44800" + ",".join(f"{value:.6f}" for value in DBM) + "\n", "it has no frequencies"),
    ],
    ids=lambda value: str(len(value)),
)
def test_damage_is_still_refused(manifest, text, message):
    with pytest.raises(InputError, match=message):
        process(manifest(text), ProcessingSettings(frequency_unit="Hz"), workers=1)


def test_a_power_that_is_missing_does_not_end_the_block(manifest):
    text = "power_dBm,frequency_hz\n" + rows(np.where(np.arange(400) == 100, np.nan, DBM), HZ)
    for missing in ("nan", "NA", ""):
        result = process(manifest(text.replace("nan", missing)), workers=1)
        assert np.flatnonzero(np.isnan(result.stages(1).power)).tolist() == [100]


def test_a_run_and_a_manifest_still_take_no_line_below_their_rows(manifest, tmp_path):
    (tmp_path / "run.csv").write_text(
        "frequency_hz,excess,sensitivity\n" + rows(HZ, HZ * 0, HZ * 0 + 1) + "END\n"
    )
    with pytest.raises(InputError, match="line 402"):
        read_run(tmp_path / "run.csv")
    path = manifest(PLAIN)
    path.write_text(path.read_text() + "END\n")
    with pytest.raises(InputError, match="line 3"):
        process(path, workers=1)


def test_spectra_in_rows_are_told_all_that_they_need(manifest, plain):
    text = rows(*np.column_stack([HZ, DBM]))
    advice = "frequency_row = 1 and power_row = 2. If this is right, add to the command: "
    with pytest.raises(InputError, match=re.escape(f"{advice}--frequency-unit Hz --power-unit dB")):
        process(manifest(text), workers=1)
    settings = ProcessingSettings(frequency_unit="Hz", power_unit="dB")
    assert_same(process(manifest(text, frequency_row=1, power_row=2), settings, workers=1).run, plain)


def test_a_row_of_a_dataset_of_variable_length(manifest, plain, tmp_path):
    with h5py.File(tmp_path / "s.dat", "w") as file:
        for name, values in (("freqs_of_each_hz", HZ), ("spectra", POWER)):
            dataset = file.create_dataset(name, (2,), h5py.vlen_dtype(float))
            dataset[0], dataset[1] = values[:350], values
    assert_same(process(manifest("", power_dataset="spectra", power_row=2), workers=1).run, plain)
    with pytest.raises(InputError, match=r"2 rows of variable length\. Give the manifest a power_row"):
        process(manifest("", power_dataset="spectra"), workers=1)
