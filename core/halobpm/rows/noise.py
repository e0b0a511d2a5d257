"""Checks whether each scan's excesses are the standard normal noise that every limit assumes."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtr, ndtri, owens_t, stdtrit

from ..common.arrays import Band, Flags, Floats, Ints, stretches
from ..common.caching import cached_property
from ..units import LINEWIDTH
from .bins import Bins, nearest_bins

# ── One scan's unvetoed measurements, a stretch at a time, so that no array is as long as the run.

_STRETCH = 2**16
_SAMPLE, _SAMPLED_STRETCHES = 2**16, 16


class Stretch:
    """What one scan measured in the bins start:stop, in order of frequency."""

    def __init__(self, bins: Bins, scan: int, start: int, stop: int) -> None:
        self._bins, self._start = bins, start
        self._offsets = bins.offsets[start : stop + 1]
        self._rows = slice(self._offsets[0], self._offsets[-1])
        chosen = bins.scan[self._rows] == scan
        if bins.copied is not None:
            chosen &= ~bins.copied[self._rows]
        if bins.vetoed[start:stop].any():
            chosen &= ~np.repeat(bins.vetoed[start:stop], np.diff(self._offsets))
        self._chosen = None if chosen.all() else np.flatnonzero(chosen)
        self.excess = self._of_scan(bins.excess)

    @property
    def sensitivity(self) -> Floats:
        return self._of_scan(self._bins.sensitivity)

    @cached_property
    def bin(self) -> Ints:
        if self._chosen is not None and len(self._chosen) < (self._rows.stop - self._rows.start) // 8:
            return self._start + self._offsets.searchsorted(self._rows.start + self._chosen, "right") - 1
        counts = np.diff(self._offsets)
        owners = np.repeat(np.arange(self._start, self._start + len(counts)), counts)
        return owners if self._chosen is None else owners[self._chosen]

    def _of_scan(self, values: Floats) -> Floats:
        return values[self._rows] if self._chosen is None else values[self._rows][self._chosen]


class ScanRows:
    """One scan's unvetoed measurements. Iterating gives them a `Stretch` at a time."""

    def __init__(self, bins: Bins, scan: int, rows_per_stretch: Ints) -> None:
        self.bins, self._scan = bins, scan
        self._starts = np.flatnonzero(rows_per_stretch) * _STRETCH
        self.n_rows = int(rows_per_stretch.sum())

    def __iter__(self) -> Iterator[Stretch]:
        return self._stretches(self._starts)

    def band_hz(self) -> Band:
        """The frequencies of the first and the last measurement."""
        first, last = (next(self._stretches(starts), None) for starts in (self._starts, self._starts[::-1]))
        low, high = self.bins.frequency[[first.bin[0], last.bin[-1]] if first and last else [0, -1]].tolist()
        return low, high

    def sample(self) -> tuple[Ints, Floats]:
        """Bins and excesses: all of a small scan, or unbroken pieces from all over a large one."""
        starts, most = self._starts, _SAMPLE
        if self.n_rows > _SAMPLE:
            wanted = min(max(_SAMPLED_STRETCHES, len(starts) * _SAMPLE // self.n_rows), len(starts))
            starts = starts[np.linspace(0, len(starts) - 1, wanted).astype(int)]
            most = _SAMPLE // min(wanted, _SAMPLED_STRETCHES)
        pieces = [(np.empty(0, np.intp), np.empty(0))]
        pieces += [(part.bin[:most].copy(), part.excess[:most].copy()) for part in self._stretches(starts)]
        bins, excess = zip(*pieces, strict=True)
        return np.concatenate(bins), np.concatenate(excess)

    def _stretches(self, starts: Ints) -> Iterator[Stretch]:
        for start in starts.tolist():
            stretch = Stretch(self.bins, self._scan, start, min(start + _STRETCH, len(self.bins)))
            if len(stretch.excess):
                yield stretch


def rows_by_scan(bins: Bins, n_scans: int) -> list[ScanRows]:
    """Splits the bins' measurements by scan."""
    edges = np.append(bins.offsets[:-1:_STRETCH], bins.offsets[-1])
    counts = np.diff(edges)[:, None]
    if n_scans > 1:
        parts = [slice(*ends) for ends in pairwise(edges)]
        scans = (
            bins.scan[part][slice(None) if bins.copied is None else ~bins.copied[part]] for part in parts
        )
        counts = np.array([np.bincount(scan, minlength=n_scans) for scan in scans])
    return [ScanRows(bins, scan, counts[:, scan]) for scan in range(n_scans)]


# ── The correlation between a scan's bins, and how much it widens the scatter of sums over them.

LONGEST_LAG = 400
_LONGEST_SERIES = 2**18
_FADED = 0.05


@dataclass(frozen=True, eq=False)
class Correlation:
    """How alike one scan's excesses are in nearby bins."""

    by_lag: Floats
    """ρ between measurements 0, 1, 2... bins apart, and NaN at a lag that no pair has."""
    pairs: Floats
    """How many pairs there are at each lag, for each measurement."""
    n_sampled: int

    @cached_property
    def reach(self) -> int:
        """The lag at which the correlation has faded."""
        faded = np.flatnonzero(self.by_lag < _FADED)
        return int(faded[0] if len(faded) else np.flatnonzero(self.pairs).max(initial=0) + 1)

    @property
    def lags_to_show(self) -> int:
        return max(4 * self.reach, 16)

    @cached_property
    def mean_inflation(self) -> float:
        """Σρ over all lags of both signs: the factor on the variance of a mean."""
        return max(self._over_pairs(self._near(self.reach)), 1)

    @cached_property
    def square_inflation(self) -> float:
        """Σρ², the same for a mean square. It looks further, as a baseline filter leaves negative lobes."""
        return self._over_pairs(self._near(3 * self.reach) ** 2)

    def click_inflation(self, threshold: float) -> float:
        """The factor on the binomial variance of a count of clicks, which come in groups."""
        rho, single = np.clip(self._near(self.reach), 0, 1), ndtr(-threshold)
        both = single - 2 * owens_t(threshold, np.sqrt((1 - rho) / (1 + rho)))
        return max(self._over_pairs((both - single**2) / (single - single**2)), 1)

    def _near(self, stop: int) -> Floats:
        return np.nan_to_num(self.by_lag[1:stop])

    def _over_pairs(self, values: Floats) -> float:
        return 1 + 2 * float(values @ self.pairs[1 : 1 + len(values)])


def correlation_in(frequency: Floats, bins: Ints, excess: Floats) -> Correlation:
    """Measures the correlation of one scan's excesses. Bins that it lacks are holes in the series."""
    if len(bins) < 2 or excess.min() == excess.max():
        return Correlation(np.ones(1), np.ones(1), len(bins))
    place = np.concatenate([[0], np.cumsum(_steps(frequency, bins))])
    place = place[place < _LONGEST_SERIES]
    series = np.zeros((2, place[-1] + 1))
    series[0, place], series[1, place] = excess[: len(place)] - excess.mean(), 1
    length = 1 << int(place[-1] + LONGEST_LAG).bit_length()
    products, pairs = np.fft.irfft(np.abs(np.fft.rfft(series, length)) ** 2)[:, : LONGEST_LAG + 1]
    pairs = np.rint(pairs).clip(0)
    covariance = products / np.where(pairs > 0, pairs, np.nan)
    by_lag = np.clip(covariance / (covariance[0] or 1), -1, 1)
    return Correlation(by_lag, pairs / len(place), len(place))


def _steps(frequency: Floats, bins: Ints) -> Ints:
    """How many bins apart successive measurements are, counting those that a gap would have held."""
    own = frequency[bins]
    below = np.where(bins > 0, own - frequency[bins - 1], np.inf)
    above = np.where(bins < len(frequency) - 1, frequency.take(bins + 1, mode="clip") - own, np.inf)
    width = np.minimum(below, above)
    by_frequency = np.rint(np.diff(own) / np.maximum(width[:-1], width[1:]))
    return np.minimum(np.maximum(np.diff(bins), by_frequency), LONGEST_LAG + 1).astype(np.intp)


# ── Each scan's mean and width, and whether chance explains them.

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
    """The range of excesses that count as noise, so that a line does not pass for a wrong width.

    A line, be it an axion or an RF tone, only adds power, so what lies above `high` is set aside with the
    bins that it reaches. What lies below `low` always counts, as `low`, lest a stretch of very wide noise be
    taken for lines.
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
    """One scan's measured mean and width, with what chance allows."""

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
    """Measures the noise of each scan, in order."""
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
    """Finds the range of the noise and its correlation, from a sample of the scan."""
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
    """How far from 0 chance allows a scan's mean to lie.

    Student's t stands in for the normal quantile, as a short scan tells its correlation only roughly.
    """
    independent = n / correlation.mean_inflation
    return width * float(stdtrit(max(independent / 4, 1), 1 - rate / 2)) / math.sqrt(independent)


# ── Stretches of a scan that are plainly no noise. An axion there would be excluded too easily.

_NONE = np.empty((0, 2), np.intp)
_TO_STOP = np.array([0, 1], np.intp)  # From the first and the last bin to a span.
_FEWEST_EQUAL = 12
_LENGTHS = (32, 128, 512, 2048)
_LEAST_DIP, _MOST_NARROW_WIDTH = 0.5, 0.9
_CAUTION = 1.15  # The correlation is only estimated, and a little of it lies beyond its reach.


def flat_spans(noise: ScanNoise) -> Ints:
    """The spans of bins with one excess throughout, as where masked bins were filled with 0.

    A scan that is mostly flat has none. It stands for the expected result, and is unreliable as a whole.
    """
    found, n_flat = [_NONE], 0
    for part in noise.rows:
        spans = stretches(part.excess[1:] == part.excess[:-1])
        if len(spans := spans[spans[:, 1] - spans[:, 0] + 1 >= _FEWEST_EQUAL]):
            found.append(part.bin[spans] + _TO_STOP)
            n_flat += int(np.diff(spans).sum())
    return np.vstack(found) if 2 * n_flat < noise.n_measured else _NONE


def dip_spans(noise: ScanNoise) -> Ints:
    """The spans of bins whose mean is too far below the scan's for chance, with a margin to either side."""
    if noise.allowed_mean is None:
        return _NONE
    scatter = _CAUTION * max(noise.width, 1) * math.sqrt(noise.correlation.mean_inflation)
    sigmas = -ndtri(_rate_in_one_stretch(noise))
    least = {length: -max(sigmas * scatter / math.sqrt(length), _LEAST_DIP) for length in _LENGTHS}
    return _spans_below(noise, lambda offset: offset, least)


def narrow_spans(noise: ScanNoise) -> Ints:
    """The spans of bins that scatter too little, as where the noise was overestimated or smoothed."""
    if noise.allowed_widths is None:
        return _NONE
    freedom = np.array(_LENGTHS) / (_CAUTION**2 * noise.correlation.square_inflation)
    by_chance = chdtri(freedom, 1 - _rate_in_one_stretch(noise)) / freedom
    least = min(noise.width, 1) ** 2 * np.minimum(by_chance, _MOST_NARROW_WIDTH**2)
    return _spans_below(noise, np.square, dict(zip(_LENGTHS, least.tolist(), strict=True)))


def _rate_in_one_stretch(noise: ScanNoise) -> float:
    return FALSE_ALARM_RATE / (1 + 6 * noise.n_measured / _LENGTHS[0])


def _spans_below(noise: ScanNoise, of_offset: Callable[[Floats], Floats], least: dict[int, float]) -> Ints:
    """The spans over which a function of x less its mean averages below the value for their length."""
    found = [_NONE]
    for part in noise.rows:
        offset = np.clip(part.excess, noise.spikes.low, noise.spikes.high) - noise.mean
        so_far = np.r_[0, np.cumsum(of_offset(offset))]
        for length, threshold in least.items():
            starts = np.arange(0, len(so_far) - length, length // 4)
            if len(starts := starts[so_far[starts + length] - so_far[starts] < length * threshold]):
                ends = starts[:, None] + [-length // 4, length + length // 4]
                found.append(part.bin[ends.clip(0, len(part.excess) - 1)] + _TO_STOP)
    return np.vstack(found)


# ── Excesses that are too negative for noise, such as the lobes that a baseline filter leaves beside a tone.


def deficit_bins(bins: Bins) -> Ints:
    """The bins with an x below −Φ⁻¹(1 − 0.001/N), in a scan of N rows."""
    low = np.flatnonzero(bins.excess < ndtri(FALSE_ALARM_RATE))
    n_rows = np.bincount(bins.scan if bins.copied is None else bins.scan[~bins.copied], minlength=1)
    n_rows = np.pad(n_rows, (0, bins.scan[low].max(initial=0) + 1))  # A scan may have left only copies.
    deep = low[bins.excess[low] < ndtri(FALSE_ALARM_RATE / np.maximum(n_rows[bins.scan[low]], 1))]
    return np.unique(bins.offsets.searchsorted(deep, "right") - 1)


# ── Brings each scan's excesses to mean 0 and width 1.

# So many independent measurements give the mean to 0.1 and the width to 7%.
_FEWEST_INDEPENDENT = 100
# Excesses that hardly vary are no noise, and dividing by their width would invent sensitivity.
_LEAST_WIDTH = 1e-12


class Correction(NamedTuple):
    """The mean and the width that normalizing took out of one scan."""

    scan: str
    mean: float
    width: float


def normalized(bins: Bins, scans: tuple[str, ...]) -> tuple[Bins, list[Correction]]:
    """The bins with (x − m)/s and η/s, and the m and s of each scan that was large enough to measure."""
    mean, width, corrections = np.zeros(len(scans)), np.ones(len(scans)), []
    for number, noise in enumerate(measure_noise(bins, scans)):
        if can_normalize(noise):
            mean[number], width[number] = noise.mean, noise.width
            corrections.append(Correction(noise.scan, noise.mean, noise.width))
    return bins.rescaled(mean, width), corrections


def can_normalize(noise: ScanNoise) -> bool:
    """Whether the scan's mean and width are known well enough to do more good than harm."""
    if noise.allowed_widths is None or not noise.width > _LEAST_WIDTH * max(abs(noise.mean), 1):
        return False
    # These narrow the width, and correcting the rest of the scan for that would invent sensitivity.
    if len(flat_spans(noise)) or len(narrow_spans(noise)):
        return False
    return noise.unreliable or noise.n_noise >= _FEWEST_INDEPENDENT * noise.correlation.mean_inflation


# ── Whether two scans hold the same noise, as a copy does, or the same spectra processed again.

# Independent noise is all but never this alike over so many bins, even where a line spans ten of them.
_FEWEST_TO_CORRELATE, _MOST_CORRELATION = 100, 0.8

Scan = tuple[Floats, Floats]
"""Ascending frequencies, and their excesses."""


def shared_rows(scan: Scan, other: Scan) -> int:
    """How many rows the scans have in common. 0 if their noise is independent where they meet."""
    (frequency, excess), (other_frequency, other_excess) = scan, other
    if frequency[0] > other_frequency[-1] or frequency[-1] < other_frequency[0]:
        return 0
    nearest = nearest_bins(frequency, other_frequency)
    spacing = min(np.diff(each).min(initial=np.inf) for each in (frequency, other_frequency))
    meet = abs(other_frequency[nearest] - frequency) <= np.minimum(spacing / 2, LINEWIDTH * frequency)
    return int(meet.sum()) if meet.any() and _are_alike(excess[meet], other_excess[nearest[meet]]) else 0


def _are_alike(excess: Floats, other: Floats) -> bool:
    """Whether two sets of excesses are one noise. Ranks are compared, as a line is rightly in both."""
    if np.mean(np.isclose(excess, other, rtol=1e-5, atol=0)) > 0.5:
        return True
    if len(excess) < _FEWEST_TO_CORRELATE or not (np.ptp(excess) and np.ptp(other)):
        return False
    return bool(np.corrcoef(excess.argsort().argsort(), other.argsort().argsort())[0, 1] > _MOST_CORRELATION)


# ── Scans whose noise is partly the same, as running averages are, or scans with a common residual.

_MOST_WIDENING = 1.05
_LINE_WIDTHS, _LEANING = 5, 3
_LARGEST_EXCESS = 100


class SharedNoise(NamedTuple):
    """How far each scan repeats the noise of the scans before it."""

    slopes: Floats
    """For each scan, the regression of its x on the earlier scans' A/√B. NaN where it meets none."""
    repeating: list[int]
    """The scans that repeat earlier ones. Empty unless that is beyond chance, and enough to spoil a limit."""
    repeated: list[int]
    """The earlier scans that those meet."""
    widening: float
    """The factor by which that widens A/√B in the bins that they share."""


def shared_noise(bins: Bins, noise: Sequence[ScanNoise]) -> SharedNoise:
    """Tests whether the scans are independent, all together and each against the earlier ones.

    A scan's x has mean 0 whatever the earlier scans saw, so the slope is 0 even if those chose where to
    rescan. Its error comes from the scatter among blocks of bins. That allows for correlated bins, and no
    single line, however strong, can then pass for shared noise.
    """
    n_scans = len(noise)
    block = max(4 * int(np.median([each.correlation.reach for each in noise])), 4)
    totals = np.zeros((5, n_scans + 1))
    for step in bins.steps() if n_scans > 1 else ():
        totals += _regression_sums(bins, step, block, n_scans)
    products, scatter, squares, weights, n_bins = totals
    with np.errstate(invalid="ignore", divide="ignore"):
        slopes, significance = products / squares, products / np.sqrt(scatter)
        added = slopes * weights / n_bins
        # The earlier scans' sum may itself be too wide, or only seem so because rescans pick high bins.
        widening = np.sqrt(1 + added * np.minimum(np.maximum(squares / weights, 1), 1 + added))
    least = -ndtri(FALSE_ALARM_RATE / max(int(np.count_nonzero(n_bins)), 1))
    is_shared = (significance > least) & (widening > _MOST_WIDENING)
    if not is_shared.any():
        return SharedNoise(slopes[:-1], [], [], 1.0)
    # A faint residual shows only in many scans together. Each that leans its way is then named.
    rest = ~is_shared[:-1]
    rest_leans = rest.all() or products[:-1] @ rest > _LEANING * math.sqrt(scatter[:-1] @ rest)
    repeating = np.flatnonzero(~rest | (rest_leans & (significance[:-1] > 0)))
    met = np.logical_or.reduceat(np.append(np.isin(bins.scan, repeating), False), bins.offsets[:-1])
    repeated = np.unique(bins.scan[np.repeat(met, bins.counts)])
    repeated = repeated[(repeated < repeating[-1]) & ~np.isin(repeated, repeating)]
    return SharedNoise(slopes[:-1], repeating.tolist(), repeated.tolist(), float(widening[is_shared].max()))


def _regression_sums(bins: Bins, step: slice, block: int, n_scans: int) -> Floats:
    """The sums of `shared_noise` over some bins, with a column for each scan and a last one for all.

    With z for the earlier scans' A/√B, a measurement adds c·z·x to the square of its bin's A/√B. The rows are
    Σc·z·x, the squares of that sum in each block, Σc·z², Σc, and the number of bins.
    """
    from scipy import sparse  # A run of one scan does without it.

    counts = np.diff(bins.offsets[step.start : step.stop + 1])
    shared = np.flatnonzero((counts > 1) & (bins.b[step] > 0))
    if not len(shared):
        return np.zeros((5, n_scans + 1))
    total = bins.a[step][shared] / np.sqrt(bins.b[step][shared])
    lines = shared[abs(total) > _LINE_WIDTHS * max(-np.quantile(total, ndtr(-1)), 1)] // block
    shared = shared[~np.isin(shared // block, lines[:, None] + [-1, 0, 1])]
    sizes = counts[shared]
    owner, firsts = np.repeat(shared, sizes), np.repeat(np.cumsum(sizes) - sizes, sizes)
    rows = bins.offsets[step][owner] + np.arange(len(owner)) - firsts
    x = bins.excess[rows].clip(-_LARGEST_EXCESS, _LARGEST_EXCESS)
    eta = bins.sensitivity[rows] / np.sqrt(bins.b[step][owner])
    a, b = (np.cumsum(terms) - terms for terms in (eta * x, eta**2))
    a, b = a - a[firsts], b - b[firsts]
    later = (b > 1e-6) & (True if bins.copied is None else ~bins.copied[rows])
    root, scan = np.sqrt(b[later]), bins.scan[rows[later]]
    z, c = a[later] / root, 2 * eta[later] * root
    products = c * z * x[later]
    shape = len(counts) // block + 1, n_scans
    by_block = sparse.csr_array((products, (owner[later] // block, scan)), shape)
    terms = products, None, c * z**2, c, None
    sums = np.array([np.bincount(scan, each, n_scans) for each in terms], float)
    sums = np.column_stack([sums, sums.sum(axis=1)])
    sums[1] = *by_block.power(2).sum(axis=0), np.square(by_block.sum(axis=1)).sum()
    sums[4, -1] = len(shared)
    return sums


def copied_scan(bins: Bins) -> int | None:
    """A scan most of whose excesses are exactly those of the scan before it, as in a list of candidates."""
    later = np.flatnonzero(bins.excess[1:] == bins.excess[:-1]) + 1
    later = later[bins.offsets[bins.offsets.searchsorted(later)] != later]  # Not the first of its bin.
    n_rows = np.bincount(bins.scan)
    for scan in np.flatnonzero(np.bincount(bins.scan[later], minlength=len(n_rows)) > n_rows / 2).tolist():
        if len(np.unique(bins.excess[later[bins.scan[later] == scan]])) > 2:
            return int(scan)
    return None
