"""Turns quadrature voltages into an averaged power spectrum (equations G1 to G3 of the paper)."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from ..common.arrays import Floats
from ..errors import InputError

_SAMPLES_AT_ONCE = 2**20


@dataclass(frozen=True, eq=False)
class PowerSpectrum:
    """The two columns of a spectrum's file, and the integration time for its row of the manifest.

    Args:
        frequency_hz: The centre of each bin, in Hz.
        power: The mean square voltage in each bin, in the square of the voltages' unit.
        integration_time_s: The duration of the averaged records, in seconds.
    """

    frequency_hz: Floats
    power: Floats
    integration_time_s: float


def average_power(
    in_phase: ArrayLike, quadrature: ArrayLike, *, sample_rate_hz: float, lo_frequency_hz: float, bins: int
) -> PowerSpectrum:
    """Cuts two voltage streams X and Y into records of `bins` samples, and averages their power spectra.

    The transform is that of X + iY, which keeps the two sidebands apart: X = cos 2πft with Y = sin 2πft
    lies f above the local oscillator. The records are not tapered, so the bins are independent. Samples
    after the last whole record are not used, and the streams may be memory maps.

    Args:
        in_phase: The voltages X, in any unit.
        quadrature: The voltages Y at the same times, in the same unit.
        sample_rate_hz: The samples of each stream per second.
        lo_frequency_hz: The frequency of the local oscillator, in Hz.
        bins: How many bins the spectrum has, which is also the length of a record.

    >>> phase = 2 * np.pi * 250 * np.arange(4000) / 1000
    >>> tone = average_power(np.cos(phase), np.sin(phase), sample_rate_hz=1000, lo_frequency_hz=1e6, bins=4)
    >>> tone.frequency_hz.tolist(), tone.power.round(9).tolist(), tone.integration_time_s
    ([999500.0, 999750.0, 1000000.0, 1000250.0], [0.0, 0.0, 0.0, 1.0], 4.0)
    """
    x, y = np.asarray(in_phase), np.asarray(quadrature)
    if x.ndim != 1 or x.shape != y.shape or not {x.dtype.kind, y.dtype.kind} <= set("fiu"):
        raise InputError(
            "in_phase and quadrature must be one-dimensional arrays of real voltages, equally long."
        )
    for name, value in (("sample_rate_hz", sample_rate_hz), ("lo_frequency_hz", lo_frequency_hz)):
        if not (isinstance(value, Real) and 0 < value < math.inf):
            raise InputError(f"{name} is {value!r}, but it must be a number above 0.")
    if not (isinstance(bins, Integral) and 2 <= bins <= len(x)):
        raise InputError(f"bins is {bins!r}, but it must be a whole number from 2 to the {len(x):,} samples.")

    records = len(x) // bins
    step = max(_SAMPLES_AT_ONCE // bins, 1) * bins
    total = np.zeros(bins)
    for start in range(0, records * bins, step):
        part = slice(start, min(start + step, records * bins))
        faulty = ~(np.isfinite(x[part]) & np.isfinite(y[part]))
        if faulty.any():
            raise InputError(
                f"sample {start + faulty.argmax():,} is not a finite voltage. Cut its record out."
            )
        voltage = np.fft.fft((x[part].astype(float) + 1j * y[part]).reshape(-1, bins), norm="forward")
        # The squares are equations G1 and G2, and the sum over the records is G3.
        total += np.sum(voltage.real**2 + voltage.imag**2, axis=0)
    offset = (np.arange(bins) - bins // 2) * (sample_rate_hz / bins)
    power = np.fft.fftshift(total) / records
    return PowerSpectrum(lo_frequency_hz + offset, power, records * bins / sample_rate_hz)
