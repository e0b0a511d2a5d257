"""A pool of local processes that ends with its parent.

It is loky's, because those of `multiprocessing` either fork, which can deadlock beside threads, or run the
main script again, which fails unless the script has a guard.
"""

import multiprocessing.resource_tracker
import os
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress

import loky.backend.resource_tracker
import psutil

_ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)
_POLL_SECONDS = 0.2


@contextmanager
def local_pool(workers: int) -> Iterator[Executor]:
    """Leaving the block ends every worker, busy or not."""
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
    """Processes started within inherit this, so Ctrl-C cannot give a traceback even while they start up."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    # Starting a tracker lets the signal through again, so that must not be left to the first worker.
    loky.backend.resource_tracker.ensure_running()
    multiprocessing.resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _follow_parent(parent_id: int) -> None:
    """Runs in each worker, which loky alone would leave behind if the parent were killed."""

    def exit_with_parent() -> None:
        with suppress(psutil.Error):
            parent = psutil.Process(parent_id)
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_POLL_SECONDS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_with_parent, daemon=True).start()
