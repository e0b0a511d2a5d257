"""Finds how stiff a spline the spectra allow. A stiffer baseline takes less of an axion's line.

A ripple that no one spectrum shows can add up over many, so the test is made on their sum. Each step to a
stiffer spline lets a further band of ripples into the residuals. If the sum has more power in that band than
noise gives, the steps end. That is far more sensitive than the width of the whole grand spectrum, and needs
only coarse copies of the spectra, so it takes no pass over their files.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri, ndtri

from ..common.arrays import Band, Flags, Floats, stretches
from ..io.raw.grid import Grid
from ._baselines import PenalizedSpline
from ._reduction import FlattenedSpectrum, SpectrumJob

DEGREE = 4
# The spline's windows, over that of a Savitzky-Golay filter that fits. Three steps make a factor of two.
_STEPS = (0.5, 0.63, 0.8, 1, 1.25, 1.6, 2, 2.5, 3.15, 4, 5)
_OCTAVE = 3
STIFFEST = _STEPS[-2]
# Beyond this step a stiffer spline gains under 1%, which pays for no spectrum.
_WORTH_A_CUT = 2.5
_BLOCKS_PER_WINDOW, _FEWEST_BLOCKS = 12, 16
_WIDEST_BRIDGE, _BRIDGING_ROUNDS = 5, 6
# A step fails if chance gives its power less often than this, and it adds this much to the variance of x.
_FALSE_ALARM_RATE, _NEGLIGIBLE_VARIANCE = 1e-3, 0.01
_FALSE_CUT_RATE = 1e-4


class CoarseSpectrum(NamedTuple):
    """A spectrum in blocks of bins, with its spurs and tones replaced by the baseline."""

    blocks: Grid
    bins_per_block: int
    power: Floats
    """The mean power, and NaN in a block that is mostly masked."""
    response: NDArray[np.float32]
    """The mean signal of an axion, in units of the noise."""


def coarse_copy(flattened: FlattenedSpectrum) -> CoarseSpectrum | None:
    """Reduces a filtered spectrum to blocks of a twelfth of the filter's window. None if they are too few."""
    survey, grid = flattened.job.survey, flattened.grid
    size = flattened.settings._window_bins(survey.tuning, grid.bin_hz) // _BLOCKS_PER_WINDOW
    if not size or (count := grid.size // size) < _FEWEST_BLOCKS:
        return None

    def means(values: NDArray[np.generic]) -> Floats:
        return values[: count * size].reshape(count, size).mean(axis=1)

    power = means(flattened.baseline * (1 + survey.noise * flattened.residual * ~flattened.kept_out))
    power[(means(flattened.usable) < 0.5) | (means(flattened.baseline <= 0) > 0)] = np.nan
    blocks = Grid(grid.first_hz + (size - 1) / 2 * grid.bin_hz, size * grid.bin_hz, count)
    return CoarseSpectrum(blocks, size, power, means(flattened.response).astype(np.float32))


class Stiffness(NamedTuple):
    """The widest window at which a spline still fits with a step to spare."""

    window_hz: float
    rippled_rows: list[int]
    """The spectra that must be left out for that, as they have ripples that the others lack."""


def stiffest_window(
    coarse: Mapping[int, CoarseSpectrum],
    jobs: Sequence[SpectrumJob],
    lines: Sequence[Band],
    widths_hz: tuple[float, float],
    width: float,
    n_spare: int,
) -> Stiffness | None:
    """Takes steps to stiffer splines until one fails. None if the first does.

    Args:
        coarse: The coarse copy of each row's spectrum.
        jobs: The spectra, with the gain that they are to be divided by.
        lines: The ranges that hold a line, which says nothing against a baseline.
        widths_hz: The window of the filter that made the copies, and the width of a flat line that has the
            axion's SNR.
        width: The noise, over what the spectra's jobs take it to be.
        n_spare: How many spectra may be left out, so that a few do not narrow the baseline for all.
    """
    if not (batches := list(_batches(coarse, jobs, lines))):
        return None
    (filter_hz, line_hz), block_hz = widths_hz, max(batch.blocks.bin_hz for batch in batches)
    cells, found = _Cells(batches, block_hz), None
    left_out = np.zeros(len(cells.rows), bool)
    for narrow, before, step in zip(_STEPS, _STEPS[_OCTAVE - 1 :], _STEPS[_OCTAVE:], strict=False):
        values, variances = cells.differences(narrow * filter_hz, step * filter_hz)
        share, correlated = _band(narrow * filter_hz / block_hz, step * filter_hz / block_hz)
        tries = [left_out]
        if before <= _WORTH_A_CUT:
            tries.append(left_out | cells.standing_out(values / width, variances, correlated))
        for left_out in (each for each in tries if each.sum() <= n_spare):
            excess, weight = cells.summed(values / width, variances, left_out)
            if not _is_rippled(excess, weight, correlated, share * line_hz / block_hz):
                break
        else:
            break
        found = Stiffness(before * filter_hz, cells.rows[left_out].tolist())
    return found


class _Batch:
    """Coarse spectra that have the same blocks and wide gaps, so that one spline serves them all."""

    def __init__(self, members: list[tuple[CoarseSpectrum, SpectrumJob, Flags]], gaps: Flags) -> None:
        self.blocks, self._gaps = members[0][0].blocks, gaps
        self.rows = [job.survey.tuning.row for _, job, _ in members]
        self.first_hz = np.array([coarse.blocks.first_hz for coarse, _, _ in members])
        self._skipped = np.array([skipped for *_, skipped in members])
        self._power = np.array([_without_gain(*member) for member in members])
        self._noise = np.array([[_block_noise(coarse, job)] for coarse, job, _ in members])
        # Each spectrum's signal in a block, over its noise there.
        self.signal = (
            np.array([coarse.response * job.survey.noise for coarse, job, _ in members]) / self._noise
        )
        self.signal *= ~self._skipped
        self._splines: dict[float, tuple[PenalizedSpline, Floats]] = {}
        # Impulses too far apart to affect one another give the variance of every block, ends included.
        spacing = min(self.blocks.size, round(4 * _STEPS[-1] * _BLOCKS_PER_WINDOW))
        self._probes = (np.arange(self.blocks.size) % spacing == np.arange(spacing)[:, None]).astype(float)

    def difference(self, narrow_hz: float, stiff_hz: float) -> tuple[Floats, Floats]:
        """What the stiffer spline leaves beyond the narrower, in units of the noise, and its variance."""
        (narrow, of_narrow), (stiff, of_stiff) = self._spline(narrow_hz), self._spline(stiff_hz)
        # The stiffer one bridges each line for both, so that the bridge adds no noise of its own.
        bridged = self._skipped & stiff.usable
        rows = np.flatnonzero(bridged.any(axis=1))
        for _ in range(_BRIDGING_ROUNDS if len(rows) else 0):
            self._power[rows] = np.where(bridged[rows], stiff.smooth(self._power[rows]), self._power[rows])
        difference = (narrow.smooth(self._power) - stiff.smooth(self._power)) / (self._power * self._noise)
        in_both = narrow.usable & stiff.usable
        return difference * in_both, np.sum((of_narrow - of_stiff) ** 2, axis=0) * in_both

    def _spline(self, window_hz: float) -> tuple[PenalizedSpline, Floats]:
        """The spline, and what it makes of the probes."""
        if window_hz not in self._splines:
            spline = PenalizedSpline(self._gaps, max(round(window_hz / self.blocks.bin_hz), 2), DEGREE)
            self._splines[window_hz] = spline, spline.smooth(self._probes)
        return self._splines[window_hz]


class _Cells:
    """An even grid over all the spectra, on which their coarse residuals are added as an axion's would be."""

    def __init__(self, batches: Sequence[_Batch], cell_hz: float) -> None:
        self._batches, self._picks, numbers, owners = batches, [], [], []
        self.rows = np.concatenate([batch.rows for batch in batches])
        starts = accumulate((len(batch.rows) for batch in batches), initial=0)
        for batch, start in zip(batches, starts, strict=False):
            cells = np.ceil(batch.first_hz[:, None] / cell_hz) + np.arange(batch.blocks.size)
            blocks = np.rint((cells * cell_hz - batch.first_hz[:, None]) / batch.blocks.bin_hz).astype(int)
            rows, columns = np.nonzero(blocks < batch.blocks.size)
            self._picks.append((rows, blocks[rows, columns]))
            numbers.append(cells[rows, columns])
            owners.append(start + rows)
        self._spectrum = np.concatenate(owners)
        self._cell = np.unique(np.concatenate(numbers), return_inverse=True)[1]
        self._signal = np.concatenate(
            [each.signal[pick] for each, pick in zip(batches, self._picks, strict=True)]
        )

    def differences(self, narrow_hz: float, stiff_hz: float) -> tuple[Floats, Floats]:
        """The difference of two splines in each cell of each spectrum, and its variance."""
        values, variances = [], []
        for batch, pick in zip(self._batches, self._picks, strict=True):
            difference, variance = batch.difference(narrow_hz, stiff_hz)
            values.append(difference[pick])
            variances.append(variance[pick[1]])
        return np.concatenate(values), np.concatenate(variances)

    def summed(self, values: Floats, variances: Floats, left_out: Flags) -> tuple[Floats, Floats]:
        """The sum of the spectra in each cell, in standard deviations, and the cell's B."""
        signal = self._signal * ~left_out[self._spectrum]
        terms = signal * values, signal**2 * variances, signal**2
        total, variance, weight = np.array([np.bincount(self._cell, each) for each in terms], float)
        seen = variance > 0
        return total[seen] / np.sqrt(variance[seen]), weight[seen]

    def standing_out(self, values: Floats, variances: Floats, correlated: float) -> Flags:
        """The spectra whose own differences are too large for noise, and far larger than the usual ones."""
        seen = (self._signal > 0) & (variances > 0)
        owner, size = self._spectrum[seen], len(self.rows)
        n_cells = np.maximum(np.bincount(owner, minlength=size), 1)
        power = np.bincount(owner, values[seen] ** 2 / variances[seen], size) / n_cells
        freedom = np.maximum(n_cells / correlated, 1)
        return power > max(float(np.median(power)), 1) * chdtri(freedom, _FALSE_CUT_RATE) / freedom


def _batches(
    coarse: Mapping[int, CoarseSpectrum], jobs: Sequence[SpectrumJob], lines: Sequence[Band]
) -> Iterator[_Batch]:
    members = defaultdict(list)
    for job in jobs:
        if copy := coarse.get(job.survey.tuning.row):
            near = [band for band in lines if copy.blocks.reaches(band)]
            skipped = np.isnan(copy.power) | copy.blocks.within(near)
            gaps = np.zeros_like(skipped)
            for start, stop in stretches(skipped).tolist():
                gaps[start:stop] = stop - start > _WIDEST_BRIDGE
            if not skipped.all():
                members[f"{copy.blocks.bin_hz:.4g}", gaps.tobytes()].append((copy, job, skipped))
    return (_Batch(each, np.frombuffer(gaps, bool)) for (_, gaps), each in members.items())


def _without_gain(coarse: CoarseSpectrum, job: SpectrumJob, skipped: Flags) -> Floats:
    """The power over the common gain, with straight lines across the blocks that are skipped."""
    power, size = coarse.power, coarse.bins_per_block
    if job.spurs_and_gain and (gain := job.spurs_and_gain.gain):
        power = power / gain.shape[: len(power) * size].reshape(-1, size).mean(axis=1)
    known = np.flatnonzero(~skipped)
    return np.interp(np.arange(len(power)), known, power[known]) if skipped.any() else power


def _block_noise(coarse: CoarseSpectrum, job: SpectrumJob) -> float:
    return job.survey.noise * (job.survey.covariance.total / coarse.bins_per_block) ** 0.5


def _band(narrow: float, stiff: float) -> tuple[float, float]:
    """The share of white noise that lies between two windows, and how many blocks of it count as one."""
    cycles = np.linspace(0, 0.5, 2001)
    followed = [1 / (1 + (window * cycles) ** (2 * DEGREE + 2)) for window in (narrow, stiff)]
    power = (followed[0] - followed[1]) ** 2
    return float(power.mean()), float(np.mean(power**2) / power.mean() ** 2)


def _is_rippled(excess: Floats, weight: Floats, correlated: float, share_of_variance: float) -> bool:
    """Whether the excesses are too high for noise: all over, where the sensitivity is, or in one place."""
    if not len(excess):
        return True
    for weights in (np.full(len(excess), 1 / len(excess)), weight / weight.sum()):
        power, freedom = weights @ excess**2, max(1 / (correlated * (weights @ weights)), 1)
        is_beyond_chance = power > chdtri(freedom, _FALSE_ALARM_RATE) / freedom
        if is_beyond_chance and (power - 1) * share_of_variance > _NEGLIGIBLE_VARIANCE:
            return True
    return bool(abs(excess).max() > -ndtri(_FALSE_ALARM_RATE / (2 * len(excess))))
