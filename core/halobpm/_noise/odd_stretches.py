"""Stretches of a scan that are plainly no noise. An axion there would be excluded too easily."""

import math

import numpy as np
from scipy.special import ndtri

from .._bins import stretches
from .._support import Ints
from .scan_noise import FALSE_ALARM_RATE, ScanNoise

_NONE = np.empty((0, 2), np.intp)
_TO_STOP = np.array([0, 1], np.intp)  # From the first and the last bin to a span.
_FEWEST_EQUAL = 12
_DIP_LENGTHS = (32, 128, 512, 2048)
_LEAST_DIP = 0.5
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
    sigmas = -ndtri(FALSE_ALARM_RATE / (1 + 6 * noise.n_measured / _DIP_LENGTHS[0]))
    found = [_NONE]
    for part in noise.rows:
        so_far = np.r_[0, np.cumsum(np.clip(part.excess, noise.spikes.low, noise.spikes.high) - noise.mean)]
        for length in _DIP_LENGTHS:
            starts = np.arange(0, len(so_far) - length, length // 4)
            depth = (so_far[starts] - so_far[starts + length]) / length
            if len(starts := starts[depth > max(sigmas * scatter / math.sqrt(length), _LEAST_DIP)]):
                ends = starts[:, None] + [-length // 4, length + length // 4]
                found.append(part.bin[ends.clip(0, len(part.excess) - 1)] + _TO_STOP)
    return np.vstack(found)
