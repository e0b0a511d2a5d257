"""Simulated outcomes beside their analytic forms, in cells of log₁₀ of the update."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Floats, Ints
from ._analytic import click_probabilities, threshold_aggregates, total_cell_probabilities
from ._trials import log_threshold_updates

_CELLS = 80
_LN10 = math.log(10)


@dataclass(frozen=True, eq=False)
class Histogram:
    """The probability of each cell under each framework. Some outcomes lie outside all cells."""

    log10_edges: Floats
    simulated: dict[str, Floats]
    analytic: dict[str, Floats]
    """The BPM aggregate has no closed form, and so no entry."""
    draws: int

    def to_dict(self) -> dict[str, Any]:
        return {
            "log10_edges": self.log10_edges.tolist(),
            "draws": self.draws,
            "simulated": {name: values.tolist() for name, values in self.simulated.items()},
            "analytic": {name: values.tolist() for name, values in self.analytic.items()},
        }


def total_log_edges(mu: float, threshold: float) -> Floats:
    """Cells in ln U, from an excess of −5 to a click that its rescan nearly repeats."""
    levels = np.concatenate([logs[:2] for logs in log_threshold_updates(mu, threshold).values()])
    low = min(mu * (-5 - mu / 2), levels.min() - 0.1)
    high = max(mu * (2 * threshold - mu), mu * (threshold + 1 - mu / 2), levels.max() + 0.1)
    return np.linspace(low, high, _CELLS + 1)


def total_histogram(counts: dict[str, Ints], draws: int, mu: float, threshold: float) -> Histogram:
    edges = total_log_edges(mu, threshold)
    analytic = {"bpm": total_cell_probabilities(edges, mu, threshold)}
    for name, logs in log_threshold_updates(mu, threshold).items():
        analytic[name] = np.histogram(logs, edges, weights=click_probabilities(threshold))[0].astype(float)
    return Histogram(edges / _LN10, {name: seen / draws for name, seen in counts.items()}, analytic, draws)


def aggregate_histogram(aggregates: dict[str, Floats], bins: int, mu: float, threshold: float) -> Histogram:
    logs = {name: np.log10(values) for name, values in aggregates.items()}
    ends = np.array([np.quantile(values, [0.0001, 0.997]) for values in logs.values()])
    margin = 0.1 * np.ptp(ends) + 1e-4
    edges = np.linspace(ends.min() - margin, ends.max() + margin, _CELLS + 1)
    draws = len(logs["bpm"])
    values, chances = threshold_aggregates(bins, mu, threshold)
    return Histogram(
        edges,
        {name: np.histogram(seen, edges)[0] / draws for name, seen in logs.items()},
        {
            name: np.histogram(np.log10(taken), edges, weights=chances)[0].astype(float)
            for name, taken in values.items()
        },
        draws,
    )
