"""Paths and inputs that several test modules use."""

from pathlib import Path

import numpy as np
import pytest

from halobpm import Run

ROOT = Path(__file__).parents[1]
CASES = ROOT / "tests" / "cases"
SHARED = ROOT.parent / "shared"


def optional(relative):
    """A file of measured data, or of results from it, which may not be redistributed."""
    path = SHARED / relative
    if not path.exists():
        pytest.skip(f"the optional test data ../shared/{relative} is absent")
    return path


def random_run(seed, n_bins):
    """A simulated run with what makes limits hard: weak bins, spikes, vetoes, holes and rescans."""
    rng = np.random.default_rng(seed)
    frequency = 1e9 + 1e3 * np.cumsum(rng.choice([1, 1, 1, 1, 2, 30], n_bins))
    sensitivity = 10 ** rng.uniform(-2, 1) * np.exp(0.3 * np.sin(np.arange(n_bins) / 400))
    sensitivity *= np.exp(rng.choice([0, 0.03, 0.7]) * rng.standard_normal(n_bins))
    excess = rng.standard_normal(n_bins)
    for odd in rng.choice(n_bins, rng.integers(4)):
        excess[odd] = rng.choice([3.6, 4.2, 5, 9, 60])
        sensitivity[odd] *= rng.choice([1, 0.3, 0.01])
    excess[rng.random(n_bins) < 0.005] = np.nan
    again = np.flatnonzero((rng.random(n_bins) < 0.05) | (excess > 3.5) & (rng.random() < 0.7))
    return Run(
        np.r_[frequency, frequency[again]],
        np.r_[excess, rng.standard_normal(len(again)) + rng.choice([0, 4], len(again), p=[0.9, 0.1])],
        np.r_[sensitivity, sensitivity[again] * rng.uniform(0.1, 1.2, len(again))],
        np.repeat([1, 2], [n_bins, len(again)]),
        rng.random(n_bins + len(again)) < 0.005,
        simulated=True,
    )


def table_text(run):
    """A simulated run as the plain run table."""
    rows = zip(
        run.frequency_hz.tolist(), run.excess.tolist(), run.sensitivity.tolist(), run.scan, strict=True
    )
    return "# simulated\nfrequency_hz,excess,sensitivity,scan\n" + "".join(
        "{},{},{},{}\n".format(*row) for row in rows
    )
