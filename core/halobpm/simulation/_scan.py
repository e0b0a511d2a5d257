"""The ingredients of a simulated scan, on an even grid of bins."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..common.arrays import Floats


def correlated_noise(rng: np.random.Generator, n_bins: int, line: ArrayLike) -> Floats:
    """Standard normal excesses, correlated as matching white noise to the line makes them."""
    weights = np.asarray(line, float) / np.linalg.norm(line)
    return np.convolve(rng.standard_normal(n_bins + len(weights) - 1), weights, "valid")


def line_overlap(line: ArrayLike) -> Floats:
    """The correlation of two excesses at each distance, which is also the shape of an axion's peak."""
    weights = np.asarray(line, float) / np.linalg.norm(line)
    return np.correlate(weights, weights, "full")


def plant_peak(excess: Floats, index: int, value: float, line: ArrayLike) -> None:
    """Plants a peak of this height, with the shape that the line's correlation gives one on average."""
    shape = line_overlap(line)
    reach = len(shape) // 2
    excess[index - reach : index + reach + 1] = value * shape
    excess[index] = value


def cavity_response(detuning_hz: Floats, width_hz: float) -> Floats:
    """The Lorentzian by which η falls away from a cavity of this full width."""
    return 1 / (1 + (2 * detuning_hz / width_hz) ** 2)


def uneven_profile(
    rng: np.random.Generator,
    frequency: Floats,
    typical: float,
    unevenness: Iterable[Sequence[float]],
    edge_fraction: float,
    edge_width_hz: float,
) -> Floats:
    """An η that wanders by each (relative spread, distance in Hz) of `unevenness`, and falls at both ends."""
    from scipy.interpolate import CubicSpline  # Slow to import, and an analysis does not need it.

    profile = np.full(len(frequency), typical)
    for spread, scale_hz in unevenness:
        knots = np.arange(frequency[0], frequency[-1] + scale_hz, scale_hz)
        profile *= np.exp(spread * CubicSpline(knots, rng.standard_normal(len(knots)))(frequency))
    from_edge = np.minimum(frequency - frequency[0], frequency[-1] - frequency) / edge_width_hz
    return profile * (1 - (1 - edge_fraction) * np.exp(-(from_edge**2)))


def rescan_response(
    frequency: Floats, clicks_hz: Floats, cavity_width_hz: float, half_width_hz: float
) -> Floats:
    """η of the rescans relative to the initial scan's, which it matches at each click."""
    response = np.zeros(len(frequency))
    for click in clicks_hz:
        near = slice(*frequency.searchsorted([click - half_width_hz, click + half_width_hz]))
        response[near] = np.maximum(response[near], cavity_response(frequency[near] - click, cavity_width_hz))
    return response


def stacked(scans: Iterable[Sequence[NDArray[Any]]]) -> list[NDArray[Any]]:
    """The columns of a run, from those of its scans."""
    return [np.concatenate(column) for column in zip(*scans, strict=True)]
