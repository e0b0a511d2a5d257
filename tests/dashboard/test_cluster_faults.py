"""A Dask cluster that cannot do the work gets one message. Every process here listens on loopback."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest

pytestmark = pytest.mark.slow
distributed = pytest.importorskip("distributed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
HIDDEN = "raise ModuleNotFoundError(\"No module named 'halobpm'\")"
# The command, with 4 s instead of 10 for the scheduler to answer in.
IMPATIENT = (
    "from halobpm.common import workers; workers._ANSWER_SECONDS = 4; import halobpm_dashboard.__main__"
)
OLDER_AND_SLOW = "import time; time.sleep(5); __version__ = '0.0.1'"


class Cluster:
    """A scheduler and workers as Dask's own commands start them."""

    def __init__(self, folder, stack):
        self._folder, self._stack = folder, stack

    def start_scheduler(self, halobpm=None):
        file = self._folder / "scheduler.json"
        self.scheduler = self._dask("scheduler", "--port", "0", "--scheduler-file", file, halobpm=halobpm)
        while not (file.exists() and file.read_text().endswith("}")):
            assert self.scheduler.poll() is None
            time.sleep(0.05)
        self.address = json.loads(file.read_text())["address"]
        self.client = distributed.Client(self.address, set_as_default=False)
        self._stack.callback(self.client.close)

    def start_worker(self, halobpm=None):
        self.worker = self._dask("worker", self.address, "--no-nanny", "--nthreads", "1", halobpm=halobpm)
        self.client.wait_for_workers(1, timeout=120)

    def start_outcomes(self, trials=16_000_000, wait_seconds=1, is_impatient=False):
        """Starts work that by default would take hours."""
        command = ["-c", IMPATIENT] if is_impatient else ["-m", "halobpm_dashboard"]
        command += ["outcomes", "--trials", str(trials), "--scheduler", self.address]
        environment = os.environ | {"HALOBPM_WORKER_WAIT": str(wait_seconds)}
        return self._start(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, env=environment
        )

    def wait_until_busy(self, command):
        while not any(self.client.processing().values()):
            assert command.poll() is None, command.stderr.read()
            time.sleep(0.05)
        self.client.close()

    def _dask(self, *arguments, halobpm):
        """`halobpm` is the source of a module that takes the place of the installed package."""
        (folder := self._folder / arguments[0]).mkdir()
        if halobpm:
            (folder / "halobpm.py").write_text(halobpm)
        environment = os.environ | {"PYTHONPATH": str(folder), "DASK_TEMPORARY_DIRECTORY": str(folder)}
        return self._start(["-m", "dask", *arguments, *LOOPBACK], env=environment, stderr=subprocess.DEVNULL)

    def _start(self, arguments, **options):
        process = self._stack.enter_context(subprocess.Popen([sys.executable, *arguments], **options))
        self._stack.callback(process.kill)
        return process


@pytest.fixture
def cluster(tmp_path):
    with ExitStack() as stack:
        yield Cluster(tmp_path, stack)


def message_of(command):
    complaints = command.communicate(timeout=120)[1]
    lines = [line for line in complaints.splitlines() if "%" not in line]
    assert (command.returncode, len(lines)) == (2, 1), complaints
    return lines[0]


def test_a_cluster_without_workers(cluster):
    cluster.start_scheduler()
    assert "has no workers" in message_of(cluster.start_outcomes())


def test_the_work_waits_for_workers_from_a_batch_queue(cluster):
    cluster.start_scheduler()
    command = cluster.start_outcomes(trials=64, wait_seconds="")
    assert "Waiting for one for up to 3,600 s" in next(line for line in command.stderr if "%" not in line)
    cluster.start_worker()
    assert command.wait(timeout=120) == 0


def test_a_worker_that_is_slow_to_import_is_heard_out(cluster):
    cluster.start_scheduler()
    cluster.start_worker(OLDER_AND_SLOW)
    message = message_of(cluster.start_outcomes(is_impatient=True))
    assert f"workers at '{cluster.address}' would run halobpm 0.0.1" in message


def test_a_scheduler_without_halobpm(cluster):
    cluster.start_scheduler(HIDDEN)
    assert f"scheduler at '{cluster.address}' cannot import halobpm" in message_of(cluster.start_outcomes())


def test_workers_without_halobpm(cluster):
    cluster.start_scheduler()
    cluster.start_worker(HIDDEN)
    assert f"workers at '{cluster.address}' cannot import halobpm" in message_of(cluster.start_outcomes())


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize(
    ("who", "fate", "problem"),
    [
        ("scheduler", "SIGKILL", "no longer answers"),
        ("scheduler", "SIGSTOP", "no longer answers"),
        ("worker", "SIGKILL", "has no workers"),
    ],
)
def test_a_part_that_is_lost_during_the_work(cluster, who, fate, problem):
    cluster.start_scheduler()
    cluster.start_worker()
    cluster.wait_until_busy(command := cluster.start_outcomes(is_impatient=fate == "SIGSTOP"))
    getattr(cluster, who).send_signal(getattr(signal, fate))
    assert problem in message_of(command)


def test_a_worker_that_dies_during_the_version_check_is_no_lost_scheduler(cluster):
    cluster.start_scheduler()
    cluster.start_worker("import os; os._exit(1)")
    assert "has no workers" in message_of(cluster.start_outcomes())
