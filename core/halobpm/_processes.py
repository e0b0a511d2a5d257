"""An executor of local processes that is safe in a notebook, a server thread and an unguarded script.

Those of `multiprocessing` either fork, which can deadlock beside threads, or run the main script again.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

from .errors import InputError

Result = TypeVar("Result")

_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)


class ProcessExecutor(ThreadPoolExecutor):
    """Each thread starts a process when it first has a task, and passes its tasks down a pipe."""

    def __init__(self, workers: int) -> None:
        super().__init__(workers, "halobpm-worker")
        self._processes: dict[int, subprocess.Popen[bytes]] = {}
        self._starting = threading.Lock()
        self._killed = False

    def submit(self, function: Callable[..., Result], /, *args: Any, **keywords: Any) -> Future[Result]:
        return super().submit(self._relay, pickle.dumps((function, args, keywords), pickle.HIGHEST_PROTOCOL))

    def kill(self) -> None:
        """Ends every process, busy or not."""
        with self._starting:
            self._killed = True
        for process in self._processes.values():
            process.kill()
        self.shutdown(cancel_futures=True)
        for process in self._processes.values():
            with suppress(OSError), process:  # Closes its pipes, and waits for it.
                pass

    def _own_process(self) -> subprocess.Popen[bytes]:
        with self._starting:
            if self._killed:
                raise EOFError
            if threading.get_ident() not in self._processes:
                self._processes[threading.get_ident()] = subprocess.Popen(
                    [sys.executable, "-c", _START, *map(str, sys.path)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=os.environ | _ONE_THREAD,
                    # Ctrl-C then reaches the parent alone, and no worker prints a traceback.
                    start_new_session=True,
                    creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
                )
            return self._processes[threading.get_ident()]

    def _relay(self, task: bytes) -> Any:
        try:
            process = self._own_process()
            assert process.stdin
            assert process.stdout
            pickle.dump(task, process.stdin)
            process.stdin.flush()
            reply = pickle.load(process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise InputError(
                "A worker process ended before its task did, perhaps for lack of memory. Use fewer workers."
            ) from None
        result, error = pickle.loads(reply)
        if error:
            raise error
        return result


def serve() -> None:
    """A worker's life. It ends when the parent's pipe closes, so no worker outlives a killed parent."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a task prints must not land among the replies.
    try:
        while True:
            pickle.dump(_answer(pickle.load(sys.stdin.buffer)), replies)
            replies.flush()
    except (EOFError, OSError, pickle.UnpicklingError):
        os._exit(0)


def _answer(task: bytes) -> bytes:
    try:
        function, args, keywords = pickle.loads(task)
        return pickle.dumps((function(*args, **keywords), None), pickle.HIGHEST_PROTOCOL)
    except Exception as error:
        error.add_note(f"In a worker process:\n{traceback.format_exc()}")
        return pickle.dumps((None, error))
