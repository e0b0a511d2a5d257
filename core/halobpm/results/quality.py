"""Each scan's noise as plots and as a table, for the data quality tab and the report.

Dropped scans, omitted ranges and vetoed bins are left out. Resets play no part.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import ndtr

from ..analysis import Analysis
from ..common.arrays import Floats, Ints
from ..common.caching import RecentValues
from ..rows.noise import ScanNoise
from ..settings import planned_scans_of
from .formatting import format_with_error

# ── A scan's excesses and sensitivity, reduced to what a plot can show.

_PER_UNIT, _RANGE = 8, 8
EDGES = np.arange(-_RANGE * _PER_UNIT, _RANGE * _PER_UNIT + 1) / _PER_UNIT
"""The edges of the histogram of excesses."""
_CELLS = 600
_GROUPINGS = (6, 10, 15, 24, 40, 60, 100, 150, 300, 600)
_INDEPENDENT_PER_GROUP = 10


@dataclass(frozen=True, eq=False)
class NoiseByFrequency:
    """The noise in ranges of frequency, spikes set aside. The errors are one standard deviation of chance."""

    frequency_hz: Floats
    mean: Floats
    mean_error: Floats
    width: Floats
    width_error: Floats


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """η in narrow ranges of frequency."""

    frequency_hz: Floats
    least: Floats
    mean: Floats
    most: Floats


@dataclass(frozen=True)
class Clicks:
    """How many of a scan's excesses crossed the threshold, and how many noise would give."""

    seen: int
    expected: float
    deviation: float
    """The standard deviation of the count, for noise alone."""


@dataclass(frozen=True, eq=False)
class Profile:
    """One scan, reduced to what the plots of its noise show."""

    counts: Ints
    """The excesses below the first of `EDGES`, between each two of them, and from the last on."""
    along: NoiseByFrequency
    sensitivity: Sensitivity

    def histogram(self) -> tuple[Floats, Floats]:
        """Edges, and the density between them. A small scan gets wider bars."""
        n = max(int(self.counts.sum()), 1)
        merged = 1 if n > 50_000 else 2 if n > 2000 else 4
        counts = self.counts[1:-1].reshape(-1, merged).sum(axis=1)
        return EDGES[::merged], counts * _PER_UNIT / (merged * n)

    def tails(self) -> tuple[Floats, Ints, Ints]:
        """Values t from 0 up, with how many excesses are at least t and how many are below −t."""
        half = len(self.counts) // 2
        return (
            EDGES[half - 1 :],
            self.counts[::-1].cumsum()[half - 1 :: -1],
            self.counts.cumsum()[half - 1 :: -1],
        )


_profiles: WeakKeyDictionary[ScanNoise, RecentValues[Profile]] = WeakKeyDictionary()
_clicks: WeakKeyDictionary[ScanNoise, RecentValues[Clicks]] = WeakKeyDictionary()


def profile_of(noise: ScanNoise, logarithmic: bool = False) -> Profile:
    """Reduces a scan for plotting. For a `logarithmic` axis, the ranges of frequency are even in ln ν."""
    return _profiles.setdefault(noise, RecentValues()).get(logarithmic, lambda: _profile(noise, logarithmic))


def clicks_of(noise: ScanNoise, threshold: float) -> Clicks:
    """Counts a scan's excesses at or above the threshold."""

    def make() -> Clicks:
        chance = float(ndtr(-threshold))
        seen = sum(int(np.count_nonzero(stretch.excess >= threshold)) for stretch in noise.rows)
        variance = noise.n_measured * chance * (1 - chance) * noise.correlation.click_inflation(threshold)
        return Clicks(seen, noise.n_measured * chance, math.sqrt(variance))

    return _clicks.setdefault(noise, RecentValues()).get(threshold, make)


def _profile(noise: ScanNoise, logarithmic: bool) -> Profile:
    frequency = noise.rows.bins.frequency
    cell_starts = (np.geomspace if logarithmic else np.linspace)(*noise.rows.band_hz(), _CELLS + 1)[:-1]
    counts = np.zeros(len(EDGES) + 1, np.intp)
    of_noise, of_all = np.zeros((4, _CELLS)), np.zeros((3, _CELLS))
    least, most = np.full(_CELLS, np.inf), np.zeros(_CELLS)
    for stretch in noise.rows:
        place = np.floor(stretch.excess * _PER_UNIT).clip(-_RANGE * _PER_UNIT - 1, _RANGE * _PER_UNIT)
        counts += np.bincount(place.astype(np.intp) + _RANGE * _PER_UNIT + 1, minlength=len(counts))
        own, eta = frequency[stretch.bin], stretch.sensitivity
        cells, firsts = _add(of_all, cell_starts, own, eta)
        least[cells] = np.minimum(least[cells], np.minimum.reduceat(eta, firsts))
        most[cells] = np.maximum(most[cells], np.maximum.reduceat(eta, firsts))
        kept, excess = noise.spikes.noise_in(stretch)
        _add(of_noise, cell_starts, own[kept], excess, excess**2)
    some = of_all[0] > 0
    centres, mean = of_all[1:, some] / of_all[0, some]
    along = _along(noise, of_noise, logarithmic)
    return Profile(counts, along, Sensitivity(centres, least[some], mean, most[some]))


def _add(sums: Floats, cell_starts: Floats, frequency: Floats, *values: Floats) -> tuple[Ints, Ints]:
    """Adds each cell's count, frequencies and values. Returns the cells met, and where each begins."""
    firsts = frequency.searchsorted(cell_starts)
    sizes = np.diff(firsts, append=len(frequency))
    cells = np.flatnonzero(sizes)
    sums[0] += sizes
    for row, addends in enumerate((frequency, *values), 1):
        sums[row, cells] += np.add.reduceat(addends, firsts[cells])
    return cells, firsts[cells]


def _along(noise: ScanNoise, cells: Floats, logarithmic: bool) -> NoiseByFrequency:
    for_mean, for_square = noise.correlation.mean_inflation, noise.correlation.square_inflation
    for size in _GROUPINGS:
        groups = cells.reshape(4, -1, size).sum(axis=2)
        if groups[0].sum() >= _INDEPENDENT_PER_GROUP * for_square * np.count_nonzero(groups[0]):
            break
    if logarithmic:  # Evenly spaced bins leave the low groups too few to give a width.
        groups = _merged(groups, _INDEPENDENT_PER_GROUP * for_square)
    n, frequency, total, squares = groups[:, groups[0] >= for_mean + 1]
    width = np.sqrt(np.maximum(squares - total**2 / n, 0) / (n - for_mean))
    return NoiseByFrequency(
        frequency / n, total / n, np.sqrt(for_mean / n), width, np.sqrt(for_square / (2 * n))
    )


def _merged(groups: Floats, fewest: float) -> Floats:
    """Joins each group to those above it, until they hold the `fewest` measurements or none is left."""
    starts, held = [0], 0.0
    for index, n in enumerate(groups[0, :-1], 1):
        held += n
        if held >= fewest:
            starts, held = [*starts, index], 0.0
    return np.add.reduceat(groups, starts, axis=1)


# ── Each scan's figures as a table of text, the same on the page and in the report.

_HEADER = ["Scan", "Measurements", "Near spikes", "Mean", "Width", "Chance allows", "Verdict"]
_HEADER += ["Correlation at lag 1", "Slope on earlier scans", "Clicks seen", "Clicks expected"]


def noise_of(analysis: Analysis) -> tuple[ScanNoise, ...]:
    """The measured noise of each scan in use, in order."""
    return analysis._sums.cache.noise


def most_telling(scans: Sequence[ScanNoise], most: int) -> list[ScanNoise]:
    """Picks as many scans as a plot has room for, faulty ones first, and returns them in scan order."""
    measured = (noise for noise in scans if noise.n_measured)
    chosen = sorted(measured, key=lambda noise: not (noise.wrong_width or noise.unreliable_mean))
    return [noise for noise in scans if noise in chosen[:most]]


def quality_rows(analysis: Analysis) -> list[list[str]]:
    """The table of data quality: a header, and a row for each scan."""
    threshold = planned_scans_of(analysis.settings)[0].threshold
    shared = analysis._sums.cache.shared_noise
    sharing = {*shared.repeated, *shared.repeating}
    scans = enumerate(noise_of(analysis))
    return [_HEADER, *(_row(noise, threshold, shared.slopes[n], n in sharing) for n, noise in scans)]


def _row(noise: ScanNoise, threshold: float, slope: float, shares_noise: bool) -> list[str]:
    width, *allowed = noise.width_texts()
    clicks, by_lag = clicks_of(noise, threshold), noise.correlation.by_lag
    mean_error = math.sqrt(noise.correlation.mean_inflation / max(noise.n_noise, 1))
    return [
        noise.scan,
        f"{noise.n_measured:,}",
        f"{noise.n_measured - noise.n_noise:,}",
        format_with_error(noise.mean, mean_error) if noise.n_noise else "–",
        "–" if math.isnan(noise.width) else width,
        " to ".join(allowed) or "–",
        _verdict(noise, shares_noise),
        f"{by_lag[1]:.2f}" if allowed and len(by_lag) > 1 and not math.isnan(by_lag[1]) else "–",
        "–" if math.isnan(slope) else f"{slope:z.2f}",
        f"{clicks.seen:,}",
        format_with_error(clicks.expected, clicks.deviation),
    ]


def width_text(noise: ScanNoise) -> str:
    """A scan's width with its error, which allows for the correlation between its bins."""
    error = noise.width * math.sqrt(noise.correlation.square_inflation / (2 * max(noise.n_noise, 1)))
    return "not measured" if math.isnan(error) else format_with_error(noise.width, error)


def _verdict(noise: ScanNoise, shares_noise: bool) -> str:
    if noise.only_candidates:
        return "only high excesses"
    if noise.allowed_widths is None and not shares_noise:
        return "too few to judge"
    faults = ["too wide" if noise.width > 1 else "too narrow"] if noise.wrong_width else []
    if noise.unreliable_mean:
        faults.append("mean too high" if noise.mean > 0 else "mean too low")
    if shares_noise:
        faults.append("shares its noise")
    return ", ".join(faults) or "agrees with 1"
