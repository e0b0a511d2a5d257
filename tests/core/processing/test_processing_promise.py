"""The promise through `process` with no flags: an axion that is there is excluded in at most 10% of runs."""

import numpy as np
import pytest

from experiments import outcome
from halobpm import analyze
from halobpm.processing._strong_lines import Model
from halobpm.results.update_map import Curves
from miss_rate import misses_too_often
from raw_spectra import BROAD, signal, spectra

pytestmark = pytest.mark.slow

SETUP = {"count": 3, "bins": 300, "bin_hz": 2000.0, "step_hz": 60e3}
NOISE = (2000 * 3600) ** -0.5
# How far the mean reaches to either side of the axion, and the SNR at which it then misses most. A misfit
# that lowers some bins raises others, so only a narrow window shows it.
WINDOW = 20e3, 2.8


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


def is_missed(processed, rng, rows, scope, heed_the_verdict=True, **settings):
    """Puts an axion anywhere in the tuned band, and asks whether the mean around it excludes it."""
    half_hz = rows[0]["cavity_frequency_hz"] / rows[0]["loaded_q"] / 2
    axion_hz = rng.uniform(
        rows[0]["cavity_frequency_hz"] - half_hz, rows[-1]["cavity_frequency_hz"] + half_hz
    )
    middle_hz = rows[0]["cavity_frequency_hz"]
    ideal = np.linalg.norm([signal(row["frequency"], row, middle_hz, 1) for row in rows]) / NOISE
    coupling = (scope[1] / ideal) ** 0.5
    rows = [
        row | {"power": row["power"] * (1 + signal(row["frequency"], row, axion_hz, coupling))}
        for row in rows
    ]
    analysis = analyze(processed(rows, **settings).run)
    centre_hz = axion_hz + scope[0] * rng.uniform(-1, 1)
    band = centre_hz - scope[0], centre_hz + scope[0]
    is_excluded = Curves(analysis, np.array([coupling]), band, quoted=True).log10_mean("bpm")[0] <= -1
    return is_excluded and not (heed_the_verdict and analysis.verdict == "unreliable")


@pytest.mark.parametrize("gain", [rippled, resonant])
def test_the_automatic_model_keeps_the_promise(processed, gain):
    rng = np.random.default_rng(0)
    assert not misses_too_often(lambda: is_missed(processed, rng, gain(rng), WINDOW))


def test_whole_experiments_drawn_at_random(tmp_path):
    """`benchmarks/random_experiments.py` runs the large sample. This one sees a gross fault."""
    found = [outcome(seed, tmp_path / str(seed), snr=12) for seed in range(24)]
    assert [each.noise_verdict for each in found].count("limit") >= 22
    assert {each.axion_verdict for each in found} == {"excess"}
    shares, snrs = np.array([(each.fitted_share, each.snr) for each in found]).T
    assert np.average(shares, weights=snrs**2) == pytest.approx(1, abs=0.05)
    assert np.std((shares - 1) * snrs) < 1.6


def test_control_a_baseline_that_is_too_stiff_for_the_ripple_breaks_it(processed, monkeypatch):
    # As strong lines, the crests would be terms, and the baseline would then follow the troughs.
    monkeypatch.setattr(Model, "with_lines", lambda model: model)
    rng, stiff = np.random.default_rng(0), {"terms": "degree=1,resonance=1", "heed_the_verdict": False}
    assert misses_too_often(lambda: is_missed(processed, rng, rippled(rng, (3, 6)), WINDOW, **stiff))
