"""The one object that every front end takes its numbers from."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any, Literal

from numpy.typing import ArrayLike

from ._arrays import Band
from ._base_analysis import BaseAnalysis, settings_for
from ._caching import cached_property
from ._checks import checked_couplings
from .io._assembly.reader import read_run
from .limits import Limits, MapArrays, Window
from .results.arrays import bin_frame, map_arrays, table_frame
from .results.notices import notices_for
from .results.summary import as_dict, as_html, as_text
from .results.verdict import verdict_of
from .run import Run

if TYPE_CHECKING:
    from pandas import DataFrame

__all__ = ["Analysis", "Limits", "MapArrays", "Window", "analyze"]


def analyze(run: Run | str | os.PathLike[str], **settings: Any) -> Analysis:
    """Analyzes a run.

    Args:
        run: A `Run`, or the path of a file that `read_run` can read.
        **settings: Any fields of `Settings`. Frequencies are in Hz. `lambda_mev` is by default the Λ that
            the run records, if any.

    >>> run = Run([5.6e9, 5.6001e9, 5.6002e9], excess=[0, 2, -1], sensitivity=1)
    >>> round(analyze(run, level=0.05).limit.bpm, 3)
    2.189
    """
    run = run if isinstance(run, Run) else read_run(run)
    return Analysis(run, settings_for(run, settings))


class Analysis(BaseAnalysis):
    """A run under certain settings. Results are computed when first asked for, and never change.

    Args:
        run: The measurements.
        settings: The options, by default `Settings()` with the Λ that the run records.
    """

    @property
    def verdict(self) -> Literal["unreliable", "excess", "no-limit", "limit"]:
        """What the result is. Quote `limit` as an exclusion only if this is "limit"."""
        return verdict_of(self).name

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """Sentences that belong next to the numbers, the gravest first."""
        return tuple(notice.text for notice in notices_for(self))

    def to_dict(self, couplings: ArrayLike | None = None) -> dict[str, Any]:
        """Everything, as `halobpm analyze --json` prints it.

        Args:
            couplings: The g_γ at which to give the curves, by default `self.couplings`.
        """
        return as_dict(self, self.couplings if couplings is None else checked_couplings(couplings).ravel())

    def to_frame(
        self, table: Literal["limits", "windows", "tuned", "curves", "candidates", "unclaimed", "bins"]
    ) -> DataFrame:
        """A table of `halobpm export --format csv`, without a meeting's notes. NaN stands for no limit.

        Its `attrs` hold the verdict, and the marks that belong beside its numbers, such as "what-if".

        Args:
            table: The table's name. "tuned" needs a tuned band, and "bins" a `convention`.
        """
        return table_frame(self, table)

    def update_map(self, couplings: ArrayLike | None = None, band: Band | str | None = None) -> MapArrays:
        """The BPM update of each window at each coupling.

        Args:
            couplings: Values of g_γ, by default `self.couplings`.
            band: A range to cut into windows instead of the whole run: (low, high) in Hz, or text such as
                "5.66GHz:5.67GHz". If it has no more bins than windows, each bin is a window.

        >>> run = Run([5.6e9, 5.6001e9, 5.6002e9], excess=[0, 2, -1], sensitivity=1)
        >>> analyze(run, windows=2).update_map([1, 2]).log10_update.round(2)
        array([[-0.22, -3.47],
               [ 0.37, -0.3 ]])
        """
        values = self.couplings if couplings is None else checked_couplings(couplings).ravel()
        return map_arrays(self, values, band)

    def bin_updates(self, coupling: float) -> DataFrame:
        """Each bin's `frequency_hz`, its `log10_update` and its `weight` in the prior, which sums to 1.

        A bin that is `off` (vetoed, reset or unmeasured) has U = 1.

        Args:
            coupling: One value of g_γ.
        """
        return bin_frame(self, coupling)

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)
