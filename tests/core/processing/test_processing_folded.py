"""Spectra whose bins hold both sidebands of the oscillator."""

import numpy as np
import pytest

from halobpm import InputError, analyze
from raw_spectra import BROAD, at, fitted_square, signal

BIN_HZ, FIRST_HZ = 500.0, 5.7e9
OFFSET = BIN_HZ * (0.5 + np.arange(1001))
NOISE = (BIN_HZ * BROAD["integration_time_s"]) ** -0.5


def both_sides(row, axion_hz, coupling):
    below = signal(row["lo_hz"] - OFFSET[::-1], row, axion_hz, coupling)[::-1]
    return signal(row["lo_hz"] + OFFSET, row, axion_hz, coupling) + below


def folded(
    count=8, *, detuning_hz=0.0, step_hz=41_370.0, axion=(FIRST_HZ, 0), seed=0, noise=1, ripple=0, dip=0
):
    """Each cavity lies `detuning_hz` above its oscillator. The spectra are saved as offsets from that."""
    rng, rows = np.random.default_rng(seed), []
    for index in range(count):
        cavity_hz = FIRST_HZ + index * step_hz
        row = BROAD | {"cavity_frequency_hz": cavity_hz, "lo_hz": cavity_hz - detuning_hz}
        lorentzians = sum(1 / (1 + ((side * OFFSET - detuning_hz) / 142.5e3) ** 2) for side in (1, -1))
        thermal = (1 - dip * lorentzians) / (1 - dip * lorentzians.max())
        gain = (1 - 0.1 * OFFSET / 1e6) * (1 + ripple * np.sin(OFFSET / 9e3))
        power = (
            gain
            * (thermal + both_sides(row, *axion))
            * (1 + noise * NOISE * rng.standard_normal(len(OFFSET)))
        )
        rows.append(row | {"frequency": OFFSET, "power": power})
    return rows


@pytest.mark.parametrize("axion_hz", [FIRST_HZ - 90e3, FIRST_HZ + 140e3])
@pytest.mark.parametrize("detuning_hz", [0, 200e3, -200e3])
@pytest.mark.parametrize("baseline", [{"terms": "degree=3,gain=20kHz"}, {"baseline": "savgol"}], ids=str)
def test_an_axion_on_either_side_comes_back_with_its_coupling(processed, baseline, detuning_hz, axion_hz):
    rows = folded(detuning_hz=detuning_hz, axion=(axion_hz + 250, 1), noise=0)
    run = processed(rows, folded=True, **baseline).run
    assert fitted_square(run, axion_hz + 250) == pytest.approx(1, rel=0.02)


def test_the_sensitivity_is_that_of_one_dense_fit_to_the_folded_bins(processed):
    """The shared gain takes from both sidebands at once, which two separate fits would miss."""
    rows = folded(4, step_hz=60e3, noise=0)
    run = processed(rows, folded=True, terms="degree=2,gain=600kHz,resonance=0").run
    usable = OFFSET > 8e3
    powers = np.polynomial.legendre.legvander(OFFSET[usable] / 250e3 - 1, 5)
    columns = np.hstack([np.kron(np.eye(4), powers[:, :3]), np.tile(powers[:, 3:], (4, 1))])
    for axion_hz in FIRST_HZ + 250 + np.array([-200e3, 30e3, 90e3, 400e3]):
        line = np.concatenate([both_sides(row, axion_hz, 1)[usable] for row in rows]) / NOISE
        left = line - columns @ np.linalg.lstsq(columns, line)[0]
        assert at(run, axion_hz)[1] == pytest.approx(np.linalg.norm(left), rel=0.003)


@pytest.mark.parametrize(("count", "detuning_hz"), [(1, 0), (4, 0), (12, 60e3), (12, 250e3)])
def test_a_strong_axion_comes_back_once_and_is_examined(processed, count, detuning_hz):
    axion_hz = FIRST_HZ + 70_250
    rows = folded(count, detuning_hz=detuning_hz, axion=(axion_hz, 9), ripple=2e-3 * (count > 1), dip=0.02)
    result = processed(rows, folded=True)
    analysis = analyze(result.run)
    best, second = analysis.candidates[:2]
    assert (analysis.verdict, best.frequency_hz) == ("excess", pytest.approx(axion_hz, abs=BIN_HZ))
    assert best.coupling**2 == pytest.approx(81, abs=0.02 * 81 + 3 / best.measurements[0].sensitivity)
    assert second.log10_update < 4.5**2 / 2 / np.log(10)
    examined = result.examine(best.frequency_hz)
    assert (examined.coupling, len(examined.spectra)) == (pytest.approx(best.coupling, rel=0.01), count)
    assert examined.log10_over_tone > 2


def test_an_injected_axion_and_a_mask_reach_the_other_sideband(processed):
    rows, axion_hz = folded(2, noise=0), FIRST_HZ - 100_250
    run = processed(rows, folded=True, inject=[(axion_hz, 1)]).run
    assert fitted_square(run, axion_hz) == pytest.approx(1, rel=0.02)
    masked = processed(rows, folded=True, mask=[(axion_hz - 5e3, axion_hz + 20e3)]).run
    assert at(masked, axion_hz)[1] == 0


def test_folding_needs_an_oscillator_and_is_suggested(processed):
    assert any("Pass --folded" in warning for warning in processed(folded(2)).warnings)
    rows = [row | {"frequency": row.pop("lo_hz") + OFFSET} for row in folded(2)]
    with pytest.raises(InputError, match="oscillator's frequency as lo_hz"):
        processed([{key: row[key] for key in row.keys() - {"lo_hz"}} for row in rows], folded=True)
