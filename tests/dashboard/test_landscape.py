"""The landscape figure, and overlays on it and on the map. The overlays are simulated."""

from xml.etree import ElementTree

import numpy as np
import pytest

from exporting import EV_PER_HZ, halobpm
from halobpm import analyze
from halobpm.io.published import read_published
from halobpm_dashboard.choices.screen import Screen
from halobpm_dashboard.exports.overlays import read_overlay
from halobpm_dashboard.scenes.landscape import Limits, landscape
from halobpm_dashboard.scenes.update_map import map_scene
from support import CASES

SIZE = 1000, 550
OWN = "Ours", np.array([5.6e9, 5.601e9]), np.array([2e-14, 3e-14])
FAR = "Theirs", np.array([9e9, 11e9]), np.array([5e-14, 5e-14])
ONE_FREQUENCY = "One", np.array([7e9, 7e9]), np.array([8e-14, 8e-14])


def drawn(*others, **ranges):
    return landscape(Limits(OWN, (5.6e9, 5.601e9), 1, False, others, 77.6), [], SIZE, **ranges)


def length_on_screen(line, scene):
    across, up = scene.x.fraction(line.x).clip(0, 1), scene.y.fraction(line.y).clip(0, 1)
    return np.nansum(np.hypot(np.diff(across), np.diff(up)))


@pytest.mark.parametrize("n_rows", [1, 2])
def test_a_limit_at_one_frequency_is_a_line_up_from_its_coupling(n_rows):
    scene = drawn(("One", ONE_FREQUENCY[1][:n_rows], ONE_FREQUENCY[2][:n_rows]), FAR).scene
    (line,) = (line for line in scene.lines if line.name == "One")
    assert (np.nanmin(line.y), np.nanmax(line.y)) == (8e-14, scene.y.high)
    assert length_on_screen(line, scene) > 0.1


def test_each_limit_in_view_is_named_on_the_plot_and_no_two_look_alike():
    others = [(f"Limit {n}", FAR[1] * (1 + n), FAR[2]) for n in range(30)]
    scene = drawn(*others).scene
    assert len({(line.color, line.dash) for line in scene.lines}) == 31
    assert {line.name for line in scene.lines} <= {label.text for label in scene.labels}
    closer = drawn(*others, band_hz=(1e9, 12e9), heights=(1e-15, 1e-12)).scene
    assert (closer.x.ends, closer.y.ends) == ((1e9, 12e9), (1e-15, 1e-12))
    assert [label.text for label in closer.labels if "Limit" in label.text] == ["Limit 0"]


def test_a_narrow_run_gets_an_inset_that_hides_no_limit():
    assert drawn().inset is None
    scene, inset = drawn(FAR, ONE_FREQUENCY)
    assert np.ptp(inset.scene.x.fraction(OWN[1])) > 0.9
    (left, right), (bottom, top) = inset.place
    for line in scene.lines:
        across, up = scene.x.fraction(line.x), scene.y.fraction(line.y)
        assert not np.any((left < across) & (across < right) & (bottom < up) & (up < top))
        assert length_on_screen(line, scene) > 0.1


def test_the_map_shows_every_overlay_that_its_key_lists():
    analysis = analyze(CASES / "narrow.csv")
    inside = sum(analysis.band_hz) / 2 * EV_PER_HZ
    limits = [read_published(f"{inside} {n + 2}e-14\n".encode(), f"at {n}") for n in range(6)]
    scene = map_scene(
        Screen.of(analysis, published=(*limits, read_published(b"1e-3 1e-13\n2e-3 1e-13\n", "at a distance")))
    )
    lines = [line for line in scene.lines if line.name.startswith("at ")]
    assert {entry.name for entry in scene.key if entry.name.startswith("at ")} == {
        f"at {n}" for n in range(6)
    }
    assert len({(line.color, line.dash) for line in lines}) == 6
    assert all(length_on_screen(line, scene) > 0.03 for line in lines)


@pytest.mark.parametrize(
    ("file", "given", "name"),
    [
        ("a.txt", "a.txt", "a.txt"),
        ("a.txt", "a.txt:ADMX, arXiv:2110.06096", "ADMX, arXiv:2110.06096"),
        ("12:30 run.txt", "12:30 run.txt", "12:30 run.txt"),
        ("12:30 run.txt", "12:30 run.txt:Noon", "Noon"),
    ],
)
def test_an_overlay_takes_a_label_and_its_path_may_hold_a_colon(tmp_path, file, given, name):
    (tmp_path / file).write_text("2.3e-5 2e-14\n2.4e-5 3e-14\n")
    assert read_overlay(str(tmp_path / given), False).name == name


@pytest.mark.slow
def test_the_command_draws_labels_as_text_within_the_given_ranges(tmp_path):
    (tmp_path / "far.txt").write_text("# mass [eV]  g [GeV^-1]\n3e-5 8e-14\n3e-5 1\n")
    command = "export", CASES / "narrow.csv", "--format", "landscape", "-o", tmp_path / "last.svg"
    flags = "--overlay", f"{tmp_path / 'far.txt'}:$Far$ <b>", "--title", "This work"
    ranges = "--mass-range", "10ueV:100ueV", "--coupling-range", "1e-17:1e-11"
    assert halobpm(*command, *flags, *ranges).exit_code == 0
    parser = ElementTree.XMLParser(target=ElementTree.TreeBuilder(insert_comments=True))
    svg = ElementTree.parse(tmp_path / "last.svg", parser)
    words = [comment.text.strip() for comment in svg.iter(ElementTree.Comment)]
    assert words.count("This work") == 2  # Beside the run, and in its inset.
    assert {"$Far$ &lt;b&gt;", "simulated", "10⁻¹⁷", "10⁻¹¹", "100"} <= set(words)


@pytest.mark.parametrize(
    "flag",
    ["--mass-range=1e-5:4e-5", "--mass-range=4GHz", "--coupling-range=1e-12:1e-15", "--coupling-range=0:1"],
)
def test_a_range_that_is_unclear_or_backwards_is_refused(tmp_path, flag):
    refusal = halobpm("export", "demo", "--format", "landscape", "-o", tmp_path / "last.svg", flag)
    assert (refusal.exit_code, flag.partition("=")[0] in refusal.stderr) == (2, True)
