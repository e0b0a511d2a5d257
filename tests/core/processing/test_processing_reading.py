"""Spectra and manifests as instruments and groups save them."""

import h5py
import numpy as np
import pandas as pd
import pytest

from halobpm import InputError, analyze
from halobpm.io.raw.manifest import read_manifest
from halobpm.processing import Lineshape, ProcessingSettings, process
from halobpm.rows.provenance import marks_of
from raw_spectra import at, fitted_square, response, spectra, write_set

AXION_HZ = 5.7e9 + 20e3
ROWS = spectra(3, bins=400, step_hz=0, axions=[(AXION_HZ, 3)])
FREQUENCY, POWERS = ROWS[0]["frequency"], np.array([row["power"] for row in ROWS])


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    """The manifest of the plain layout, and its run."""
    manifest = write_set(tmp_path_factory.mktemp("plain"), ROWS)
    return pd.read_csv(manifest), process(manifest, workers=1).run


@pytest.fixture
def check(tmp_path, plain):
    """Processes the files in `tmp_path`, with these columns in the manifest, and expects the plain run."""

    def run(cells, renamed=None, /, **settings):
        plain[0].assign(**cells).rename(columns=renamed or {}).to_csv(tmp_path / "manifest.csv", index=False)
        found = process(tmp_path / "manifest.csv", ProcessingSettings(**settings), workers=1).run
        np.testing.assert_allclose(found.excess, plain[1].excess, atol=1e-5)
        np.testing.assert_allclose(found.sensitivity, plain[1].sensitivity, rtol=1e-6)

    return run


def decibels(power):
    return 10 * np.log10(power) + 105


def write_texts(folder, head, convert, hz_per_unit=1):
    for index, power in enumerate(POWERS):
        pairs = zip((FREQUENCY / hz_per_unit).tolist(), convert(power).tolist(), strict=True)
        (folder / f"{index}.csv").write_text(
            head + "".join("{},{}\n".format(*pair) for pair in pairs), "utf-8"
        )
    return {"file": ["0.csv", "1.csv", "2.csv"]}


NUMBERED = {"columns": {"frequency": "1", "power": "2"}, "frequency_unit": "Hz"}


@pytest.mark.parametrize(
    ("head", "convert", "settings"),
    [
        ("frequency_hz,Power (W)\n", np.asarray, {}),
        ("Freq [Hz],PSD\n", np.asarray, {}),
        ("Freq [Hz],PSD (V^2/Hz)\n", np.asarray, {}),
        ("Frequency,Power\nHz,dBuV\n", decibels, {}),
        ("frequency_hz,power_dBm\n", lambda power: decibels(power) - 100, {}),
        ("frequency_hz,Level (dBµV/Hz)\n", decibels, {}),
        ("frequency_hz,Amplitude (V)\n", np.sqrt, {}),
        ("frequency_hz,ASD (V/√Hz)\n", np.sqrt, {}),
        ('"Frequency, Hz","PSD, V_rms/sqrt(Hz)"\n', np.sqrt, {}),
        ("frequency_hz,PSD (sqrt(W/Hz))\n", np.sqrt, {}),
        ("Hz,dBm\n", lambda power: decibels(power) - 100, {}),
        ("frequency_hz,power\n", decibels, {"power_unit": "dB"}),
        ("frequency_hz,magnitude\n", np.sqrt, {"power_unit": "amplitude"}),
        ("frequency_hz,counts\n", np.asarray, {"columns": {"power": "counts"}}),
        ("", np.asarray, NUMBERED),
        ("Model,SA-1\nY Axis Unit,dBm\n\nSpan,RBW,Points\n2e5,500,400\n\nDATA\n", decibels, NUMBERED),
        (
            "Trace\nNumber of Points,400\nRBW,500\nX Axis Units,Hz\nY Axis Units,dBm\nDATA\n",
            decibels,
            NUMBERED,
        ),
    ],
)
def test_every_name_and_scale_gives_the_same_run(tmp_path, check, head, convert, settings):
    check(write_texts(tmp_path, head, convert), **settings)


@pytest.mark.parametrize(
    ("head", "convert", "settings", "message"),
    [
        ("frequency_hz,power\n", decibels, {}, "looks like dB.*--power-unit dB"),
        ("frequency_hz,power\n", lambda power: decibels(power) - 33, {}, "looks like dB"),
        ("frequency_hz,power\n", lambda power: decibels(power) - 100, {}, "negative.*--power-unit dB"),
        ("frequency_hz,magnitude\n", np.sqrt, {}, "not clear on what scale 'magnitude'"),
        ("frequency_hz,Power (V)\n", np.sqrt, {}, "not clear on what scale"),
        ("frequency_hz,Power (dBm)\n", decibels, {"power_unit": "linear"}, "Leave the flag out"),
        ("Abscissa (Hz),power\n", np.asarray, {}, "command: --column .frequency=Abscissa"),
        ("", np.asarray, {}, "command: --frequency-unit Hz$"),
    ],
)
def test_what_is_in_doubt_is_asked(tmp_path, check, head, convert, settings, message):
    with pytest.raises(InputError, match=f"row 1: 0.csv: .*{message}"):
        check(write_texts(tmp_path, head, convert), **settings)


@pytest.mark.slow
def test_the_manifest_may_have_other_names_and_units(tmp_path, check):
    columns = write_texts(tmp_path, "Frequency (MHz),power\n", np.asarray, 1e6)
    columns |= {"cavity_frequency_hz": 5.7, "system_temperature_k": 600, "integration_time_s": 60}
    names = {"cavity_frequency_hz": "f_c (GHz)", "system_temperature_k": "T_sys [mK]", "loaded_q": "QL"}
    check(columns, names | {"integration_time_s": "Integration time (min)", "file": "Filename"})
    with pytest.raises(InputError, match="the unit of 'Tsys' is not known"):
        check(columns, {"system_temperature_k": "Tsys"})


def test_a_row_can_name_a_column(tmp_path, check):
    table = pd.DataFrame({"frequency_hz": FREQUENCY} | dict(zip("abc", POWERS, strict=True)))
    table.to_csv(tmp_path / "all.csv", index=False)
    check({"file": "all.csv", "column": list("abc")})
    with pytest.raises(InputError, match=r"row 3: all\.csv, column d: the column 'd' is missing"):
        check({"file": "all.csv", "power_column": list("abd")})


@pytest.mark.slow
def test_a_row_can_name_a_row_of_a_matrix(tmp_path, check):
    np.savez(tmp_path / "all.npz", frequency_hz=FREQUENCY, power=POWERS)
    check({"file": "all.npz", "row": [1, 2, 3]})
    np.savetxt(tmp_path / "all.txt", np.vstack([FREQUENCY, POWERS]))
    check({"file": "all.txt", "power_row": [2, 3, 4], "frequency_row": 1}, frequency_unit="Hz")
    np.save(tmp_path / "powers.npy", POWERS.T)
    np.save(tmp_path / "axis.npy", FREQUENCY)
    check(
        {"file": "powers.npy", "power_column": [1, 2, 3], "frequency_file": "axis.npy"}, frequency_unit="Hz"
    )


@pytest.mark.slow
def test_a_row_can_name_a_dataset(tmp_path, check):
    with h5py.File(tmp_path / "all.h5", "w") as file:
        file["frequency_hz"] = FREQUENCY
        for name, power in zip("abc", POWERS, strict=True):
            file[f"spectra/{name}"] = decibels(power)
            file[f"spectra/{name}"].attrs["units"] = "dBm"
    check({"file": "all.h5", "dataset": [f"spectra/{name}" for name in "abc"]})


@pytest.mark.slow
def test_a_row_can_name_a_sheet(tmp_path, check):
    with pd.ExcelWriter(tmp_path / "each.xlsx") as book:
        for name, power in zip("abc", POWERS, strict=True):
            pd.DataFrame({"frequency_hz": FREQUENCY, "power": power}).to_excel(
                book, sheet_name=name, index=False
            )
    check({"file": "each.xlsx", "sheet": list("abc")})


@pytest.mark.slow
@pytest.mark.parametrize("header", [False, True])
def test_the_frequencies_may_have_a_sheet_of_their_own(tmp_path, check, header):
    with pd.ExcelWriter(tmp_path / "apart.xlsx") as book:
        for name, values in (("Freq", FREQUENCY), ("FFT", POWERS.T)):
            pd.DataFrame(values).to_excel(book, sheet_name=name, index=False, header=header)
    check({"file": "apart.xlsx", "sheet": "FFT", "column": [1, 2, 3]}, frequency_unit="Hz")


def with_own_sensitivity(row, sensitivity):
    return {name: row[name] for name in ("frequency", "power", "integration_time_s")} | {
        "sensitivity": sensitivity
    }


def test_a_spectrum_with_its_own_sensitivity_needs_no_cavity(processed, plain):
    result = processed([with_own_sensitivity(row, response(row["frequency"], row)) for row in ROWS])
    assert at(result.run, AXION_HZ) == pytest.approx(at(plain[1], AXION_HZ), rel=0.01)
    record = result.run.provenance["processing"]
    assert (record["own_sensitivity"], record["field_t"]) == (True, None)
    assert result.examine(AXION_HZ).coupling == pytest.approx(3, rel=0.15)


@pytest.mark.slow
def test_a_broadband_spectrum_has_the_right_line_at_each_frequency(processed):
    frequency = 4e9 + 1e5 * np.arange(12_000)
    sensitivity, power = 1e-5 * frequency / 4e9, np.ones_like(frequency)
    axions = frequency[[600, 6000, 11_000]]
    edges = np.r_[frequency, frequency[-1] + 1e5] - 5e4
    for axion_hz in axions:  # A flat line, 2e-4 of its frequency wide.
        power += 9 * sensitivity * np.diff(np.clip((edges / axion_hz - 1) / 2e-4, 0, 1))
    row = {"frequency": frequency, "power": power, "sensitivity": sensitivity, "integration_time_s": 100}
    run = processed([row], lineshape=Lineshape([0, 2e-4], [1, 1])).run
    assert [fitted_square(run, axion_hz) for axion_hz in axions] == pytest.approx([9] * 3, rel=0.02)


def test_an_injected_axion_is_the_simulated_one_and_marks_the_run(processed, plain):
    result = processed(spectra(3, bins=400, step_hz=0), inject=(AXION_HZ, 3))
    np.testing.assert_allclose(result.run.excess, plain[1].excess, atol=0.02)
    assert marks_of(result.run) == ["injected"]
    assert marks_of(plain[1]) == []
    assert "(injected)" in repr(result)
    assert "(injected)" in repr(result.examine(AXION_HZ))
    assert any("injected" in warning for warning in analyze(result.run).warnings)
    with pytest.raises(InputError, match="lies in no spectrum"):
        processed(ROWS, inject=(5.7, 3))


def test_the_n_body_line_has_its_mode_and_mean(processed):
    (row,) = spectra(1, bins=4000, bin_hz=10.0, noise=0, gain=np.ones_like)
    row["sensitivity"] = np.ones(4000)
    power = processed([row], lineshape="n-body", inject=(5.7e9, 1e-3)).stages(1).power
    shares, offset = power / power[0] - 1, row["frequency"] / 5.7e9 - 1
    assert offset[shares.argmax()] == pytest.approx(1.7783e-7, rel=0.01)
    assert np.average(offset, weights=shares) == pytest.approx(4.2142e-7, rel=1e-3)


@pytest.mark.parametrize("attributes", [{"Units": "%"}, {"scale": 0.01}])
def test_a_spectrums_sensitivity_on_another_scale_is_refused(tmp_path, check, attributes):
    with h5py.File(tmp_path / "all.h5", "w") as file:
        file.update({"frequency_hz": FREQUENCY, "power": POWERS, "sensitivity": np.ones(400)})
        file["sensitivity"].attrs.update(attributes)
    with pytest.raises(InputError, match=r"all\.h5.*'sensitivity' (is in '%'|has the attribute 'scale')"):
        check({"file": "all.h5", "row": [1, 2, 3]})


@pytest.mark.parametrize(
    ("name", "remedy"),
    [
        ("eta", "a column named sensitivity"),
        ("sensitivity_KSVZ", "a column named sensitivity"),
        ("veto", "--mask"),
        ("mask", "--mask"),
        ("phase", None),
    ],
)
def test_a_spectrums_unused_column_is_told_once(processed, plain, name, remedy):
    result = processed([row | {name: np.ones(400)} for row in ROWS])
    np.testing.assert_array_equal(result.run.sensitivity, plain[1].sensitivity)
    assert repr(result).count(f"Not used in the spectra: '{name}'.") == 1
    warnings = [text for text in result.warnings if f"'{name}'" in text]
    assert [remedy in text and "row 1 (s1.npz)" in text for text in warnings] == [True] * bool(remedy)


@pytest.mark.parametrize("name", ["eta", "η"])
def test_a_spectrums_eta_is_its_sensitivity_only_if_the_user_says_so(processed, plain, name):
    kept = ("frequency", "power", "integration_time_s")
    rows = [{key: row[key] for key in kept} | {name: response(row["frequency"], row)} for row in ROWS]
    with pytest.raises(InputError, match=f"row 1: s1.npz.*could be an SNR.*--column .?sensitivity={name}"):
        processed(rows)
    told = processed(rows, columns={"sensitivity": name}).run
    assert told.sensitivity.max() == pytest.approx(plain[1].sensitivity.max(), rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("place", ["column", "dataset"])
def test_other_spectra_are_not_called_unused(tmp_path, plain, place):
    with h5py.File(tmp_path / "all.h5", "w") as file:
        file.update({"frequency_hz": FREQUENCY, "veto": np.zeros(400)})
        file.update(
            zip("abc" if place == "column" else ["a/power", "b/power", "c/power"], POWERS, strict=True)
        )
    plain[0].assign(file="all.h5", **{place: list("abc")}).to_csv(tmp_path / "manifest.csv", index=False)
    record = process(tmp_path / "manifest.csv", workers=1).run.provenance["processing"]
    assert record["reading"] == ["Not used in the spectra: 'veto'."]
    assert plain[1].provenance["processing"]["reading"] == []


@pytest.mark.slow
@pytest.mark.parametrize("start", [0, 1, 2])
@pytest.mark.parametrize("name", ["all.csv", "all.xlsx"])
def test_a_header_may_number_the_spectra(tmp_path, check, start, name):
    table = pd.DataFrame({"frequency_hz": FREQUENCY} | dict(enumerate(POWERS, start)))
    (table.to_csv if name == "all.csv" else table.to_excel)(tmp_path / name, index=False)
    check({"file": name, "column": start + np.arange(3)})
    if start < 2:
        with pytest.raises(InputError, match=f"{name}.*no column is headed '{start + 3}'"):
            check({"file": name, "column": [2, 3, 4]})


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (
            {"system_temperature_k": [0.6, 0.0006, 0.0006]},
            "'system_temperature_k' gives 0.0006 K.*millikelvin",
        ),
        ({"field_t": [9, 90, 90]}, "'field_t' gives 90 T.*kilogauss"),
        ({"effective_volume_l": [0.75, 750, 750]}, "'effective_volume_l' gives 750 litres.*millilitres"),
        ({"field_t": [9, -9, 9]}, "field_t is -9"),
    ],
)
def test_values_that_no_cavity_has_are_refused(tmp_path, plain, cells, message):
    plain[0].assign(**cells).to_csv(path := tmp_path / "manifest.csv", index=False)
    with pytest.raises(InputError, match=f"row 2 .*{message}"):
        read_manifest(path, check_files=False)


@pytest.mark.parametrize(
    ("name", "fields", "off"),
    [
        ("field_t", [0.003, 9, -0.002], [1, 3]),
        ("field_t", [0.1, 9, 9], []),
        ("field_kG", [90, 0.5, 90], [2]),
    ],
)
def test_under_a_hundredth_of_the_highest_field_the_magnet_is_off(tmp_path, plain, name, fields, off):
    table = plain[0].drop(columns="field_t").assign(**{name: fields})
    table.to_csv(path := tmp_path / "manifest.csv", index=False)
    manifest = read_manifest(path, check_files=False)
    assert [tuning.row for tuning in manifest.magnet_off] == off
    assert max(tuning.field_t for tuning in manifest.tunings) == pytest.approx(9)


def test_a_manifest_asks_all_its_questions_at_once(tmp_path, plain):
    names = {"system_temperature_k": "Tsys", "field_t": "B", "file": "trace"}
    plain[0].rename(columns=names).to_csv(path := tmp_path / "manifest.csv", index=False)
    flags = (
        r"--column file=NAME --column .system_temperature_k=Tsys \[K\|mK\]. --column .field_t=B \[T\|kG\].$"
    )
    with pytest.raises(InputError, match=flags):
        read_manifest(path, check_files=False)
