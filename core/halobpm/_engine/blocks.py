"""Sums over any span of bins, from stored sums over blocks.

A span is whole blocks plus two partial ones. Nothing is ever subtracted from a stored sum, because after
one large update nothing of the other bins would be left in it.
"""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..common.arrays import Floats, Span
from ..common.progress import report_progress
from ..common.workers import thread_count

Kernel = Callable[[slice, Floats], Floats]
"""ln Σ over a slice of at most BLOCK bins, at each coupling."""

BLOCK = 1024
_FAN_OUT = 32
_BLOCKS_PER_TASK = 32
_TASKS_WORTH_REPORTING = 64
_MOST_COUPLINGS = 1500
_MOST_REMEMBERED = 2048


def log_sum(terms: Floats, axis: int = 0) -> Floats:
    """ln Σ exp. On arrays this small, scipy's `logsumexp` spends ten times as long on its arguments."""
    peak = terms.max(axis, keepdims=True, initial=-np.inf)
    peak[peak == -np.inf] = 0
    with np.errstate(divide="ignore"):
        return np.log(np.exp(terms - peak).sum(axis)) + peak.squeeze(axis)


def _whole(start: int, stop: int, size: int) -> Span:
    """The groups of `size` that lie wholly within a span. The result is empty or reversed if none do."""
    return -(-start // size), stop // size


class BlockTotals:
    """Plain sums of one array over any span."""

    def __init__(self, values: NDArray[Any]) -> None:
        self._values = values
        self._blocks = values[: len(values) // BLOCK * BLOCK].reshape(-1, BLOCK).sum(axis=1)

    def over(self, start: int, stop: int) -> float:
        first, last = _whole(start, stop, BLOCK)
        if first >= last:
            return float(self._values[start:stop].sum())
        ends = self._values[start : first * BLOCK].sum() + self._values[last * BLOCK : stop].sum()
        return float(ends + self._blocks[first:last].sum())


@dataclass
class _Table:
    couplings: Floats
    """The coupling of each column, in ascending order."""
    levels: list[Floats]
    """A row for each block, then a row for each _FAN_OUT rows of the level before."""
    remembered: dict[Span, Floats] = field(default_factory=dict)

    def rows(self, first: int, last: int) -> Iterator[Floats]:
        for level in self.levels:
            inner_first, inner_last = _whole(first, last, _FAN_OUT)
            if inner_first >= inner_last:
                yield level[first:last]
                return
            yield level[first : inner_first * _FAN_OUT]
            yield level[inner_last * _FAN_OUT : last]
            first, last = inner_first, inner_last


class LogSums:
    """A kernel's log-sum over any span. Safe to share between threads."""

    def __init__(self, kernel: Kernel, n_bins: int) -> None:
        self.kernel = kernel
        self._n_blocks = n_bins // BLOCK
        self._table = _Table(np.empty(0), _levels(np.empty((self._n_blocks, 0))))
        self._lock = threading.Lock()

    def tabulate(self, couplings: Floats) -> None:
        """Stores every block's sum at these couplings, at the cost of one pass for each new one."""
        if self._columns(self._table, couplings)[1].all() or len(couplings) > _MOST_COUPLINGS:
            return
        with self._lock:
            known, blocks = self._table.couplings, self._table.levels[0]
            missing = np.setdiff1d(couplings, known)
            if len(known) + len(missing) > _MOST_COUPLINGS:
                wanted = np.isin(known, couplings)
                known, blocks = known[wanted], blocks[:, wanted]
            merged = np.concatenate([known, missing])
            order = np.argsort(merged)
            blocks = np.hstack([blocks, self._block_rows(0, self._n_blocks, missing)]).take(order, axis=1)
            self._table = _Table(merged[order], _levels(blocks))

    def over(self, start: int, stop: int, couplings: Floats) -> Floats:
        table = self._table
        columns, known = self._columns(table, couplings)
        result = np.empty(len(couplings))
        if known.any():
            result[known] = self._tabulated(table, start, stop)[columns[known]]
        if not known.all():
            rest = couplings[~known]
            result[~known] = self._assemble(start, stop, rest, lambda i, j: [self._block_rows(i, j, rest)])
        return result

    @staticmethod
    def _columns(table: _Table, couplings: Floats) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
        columns = table.couplings.searchsorted(couplings)
        return columns, np.append(table.couplings, np.nan)[columns] == couplings

    def _tabulated(self, table: _Table, start: int, stop: int) -> Floats:
        sums = table.remembered.get((start, stop))
        if sums is None:
            if len(table.remembered) >= _MOST_REMEMBERED:
                table.remembered.clear()
            sums = self._assemble(start, stop, table.couplings, lambda *span: list(table.rows(*span)))
            table.remembered[start, stop] = sums
        return sums

    def _assemble(
        self, start: int, stop: int, couplings: Floats, whole_blocks: Callable[[int, int], list[Floats]]
    ) -> Floats:
        first, last = _whole(start, stop, BLOCK)
        if first > last:
            return self.kernel(slice(start, stop), couplings)
        ends = [(start, first * BLOCK), (last * BLOCK, stop)]
        partial = [self.kernel(slice(low, high), couplings) for low, high in ends if low < high]
        return log_sum(np.vstack(partial + whole_blocks(first, last)))

    def _block_rows(self, first: int, last: int, couplings: Floats) -> Floats:
        rows = np.empty((last - first, len(couplings)))

        def fill(task_start: int) -> None:
            for block in range(task_start, min(task_start + _BLOCKS_PER_TASK, last)):
                rows[block - first] = self.kernel(slice(block * BLOCK, (block + 1) * BLOCK), couplings)

        tasks = range(first, last, _BLOCKS_PER_TASK)
        # With few couplings a kernel is mostly Python, and threads would only queue for the GIL.
        threaded = len(tasks) > 1 and len(couplings) >= 32
        pool = ThreadPoolExecutor(thread_count()) if threaded else None
        try:
            for done, _ in enumerate(pool.map(fill, tasks) if pool else map(fill, tasks), 1):
                if len(tasks) >= _TASKS_WORTH_REPORTING:
                    report_progress("Summing the bins", done, len(tasks))
        finally:
            if pool:
                pool.shutdown(cancel_futures=True)
        return rows


def _levels(blocks: Floats) -> list[Floats]:
    levels = [blocks]
    while groups := len(levels[-1]) // _FAN_OUT:
        grouped = levels[-1][: groups * _FAN_OUT].reshape(groups, _FAN_OUT, blocks.shape[1])
        levels.append(log_sum(grouped, axis=1))
    return levels
