"""The one object that every front end takes its numbers from."""

from __future__ import annotations

import math
import os
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from ._engine import lattice
from ._engine.sums import AnalysisSums
from ._engine.windows import windows_of
from .candidates import Candidate
from .common.arrays import Band, Floats
from .common.caching import cached_property
from .common.checks import checked_couplings
from .errors import InputError
from .io.runs.reader import read_run
from .limits import BinLimits, Limits, LimitWithError, MapArrays, TunedLimits, Window
from .results.arrays import bin_frame, map_arrays, table_frame
from .results.band import BandLimits
from .results.notices import notices_for
from .results.summary import as_dict, as_html, as_text
from .results.verdict import verdict_of
from .rows.provenance import has_rows_cut_by_number, recorded_values
from .run import Run
from .scan_time import time_ratio
from .settings import Settings, changed

if TYPE_CHECKING:
    from pandas import DataFrame

_LN10 = math.log(10)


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


# So that `help(analyze)` lists the options, which are described in one place only.
_OPTIONS = (Settings.__doc__ or "").partition("Args:")[2].partition(">>>")[0]
analyze.__doc__ = (analyze.__doc__ or "").replace(">>>", f"Keyword Args:{_OPTIONS}>>>", 1)


def settings_for(run: Run, chosen: dict[str, Any]) -> Settings:
    """The chosen settings, with the Λ that the run records unless another is chosen."""
    recorded = recorded_values(run._provenance, "lambda_mev")
    return Settings(**({"lambda_mev": recorded[0]} | chosen if recorded else chosen))


class Analysis:
    """A run under certain settings. Results are computed when first asked for, and never change.

    Args:
        run: The measurements.
        settings: The options, by default `Settings()` with the Λ that the run records.
    """

    def __init__(self, run: Run, settings: Settings | None = None) -> None:
        self._run = run
        self._settings = settings = settings or settings_for(run, {})
        self._sums = AnalysisSums(run, settings)

    def replace(self, **settings: Any) -> Self:
        """The same run with some settings changed. A change of resets needs no pass over the bins.

        Args:
            **settings: Any fields of `Settings`. Frequencies are in Hz.
        """
        return type(self)(self._run, changed(self._settings, **settings))

    @property
    def run(self) -> Run:
        return self._run

    @property
    def settings(self) -> Settings:
        return self._settings

    @property
    def n_bins(self) -> int:
        return len(self._sums.bins)

    @property
    def scans(self) -> tuple[str, ...]:
        """The labels of the scans in use, in order."""
        return self._sums.cache.scans

    @property
    def band_hz(self) -> Band:
        """The frequencies of the first and the last bin."""
        frequency = self._sums.bins.frequency
        return float(frequency[0]), float(frequency[-1])

    @property
    def omitted(self) -> tuple[Band, ...]:
        """The omitted ranges in Hz. The limits say nothing about them."""
        return self._sums.omitted

    @property
    def resets(self) -> tuple[Band, ...]:
        """Every reset range in Hz, the clusters of `reset_top` included."""
        return self._sums.resets

    @property
    def n_reset_bins(self) -> int:
        return sum(stop - start for start, stop in self._sums.reset_spans)

    @property
    def what_if(self) -> bool:
        """Whether a choice made after seeing the data has shaped the numbers.

        Such are a reset, a dropped scan, and a raw spectrum that was cut by its number.
        """
        return self.is_adjusted or has_rows_cut_by_number(self._run)

    @property
    def is_adjusted(self) -> bool:
        """Whether its own settings make it a what-if, so that there is an untouched result to compare."""
        return bool(self.n_reset_bins or self._settings.drop_scan)

    @cached_property
    def quoted(self) -> BandLimits:
        """The result to publish: over the chosen `band`, or else the tuned one, or else every bin."""
        if not (spans := self._sums.quoted_spans):
            return self._every_bin
        return BandLimits(
            self._sums, self._settings, spans, "chosen band" if self._settings.band else "tuned band"
        )

    @cached_property
    def _every_bin(self) -> BandLimits:
        return BandLimits(self._sums, self._settings, (), "")

    @property
    def limit(self) -> Limits:
        """The couplings beyond which 𝒰, and 1 − 𝓔, of every bin stay at or below the level."""
        return self._every_bin.limit

    @cached_property
    def limit_tuned(self) -> TunedLimits | None:
        """The limits over the tuned band, which `process` records. None if the run has no bin in one."""
        if not self._sums.tuned_spans:
            return None
        tuned = (self.replace(band=()) if self._settings.band else self).quoted
        return TunedLimits(tuned.limit.bpm, tuned.limit.ft, tuned.n_bins, tuned.ranges_hz)

    @property
    def limit_outside_resets(self) -> Limits:
        """The limits of every bin that is not reset. They may exist where the resets take `limit` away."""
        return self._every_bin.limit_outside_resets

    @property
    def limit_by_bin(self) -> BinLimits | None:
        """Each bin's own limit under the chosen `convention`. None if none is chosen."""
        return self._every_bin.limit_by_bin

    @property
    def limit_with_error(self) -> LimitWithError | None:
        """The band of errors and the marginal limit over every bin. None without a `sensitivity_error`."""
        return self._every_bin.limit_with_error

    @property
    def limit_dark_photon(self) -> float | None:
        """The kinetic mixing χ that BPM excludes over every bin. None without a limit, or a known field.

        The polarization is random unless the settings say otherwise.
        """
        return self._every_bin.limit_dark_photon

    @property
    def density(self) -> float | None:
        """The density of dark matter that the limits are for, in GeV/cm³. None if it is not given."""
        return self._sums.density.quoted

    @property
    def scan_time_ratio(self) -> float | None:
        """(FT limit/BPM limit)⁴: how much longer FT must scan to match BPM, over every bin."""
        if self.limit.ft is None or not self.limit.bpm:
            return None
        return time_ratio(self.limit.ft, self.limit.bpm)

    @cached_property
    def couplings(self) -> Floats:
        """Log-spaced values of g_γ that cover the run's sensitivity, its candidates and its limits."""
        features = [
            limit for each in (self, self.quoted) for limit in (each.limit.bpm, each.limit.ft) if limit
        ]
        features += [candidate.coupling for candidate in self.candidates if candidate.log10_update > 1]
        low, high = self._sums.cache.usual_steps
        for coupling in features:
            below, above = lattice.steps_around(coupling / 1.3, coupling * 1.3)
            low, high = min(low, below), max(high, above)
        couplings = lattice.couplings(low, high)
        couplings.flags.writeable = False
        return couplings

    def log10_update(
        self, couplings: ArrayLike | None = None, framework: Literal["bpm", "bt1", "bt2"] = "bpm"
    ) -> Floats:
        """log₁₀ of the aggregate update 𝒰 (section III, eq. 11) at each coupling.

        Args:
            couplings: Values of g_γ, by default `self.couplings`.
            framework: "bpm", or one of the Bayesian threshold frameworks "bt1" and "bt2".
        """
        if framework not in ("bpm", "bt1", "bt2"):
            raise InputError(f"The framework is {framework!r}, but it must be bpm, bt1 or bt2.")
        return self._log_mean(framework, couplings) / _LN10

    def exclusion(self, couplings: ArrayLike | None = None) -> Floats:
        """The aggregate FT exclusion 𝓔 (appendix C, eq. C1) at each coupling, as a fraction.

        Args:
            couplings: Values of g_γ, by default `self.couplings`.
        """
        return np.maximum(-np.expm1(self._log_mean("ft", couplings)), 0) + 0.0  # Adding 0 turns -0 into 0.

    @property
    def positive_bins(self) -> int:
        """How many bins clicked in every planned scan."""
        return len(self._sums.not_reset(self._sums.protocol.positive_bins))

    @property
    def unfinished_bins(self) -> int:
        """How many bins clicked every time, but were scanned less often than planned."""
        return len(self._sums.not_reset(self._sums.protocol.unfinished_bins))

    @cached_property
    def candidates(self) -> tuple[Candidate, ...]:
        """The least-unlikely candidates, best first. Resets change neither their order nor their shares."""
        return tuple(self._sums.candidate(peak) for peak in self._sums.peaks[: self._settings.top])

    @cached_property
    def windows(self) -> tuple[Window, ...]:
        """The subaggregation windows with their limits, empty ones included."""
        for framework in ("bpm", "ft"):
            self._sums.framework(framework).sums.tabulate(lattice.couplings(*self._sums.cache.usual_steps))
        cut = windows_of(self._sums.bins.frequency, self._settings.windows, self._sums.logarithmic)
        edges, starts = (values.tolist() for values in cut)
        windows = []
        for low, high, start, stop in zip(edges, edges[1:], starts, starts[1:], strict=False):
            limits = self._sums.limits((start, stop)) if start < stop else Limits(None, None)
            windows.append(Window(low, high, stop - start, limits.bpm, limits.ft))
        return tuple(windows)

    @property
    def verdict(self) -> Literal["unreliable", "excess", "no-limit", "limit"]:
        """What the result is. Give `quoted` as an exclusion only if this is "limit"."""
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
        self,
        table: Literal["limits", "windows", "tuned", "chosen", "curves", "candidates", "unclaimed", "bins"],
    ) -> DataFrame:
        """A table of `halobpm export --format csv`, without a meeting's notes. NaN stands for no limit.

        Its `attrs` hold the verdict, and the marks that belong beside its numbers, such as "what-if".

        Args:
            table: The table's name. "tuned" or "chosen" is that of the quoted band, and "bins" needs a
                `convention`.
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

    def _log_mean(self, framework: str, couplings: ArrayLike | None) -> Floats:
        values = self.couplings if couplings is None else checked_couplings(couplings)
        return self._sums.mean(framework).log(values.ravel()).reshape(values.shape)

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)
