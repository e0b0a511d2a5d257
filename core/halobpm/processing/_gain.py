"""The gain shape that all spectra share, as a function of the offset from the local oscillator."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..common.arrays import Flags, Floats
from ._baselines import SavitzkyGolay, Smoother
from ._survey import SpectrumSurvey

_DEGREE = 4
_LEAST_FOLDS = 4
# The gain is used only if it lowers the variance of the matched lines by this share.
_LEAST_IMPROVEMENT = 0.03


@dataclass(frozen=True, eq=False)
class CommonGain:
    """A factor for each bin, by which every spectrum of a group is divided."""

    shape: Floats
    window: int
    """The width in bins over which the mean spectrum was smoothed."""

    def with_level_added(self, level: Floats) -> "CommonGain":
        """The gain of spectra whose mean log power is higher by this much."""
        smooth = _filter(np.zeros(len(level), bool), self.window).smooth(level)
        return CommonGain(self.shape * np.exp(smooth), self.window)


def common_gain(levels: Floats, weights: Floats, baseline: Smoother, line: Floats) -> CommonGain | None:
    """The smoothed mean of the folds' log powers, or None if the baseline does as well without.

    The smoothing width is chosen by cross-validation: each fold is predicted from the others, and the width
    that leaves the least variance after matching the line wins. An axion lies at another offset in each
    fold, so it does not help to predict them.
    """
    if len(weights) < _LEAST_FOLDS:
        return None
    size, total = levels.shape[1], weights @ levels
    others = (total - weights[:, None] * levels) / (weights.sum() - weights)[:, None]
    length = fft.next_fast_len(size + len(line), real=True)
    matched = fft.rfft(line / np.linalg.norm(line), length)

    def variance(left: Floats) -> float:
        lines = fft.rfft((left - baseline.smooth(left)) * baseline.usable, length) * matched
        return float(np.mean(weights * 2 * np.sum(lines.real**2 + lines.imag**2, axis=1)) / (length * size))

    widths = np.unique(np.geomspace(2, size / 4, max(int(1.5 * np.log2(size)), 2)).astype(int)) * 2 + 1
    nothing = np.zeros(size, bool)
    scores = [variance(levels - _filter(nothing, width).smooth(others)) for width in widths.tolist()]
    without, best = variance(levels), int(widths[np.argmin(scores)])
    if without - min(scores) < _LEAST_IMPROVEMENT * max(without, 1):
        return None
    return CommonGain(np.exp(_filter(nothing, best).smooth(total / weights.sum())), best)


def _filter(masked: Flags, width: int) -> SavitzkyGolay:
    return SavitzkyGolay(masked, width, _DEGREE)


def self_subtraction(
    gain: CommonGain, baseline: Smoother, line: Floats, surveys: Sequence[SpectrumSurvey]
) -> Floats:
    """For each spectrum, the shares of the signal and of the variance that survive division by the gain.

    The gain holds a share of every spectrum, so it takes that share of a line from the spectrum itself and
    from those whose oscillator lies nearby.
    """
    size = len(gain.shape)
    signal = np.zeros(size)
    middle = signal[max((size - len(line)) // 2, 0) :][: len(line)]
    middle[:] = line[: len(middle)]
    filtered = signal - baseline.transposed(signal)
    taken = _filter(np.zeros(size, bool), gain.window).transposed(filtered)

    def overlap(left: Floats, right: Floats) -> Floats:
        return np.roll(fft.irfft(fft.rfft(left, 2 * size).conj() * fft.rfft(right, 2 * size)), size)

    of_signal = overlap(signal, taken) / (filtered @ signal)
    of_variance = (2 * overlap(filtered, taken) - overlap(taken, taken)) / (filtered @ filtered)
    position, weight, cavity_hz = np.array(
        [(g.grid.oscillator_hz, g.noise**-2, g.tuning.cavity_frequency_hz) for g in surveys]
    ).T
    position /= surveys[0].grid.bin_hz
    scan = np.unique([survey.tuning.scan for survey in surveys], return_inverse=True)[1]
    share, kept = weight / weight.sum(), np.ones((len(position), 2))
    order = np.argsort(position)
    reach = min(gain.window + baseline.reach + len(line), size - 1)
    firsts, lasts = (position[order].searchsorted(position + side * reach) for side in (-1, 1))
    for index, (first, last) in enumerate(zip(firsts, lasts, strict=True)):
        near = order[first:last]
        shift = size + np.rint(position[index] - position[near]).astype(int)
        # A neighbour counts by the overlap of the two cavities' Lorentzians.
        apart = (cavity_hz[near] - cavity_hz[index]) / surveys[index].tuning.linewidth_hz
        shares = share[near] / (1 + apart**2)
        kept[index] -= shares @ of_signal[shift], (shares * (scan[near] == scan[index])) @ of_variance[shift]
    return kept
