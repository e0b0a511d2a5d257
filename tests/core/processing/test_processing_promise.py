"""The promise through `process` with no flags: an axion that is there is excluded in at most 10% of runs."""

import numpy as np
import pytest

from halobpm import analyze
from halobpm.results.update_map import Curves
from miss_rate import misses_too_often
from raw_spectra import BROAD, signal, spectra

pytestmark = pytest.mark.slow

SETUP = {"count": 3, "bins": 300, "bin_hz": 2000.0, "step_hz": 60e3}
NOISE = (2000 * 3600) ** -0.5
# The bins number about 100 independent ones, for which the miss rate peaks near this SNR.
SNR = 4.3


def plain(rng):
    return spectra(**SETUP, seed=rng)


def rippled(rng, heights=(0.1, 3)):
    """The ripple stays at its frequencies, so that it adds up. It is from far too low to see, to plain."""
    height, period_hz = NOISE * np.exp(rng.uniform(*np.log(heights))), rng.uniform(90e3, 350e3)
    phase = rng.uniform(0, 2 * np.pi)
    return [
        row
        | {"power": row["power"] * (1 + height * np.sin(2 * np.pi * row["frequency"] / period_hz + phase))}
        for row in plain(rng)
    ]


def resonant(rng):
    dip = rng.choice([-1, 1]) * 10 ** rng.uniform(-3.5, -1.5)
    return spectra(**SETUP, seed=rng, cavity=BROAD | {"loaded_q": rng.uniform(30e3, 70e3)}, dip=dip)


def is_missed(processed, rng, rows, heed_the_verdict=True, **settings):
    """Puts an axion anywhere in the tuned band, and asks whether that band's aggregate excludes it."""
    half_hz = rows[0]["cavity_frequency_hz"] / rows[0]["loaded_q"] / 2
    axion_hz = rng.uniform(
        rows[0]["cavity_frequency_hz"] - half_hz, rows[-1]["cavity_frequency_hz"] + half_hz
    )
    middle_hz = rows[0]["cavity_frequency_hz"]
    ideal = np.linalg.norm([signal(row["frequency"], row, middle_hz, 1) for row in rows]) / NOISE
    coupling = (SNR / ideal) ** 0.5
    rows = [
        row | {"power": row["power"] * (1 + signal(row["frequency"], row, axion_hz, coupling))}
        for row in rows
    ]
    analysis = analyze(processed(rows, **settings).run)
    is_excluded = Curves(analysis, np.array([coupling]), tuned=True).log10_mean("bpm")[0] <= -1
    return is_excluded and not (heed_the_verdict and analysis.verdict == "unreliable")


@pytest.mark.parametrize("gain", [plain, rippled, resonant])
def test_the_automatic_baseline_keeps_the_promise(processed, gain):
    rng = np.random.default_rng(0)
    assert not misses_too_often(lambda: is_missed(processed, rng, gain(rng)))


def test_control_a_baseline_that_is_too_stiff_breaks_it(processed):
    rng, stiff = np.random.default_rng(0), {"baseline": "spline", "window_hz": 400e3}

    def sagging():
        """The gain sags over the tuned band."""
        return [
            row
            | {
                "power": row["power"]
                * (1 - 2 * NOISE * np.exp(-(((row["frequency"] - 5.70006e9) / 100e3) ** 8)))
            }
            for row in plain(rng)
        ]

    assert misses_too_often(lambda: is_missed(processed, rng, sagging(), heed_the_verdict=False, **stiff))
