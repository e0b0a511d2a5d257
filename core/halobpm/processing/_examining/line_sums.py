"""Each spectrum's own A and B at one frequency, for an axion and for what could be mistaken for one."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._support import Band, Floats
from .._excerpts import Excerpt
from .._filter_loss import LEAST_VISIBLE
from .._line import CumulativeLine
from .._reduction import FlattenedSpectrum
from .._tuning import Tuning


@dataclass(frozen=True, eq=False)
class LineSums:
    tuning: Tuning
    axion: tuple[float, float]
    """A and B of the line, as it comes through the cavity."""
    pickup: tuple[float, float]
    """A and B of the same line, with the same power at any tuning."""
    excerpt: Excerpt
    """The bins around the line. Their residuals have a variance of 1 again after the baseline."""
    expected: Floats
    """The residuals that an axion with g_γ = 1 would leave there."""
    largest_share: float
    """The share of the line that its fullest bin holds."""


def line_sums(
    flattened: FlattenedSpectrum, line: CumulativeLine, axion_hz: float, shown: Band
) -> LineSums | None:
    """The sums of one spectrum, or None if too little of the line lies in its usable bins."""
    bins, tuning, usable = flattened.bins, flattened.job.survey.tuning, flattened.usable
    shares = line.between(bins.edges_hz / axion_hz - 1)
    first = math.floor((axion_hz - bins.first_hz) / bins.bin_hz + 0.5)
    edges = first - 0.5 + np.arange(math.ceil(line.offset[-1] * axion_hz / bins.bin_hz) + 2)
    whole = line.between((bins.first_hz + edges * bins.bin_hz) / axion_hz - 1)
    excerpt = flattened.excerpt(shown)
    if excerpt is None or shares**2 @ usable < LEAST_VISIBLE * (whole @ whole):
        return None
    residual = flattened.settled_residual
    of_signal, of_variance = flattened.job.kept_by_gain

    def sums(signal: Floats) -> tuple[float, float]:
        filtered = flattened.filtered(signal)
        mean, variance = of_signal * float(filtered @ signal), of_variance * float(filtered @ filtered)
        weight = mean / variance if variance > 0 else 0
        return weight * float(signal @ residual), weight * mean

    signal = shares * usable * flattened.response
    if (axion := sums(signal))[1] <= 0:
        return None
    # Pickup of a fixed power is a smaller share of the noise in a hotter system, or in a wider bin.
    temperature = 1 if math.isnan(tuning.system_temperature_k) else tuning.system_temperature_k
    pickup = sums(shares * usable / (temperature * bins.bin_hz * flattened.job.survey.noise))
    one_bin = flattened.filtered(np.eye(1, bins.size, int(signal.argmax()))[0])
    scale = math.sqrt(of_variance * float(one_bin @ one_bin))
    start = excerpt.first_bin - flattened.span.start
    expected = flattened.flattened(signal)[start : start + excerpt.grid.size] * of_signal / scale
    excerpt = replace(excerpt, residual=excerpt.residual / scale)
    return LineSums(tuning, axion, pickup, excerpt, expected, float(whole.max()))
