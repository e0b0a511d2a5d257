"""A Dask cluster as a pool of workers. Dask would wait for ever on one that cannot do the work."""

import logging
import pkgutil
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager, suppress
from typing import Any

from .._version import __version__
from ..errors import InputError

_ANSWER_SECONDS = 10
_NO_WORKER_SECONDS = 5
_CHECK_SECONDS = 1
_CLOSE_SECONDS = 2
_LOCAL = "or leave --scheduler out to use the local cores."


class Cluster:
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self.executor: Executor = client.get_executor(pure=False)
        self.n_threads = 0
        self._suitable: set[str] = set()
        self._checked_at = self._staffed_at = time.monotonic()
        # The scheduler unpacks each task, so it needs halobpm too.
        self._require_halobpm("scheduler", client.run_on_scheduler)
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
            raise InputError(
                f"Workers of the Dask cluster at {self._address!r} keep ending before their task does, "
                f"perhaps for lack of memory. Give them more, {_LOCAL}"
            ) from None
        if isinstance(error, CancelledError):
            raise self._lost() from None

    def _check_workers(self) -> None:
        threads = self._ask(self._client.nthreads)
        if joined := set(threads) - self._suitable:
            self._require_halobpm("workers", self._client.run, workers=list(joined))
            self._suitable |= joined
        self.n_threads, self._checked_at = sum(threads.values()), time.monotonic()
        if threads:
            self._staffed_at = self._checked_at
        elif self._checked_at - self._staffed_at > _NO_WORKER_SECONDS:
            raise InputError(
                f"The Dask cluster at {self._address!r} has no workers. Start some with `dask worker`, "
                f"{_LOCAL}"
            )

    def _require_halobpm(self, who: str, run: Callable[..., Any], **where: Any) -> None:
        try:
            # The function that is sent is the standard library's, so that anyone can unpack it.
            answer = self._ask(run, pkgutil.resolve_name, "halobpm:__version__", **where)
        except ImportError as error:
            problem = f"cannot import halobpm ({error})"
        else:
            others = set(answer.values() if isinstance(answer, dict) else [answer]) - {__version__}
            if not others:
                return
            problem = f"would run halobpm {min(others)}"
        raise InputError(
            f"The Dask {who} at {self._address!r} {problem}. Install halobpm {__version__} there, {_LOCAL}"
        )

    def _ask(self, method: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        """Calls a method of the client with a time limit, which most of them do not offer themselves."""

        async def call() -> Any:
            return await method(*arguments, **keywords)

        if self._client.status != "running":
            raise self._lost()
        try:
            return self._client.sync(call, callback_timeout=_ANSWER_SECONDS)
        except (OSError, CancelledError, RuntimeError):
            raise self._lost() from None

    def _lost(self) -> InputError:
        return InputError(
            f"The Dask scheduler at {self._address!r} no longer answers. Start it again, {_LOCAL}"
        )


@contextmanager
def dask_cluster(address: str) -> Iterator[Cluster]:
    client = _connect(address)
    # The client logs tracebacks as it tries to reach a lost scheduler, where one message is enough.
    logger = logging.getLogger("distributed.client")
    logger.addFilter(mute := lambda record: client.status == "running" and not record.exc_info)
    try:
        yield Cluster(client, address)
    finally:
        with suppress(OSError, CancelledError):
            client.close(timeout=_CLOSE_SECONDS)
        logger.removeFilter(mute)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
        from distributed.comm import get_address_host_port
    except ImportError:
        raise InputError("A scheduler needs Dask. Install it with: pip install distributed") from None
    try:
        # A client that is given a malformed address hangs when it is closed.
        if not address.startswith("inproc://") and not 0 < get_address_host_port(address)[1] < 65_536:
            raise ValueError(address)
        return Client(address, timeout=_ANSWER_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError):
        raise InputError(
            f"No Dask scheduler answers at {address!r}. Give the address that `dask scheduler` prints, such "
            "as tcp://127.0.0.1:8786, or leave it out to use the local cores."
        ) from None
