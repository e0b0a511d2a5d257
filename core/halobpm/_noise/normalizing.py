"""Brings each scan's excesses to mean 0 and width 1."""

from typing import NamedTuple

import numpy as np

from .._bins import Bins
from .odd_stretches import flat_spans, narrow_spans
from .scan_noise import ScanNoise, measure_noise

# So many independent measurements give the mean to 0.1 and the width to 7%.
_FEWEST_INDEPENDENT = 100
# Excesses that hardly vary are no noise, and dividing by their width would invent sensitivity.
_LEAST_WIDTH = 1e-12


class Correction(NamedTuple):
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
