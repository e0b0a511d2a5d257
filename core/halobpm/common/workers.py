"""Spreads independent tasks over the local cores or a Dask cluster."""

from __future__ import annotations

import logging
import os
import pkgutil
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, wait
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from itertools import islice
from numbers import Integral
from pathlib import Path
from typing import Any, TypeVar

from .._version import __version__
from ..errors import InputError
from .progress import report_progress

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_WORKERS = 1024
_POLL_SECONDS = 0.2


class Workers:
    """A number of local processes, one for each usable core by default, or the Dask cluster at `scheduler`.

    Leaving the `with` block, by Ctrl-C or otherwise, stops the work. A task is a function at the top level
    of an installed module, or a `functools.partial` of one. One local worker, or one item, needs no process.

    >>> with Workers(1) as workers:
    ...     list(workers.map(abs, [-1, -2], task="Measuring"))
    [1, 2]
    """

    def __init__(self, workers: int | None = None, scheduler: str | None = None) -> None:
        if workers is not None and not (isinstance(workers, Integral) and 1 <= workers <= _MOST_WORKERS):
            raise InputError(f"workers is {workers!r}, but it must be a whole number from 1 to 1,024.")
        if workers is not None and scheduler is not None:
            raise InputError("A Dask cluster brings its own workers. Give workers or a scheduler, not both.")
        self._count = min(int(workers), 4 * usable_cores()) if workers else default_workers()
        self._scheduler = scheduler
        self._executor: Executor | None = None
        self._cluster: Cluster | None = None
        self._cleanup = ExitStack()

    def __enter__(self) -> Workers:
        if self._scheduler is not None:
            self._cluster = self._cleanup.enter_context(dask_cluster(self._scheduler))
            self._executor = self._cluster.executor
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def map(
        self,
        function: Callable[[Item], Result],
        items: Iterable[Item],
        *,
        task: str,
        total: int | None = None,
    ) -> Iterator[Result]:
        """Yields the results in the order of `items`, and reports progress under the name `task`.

        Items are taken only as workers need them. `total` counts them, if they have no length.
        """
        if total is None:
            items = items if isinstance(items, Sized) else list(items)
            total = len(items)
        report_progress(task, 0, total)
        if self._scheduler is None and (self._count == 1 or total <= 1):
            results = _run_here(function, items)
        else:
            results = self._run_in_workers(function, iter(items), task, total)
        for done, result in enumerate(results, 1):
            report_progress(task, done, total)
            yield result

    def _run_in_workers(
        self, function: Callable[[Item], Result], items: Iterator[Item], task: str, total: int
    ) -> Iterator[Result]:
        if self._executor is None:
            self._executor = self._cleanup.enter_context(local_pool(self._count))
        pending: deque[Future[Result]] = deque()
        try:
            for done in range(total):
                n_ahead = 2 * (max(self._cluster.n_threads, 2) if self._cluster else self._count) + 1
                for item in islice(items, max(n_ahead - len(pending), 0)):
                    pending.append(self._executor.submit(_run_one, function, item))
                while not wait([pending[0]], _POLL_SECONDS).done:
                    report_progress(task, done, total)  # Gives the listener its chance to cancel.
                    if self._cluster:
                        self._cluster.check()
                yield pending.popleft().result()
        except BrokenExecutor:
            raise InputError(
                "A worker process ended before its task did, perhaps for lack of memory. Use fewer workers."
            ) from None
        except Exception as error:
            if self._cluster and not isinstance(error, InputError):
                self._cluster.explain(error)
            raise


def _run_here(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    from threadpoolctl import ThreadpoolController

    libraries = ThreadpoolController()
    for item in items:
        # One BLAS thread wherever a task runs, because the last digits of a sum depend on their number.
        with libraries.limit(limits=1):
            result = function(item)
        yield result


def _run_one(function: Callable[[Item], Result], item: Item) -> Result:
    return next(_run_here(function, [item]))


# ── How many worker processes this machine, or the container around this process, has room for.

_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_BYTES_PER_PROCESS = 250_000_000  # Python with NumPy, SciPy and a task's arrays.


def usable_cores() -> int:
    """Counts the cores that this process may use, given its affinity and a container's CPU quota."""
    from loky import cpu_count  # Only a command that spreads its work pays for this import.

    return int(cpu_count())


def thread_count() -> int:
    """How many threads share a long sum or a large file. Beyond eight, memory sets the pace."""
    return min(usable_cores(), 8)


def default_workers() -> int:
    """One for each usable core, or as many as fit into the memory beside this process."""
    return max(min(usable_cores(), memory_limit() // _BYTES_PER_PROCESS - 1), 1)


@cache
def memory_limit() -> int:
    """The bytes of memory that the machine has, or the lower limit of a container or a batch job."""
    import psutil

    limits = [psutil.virtual_memory().total]
    for path in _memory_limit_files():
        with suppress(OSError, ValueError):  # Without a limit, the file is absent or says "max".
            limits.append(int(path.read_text()))
    return min(limit for limit in limits if limit > 0)


def _memory_limit_files() -> Iterator[Path]:
    """The files of this process's cgroup and of all above it, in both versions. Slurm limits a middle one."""
    groups = {"": "/", "memory": "/"}
    with suppress(OSError, ValueError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), group)
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = Path(groups[controller].lstrip("/"))
        yield from (_CGROUPS / controller / folder / name for folder in (own, *own.parents))


# ── A pool of local processes that ends with its parent. It is loky's, because those of `multiprocessing`
# either fork, which can deadlock beside threads, or run the main script again, which fails unless the script
# has a guard.

_ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)


@contextmanager
def local_pool(workers: int) -> Iterator[Executor]:
    """Starts a pool of local processes. Leaving the block ends every worker, busy or not."""
    import loky  # Only work that needs processes pays for this import.

    pool = loky.ProcessPoolExecutor(
        workers, initializer=_follow_parent, initargs=(os.getpid(),), env=_ONE_THREAD
    )
    try:
        with _ctrl_c_held_back():
            pool.submit(int)  # The first task starts all the workers.
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """Blocks Ctrl-C while workers start. They inherit that, so it cannot give a traceback in them."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    import multiprocessing.resource_tracker

    import loky.backend.resource_tracker

    # Starting a tracker lets the signal through again, so that must not be left to the first worker.
    loky.backend.resource_tracker.ensure_running()
    multiprocessing.resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _follow_parent(parent_id: int) -> None:
    """Makes a worker end with its parent. loky alone would leave it behind if the parent were killed."""
    import psutil

    def exit_with_parent() -> None:
        with suppress(psutil.Error):
            parent = psutil.Process(parent_id)
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_POLL_SECONDS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_with_parent, daemon=True).start()


# ── A Dask cluster as a pool of workers. Dask would wait for ever on one that cannot do the work.

_ANSWER_SECONDS = 10
_IMPORT_SECONDS = 600  # A shared file system can take minutes over a first import.
_WAIT_VARIABLE, _WAIT_SECONDS = "HALOBPM_WORKER_WAIT", 3600  # Workers may sit in a batch queue.
_QUIET_WAIT_SECONDS = 3
_CHECK_SECONDS = 1
_CLOSE_SECONDS = 2
# The function that is sent is the standard library's, so that anyone can unpack it.
_VERSION_QUERY = (pkgutil.resolve_name, "halobpm:__version__")
_LOCAL = "or leave --scheduler out to use the local cores."


class Cluster:
    """A connection to a Dask scheduler, with checks that it and its workers can still do the work."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self.executor: Executor = client.get_executor(pure=False)
        self.n_threads = 0
        self._suitable: set[str] = set()
        self._most_wait_seconds, self._has_announced_wait = _worker_wait_seconds(), False
        self._checked_at = self._staffed_at = time.monotonic()
        # The scheduler unpacks each task, so it needs halobpm too.
        try:
            version = self._ask(client.run_on_scheduler, *_VERSION_QUERY, seconds=_IMPORT_SECONDS)
        except ImportError as error:
            version = error
        self._require_halobpm("scheduler", version)
        self._check_workers()

    def check(self) -> None:
        """Raises if the work cannot go on. It may be called often, and asks the scheduler once a second."""
        if time.monotonic() - self._checked_at >= _CHECK_SECONDS:
            self._check_workers()

    def explain(self, error: BaseException) -> None:
        """Raises an InputError if the cluster, not the task, is the cause of a task's error."""
        from distributed import KilledWorker

        self._check_workers()
        if isinstance(error, KilledWorker):
            problem = "keep ending before their task does, perhaps for lack of memory. Give them more"
            raise self._error("workers", problem) from None
        if isinstance(error, CancelledError):
            raise self._lost() from None

    def _check_workers(self) -> None:
        threads = self._ask(self._client.nthreads)
        if joined := set(threads) - self._suitable:
            options: dict[str, Any] = {"workers": list(joined), "on_error": "return"}
            answers = self._ask(self._client.run, *_VERSION_QUERY, seconds=_IMPORT_SECONDS, **options)
            for worker, version in answers.items():
                if isinstance(version, str | ImportError):  # Any other answer means that it has just ended.
                    self._require_halobpm("workers", version)
                    self._suitable.add(worker)
        self.n_threads, self._checked_at = sum(threads.values()), time.monotonic()
        waited = self._checked_at - self._staffed_at
        if threads:
            self._staffed_at, self._has_announced_wait = self._checked_at, False
        elif waited > self._most_wait_seconds:
            raise self._error("cluster", "has no workers. Start some with `dask worker`")
        elif waited > _QUIET_WAIT_SECONDS and not self._has_announced_wait:
            self._has_announced_wait = True
            logging.getLogger("halobpm").warning(
                f"The Dask cluster at {self._address!r} has no workers yet. Waiting for one for up to "
                f"{self._most_wait_seconds:,g} s, which {_WAIT_VARIABLE} sets. Ctrl-C stops this."
            )

    def _require_halobpm(self, who: str, version: str | ImportError) -> None:
        """Raises unless the scheduler, or a worker, has answered with this version of halobpm."""
        if version != __version__:
            problem = "would run halobpm {}" if isinstance(version, str) else "cannot import halobpm ({})"
            raise self._error(who, f"{problem.format(version)}. Install halobpm {__version__} there")

    def _ask(self, method: Callable[..., Any], *arguments: Any, seconds: float = 0, **keywords: Any) -> Any:
        """Calls a method of the client with a time limit, which most of them do not offer themselves."""

        async def call() -> Any:
            return await method(*arguments, **keywords)

        if self._client.status != "running":
            raise self._lost()
        try:
            return self._client.sync(call, callback_timeout=seconds or _ANSWER_SECONDS)
        except (OSError, CancelledError, RuntimeError):
            raise self._lost() from None

    def _lost(self) -> InputError:
        return self._error("scheduler", "no longer answers. Start it again")

    def _error(self, who: str, problem: str) -> InputError:
        return InputError(f"The Dask {who} at {self._address!r} {problem}, {_LOCAL}")


def _worker_wait_seconds() -> float:
    text = os.environ.get(_WAIT_VARIABLE) or str(_WAIT_SECONDS)
    with suppress(ValueError):
        if float(text) >= 0:
            return float(text)
    raise InputError(f"{_WAIT_VARIABLE} is {text[:40]!r}, but it must be a number of seconds, such as 600.")


@contextmanager
def dask_cluster(address: str) -> Iterator[Cluster]:
    """Connects to the scheduler at `address`, for the length of the block."""
    try:
        from distributed import Client
        from distributed.comm import get_address_host_port
    except ImportError:
        raise InputError("A scheduler needs Dask. Install it with: pip install distributed") from None
    try:
        # A client that is given a malformed address hangs when it is closed.
        if not address.startswith("inproc://") and not 0 < get_address_host_port(address)[1] < 65_536:
            raise ValueError(address)
        client: Any = Client(address, timeout=_ANSWER_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError):
        raise InputError(
            f"No Dask scheduler answers at {address!r}. Give the address that `dask scheduler` prints, such "
            f"as tcp://127.0.0.1:8786, {_LOCAL}"
        ) from None
    # The client logs tracebacks as it tries to reach a lost scheduler, where one message is enough.
    logger = logging.getLogger("distributed.client")
    logger.addFilter(mute := lambda record: client.status == "running" and not record.exc_info)
    try:
        yield Cluster(client, address)
    finally:
        with suppress(OSError, CancelledError):
            client.close(timeout=_CLOSE_SECONDS)
        logger.removeFilter(mute)
