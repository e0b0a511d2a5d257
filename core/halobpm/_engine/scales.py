"""The density of dark matter and the magnetic field that a run's sensitivities stand for."""

from typing import NamedTuple

from ..errors import InputError
from ..rows.provenance import recorded_values
from ..run import Run
from ..settings import Settings
from ..units import RANDOM_COS2, kinetic_mixing

_ROUNDED_FIELD = 0.99


class Density(NamedTuple):
    """In GeV/cm³. Both are None if nothing says what η was computed with."""

    own: float | None
    quoted: float | None

    @property
    def scale(self) -> float:
        """η goes as ρ."""
        return self.quoted / self.own if self.quoted and self.own else 1.0


class DarkPhoton(NamedTuple):
    field_t: float
    polarization: str
    """The word random or fixed, or a mean cos² as text."""
    per_coupling: float
    """χ over g_γ. For "fixed" it has f = 1, and converts only a limit that is averaged over directions."""


def density_of(run: Run, settings: Settings) -> Density:
    recorded, stated = recorded_values(run._provenance, "density"), settings.run_density
    if stated and recorded and recorded != [stated]:
        raise InputError(
            f"{run.name} records a density of {_listed(recorded)} GeV/cm³, but run-density is {stated:g}. "
            "Unset that. To get limits at another density, use quote-density."
        )
    own = recorded[0] if len(recorded) == 1 else stated
    if settings.quote_density and len(recorded) > 1:
        raise InputError(
            f"The files of {run.name} were processed with densities of {_listed(recorded)} GeV/cm³, so it "
            "cannot be quoted at another. Join them with `halobpm combine`, which converts each."
        )
    if settings.quote_density and not own:
        raise InputError(
            f"{run.name} does not record the density that its sensitivities were computed with, so it cannot "
            "be quoted at another. Give that density first, as in --run-density 0.45."
        )
    return Density(own, settings.quote_density or own)


def dark_photon_of(run: Run, settings: Settings) -> DarkPhoton | None:
    """None if the field is unknown. Of several fields the highest counts, as that gives the weakest limit."""
    recorded = max(recorded_values(run._provenance, "field_t"), default=None)
    field_t = settings.field_t or recorded
    if field_t and recorded and field_t < _ROUNDED_FIELD * recorded:
        raise InputError(
            f"{run.name} records a field of {recorded:g} T, so a field-t of {field_t:g} would make its "
            "dark-photon limit too strong. Unset that."
        )
    if field_t is None:
        if settings.polarization != "none":
            raise InputError(
                f"{run.name} does not record its magnetic field, which a dark-photon limit needs. Give the "
                "field that its sensitivities were computed with first, as in --field-t 8."
            )
        return None
    word = "random" if settings.polarization == "none" else str(settings.polarization)
    mean_cos2 = {"random": RANDOM_COS2, "fixed": 1.0}.get(word) or float(word)
    return DarkPhoton(field_t, word, float(kinetic_mixing(1, field_t, settings.lambda_mev, mean_cos2)))


def _listed(values: list[float]) -> str:
    return " and ".join(f"{value:g}" for value in values)
