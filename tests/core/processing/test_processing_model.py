"""The fast form of the model gives the sums of the dense one."""

import numpy as np
import pytest

from dense_model import dense_sums
from halobpm import InputError
from halobpm.processing import ProcessingSettings
from raw_spectra import BROAD, NARROW, spectra

MASK = 5.70002e9 - 1, 5.70003e9 + 1
# The spectra; the terms as text; the same for the dense form.
CASES = {
    "even": ({"step_hz": 41_370.0}, "degree=3,gain=50kHz", {"degree": 3, "gain_pieces": 8}),
    "dwell": ({"step_hz": 0}, "gain=10kHz,resonance=2", {"degree": 2, "gain_pieces": 40, "resonance": 2}),
    "sparse": (
        {"step_hz": 1.0003e6},
        "degree=5,smooth=40kHz,resonance=0",
        {"degree": 5, "smooth_pieces": 10, "resonance": 0},
    ),
    "narrow": (
        {"step_hz": 9_300.0, "cavity": NARROW},
        "gain=25kHz,resonance=3,own-resonance=2",
        {"degree": 2, "gain_pieces": 16, "resonance": 3, "own_resonance": 2},
    ),
    "narrower than the line": (
        {"step_hz": 0, "cavity": BROAD | {"loaded_q": 1e6}},
        "degree=2",
        {"degree": 2},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("masks", [[], [MASK]], ids=["whole", "masked"])
@pytest.mark.parametrize("bin_hz", [250.0, 1000.0, 4000.0])
@pytest.mark.parametrize("name", CASES)
def test_the_sums_are_those_of_one_dense_fit(processed, name, bin_hz, masks):
    setup, terms, sizes = CASES[name]
    rows = spectra(4, bins=round(400e3 / bin_hz), bin_hz=bin_hz, seed=2, **setup)
    result = processed(rows, terms=terms, mask=masks, oversample=2 if bin_hz > 1000 else 1)
    run = result.run
    assert not run.provenance["processing"]["strong_lines"]
    chosen = np.flatnonzero(run.sensitivity > 0.02 * run.sensitivity.max())
    chosen = chosen[:: max(len(chosen) // 150, 1)]
    # A mask takes each bin that it reaches into.
    wider = [(low - bin_hz / 2, high + bin_hz / 2) for low, high in masks]
    excess, sensitivity = dense_sums(rows, run.frequency_hz[chosen], masks=wider, **sizes)
    errors = np.abs([run.excess[chosen] - excess, run.sensitivity[chosen] / sensitivity - 1])
    # Bins of 250 Hz are fitted in cells, which gives x another small part of the noise, but hardly another η.
    assert np.all(np.quantile(errors, 0.95, axis=1) < ([0.25, 0.012] if bin_hz == 250 else [0.004, 0.005]))
    assert errors[1].max() < 0.13


def test_control_the_dense_fit_tells_a_missing_term():
    rows = spectra(4, bins=400, bin_hz=1000.0, step_hz=0)
    with_gain, without = (dense_sums(rows, [5.7e9], degree=2, gain_pieces=n)[1] for n in (40, 0))
    assert with_gain < 0.8 * without


@pytest.mark.parametrize("text", ["degree=9", "gain", "gain=0", "ripple=3", "resonance=-1", "degree=2,,"])
def test_terms_that_make_no_sense_are_refused(text):
    with pytest.raises(InputError, match=r"is not a term of the model|frequency"):
        ProcessingSettings(terms=text)
