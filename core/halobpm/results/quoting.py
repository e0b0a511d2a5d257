"""The ways in which one run can be quoted, each with what it means."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._engine.scales import DarkPhoton
from ..exclusion import log_total_false_negative
from ..limits import BinLimits, band_factor
from ..rows.provenance import at
from ..settings import CONVENTIONS, parse_errors, sensitivity_error_of
from .formatting import format_limit, format_mixing, format_percent
from .verdict import CouplingText, Notice

if TYPE_CHECKING:
    from ..analysis import Analysis

NO_LOOK_ELSEWHERE = (
    "Limits by bin carry no look-elsewhere effect, so they are as a rule stronger than the aggregate limit, "
    "and are no limit on the run as a whole."
)


class Way(NamedTuple):
    """One way to quote the limit, as text."""

    name: str
    value: str
    meaning: str


def dark_photon(analysis: Analysis) -> DarkPhoton | None:
    """The field and the polarization that χ is for. None if the field is unknown."""
    return analysis._sums.dark_photon


def wants_dark_photon(analysis: Analysis) -> bool:
    """Whether the user asked for χ. A field that the run merely records adds nothing to the summary."""
    return analysis.settings.polarization != "none" or analysis.settings.field_t is not None


def error_factor(analysis: Analysis) -> float:
    """The factor by which the band of errors on η reaches to either side of a limit. 1 without any."""
    return band_factor(sensitivity_error_of(analysis.settings))


def ways_of_quoting(analysis: Analysis, shown: CouplingText = format_limit) -> list[Way]:
    """Every way that applies to the run, chosen or not. Each convention takes a pass over the bins."""
    level, quoted = format_percent(analysis.settings.level), analysis.quoted
    scope = quoted.name or "aggregate"
    ways = [
        Way(
            f"BPM, {scope}",
            shown(quoted.limit.bpm),
            f"Beyond it, the chance of an axion is at most {level} of what it was, on average over "
            f"{quoted.text}. It says nothing of vetoed, reset or other unclaimed ranges.",
        ),
        Way(
            f"Threshold (FT), {scope}",
            shown(quoted.limit.ft),
            f"The protocol would miss an axion of this coupling in {level} of runs, averaged over the band.",
        ),
        *_with_error(analysis, shown),
        *(_dark_photon(analysis) if dark_photon(analysis) else ()),
        *(_by_bin(analysis, quoted._by_bin(name), shown) for name in CONVENTIONS),
    ]
    every_bin = Way(
        "BPM, every bin", shown(analysis.limit.bpm), "The same limit with the bins outside the band."
    )
    return [*ways, every_bin] if quoted.name else ways


def chosen_ways(analysis: Analysis, shown: CouplingText = format_limit) -> list[Way]:
    """The further ways that the settings ask for."""
    by_bin = analysis.quoted.limit_by_bin
    return [
        *_with_error(analysis, shown),
        *(_dark_photon(analysis) if wants_dark_photon(analysis) else ()),
        *([_by_bin(analysis, by_bin, shown)] if by_bin else ()),
    ]


def chosen_inputs(analysis: Analysis) -> dict[str, Any]:
    """The errors, the field and the polarization behind the further limits, as plain data for JSON."""
    data: dict[str, Any] = {}
    if errors := parse_errors(analysis.settings.sensitivity_error):
        data["sensitivity_errors"] = errors
    if wants_dark_photon(analysis) and (photon := dark_photon(analysis)):
        data["dark_photon"] = {"field_t": photon.field_t, "polarization": photon.polarization}
    return data


def density_factor(analysis: Analysis) -> float:
    """What a coupling at the run's own density of dark matter is multiplied by, to be at the quoted one."""
    own, quoted = analysis._sums.density
    return math.sqrt(own / quoted) if own and quoted else 1.0


def density_text(analysis: Analysis) -> str:
    """Says which density of dark matter the limits are for."""
    own, quoted = analysis._sums.density
    if quoted is None:
        return "not given"
    return f"{quoted!r} GeV/cm³" + ("" if own == quoted else f", converted from the run's {own!r}")


def dark_photon_text(photon: DarkPhoton) -> str:
    """Says which field and polarization χ is for."""
    words = {"random": "a random polarization", "fixed": "a fixed polarization of unknown direction"}
    polarization = words.get(photon.polarization, f"a mean cos² of {photon.polarization}")
    return f"B = {photon.field_t:g} T and {polarization}"


def convention_meaning(analysis: Analysis, convention: str) -> str:
    """Says in a sentence what a limit by bin means under this convention."""
    settings, confidence = analysis.settings, format_percent(1 - analysis.settings.level)
    return {
        "bpm": f"Each bin's own update has fallen to {format_percent(settings.level)}.",
        "target-snr": f"Each negative bin's first scan would have had an SNR of {settings.target_snr:g}. "
        f"The protocol misses {_missed_at_target(analysis):.1%} of such axions.",
        "flat-prior": f"Each bin's {confidence} credible limit, under a prior flat in power from 0 up.",
        "power-constrained": f"Each bin's one-sided {confidence} confidence limit, in which a dip counts "
        "only down to −1σ.",
    }[convention]


def quoting_notices(analysis: Analysis) -> Iterator[Notice]:
    """Warns where the chosen way of quoting does not suit the run."""
    settings, photon = analysis.settings, dark_photon(analysis)
    if settings.convention == "target-snr" and (missed := _missed_at_target(analysis)) > settings.level:
        yield Notice(
            "warning",
            f"At an SNR of {settings.target_snr:g} this protocol misses {missed:.1%} of axions, which is "
            f"above the level of {format_percent(settings.level)}. Raise --target-snr, or give the protocol "
            "that was used with --threshold and --planned-scans.",
        )
    record = at(analysis.run._provenance, "combined")
    if isinstance(n_shared := at(record, "shared_bins"), int) and n_shared:
        yield Notice(
            "note",
            f"The combined runs overlap in {n_shared:,} bins. BPM uses them all. The threshold method judges "
            "such a bin by the first run, and the others serve only as rescans. Compare the two with care.",
        )
    fields = at(analysis.run._provenance, "processing", "field_range_t") or at(record, "field_range_t")
    if photon and wants_dark_photon(analysis) and isinstance(fields, list) and fields[:1] != fields[-1:]:
        yield Notice(
            "note",
            f"The magnetic field varied during the run. χ is for {photon.field_t:g} T throughout, which is "
            "on the safe side only if no field was higher.",
        )


def _with_error(analysis: Analysis, shown: CouplingText) -> Iterator[Way]:
    if found := analysis.quoted.limit_with_error:
        errors = parse_errors(analysis.settings.sensitivity_error)
        listed = ", ".join(f"{name} {format_percent(size)}" for name, size in errors.items())
        yield Way(
            "BPM, band of errors",
            f"{shown(found.low)} to {shown(found.high)}" if found.low else shown(found.low),
            f"The aggregate limit if η is off by one standard deviation ({listed}).",
        )
        yield Way(
            "BPM, marginal", shown(found.marginal), "The limit of the update averaged over those errors."
        )


def _dark_photon(analysis: Analysis) -> Iterator[Way]:
    if photon := dark_photon(analysis):
        yield Way(
            "BPM, dark photon",
            format_mixing(analysis.quoted.limit_dark_photon),
            f"The aggregate limit on the kinetic mixing, for {dark_photon_text(photon)}. A dark photon "
            "persists with the magnet off, so it is not excluded in bins that were vetoed or reset for that.",
        )


def _by_bin(analysis: Analysis, limits: BinLimits, shown: CouplingText) -> Way:
    value = f"median {shown(limits.median)}, mean {shown(limits.mean)}" if limits.median else shown(None)
    return Way(f"By bin, {limits.convention}", value, convention_meaning(analysis, limits.convention))


def _missed_at_target(analysis: Analysis) -> float:
    return float(
        np.exp(log_total_false_negative(analysis.settings.target_snr, analysis._sums.protocol.scans))
    )
