"""The real command loses no file to a signal, a full disk or a slip of the path."""

import os
import shutil
import signal
import stat
import subprocess
import sys
import time

import numpy as np
import pytest
from click.testing import CliRunner

from halobpm import Run, read_run, write_run
from halobpm_dashboard import cli
from support import CASES

resource = pytest.importorskip("resource", reason="needs POSIX signals and limits")

HALOBPM = [sys.executable, "-m", "halobpm_dashboard"]
SMALL_RUN = CASES / "three-bins.csv"
AXIONLIMITS = ["export", SMALL_RUN, "--format", "axionlimits", "-o"]


@pytest.fixture(scope="module")
def large_run(tmp_path_factory):
    path, n_bins = tmp_path_factory.mktemp("large") / "run.h5", 1_500_000
    write_run(Run(5e9 + 1e3 * np.arange(n_bins), np.random.default_rng(0).standard_normal(n_bins), 1), path)
    return path


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes()[:20] for path in folder.iterdir()}


def halobpm(*arguments, most_bytes=None, **options):
    """With `most_bytes`, the system refuses to let a file grow further, as a full disk does."""

    def limit():
        if most_bytes is not None:
            resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, most_bytes))

    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    return subprocess.run(
        [*HALOBPM, *map(str, arguments)], preexec_fn=limit, text=True, timeout=120, **options
    )


def signalled_while_writing(source, target, number, handler=signal.SIG_DFL):
    """Freezes `convert` once its draft exists, so that the signal is sure to arrive during the write."""
    with subprocess.Popen(
        [*HALOBPM, "convert", source, "-o", target, "--force"],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(number, handler),
    ) as process:
        while True:
            process.send_signal(signal.SIGSTOP)
            assert os.WIFSTOPPED(os.waitpid(process.pid, os.WUNTRACED)[1]), "the write was missed"
            if is_writing := any(target.parent.glob(".halobpm-*/*")):
                process.send_signal(number)
            process.send_signal(signal.SIGCONT)
            if is_writing:
                complaints = process.communicate(timeout=120)[1]
                return process.returncode, complaints
            time.sleep(0.002)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["old.h5", "old.csv"])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP], ids=lambda sign: sign.name)
def test_a_signal_during_the_write_keeps_the_old_file_and_leaves_nothing(large_run, tmp_path, name, number):
    (tmp_path / name).write_text("old")
    status, complaints = signalled_while_writing(large_run, tmp_path / name, number)
    assert status == (1 if number == signal.SIGINT else -number)
    assert "Traceback" not in complaints
    assert contents(tmp_path) == {name: b"old"}


@pytest.mark.slow
def test_under_nohup_a_hangup_does_not_stop_the_write(large_run, tmp_path):
    assert signalled_while_writing(large_run, tmp_path / "new.h5", signal.SIGHUP, signal.SIG_IGN)[0] == 0
    assert read_run(tmp_path / "new.h5").n_bins == 1_500_000


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "most_bytes"), [("old.h5", 0), ("old.h5", 3000), ("old.h5", 30_000_000), ("old.csv", 3000)]
)
def test_a_full_disk_gets_one_message_and_keeps_the_old_run(large_run, tmp_path, name, most_bytes):
    (tmp_path / name).write_text("old")
    result = halobpm("convert", large_run, "-o", tmp_path / name, "--force", most_bytes=most_bytes)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert f"{name}: cannot be written (File too large). Make room" in result.stderr
    assert contents(tmp_path) == {name: b"old"}


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [["convert", SMALL_RUN, "-o", "new.h5"], ["export", SMALL_RUN, "--format", "csv", "-o", "tables"]],
    ids=["HDF5 that is written as it closes", "folder"],
)
def test_a_full_disk_leaves_no_new_output(tmp_path, command):
    result = halobpm(*command, most_bytes=100, cwd=tmp_path)
    assert (result.returncode, contents(tmp_path)) == (2, {})
    assert f"{command[-1]}: cannot be written" in result.stderr


@pytest.mark.slow
@pytest.mark.parametrize("unbuffered", ["", "1"])
@pytest.mark.parametrize("command", [["analyze", SMALL_RUN, "--json"], ["--help"]], ids=["analyze", "help"])
def test_a_full_standard_output_gets_one_message(tmp_path, command, unbuffered):
    with (tmp_path / "printed").open("w") as file:
        result = halobpm(
            *command, most_bytes=100, stdout=file, env=os.environ | {"PYTHONUNBUFFERED": unbuffered}
        )
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert "the standard output cannot be written" in result.stderr


@pytest.mark.slow
def test_a_pipe_gets_the_content_and_stays_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe.csv")
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        assert halobpm("convert", SMALL_RUN, "-o", pipe).returncode == 0
        assert reader.read().startswith("# format: halobpm run 1\n")
    assert stat.S_ISFIFO(pipe.stat().st_mode)
    assert list(tmp_path.iterdir()) == [pipe]


@pytest.mark.slow
def test_the_standard_output_as_the_path_adds_to_a_log(tmp_path):
    (log := tmp_path / "log").write_text("earlier\n")
    with log.open("a") as file:
        assert halobpm(*AXIONLIMITS, "/dev/stdout", stdout=file).returncode == 0
    assert log.read_text().startswith("earlier\n# ")
    assert log.read_text().endswith("\t1e0\n")


@pytest.mark.parametrize("victim", ["run.csv", "rescan.csv", "vetoes.csv", "settings.csv"])
@pytest.mark.parametrize("link", [None, os.link, os.symlink], ids=["itself", "hard link", "symbolic link"])
@pytest.mark.parametrize("command", [["export", "--format", "csv"], ["plan", "--bandwidth", "1kHz"]], ids=str)
def test_no_input_is_replaced_under_any_name(tmp_path, monkeypatch, command, link, victim):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "run.csv").write_text("f_Hz,x,eta\n1000,0.1,1\n2000,0.2,1\n")
    (tmp_path / "rescan.csv").write_text("f_Hz,x,eta\n1000,0.3,1\n")
    (tmp_path / "vetoes.csv").write_text("2kHz:3kHz\n")
    shutil.copy(CASES.parents[1] / "data" / "example-settings.json", "settings.csv")
    if link:
        link(victim, "link.csv")
    before = contents(tmp_path)
    inputs = ["run.csv", "--rescan", "rescan.csv", "--veto-file", "vetoes.csv", "--settings", "settings.csv"]
    output = "link.csv" if link else victim
    result = CliRunner().invoke(cli.halobpm, [*command, *inputs, "-o", output])
    assert result.exit_code == 2
    assert result.stderr.startswith(f"Error: {output} is one of the inputs")
    assert contents(tmp_path) == before


@pytest.mark.slow
def test_process_does_not_replace_its_lineshape(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "line.csv").write_text(line := "relative_offset,density\n0,0\n5e-7,1\n2e-6,0\n")
    manifest = str(CASES.parents[1] / "data" / "raw-example" / "manifest.csv")
    arguments = ["process", manifest, "--workers", "1", "--lineshape", "line.csv", "-o", "line.csv"]
    result = CliRunner().invoke(cli.halobpm, arguments)
    assert (result.exit_code, (tmp_path / "line.csv").read_text()) == (2, line)
    assert "line.csv is one of the inputs" in result.stderr
