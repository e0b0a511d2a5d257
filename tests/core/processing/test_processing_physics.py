"""The line, the signal power and the power spectrum, against closed forms and the method's values."""

import numpy as np
import pytest

from halobpm import InputError
from halobpm.io.raw.tuning import Tuning
from halobpm.processing import Lineshape, average_power
from halobpm.processing.lineshapes import relative_line
from raw_spectra import line_shares


def test_quax_run_389_gives_the_published_power():
    tuning = Tuning(
        cavity_frequency_hz=10_353_522_551,
        loaded_q=230_000,
        beta=10.86,
        system_temperature_k=3.5,
        integration_time_s=2000,
        field_t=7.1274,
        effective_volume_l=0.034,
    )
    assert tuning.signal_power_w(0.45, 77.6) * 0.97**2 == pytest.approx(9.1e-24, abs=0.05e-24)


@pytest.mark.parametrize(("name", "mean_square_speed"), [("rest", 270**2), ("lab", 270**2 + 230**2)])
def test_the_line_is_the_distribution_of_kinetic_energy(name, mean_square_speed):
    frequency = 5e9 + 10.0 * np.arange(-5, 4000) + 3.7
    shares = relative_line(name).between((np.r_[frequency, frequency[-1] + 10] - 5) / 5e9 - 1)
    assert shares == pytest.approx(line_shares(frequency, 5e9, name), abs=2e-6)
    assert shares @ (frequency / 5e9 - 1) == pytest.approx(mean_square_speed / 299_792.458**2 / 2, rel=1e-4)


def test_a_users_line_is_integrated_and_normalized():
    triangle = relative_line(Lineshape([0, 2e-6], [7, 0]))
    assert triangle.between(np.array([-1, 0, 1e-6, 1])) == pytest.approx([0, 0.75, 0.25], abs=1e-7)


@pytest.mark.parametrize(
    ("offset", "density"),
    [([0], [1]), ([0, 5e3], [1, 1]), ([1e-6, 0], [1, 1]), ([0, 1e-6], [0, 0]), ([0, 1e-6], [1, np.nan])],
)
def test_a_bad_line_is_refused(offset, density):
    with pytest.raises(InputError, match="line shape"):
        Lineshape(offset, density)


def test_white_voltages_obey_parseval_and_the_radiometer_equation():
    x, y = np.random.default_rng(0).standard_normal((2, 4096 * 300 + 17))
    spectrum = average_power(x, y, sample_rate_hz=2e6, lo_frequency_hz=5e9, bins=4096)
    assert spectrum.power.sum() == pytest.approx(np.mean(x[:-17] ** 2 + y[:-17] ** 2))
    radiometer = (np.diff(spectrum.frequency_hz).mean() * spectrum.integration_time_s) ** -0.5
    assert spectrum.power.std() / spectrum.power.mean() == pytest.approx(radiometer, rel=0.04)


@pytest.mark.parametrize("offset_hz", [-300, 200])
@pytest.mark.parametrize("bins", [10, 15])
def test_a_tone_lands_in_its_own_sideband(offset_hz, bins):
    phase = 2 * np.pi * offset_hz * np.arange(600) / (100 * bins)
    x, y = (np.rint(20_000 * wave).astype(np.int16) for wave in (np.cos(phase), np.sin(phase)))
    spectrum = average_power(x, y, sample_rate_hz=100 * bins, lo_frequency_hz=1e9, bins=bins)
    assert spectrum.frequency_hz[spectrum.power.argmax()] == 1e9 + offset_hz
    assert spectrum.power.max() == pytest.approx(20_000**2, rel=1e-4)


@pytest.mark.parametrize(
    ("x", "bins", "message"),
    [([1, 2, 3], 2, "equally long"), ([1, 2, 3, 4], 8, "bins is 8"), ([1, 2, np.nan, 4], 2, "sample 2")],
)
def test_bad_voltages_are_refused(x, bins, message):
    with pytest.raises(InputError, match=message):
        average_power(x, [0, 0, 0, 0], sample_rate_hz=1, lo_frequency_hz=1e9, bins=bins)
