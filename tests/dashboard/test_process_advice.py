"""Each piece of advice from `halobpm process` is followed here, by pasting the flags that it prints."""

import re

import numpy as np
import pytest
from click.testing import CliRunner

from halobpm import analyze, read_run
from halobpm.processing import ProcessingSettings, process
from halobpm.results.verdict import verdict_of
from halobpm_dashboard.cli import halobpm
from raw_spectra import BROAD, NARROW, at, fitted_square, spectra, write_set

pytestmark = pytest.mark.slow

NOISE = (500 * 3600) ** -0.5


@pytest.fixture
def follow(tmp_path):
    """Processes with some flags, and again with the advised ones added. Gives each run and its warnings."""

    def process(manifest, flags):
        output = tmp_path / "run.h5"
        result = CliRunner().invoke(
            halobpm, ["process", str(manifest), "-o", str(output), "--workers=1", *flags]
        )
        assert result.exit_code == 0, result.stderr
        return read_run(output), " ".join(re.findall("Warning: (.*)", result.stderr))

    def both(rows, *flags):
        manifest = write_set(tmp_path / "raw", rows)
        before, warned = process(manifest, flags)
        advised = " ".join(re.findall(r"[Pp]ass ((?:--[a-z-]+[ =][-:.\w]*\w ?)+)", warned)).split()
        assert advised, warned
        kept = [
            flag for flag in flags if "auto" not in advised or not re.match("--(base|degree|window)", flag)
        ]
        return before, warned, *process(manifest, [*kept, *advised])

    return both


def verdict(run):
    return verdict_of(analyze(run)).name


@pytest.mark.parametrize(("count", "step_hz"), [(1, 0.0), (6, 40_000.0), (6, 41_370.0)])
def test_masking_the_named_bins_removes_tones(follow, count, step_hz):
    rows = spectra(count, bins=1200, step_hz=step_hz)
    for row in rows:
        for tone_hz, heights in ((5_700_050_120, [0, 90, 0]), (5_700_201_700, [40, 160, 40])):
            middle = np.abs(row["frequency"] - tone_hz).argmin()
            row["power"][middle - 1 : middle + 2] *= 1 + NOISE * np.array(heights)
    before, warned, after, still = follow(rows)
    assert count > 1 or "at 5.70005 GHz, 5.7002015 GHz" in warned
    assert (verdict(before), verdict(after), still) == ("excess", "limit", "")


def test_the_list_of_possible_spurs_can_be_pasted(follow):
    rows = spectra(4, step_hz=0, bin_hz=651.04)
    for row in rows:
        row["power"][200:1900:200] *= 1 + 3.6 * NOISE
    _, warned, _, still = follow(rows)
    assert warned.count("--mask-offset=") > 5
    assert still == ""


@pytest.mark.parametrize(
    ("setup", "flags"),
    [
        ({"cavity": NARROW, "dip": 0.1}, ["--baseline=savgol", "--no-common-gain"]),
        ({"cavity": NARROW, "dip": 0.1}, ["--degree=2", "--window-hz=300kHz", "--no-common-gain"]),
        ({"cavity": NARROW, "dip": -0.1, "step_hz": 200e3}, ["--baseline=savgol", "--no-common-gain"]),
        ({"gain": lambda offset: 1 + 0.01 * np.cos(offset / 5e4)}, ["--baseline=cavity", "--no-common-gain"]),
    ],
)
def test_the_advised_baseline_fits(follow, setup, flags):
    before, _, after, still = follow(spectra(3, **setup), *flags)
    assert (verdict(before), verdict(after), still) == ("unreliable", "limit", "")


def test_the_advised_baseline_keeps_more_of_the_line(follow):
    before, _, after, still = follow(spectra(3), "--window-hz=12kHz")
    assert after.sensitivity.max() > 2 * before.sensitivity.max()
    assert still == ""


def test_a_cavity_as_narrow_as_the_line_sends_nobody_in_a_circle(follow):
    rows = spectra(1, bins=600, cavity=BROAD | {"loaded_q": 1e6}, dip=0.1)
    *_, after, still = follow(rows, "--baseline=savgol", "--no-common-gain")
    assert verdict(after) == "limit"
    assert "--" not in still


def test_the_window_that_a_refusal_names_is_taken(tmp_path):
    command = ["process", str(write_set(tmp_path, spectra(1))), "-o", str(tmp_path / "run.csv")]
    refused = CliRunner().invoke(halobpm, [*command, "--window-hz=1001"])
    advised = re.search(r"Pass (--window-hz) (\d+)", refused.stderr).groups()
    assert (refused.exit_code, CliRunner().invoke(halobpm, [*command, *advised]).exit_code) == (2, 0)


@pytest.mark.parametrize("offset_hz", [240, 265, 290])
def test_a_line_across_two_wide_bins_gets_the_grid_that_it_needs(tmp_path, offset_hz):
    setup = {"first_hz": 1e8, "bin_hz": 600.0, "bins": 600, "cavity": BROAD | {"loaded_q": 10}}
    manifest = write_set(tmp_path, spectra(1, axions=[(1e8 + offset_hz, 3000)], **setup))
    usual, coarse = (process(manifest, ProcessingSettings(oversample=n), workers=1) for n in (None, 1))
    assert analyze(usual.run).candidates[0].coupling == pytest.approx(3000, rel=0.06)
    assert offset_hz > 280 or analyze(coarse.run).candidates[0].coupling < 2700
    assert (verdict(coarse.run), verdict(usual.run), usual.warnings) == ("unreliable", "excess", ())
    assert any("Leave out --rebin and --oversample" in warning for warning in coarse.warnings)


def test_merging_fewer_bins_as_advised_keeps_an_axion_in_its_own(follow):
    # This lies near the top of a bin of 10 kHz, and all but the foot of its line falls in the next.
    axion_hz, coupling = 5_700_007_500, 4
    rows = spectra(2, axions=[(axion_hz, coupling)])
    before, warned, after, still = follow(rows, "--rebin=20", "--baseline=savgol")
    assert "excluded at their own frequency" in warned
    assert at(before, axion_hz)[0] < 0.5 * at(after, axion_hz)[0]
    assert fitted_square(after, axion_hz) > 0.55 * coupling**2
    assert (verdict(before), verdict(after), still) == ("unreliable", "excess", "")

    # The automatic baseline is stiffer, and loses less of the axion to begin with.
    before, warned, after, still = follow(rows, "--rebin=20")
    assert "excluded at their own frequency" in warned
    assert fitted_square(after, axion_hz) > max(fitted_square(before, axion_hz), 0.55 * coupling**2)
    assert (verdict(before), verdict(after), still) == ("unreliable", "excess", "")
