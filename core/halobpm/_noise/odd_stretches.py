"""Stretches of a scan that are plainly no noise. An axion there would be excluded too easily."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import chdtri, ndtri

from .._bins import stretches
from .._support import Floats, Ints
from .scan_noise import FALSE_ALARM_RATE, ScanNoise

_NONE = np.empty((0, 2), np.intp)
_TO_STOP = np.array([0, 1], np.intp)  # From the first and the last bin to a span.
_FEWEST_EQUAL = 12
_LENGTHS = (32, 128, 512, 2048)
_LEAST_DIP, _MOST_NARROW_WIDTH = 0.5, 0.9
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
    sigmas = -ndtri(_rate_in_one_stretch(noise))
    least = {length: -max(sigmas * scatter / math.sqrt(length), _LEAST_DIP) for length in _LENGTHS}
    return _spans_below(noise, lambda offset: offset, least)


def narrow_spans(noise: ScanNoise) -> Ints:
    """The same for bins that scatter too little, as where the noise was overestimated or smoothed."""
    if noise.allowed_widths is None:
        return _NONE
    freedom = np.array(_LENGTHS) / (_CAUTION**2 * noise.correlation.square_inflation)
    by_chance = chdtri(freedom, 1 - _rate_in_one_stretch(noise)) / freedom
    least = min(noise.width, 1) ** 2 * np.minimum(by_chance, _MOST_NARROW_WIDTH**2)
    return _spans_below(noise, np.square, dict(zip(_LENGTHS, least.tolist(), strict=True)))


def _rate_in_one_stretch(noise: ScanNoise) -> float:
    return FALSE_ALARM_RATE / (1 + 6 * noise.n_measured / _LENGTHS[0])


def _spans_below(noise: ScanNoise, of_offset: Callable[[Floats], Floats], least: dict[int, float]) -> Ints:
    """The spans over which a function of x less its mean averages below the value for their length."""
    found = [_NONE]
    for part in noise.rows:
        offset = np.clip(part.excess, noise.spikes.low, noise.spikes.high) - noise.mean
        so_far = np.r_[0, np.cumsum(of_offset(offset))]
        for length, threshold in least.items():
            starts = np.arange(0, len(so_far) - length, length // 4)
            if len(starts := starts[so_far[starts + length] - so_far[starts] < length * threshold]):
                ends = starts[:, None] + [-length // 4, length + length // 4]
                found.append(part.bin[ends.clip(0, len(part.excess) - 1)] + _TO_STOP)
    return np.vstack(found)
