"""A DAQ's folder, a DataFrame and a slow-control log give the run that a manifest would."""

from datetime import UTC, datetime, timedelta, timezone

import h5py
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.io import savemat

from halobpm import InputError, analyze, read_run
from halobpm.io.raw.listing import files_in, is_manifest
from halobpm.io.raw.manifest import read_manifest
from halobpm.processing import ProcessingSettings, examine, process
from halobpm_dashboard import cli
from raw_spectra import spectra, write_set

AXION_HZ, BINS, BIN_HZ = 5.7e9 + 60e3, 256, 2000.0
ROWS = spectra(4, bins=BINS, bin_hz=BIN_HZ, step_hz=40e3, axions=[(AXION_HZ, 3)])
START = datetime(2030, 1, 1, 12, tzinfo=UTC)
TERMS = "degree=2"


def scalars(row, *without):
    return {name: value for name, value in row.items() if np.ndim(value) == 0 and name not in without}


def run_of(source, **settings):
    return process(source, ProcessingSettings(terms=TERMS, **settings), workers=1)


@pytest.fixture(scope="module")
def check(tmp_path_factory):
    """check(source, **settings) expects the run of the plain manifest."""
    plain = run_of(write_set(tmp_path_factory.mktemp("plain"), ROWS)).run

    def same(source, **settings):
        result = run_of(source, **settings)
        np.testing.assert_allclose(result.run.frequency_hz, plain.frequency_hz, atol=1e-3, rtol=0)
        np.testing.assert_allclose(result.run.excess, plain.excess, atol=1e-4)
        np.testing.assert_allclose(result.run.sensitivity, plain.sensitivity, rtol=1e-5)
        return result

    return same


def as_text(path, values, arrays, line="# {} = {}\n"):
    head = "".join(line.format(*pair) for pair in values.items())
    path.with_suffix(".csv").write_text(head + pd.DataFrame(arrays).to_csv(index=False))


def as_attributes(path, values, arrays):
    with h5py.File(path.with_suffix(".h5"), "w") as file:
        file.update(arrays)
        file.create_group("settings").attrs.update(values)


def as_parquet(path, values, arrays):
    frame = pd.DataFrame(arrays)
    frame.attrs = values
    frame.to_parquet(path.with_suffix(".parquet"))


def as_workbook(path, values, arrays):
    rows = [*values.items(), list(arrays), *zip(*arrays.values(), strict=True)]
    pd.DataFrame(rows).to_excel(path.with_suffix(".xlsx"), header=False, index=False)


SAVERS = {
    "comments": as_text,
    "settings": lambda *what: as_text(*what, line="{};{}\n"),
    "colons": lambda *what: as_text(*what, line="{}: {}\n"),
    "attributes": as_attributes,
    "npz": lambda path, values, arrays: np.savez(path, **values, **arrays),
    "struct": lambda path, values, arrays: savemat(path.with_suffix(".mat"), {"par": values, "data": arrays}),
    "parquet": as_parquet,
    "workbook": as_workbook,
}


def with_axis(row):
    return {"frequency_hz": row["frequency"], "power": row["power"]}


def write_folder(folder, values=scalars, arrays=with_axis, save=as_text, rows=ROWS):
    for number, row in enumerate(rows, 8):
        save(folder / f"step{number}", values(row), arrays(row))
    return folder


@pytest.mark.parametrize("name", SAVERS)
def test_a_folder_in_any_format_is_a_manifest(tmp_path, check, name):
    result = check(write_folder(tmp_path, save=SAVERS[name]))
    assert [each.file.partition(".")[0] for each in result.spectra] == ["step8", "step9", "step10", "step11"]
    assert result.warnings == ()
    assert is_manifest(tmp_path)


def test_values_may_have_other_names_and_their_units_beside_them(tmp_path, check):
    def values(row):
        own = {
            "f_c": f"{row['cavity_frequency_hz'] / 1e9!r} GHz",
            "Tsys": "600,0;mK",
            "Qfit": row["loaded_q"],
        }
        return (
            scalars(row, "cavity_frequency_hz", "system_temperature_k", "loaded_q", "field_t")
            | own
            | {"B": 90}
        )

    write_folder(tmp_path, values)
    with pytest.raises(InputError, match=r"lacks loaded_q\. .*It has 'Qfit', 'B'\..*field_t=B \[T\|kG\]"):
        run_of(tmp_path)
    check(tmp_path, columns={"loaded_q": "Qfit", "field_t": "B [kG]"})
    with pytest.raises(InputError, match="the column 'Q2' is missing"):
        run_of(tmp_path, columns={"loaded_q": "Q2"})


def test_a_value_that_is_not_clearly_a_number_is_named(tmp_path):
    write_folder(tmp_path, lambda row: scalars(row) | {"loaded_q": "20,000"})
    with pytest.raises(InputError, match="'loaded_q' is '20,000', which is no number"):
        run_of(tmp_path)
    as_text(tmp_path / "step12", scalars(ROWS[0]), with_axis(ROWS[0]))
    assert "step8.csv: 'loaded_q' is '20,000'" in run_of(tmp_path).warnings[0]


def test_set_beats_the_manifest_and_that_beats_the_files(tmp_path, check):
    write_folder(tmp_path, lambda row: scalars(row) | {"beta": 7, "field_t": 1})
    fields = [ROWS[0]["field_t"]] * 4
    table = pd.DataFrame({"file": files_in(tmp_path), "B (T)": fields, "beta": 5, "QL": [np.nan] * 4})
    table.to_csv(manifest := tmp_path / "manifest.csv", index=False)
    check(manifest, set={"beta": ROWS[0]["beta"]})


def test_set_takes_a_unit_and_refuses_what_would_do_nothing(tmp_path, check):
    write_folder(tmp_path, lambda row: scalars(row, "effective_volume_l", "beta"))
    with pytest.raises(InputError, match="--set beta=VALUE --set effective_volume_l=VALUE"):
        run_of(tmp_path)
    check(tmp_path, set={"volume_l": "1500ml", "form_factor": 0.5, "beta": 2})
    for values, message in [({"volum": 1}, "no such column"), ({"beta": "two"}, "not a number")]:
        with pytest.raises(InputError, match=message):
            run_of(tmp_path, set=values)
    check(tmp_path, set={"veff": 750, "beta": 2}, columns={"effective_volume_l": "veff [ml]"})
    with pytest.raises(InputError, match="Give effective_volume_l"):
        run_of(write_folder(tmp_path), set={"volume_l": 1})


def only_power(row):
    return {"power": row["power"]}


def offsets(row):
    return {"offset_hz": row["frequency"] - row["cavity_frequency_hz"] + 1e6, "power": row["power"]}


@pytest.mark.parametrize(
    ("axis", "arrays", "settings"),
    [
        (lambda hz: {"start_hz": hz[0], "bin_width_hz": BIN_HZ}, only_power, {}),
        (lambda hz: {"Center": f"{hz[BINS // 2] / 1e6} MHz", "Span": "512 kHz"}, only_power, {}),
        (lambda hz: {"lo_hz": hz[0] - 5e3, "start_hz": 5e3, "bin_width_hz": BIN_HZ}, only_power, {}),
        (lambda hz: {"LO [Hz]": hz[BINS // 2] - 1e6}, offsets, {}),
        (lambda hz: {}, offsets, {"columns": {"lo_hz": "cavity_frequency_hz - 1MHz"}}),
        (lambda hz: {"Start": 1, "Span": 2}, with_axis, {}),
    ],
)
def test_every_kind_of_axis_gives_the_same_run(tmp_path, check, axis, arrays, settings):
    check(
        write_folder(tmp_path, lambda row: scalars(row) | axis(row["frequency"].tolist()), arrays), **settings
    )


@pytest.mark.parametrize(("arrays", "message"), [(only_power, "no frequency axis"), (offsets, "oscillator")])
def test_the_first_refusal_names_the_axis_with_all_else(tmp_path, arrays, message):
    write_folder(
        tmp_path, lambda row: scalars(row, "beta"), lambda row: arrays(row | {"power": -row["power"]})
    )
    with pytest.raises(InputError, match=f"lacks beta.*{message}.*--power-unit dB"):
        run_of(tmp_path)


def test_a_known_oscillator_is_the_zero_of_the_offsets(tmp_path):
    write_folder(tmp_path, lambda row: scalars(row) | {"lo_hz": row["frequency"][10]})
    assert np.flatnonzero(run_of(tmp_path, mask_offset=["4kHz"]).stages(2).masked).tolist() == [12]


def test_each_group_of_a_file_has_its_own_attributes(tmp_path, check):
    with h5py.File(tmp_path / "all.h5", "w") as file:
        file.attrs["bin_width_hz"] = BIN_HZ
        for index, row in enumerate(ROWS):
            file[f"{index}/spec"] = row["power"]
            file.create_group(f"{index}/par").attrs.update(scalars(row) | {"start_hz": row["frequency"][0]})
    table = pd.DataFrame({"file": "all.h5", "dataset": [f"{index}/spec" for index in range(4)]})
    table.to_csv(tmp_path / "manifest.csv", index=False)
    check(tmp_path / "manifest.csv")


def test_a_struct_array_is_a_manifest(tmp_path, check):
    write_folder(tmp_path, lambda row: {})
    table = pd.DataFrame(map(scalars, ROWS)).assign(file=files_in(tmp_path))
    savemat(tmp_path / "par.mat", {"par": table.to_records(index=False)})
    check(tmp_path / "par.mat")


def test_other_and_broken_files_are_named_once_and_stop_nothing(tmp_path, check):
    text = (write_folder(tmp_path) / "step8.csv").read_text()
    bad = {
        "README.txt": "The run of May.\n",
        "step1.h5": "\x89HDF",
        "step2.csv": text[: text.index("\n", 3000) + 1],
    }
    bad |= {"step3.csv": text.replace("# beta", "# b2"), "step4.csv": text.replace("= 9", "= -9")}
    for name, content in (bad | {".hidden": "", "step5.csv.part": text}).items():
        (tmp_path / name).write_text(content, "latin-1")
    told = " ".join(check(tmp_path).warnings)
    assert [told.count(name) for name in (*bad, ".hidden", ".part")] == [1] * 5 + [0] * 2
    assert examine(tmp_path, AXION_HZ).coupling == pytest.approx(3, rel=0.15)


def test_the_saved_table_is_a_manifest(tmp_path, check):
    (folder := tmp_path / "daq").mkdir()
    write_folder(folder, lambda row: scalars(row, "beta"), offsets, rows=[*ROWS, ROWS[0]])
    flags = [
        "--set",
        "beta=2",
        "--column",
        "lo_hz=cavity_frequency_hz-1MHz",
        "--cut-rows",
        "5",
        "--terms",
        TERMS,
    ]
    outputs = ["-o", str(tmp_path / "run.h5"), "--table", str(tmp_path / "found.csv"), "--workers", "1"]
    assert CliRunner().invoke(cli.halobpm, ["process", str(folder), *flags, *outputs]).exit_code == 0
    assert analyze(check(tmp_path / "found.csv").run).what_if
    assert ProcessingSettings.from_run(read_run(tmp_path / "run.h5")).set == (("beta", "2"),)


def test_a_value_that_is_corrected_counts_or_is_refused(tmp_path, check):
    (folder := tmp_path / "daq").mkdir()
    factors = {"volume (l)": 2 * ROWS[0]["effective_volume_l"], "form_factor": 0.5, "T_sys [mK]": 1e4}
    write_folder(folder, lambda row: scalars(row, "effective_volume_l", "system_temperature_k") | factors)
    flags = [
        "-o",
        str(tmp_path / "run.h5"),
        "--table",
        str(saved := tmp_path / "found.csv"),
        "--workers",
        "1",
    ]
    flags += ["--terms", TERMS, "--keep", "system_temperature_k==10"]
    assert CliRunner().invoke(cli.halobpm, ["process", str(folder), *flags]).exit_code == 0
    table = pd.read_csv(saved).assign(system_temperature_k=ROWS[0]["system_temperature_k"])
    assert not factors.keys() & set(table)
    table.to_csv(saved, index=False)
    check(saved)
    write_folder(folder)
    table[["file"]].assign(form_factor=0.1).to_csv(saved, index=False)
    with pytest.raises(InputError, match="Give effective_volume_l"):
        run_of(saved)


def test_the_output_may_lie_in_the_folder_but_not_replace_a_spectrum(tmp_path):
    command = ["process", str(write_folder(tmp_path)), "--terms", TERMS, "--workers", "1", "--force", "-o"]
    outputs = ("run.h5", "run.h5", "step9.csv")
    codes = [CliRunner().invoke(cli.halobpm, [*command, str(tmp_path / name)]).exit_code for name in outputs]
    assert codes == [0, 0, 2]


def test_a_folder_of_bare_spectra_points_to_its_manifest(tmp_path, check):
    manifest = write_set(tmp_path, ROWS)
    with pytest.raises(InputError, match=r"lacks .*If manifest\.csv has them, give that file"):
        run_of(tmp_path)
    check(manifest)


def test_a_manifest_that_was_read_is_read_again_for_other_cuts(tmp_path):
    listed = read_manifest(write_folder(tmp_path))
    assert [bool(each.cut) for each in run_of(listed, cut_rows=2).spectra] == [False, True, False, False]


def test_a_frame_may_hold_the_arrays(check):
    frame = pd.DataFrame([scalars(row) | with_axis(row) for row in ROWS])
    assert np.allclose(check(frame).stages(2).power, ROWS[1]["power"], rtol=1e-5)
    check(frame.drop(columns="frequency_hz").assign(centre_hz=frame.cavity_frequency_hz, span_hz=512e3))


def test_masked_values_of_a_frame_are_left_out():
    is_spike = np.arange(BINS) == 40
    powers = [np.ma.array(row["power"] * (1 + is_spike), mask=is_spike) for row in ROWS]
    frame = pd.DataFrame([scalars(row) | with_axis(row) | {"power": powers.pop(0)} for row in ROWS])
    assert run_of(frame).stages(1).masked.tolist() == is_spike.tolist()


# ── The log. Each step takes an hour, and the log has an entry each ten minutes.


def write_log(folder, stamp=datetime.isoformat, minutes=range(0, 241, 10), step_stamp=datetime.isoformat):
    for hour, row in enumerate(ROWS):
        values = scalars(row, "field_t") | {"timestamp": step_stamp(START + timedelta(hours=hour))}
        as_text(folder / f"step{hour}", values, with_axis(row))
    log = pd.DataFrame(
        {"time": [stamp(START + timedelta(minutes=each)) for each in minutes], "mixer": minutes}
    )
    log.assign(**{"B [kG]": 90, "state": "cold"}).to_csv(folder / "log.csv", index=False)
    return folder / "log.csv"


def wall_clock(hours):
    return lambda moment: (moment + timedelta(hours=hours)).replace(tzinfo=None).isoformat(" ")


@pytest.mark.parametrize(
    ("stamp", "columns"),
    [
        (datetime.isoformat, {}),
        (datetime.timestamp, {}),
        (lambda moment: moment.astimezone(timezone(timedelta(hours=-5))).isoformat(), {}),
        (wall_clock(1), {"log_time": "time [Europe/Rome]"}),
        (wall_clock(-5), {"log_time": "time [-05:00]"}),
    ],
)
def test_a_log_gives_each_step_its_mean_and_extremes(tmp_path, check, stamp, columns):
    result = check(tmp_path, log=write_log(tmp_path, stamp), columns=columns)
    figures = result.to_frame()[["mixer_min", "mixer", "mixer_max"]].to_numpy().tolist()
    assert figures == [[60 * hour, 60 * hour + 25, 60 * hour + 50] for hour in range(4)]
    assert result.warnings == ()


def test_a_step_that_the_log_does_not_cover_has_no_value(tmp_path):
    log = write_log(tmp_path, minutes=[*range(0, 70, 10), *range(120, 241, 10)])
    manifest = read_manifest(tmp_path, ProcessingSettings(log=log, keep=["mixer_max<200"]).reading)
    assert manifest.cells["mixer"] == ["25", "", "145", "205"]
    assert [each.row for each in manifest.tunings] == [1, 3]
    assert read_manifest(tmp_path, ProcessingSettings(log=log).reading).left_out[2].cause == "not in the log"


@pytest.mark.parametrize(
    ("stamp", "step_stamp", "message"),
    [
        (wall_clock(1), datetime.isoformat, r"its own have none.*log_time=time \[ZONE\]"),
        (datetime.timestamp, wall_clock(1), r"the steps' have none.*start_time=timestamp \[ZONE\]"),
        (wall_clock(1), wall_clock(0), "had -1 h added"),
        (wall_clock(100), wall_clock(0), "covers none of the steps"),
        (lambda moment: f"{moment:%d/%m/%Y %H:%M}", datetime.isoformat, "is no time"),
    ],
)
def test_a_log_on_another_clock_is_refused(tmp_path, stamp, step_stamp, message):
    with pytest.raises(InputError, match=message):
        run_of(tmp_path, log=write_log(tmp_path, stamp, step_stamp=step_stamp))


def test_a_word_in_the_log_leaves_only_its_step_without_a_value(tmp_path):
    log = write_log(tmp_path)
    log.write_text(log.read_text().replace(",80,", ",OVERLOAD,"))
    manifest = read_manifest(tmp_path, ProcessingSettings(log=log).reading)
    assert manifest.cells["mixer"] == ["25", "", "145", "205"]
    assert "'mixer' is no number at line 10" in manifest.warnings[0]


def test_a_table_that_was_saved_with_a_log_takes_no_other(tmp_path):
    log = write_log(tmp_path)
    run_of(tmp_path, log=log).to_frame().to_csv(tmp_path / "found.csv", index=False)
    with pytest.raises(InputError, match="saved with a log's values"):
        run_of(tmp_path / "found.csv", log=log)


def test_two_clocks_without_a_zone_are_joined_with_a_warning(tmp_path, check):
    (warning,) = check(tmp_path, log=write_log(tmp_path, wall_clock(0), step_stamp=wall_clock(0))).warnings
    assert "time zone" in warning
