"""A search is followed as its folder or its manifest grows."""

import os
import shlex
import time

import numpy as np
import pytest
from click.testing import CliRunner

from halobpm import Run, Settings, analyze, read_run
from halobpm.io.raw.spectrum import RawSpectrumReader
from halobpm.processing import simulate_spectra
from halobpm.results.goal import reach_of
from halobpm_dashboard import cli
from halobpm_dashboard.catalog.reprocessing import Processing
from halobpm_dashboard.catalog.sources import Catalog
from halobpm_dashboard.catalog.watch import Follower
from halobpm_dashboard.choices.resets import Choices
from halobpm_dashboard.page.app import Page
from halobpm_dashboard.page.uploads import Inbox


class Daq:
    """Writes simulated steps, as files that have been at rest for a while, and serves them."""

    def __init__(self, root, with_manifest):
        simulate_spectra(root / "all", bins=256, spectra=16)
        self._all, self.folder = root / "all", root / "daq"
        self.folder.mkdir()
        self._lines = (self._all / "manifest.csv").read_text().splitlines(keepends=True)
        self.served = self.folder / "manifest.csv" if with_manifest else self.folder
        for step in range(1, 11):
            self.write(step)
        self.catalog = Catalog([str(self.served)], Choices(Settings()), processing=Processing(workers=1))
        self.catalog.follower = Follower(self.catalog)
        self.catalog.check()

    def write(self, step, change=str, age=60):
        path = self.folder / f"spectrum-{step:03}.csv"
        path.write_text(change((self._all / path.name).read_text()))
        os.utime(path, (time.time() - age,) * 2)
        if self.served.is_file() or self.served.suffix:
            self.served.write_text("".join(self._lines[: 2 + len(list(self.folder.glob("spectrum*")))]))

    def shown(self):
        self.catalog.follower.poll(0)
        return self.catalog.first


@pytest.fixture(params=["folder", "manifest"])
def daq(request, tmp_path):
    return Daq(tmp_path, request.param == "manifest")


def assert_as_its_command_gives(source):
    words = shlex.split(source.command(Settings()).splitlines()[0])[1:]
    assert CliRunner().invoke(cli.halobpm, [*words, "--workers", "1"]).exit_code == 0
    for name in ("frequency_hz", "excess", "sensitivity"):
        np.testing.assert_array_equal(getattr(source.run, name), getattr(read_run("processed.h5"), name))


@pytest.mark.slow
def test_a_new_step_is_read_alone_and_keeps_the_terms_until_the_data_have_grown(daq, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    read, rows = RawSpectrumReader.read, []
    monkeypatch.setattr(RawSpectrumReader, "read", lambda self, row: rows.append(row.row) or read(self, row))
    first = daq.shown()
    assert daq.shown() is first
    for step, keeps_terms in ((11, True), (12, True), (13, False)):
        rows.clear()
        daq.write(step)
        source = daq.shown()
        assert (rows, source.live.amount, source.live.problem) == ([step], f"{step} steps", "")
        assert source.live.cavity_hz == 5.7e9 + round((step - 8.5) * 41_370)
        assert ("--terms" in source.command(Settings())) == keeps_terms
        assert_as_its_command_gives(source)


@pytest.mark.slow
@pytest.mark.parametrize(
    "spoil",
    [lambda text: text[: text.index("\n", 4000) + 1], lambda text: "", lambda text: text[:-9] + "oops\n"],
    ids=["cut short", "empty", "bad cell"],
)
def test_a_half_written_file_waits_and_a_bad_one_stops_no_other(daq, spoil, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("halobpm.processing.following.SETTLE_SECONDS", 30)
    daq.write(11, spoil, age=0)
    assert (daq.shown().live.amount, daq.shown().live.problem) == ("10 steps", "")
    daq.write(11, spoil)
    daq.write(12)
    assert daq.shown().live.amount == "11 steps"
    assert "spectrum-011.csv" in daq.shown().live.problem
    assert_as_its_command_gives(daq.shown())
    daq.write(11)
    assert (daq.shown().live.amount, daq.shown().live.problem) == ("12 steps", "")


@pytest.mark.slow
def test_the_line_warns_once_steps_stop_and_the_planner_starts_from_the_goal(daq):
    def line():
        page = Page(daq.catalog, {"expected": ["0"]}, Inbox(0))
        assert page.state.known_for_plan["target"] == "3"
        return page.bridge.regions["shift"]

    daq.catalog.goal = 3.0
    assert "stopped coming" in line()
    daq.write(11)
    daq.shown()
    assert "<b>11 steps</b> · last just now" in line()
    assert "warning" not in line()


def test_a_bin_is_at_the_goal_once_all_its_scans_give_the_target_snr():
    # For g = 2 and an SNR of 4, η must reach 1. Two scans of 0.8 do, as 0.8·√2 = 1.13.
    hz, eta = [1e9, 2e9, 3e9, 4e9, 5e9, 3e9], [1.1, 0.9, 0.8, 0.5, 0.5, 0.8]
    run = Run(hz, np.zeros(6), eta, [1] * 5 + [2])
    reach = reach_of(analyze(run, target_snr=4), 2)
    assert (reach.share, reach.short_hz.tolist()) == (0.4, [[2e9, 2e9], [4e9, 5e9]])
    assert reach_of(analyze(run, target_snr=4, band=[(0.5e9, 2.5e9)]), 2).share == 0.5
