"""A manifest can be wrong, and must then claim no more than the right one would."""

import numpy as np
import pytest

from halobpm import InputError, analyze
from raw_spectra import BROAD, at, spectra

SETUP = {"bins": 256, "bin_hz": 2000.0, "step_hz": 70e3}
TERMS = {"terms": "degree=2"}


def too_cold(rows, places):
    return [
        row | {"system_temperature_k": row["system_temperature_k"] / 10} if place in places else row
        for place, row in enumerate(rows)
    ]


def held_rows(result):
    return [each["row"] for each in result.run.provenance["processing"]["held"]]


@pytest.mark.parametrize(
    ("count", "places"),
    [(40, range(16, 24)), (40, range(3)), (8, [4]), (2, [1]), (40, range(1, 40, 2)), (24, range(18))],
    ids=["a block", "an end", "one of few", "one of two", "a whole pass", "most"],
)
def test_mistyped_rows_are_held_at_the_others_sensitivity(processed, count, places):
    rows = spectra(count, **SETUP, cavity=BROAD | {"system_temperature_k": 2})
    true, result = processed(rows, **TERMS), processed(too_cold(rows, places), **TERMS)
    assert held_rows(result) == [place + 1 for place in places]
    np.testing.assert_allclose(result.run.sensitivity, true.run.sensitivity, rtol=1e-3)
    assert result.to_frame().held.sum() == len(places)
    assert "Held rows" in repr(result)
    assert any("up to 10 times" in text and "--restore-rows" in text for text in analyze(result.run).warnings)


def test_a_confirmed_row_counts_in_full(processed):
    rows = too_cold(spectra(8, **SETUP), [4])
    held, confirmed = processed(rows, **TERMS), processed(rows, restore_rows=5, **TERMS)
    assert (held_rows(confirmed), confirmed.warnings) == ([], ())
    assert at(confirmed.run, 5.70028e9)[1] > 5 * at(held.run, 5.70028e9)[1]


def test_a_sensitivity_that_changes_smoothly_or_is_low_holds_nothing(processed):
    rows = [row | {"field_t": 9 * 1.1**place} for place, row in enumerate(spectra(16, **SETUP))]
    rows[3]["system_temperature_k"] = 60
    assert held_rows(processed(rows, **TERMS)) == []


@pytest.mark.slow
def test_a_colder_rescan_that_confirms_an_axion_is_an_excess(processed):
    axions, cold = [(5.7007e9, 1.2)], BROAD | {"system_temperature_k": 0.2, "integration_time_s": 14_400}
    rescan = spectra(
        2, **SETUP | {"step_hz": 0}, first_hz=5.7007e9, cavity=cold, scan=2, seed=1, axions=axions
    )
    result = processed(spectra(20, **SETUP, axions=axions) + rescan)
    assert (held_rows(result), analyze(result.run).verdict) == ([21, 22], "excess")


@pytest.mark.slow
@pytest.mark.parametrize("beta", [1, 2, 8])
def test_an_unloaded_q_makes_the_run_unreliable_and_the_loaded_one_is_named(processed, beta):
    rows = spectra(4, bins=1024, bin_hz=2000.0, dip=0.1, cavity=BROAD | {"beta": beta})
    assert analyze(processed(rows).run).verdict == "limit"
    analysis = analyze(processed([row | {"loaded_q": 20_000 * (1 + beta)} for row in rows]).run)
    assert analysis.verdict == "unreliable"
    (found,) = (text.partition("loaded Q of ")[2][:6] for text in analysis.warnings if "loaded Q of" in text)
    assert int(found.replace(",", "")) == pytest.approx(20_000, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("count", [4, 12])
def test_a_row_with_the_wrong_cavity_frequency_is_cut(processed, count):
    rows = spectra(count, bins=1024, bin_hz=2000.0, step_hz=1e6, dip=0.1)
    rows[2]["cavity_frequency_hz"] += 400e3
    result = processed(rows)
    assert [(each.row, each.cut) for each in result.spectra if each.cut] == [(3, "wrong cavity")]
    assert "cavity at 5.702 GHz" in result.spectra[2].failure


@pytest.mark.slow
@pytest.mark.parametrize("period_hz", [100e3, 400e3, 700e3, 1500e3])
def test_neither_a_ripple_nor_an_axion_contradicts_a_row(processed, period_hz):
    rows = spectra(3, gain=lambda offset: 1 + 0.05 * np.cos(2 * np.pi * offset / period_hz))
    rows += spectra(3, first_hz=5.71e9, cavity=BROAD | {"loaded_q": 200_000}, axions=[(5.71e9, 20)], scan=2)
    result = processed(rows)
    assert not any(each.cut for each in result.spectra)
    assert not result.run.provenance["processing"]["wrong_cavity"]


def test_amplitudes_do_not_pass_for_powers(processed):
    rows = [row | {"power": row["power"] ** 0.5} for row in spectra(1, bins=256, bin_hz=1000.0)]
    analysis = analyze(processed(rows).run)
    assert analysis.verdict == "unreliable"
    assert any("--power-unit amplitude" in text for text in analysis.warnings)
    assert analyze(processed(rows, power_unit="amplitude").run).verdict == "limit"


def test_a_row_without_a_field_cannot_be_restored(processed):
    rows = spectra(3, **SETUP)
    with pytest.raises(InputError, match="row 2 has the magnet off"):
        processed([rows[0], rows[1] | {"field_t": 0}, rows[2]], restore_rows=2)
