"""Tasks run in order, anywhere, and stop when told to."""

import math
import operator
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import psutil
import pytest
from threadpoolctl import threadpool_info

from halobpm import InputError
from halobpm.common import workers as _workers
from halobpm.common.progress import listening
from halobpm.common.workers import Workers
from halobpm.units import parse_frequency


def factorials(**where):
    seen = []
    with listening(lambda *step: seen.append(step)), Workers(**where) as workers:
        results = list(workers.map(math.factorial, range(20), task="Counting"))
    assert (seen[0], seen[-1]) == (("Counting", 0, 20), ("Counting", 20, 20))
    return results


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_results_come_in_order_with_progress_even_in_a_thread(workers):
    with ThreadPoolExecutor() as server:
        assert server.submit(factorials, workers=workers).result() == list(map(math.factorial, range(20)))


@pytest.mark.slow
def test_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        assert factorials(scheduler=cluster.scheduler_address) == list(map(math.factorial, range(20)))


@pytest.mark.parametrize(
    "address", ["", "127.0.0.1", "127.0.0.1:x", "tcp://127.0.0.1:99999", "ftp://127.0.0.1:0"]
)
def test_a_malformed_address_is_refused_at_once(address):
    pytest.importorskip("distributed")
    with pytest.raises(InputError, match="No Dask scheduler"), Workers(scheduler=address):
        pass


@pytest.mark.slow
def test_workers_take_few_items_ahead_use_one_blas_thread_and_pass_errors_on():
    items = iter(range(1000))
    with Workers(2) as workers:
        next(workers.map(abs, items, task="", total=1000))
        assert next(items) < 10
        for libraries in workers.map(operator.call, [threadpool_info] * 2, task=""):
            assert {library["num_threads"] for library in libraries} <= {1}
        assert os.getpid() not in workers.map(operator.call, [os.getpid] * 2, task="")
        with pytest.raises(InputError, match="'soon' is not a frequency"):
            list(workers.map(parse_frequency, ["1GHz", "soon"], task=""))
        with pytest.raises(InputError, match="ended before its task did"):
            list(workers.map(os._exit, [1, 1], task=""))


UNGUARDED_SCRIPT = """
import signal, time
from halobpm.common.progress import listening
from halobpm.common.workers import Workers
signal.signal(signal.SIGINT, signal.default_int_handler)
print("once", flush=True)
try:
    with Workers(2) as workers, listening(lambda task, done, total: print(done, flush=True)):
        list(workers.map(time.sleep, [0, 600, 600, 600], task=""))
except KeyboardInterrupt:
    pass
"""


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize("busy", [False, True], ids=["starting", "busy"])
@pytest.mark.parametrize("ending", ["Ctrl-C", "interrupted kernel", "killed"])
def test_workers_of_an_unguarded_script_end_with_it(tmp_path, ending, busy):
    (script := tmp_path / "script.py").write_text(UNGUARDED_SCRIPT)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, script], **pipes, start_new_session=True) as parent:
        assert parent.stdout.readline() == b"once\n"
        assert parent.stdout.readline() == b"0\n"
        while parent.stdout.readline() == b"0\n" and busy:
            pass
        children = psutil.Process(parent.pid).children()
        if ending == "Ctrl-C":
            os.killpg(parent.pid, signal.SIGINT)  # As a terminal does.
        else:
            parent.send_signal(signal.SIGKILL if ending == "killed" else signal.SIGINT)
        # Every worker holds these pipes, so they close only once the last has ended.
        printed, complaints = parent.communicate(timeout=60)
    assert len(children) >= 2
    assert b"once" not in printed
    assert b"Traceback" not in complaints if ending == "killed" else not complaints


@pytest.mark.parametrize(
    "where", [{"workers": 0}, {"workers": 10**6}, {"workers": 1.5}, {"workers": 2, "scheduler": "x"}]
)
def test_absurd_workers_are_refused(where):
    with pytest.raises(InputError, match="workers"):
        Workers(**where)


@pytest.mark.parametrize(
    ("cores", "memory", "expected"),
    [
        (16, None, 16),
        (16, "max", 16),
        (16, "536870912", 1),
        (16, "2147483648", 7),
        (3, "2147483648", 3),
        (4, "1", 1),
    ],
)
@pytest.mark.parametrize(
    ("own", "limited"),
    [
        ("0::/", "memory.max"),
        ("0::/slurm/job_7/step_0/task_0", "slurm/job_7/memory.max"),
        ("4:cpu,cpuacct:/\n5:memory:/slurm/job_7/step_0", "memory/slurm/job_7/memory.limit_in_bytes"),
    ],
    ids=["container", "Slurm", "Slurm with version 1"],
)
def test_the_default_fits_the_cores_and_memory(tmp_path, monkeypatch, own, limited, cores, memory, expected):
    monkeypatch.setattr("loky.cpu_count", lambda: cores)  # loky reads the affinity and the CPU quota.
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=2**40))
    monkeypatch.setattr(_workers, "memory_limit", _workers.memory_limit.__wrapped__)
    monkeypatch.setattr(_workers, "_CGROUPS", tmp_path)
    monkeypatch.setattr(_workers, "_OWN_CGROUPS", tmp_path / "own")
    (tmp_path / "own").write_text(f"{own}\n")
    if memory:
        (tmp_path / limited).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / limited).write_text(f"{memory}\n")
    assert _workers.default_workers() == expected


def test_with_one_usable_core_the_default_starts_no_process(monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    with Workers() as workers:
        assert set(workers.map(operator.call, [os.getpid] * 2, task="")) == {os.getpid()}
