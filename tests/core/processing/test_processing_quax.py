"""The chain on the measured QUAX spectra, which are optional test data."""

import numpy as np
import pandas as pd
import pytest

from halobpm import analyze
from halobpm.processing import ProcessingSettings, process
from raw_spectra import signal
from support import optional

SETTINGS = {"baseline": "cavity", "degree": 2, "window_hz": 130_208}


@pytest.fixture(scope="module")
def manifest():
    return optional("real/quax/spectra/manifest.csv")


@pytest.fixture(scope="module")
def rows(manifest):
    rows = pd.read_csv(manifest).to_dict("records")
    for row in rows:
        row["frequency"], row["power"] = pd.read_csv(manifest.parent / row.pop("file")).to_numpy().T
    return rows


def test_the_grand_spectrum_is_the_reference_one(manifest):
    reference = pd.read_csv(optional("real/quax/grand.csv"))
    result = process(manifest, ProcessingSettings(**SETTINGS))
    run = result.run
    shared = run.frequency_hz.searchsorted(reference.frequency_hz - 1)
    assert run.frequency_hz[shared] == pytest.approx(reference.frequency_hz.to_numpy(), abs=0.01)
    assert np.corrcoef(run.excess[shared], reference.excess)[0, 1] > 0.99
    assert run.sensitivity[shared] == pytest.approx(reference.sensitivity.to_numpy(), rel=0.01)
    assert result.warnings == ()
    assert not run.simulated
    for offset_hz in (0, 917e3):
        assert any(low <= offset_hz <= high for low, high in result.spurs)


# From the lowest tuning to the highest, in steps that are no whole number of bins.
@pytest.mark.parametrize("axion_hz", np.linspace(10_353_365_376, 10_353_522_551, 10))
def test_a_strong_axion_comes_back_as_the_top_candidate(processed, rows, axion_hz):
    injected = [
        row | {"power": row["power"] * (1 + signal(row["frequency"], row, axion_hz, 20))} for row in rows
    ]
    result = processed(injected, **SETTINGS)
    best = analyze(result.run).candidates[0]
    assert best.frequency_hz == pytest.approx(axion_hz, abs=1000)
    assert best.coupling == pytest.approx(20, rel=0.1)
    assert not any("badly" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("settings", "other"), [({}, "cavity"), (SETTINGS | {"window_hz": 260_416}, "savgol")]
)
def test_a_baseline_that_does_not_fit_is_called_out(processed, rows, settings, other):
    warnings = processed(rows, **settings).warnings
    assert any(
        "suits these data badly" in warning and f"--baseline {other}" in warning for warning in warnings
    )
