"""`halobpm examine`."""

import json

import pytest
from click.testing import CliRunner

from halobpm_dashboard.cli import halobpm
from raw_spectra import spectra, write_set


@pytest.fixture(scope="module")
def manifest(tmp_path_factory):
    return write_set(tmp_path_factory.mktemp("raw"), spectra(7, bins=1600, step_hz=100e3))


def run(manifest, *flags):
    return CliRunner().invoke(halobpm, ["examine", str(manifest), *map(str, flags)])


@pytest.mark.slow
def test_an_injected_axion_is_examined_in_words_json_and_a_figure(manifest, tmp_path):
    flags = "--at", "5.7003GHz", "--inject", "5.7003GHz:4", "--lineshape", "n-body"
    words = run(manifest, *flags, "--figure", tmp_path / "figure.pdf").stdout
    assert words.count("? Yes.") == 3
    assert "(injected)" in words
    assert (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF")
    found = json.loads(run(manifest, *flags, "--json").stdout)
    assert found["coupling"] == pytest.approx(4, rel=0.06)
    assert min(found["log10_over_pickup"], found["log10_over_tone"], found["excess"]) > 10
    assert 0.01 < found["steady_p"] < 1
    assert [each["row"] for each in found["spectra"]] == [1, 2, 3, 4, 5, 6, 7]


def test_a_question_without_an_answer_is_null(manifest):
    found = json.loads(run(manifest, "--at", "5.69965GHz", "--json").stdout)
    assert (found["steady_p"], found["log10_over_pickup"], len(found["spectra"])) == (None, None, 1)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "--at"),
        (["--at", "here"], "--at: 'here'"),
        (["--at", "6GHz"], "no spectrum covers 6 GHz"),
        (["--at", "5.7GHz", "--inject", "5.7GHz"], "a frequency and a g_γ"),
        (["--at", "5.7GHz", "--column", "excess=x"], "not a column role"),
        (["--at", "5.7GHz", "--figure", "figure.txt"], ".pdf, .svg or .png"),
    ],
)
def test_bad_flags_are_refused(manifest, flags, message):
    result = run(manifest, *flags)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
