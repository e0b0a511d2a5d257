"""Spreads independent tasks over the local cores or a Dask cluster."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import BrokenExecutor, Executor, Future, wait
from contextlib import ExitStack
from itertools import islice
from numbers import Integral
from typing import TypeVar

from ..errors import InputError
from .cluster import Cluster, dask_cluster
from .machine import default_workers, usable_cores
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
            from .processes import local_pool  # Only work that needs processes pays for this import.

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
