"""Each scan's figures as a table of text, the same on the page and in the report."""

import math
from collections.abc import Sequence

from ..._noise import ScanNoise
from ...analysis import Analysis, sums_of
from ...settings import planned_scans_of
from .profile import clicks_of

_HEADER = ["Scan", "Measurements", "Near spikes", "Mean", "Width", "Chance allows", "Verdict"]
_HEADER += ["Correlation at lag 1", "Clicks seen", "Clicks expected"]


def noise_of(analysis: Analysis) -> tuple[ScanNoise, ...]:
    """One entry for each scan in use, in order."""
    return sums_of(analysis).cache.noise


def most_telling(scans: Sequence[ScanNoise], most: int) -> list[ScanNoise]:
    """Picks as many scans as a plot has room for, faulty ones first, and returns them in scan order."""
    measured = (noise for noise in scans if noise.n_measured)
    chosen = sorted(measured, key=lambda noise: not (noise.wrong_width or noise.unreliable_mean))
    return [noise for noise in scans if noise in chosen[:most]]


def quality_rows(analysis: Analysis) -> list[list[str]]:
    """A header, and a row for each scan."""
    threshold = planned_scans_of(analysis.settings)[0].threshold
    return [_HEADER, *(_row(noise, threshold) for noise in noise_of(analysis))]


def _row(noise: ScanNoise, threshold: float) -> list[str]:
    width, *allowed = noise.width_texts()
    clicks, by_lag = clicks_of(noise, threshold), noise.correlation.by_lag
    mean_error = math.sqrt(noise.correlation.mean_inflation / max(noise.n_noise, 1))
    return [
        noise.scan,
        f"{noise.n_measured:,}",
        f"{noise.n_measured - noise.n_noise:,}",
        _with_error(noise.mean, mean_error) if noise.n_noise else "–",
        "–" if math.isnan(noise.width) else width,
        " to ".join(allowed) or "–",
        _verdict(noise),
        f"{by_lag[1]:.2f}" if allowed and len(by_lag) > 1 and not math.isnan(by_lag[1]) else "–",
        f"{clicks.seen:,}",
        _with_error(clicks.expected, clicks.deviation),
    ]


def _verdict(noise: ScanNoise) -> str:
    if noise.only_candidates:
        return "only high excesses"
    if noise.allowed_widths is None:
        return "too few to judge"
    faults = ["too wide" if noise.width > 1 else "too narrow"] if noise.wrong_width else []
    if noise.unreliable_mean:
        faults.append("mean too high" if noise.mean > 0 else "mean too low")
    return ", ".join(faults) or "agrees with 1"


def _with_error(value: float, error: float) -> str:
    decimals = min(max(1 - math.floor(math.log10(error)), 0), 4) if error > 0 else 0
    return f"{value:z,.{decimals}f} ± {error:,.{decimals}f}"
