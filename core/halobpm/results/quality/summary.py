"""Each scan's figures as a table of text, the same on the page and in the report."""

import math

from ...analysis import Analysis
from .noise import ScanNoise, noise_of
from .profile import clicks_of

_HEADER = ["Scan", "Measurements", "Near spikes", "Mean", "Width", "Chance allows", "Verdict"]
_HEADER += ["Correlation at lag 1", "Clicks seen", "Clicks expected"]


def quality_rows(analysis: Analysis) -> list[list[str]]:
    """A header, and a row for each scan."""
    return [_HEADER, *(_row(noise, analysis.settings.threshold) for noise in noise_of(analysis))]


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
    if noise.wrong_width:
        return "too wide" if noise.width > 1 else "too narrow"
    return "agrees with 1"


def _with_error(value: float, error: float) -> str:
    decimals = min(max(1 - math.floor(math.log10(error)), 0), 4) if error > 0 else 0
    return f"{value:z,.{decimals}f} ± {error:,.{decimals}f}"
