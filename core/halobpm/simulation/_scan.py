"""The ingredients of a simulated scan, on an even grid of bins."""

import numpy as np
from numpy.typing import ArrayLike

from .._types import Floats


def correlated_noise(rng: np.random.Generator, n_bins: int, line: ArrayLike) -> Floats:
    """Standard normal excesses, correlated as matching white noise to the line makes them."""
    weights = np.asarray(line, float) / np.linalg.norm(line)
    return np.convolve(rng.standard_normal(n_bins + len(weights) - 1), weights, "valid")


def plant_peak(excess: Floats, index: int, value: float, line: ArrayLike) -> None:
    """Plants a peak of this height, with the shape that the line's correlation gives one on average."""
    weights = np.asarray(line, float) / np.linalg.norm(line)
    reach = len(weights) - 1
    excess[index - reach : index + reach + 1] = value * np.correlate(weights, weights, "full")
    excess[index] = value


def cavity_response(detuning_hz: Floats, width_hz: float) -> Floats:
    """The Lorentzian by which η falls away from a cavity of this full width."""
    return 1 / (1 + (2 * detuning_hz / width_hz) ** 2)
