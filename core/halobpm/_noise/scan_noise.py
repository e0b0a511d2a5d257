"""Each scan's mean and width, and whether chance explains them."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, ndtr, ndtri, stdtrit

from .._bins import Bins
from .._support import Flags, Floats, Ints
from .correlation import Correlation, correlation_in
from .rows import ScanRows, Stretch, rows_by_scan

FALSE_ALARM_RATE = 1e-3
"""How often a run of standard normal noise is called faulty. Its scans share this rate."""
# A spike is what noise reaches in only this share of scans, or anything that stands this many widths high.
_SPIKE_RATE, _MOST_SPIKE_WIDTHS = 0.01, 5
_DOUBTED_ERRORS = 2
_FEWEST_TO_JUDGE, _LEAST_FREEDOM = 20, 3
# A short scan that is narrow by chance also looks less correlated than it is, so the lower end of the range
# needs more room. This much brings simulated scans of a few linewidths down to the stated rate.
_SMALL_SCAN_FREEDOM = 20
_FEWEST_IN_A_LIST, LEAST_LISTED_EXCESS = 10, 2
# Noise that is further off than this, and than chance allows, spoils a limit.
_MOST_WIDTH_ERROR, _MOST_MEAN = 0.05, 0.1


@dataclass(frozen=True)
class Spikes:
    """Keeps a line, be it an axion or an RF tone, from passing for a wrong width.

    A line only adds power, so what lies above `high` is set aside, with the bins that it reaches. What lies
    below `low` always counts, as `low`, lest a stretch of very wide noise be taken for lines.
    """

    low: float
    high: float
    reach: int

    def spared(self, bins: Ints, excess: Floats) -> Flags:
        peaks = np.concatenate([[-np.inf], bins[excess > self.high], [np.inf]])
        after = peaks.searchsorted(bins)
        distance = np.minimum(peaks[after] - bins, bins - peaks[after - 1])
        return (distance > self.reach) | (excess < self.low)

    def noise_in(self, stretch: Stretch) -> tuple[Flags | slice, Floats]:
        """Which of a stretch's measurements count as noise, and their excesses."""
        excess = stretch.excess
        kept = self.spared(stretch.bin, excess) if excess.max() > self.high else slice(None)
        return kept, np.maximum(excess[kept], self.low)


@dataclass(frozen=True, eq=False, kw_only=True)
class ScanNoise:
    scan: str
    rows: ScanRows
    spikes: Spikes
    correlation: Correlation
    n_measured: int
    n_noise: int
    """How many measurements the mean and the width come from: those away from spikes."""
    mean: float
    width: float
    allowed_widths: tuple[float, float] | None
    """What chance allows. None if the scan is too small to judge, or holds only candidates."""
    allowed_mean: float | None
    """How far from 0 chance allows the mean to lie. None likewise."""
    only_candidates: bool
    """Whether every excess is high, as when the bins were chosen for that."""

    @property
    def wrong_width(self) -> bool:
        allowed = self.allowed_widths
        return allowed is not None and not allowed[0] <= self.width <= allowed[1]

    @property
    def unreliable_width(self) -> bool:
        return self.wrong_width and abs(self.width - 1) > _MOST_WIDTH_ERROR

    @property
    def unreliable_mean(self) -> bool:
        return self.allowed_mean is not None and abs(self.mean) > max(self.allowed_mean, _MOST_MEAN)

    @property
    def unreliable(self) -> bool:
        return self.unreliable_width or self.unreliable_mean

    def width_texts(self) -> list[str]:
        """The width and then the ends of its allowed range, if any, with the digits that tell them apart."""
        allowed = self.allowed_widths or ()
        decimals = max(2, 1 - math.floor(math.log10(allowed[1] - 1))) if allowed else 2
        return [f"{value:.{decimals}f}" for value in (self.width, *allowed)]


def measure_noise(bins: Bins, scans: tuple[str, ...]) -> tuple[ScanNoise, ...]:
    """One entry for each scan, in order."""
    by_scan = zip(scans, rows_by_scan(bins, len(scans)), strict=True)
    return tuple(_noise(scan, rows, FALSE_ALARM_RATE / len(scans)) for scan, rows in by_scan)


def _noise(scan: str, rows: ScanRows, false_alarm_rate: float) -> ScanNoise:
    spikes, correlation = _first_look(rows)
    centre = (spikes.low + spikes.high) / 2
    n_measured, n, total, squares, least = 0, 0, 0.0, 0.0, math.inf
    for stretch in rows:
        offset = spikes.noise_in(stretch)[1] - centre
        n_measured, n = n_measured + len(stretch.excess), n + len(offset)
        total, squares = total + offset.sum(), squares + np.square(offset).sum()
        least = min(least, float(stretch.excess.min()))
    # Measuring about the sample's own mean takes away as many measurements as are correlated with one.
    remaining = n - correlation.mean_inflation
    only_candidates = n_measured >= _FEWEST_IN_A_LIST and least > LEAST_LISTED_EXCESS
    width = math.sqrt(max(squares - total**2 / n, 0) / remaining) if remaining >= 1 else math.nan
    widths = None if only_candidates else allowed_widths(n, correlation, false_alarm_rate)
    return ScanNoise(
        scan=scan,
        rows=rows,
        spikes=spikes,
        correlation=correlation,
        n_measured=n_measured,
        n_noise=n,
        mean=float(centre + total / n) if n else math.nan,
        width=width,
        allowed_widths=widths,
        allowed_mean=widths and _allowed_mean(n, max(1, width), correlation, false_alarm_rate),
        only_candidates=only_candidates,
    )


def _first_look(rows: ScanRows) -> tuple[Spikes, Correlation]:
    bins, excess = rows.sample()
    # The width of the lower half, which lines leave alone.
    lower, median = np.quantile(excess, [ndtr(-1), 0.5]).tolist() if len(excess) else (0, 0)
    widths = min(-float(ndtri(_SPIKE_RATE / max(len(excess), _FEWEST_TO_JUDGE))), _MOST_SPIKE_WIDTHS)
    margin = widths * max(median - lower, 1)
    low, high = median - margin, median + margin
    correlation = correlation_in(rows.bins.frequency, bins, np.clip(excess, low, high))
    # In a short scan a line or chance can lift that threshold above the line, so only sure departures count.
    doubt = _DOUBTED_ERRORS * math.sqrt(correlation.mean_inflation / max(len(excess), 1))
    high = min(high, max(median - doubt, 0) + widths * max((median - lower) * (1 - doubt), 1))
    spikes = Spikes(low, high, min(2 * correlation.reach, len(excess) // 8))
    if np.any(excess > high):
        kept = spikes.spared(bins, excess)
        correlation = correlation_in(rows.bins.frequency, bins[kept], np.maximum(excess[kept], low))
    return spikes, correlation


def allowed_widths(n: int, correlation: Correlation, rate: float) -> tuple[float, float] | None:
    """The range that the width of n standard normal measurements leaves with this probability.

    Their variance is close to a χ² with n/Σρ² degrees of freedom, less one for the mean.
    """
    freedom = n / correlation.square_inflation - 1
    if n < _FEWEST_TO_JUDGE or freedom < _LEAST_FREEDOM:
        return None
    freedoms = np.array([freedom**2 / (freedom + _SMALL_SCAN_FREEDOM), freedom])
    low, high = np.sqrt(chdtri(freedoms, [1 - rate / 2, rate / 2]) / freedoms).tolist()
    return low, high


def _allowed_mean(n: int, width: float, correlation: Correlation, rate: float) -> float:
    """Student's t stands in for the normal quantile, as a short scan tells its correlation only roughly."""
    independent = n / correlation.mean_inflation
    return width * float(stdtrit(max(independent / 4, 1), 1 - rate / 2)) / math.sqrt(independent)
