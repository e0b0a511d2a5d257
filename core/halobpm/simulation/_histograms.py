"""Simulated outcomes beside their analytic forms, in cells of log₁₀ of the update."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._support import Floats, Ints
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
    log10_places: dict[str, Floats]
    """Where to draw each cell: at its centre, or for BT1 and BT2 at the mean of the values in it."""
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
    values = {name: logs / _LN10 for name, logs in log_threshold_updates(mu, threshold).items()}
    analytic, places = _in_cells(values, click_probabilities(threshold), edges / _LN10)
    analytic["bpm"] = total_cell_probabilities(edges, mu, threshold)
    simulated = {name: seen / draws for name, seen in counts.items()}
    return Histogram(edges / _LN10, simulated, analytic, places, draws)


def aggregate_histogram(aggregates: dict[str, Floats], bins: int, mu: float, threshold: float) -> Histogram:
    logs = {name: np.log10(values) for name, values in aggregates.items()}
    ends = np.array([np.quantile(values, [0.0001, 0.997]) for values in logs.values()])
    margin = 0.1 * np.ptp(ends) + 1e-4
    edges = np.linspace(ends.min() - margin, ends.max() + margin, _CELLS + 1)
    draws = len(logs["bpm"])
    values, chances = threshold_aggregates(bins, mu, threshold)
    analytic, places = _in_cells({name: np.log10(taken) for name, taken in values.items()}, chances, edges)
    simulated = {name: np.histogram(seen, edges)[0] / draws for name, seen in logs.items()}
    return Histogram(edges, simulated, analytic, places, draws)


def _in_cells(
    values: dict[str, Floats], chances: Floats, edges: Floats
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """The probabilities and the places of the cells, for frameworks that take separate values."""
    centres = (edges[1:] + edges[:-1]) / 2
    probabilities, places = {}, {"bpm": centres}
    for name, taken in values.items():
        cell = edges.searchsorted(taken, "right")
        total, moment = (np.bincount(cell, part, len(edges) + 1)[1:-1] for part in (chances, chances * taken))
        probabilities[name] = total.astype(float)
        places[name] = np.divide(moment, total, out=centres.copy(), where=total > 1e-100)
    return probabilities, places
