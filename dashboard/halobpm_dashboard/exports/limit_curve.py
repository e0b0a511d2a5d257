"""The one curve that stands for a run among other experiments' limits."""

from typing import NamedTuple

from halobpm import Analysis
from halobpm.common.arrays import Floats
from halobpm.results.formatting import format_percent
from halobpm.results.limit_steps import bin_steps, window_steps
from halobpm.results.quoting import dark_photon, dark_photon_text
from halobpm.units import g_agg_per_gev


class LimitCurve(NamedTuple):
    """A limit as steps, each of which is a "bin" or a "window"."""

    title: str
    step: str
    on_mixing: bool
    line: tuple[Floats, Floats]
    """Frequencies in Hz, and limits on g_aγγ in GeV⁻¹ or on χ. Both are NaN between bands."""


def is_on_mixing(analysis: Analysis) -> bool:
    return analysis.settings.polarization != "none"


def limit_curve(analysis: Analysis) -> LimitCurve:
    """It goes by bin if a convention is chosen, and is on χ if a polarization is."""
    settings = analysis.settings
    photon = dark_photon(analysis) if is_on_mixing(analysis) else None
    level = format_percent(settings.level)
    # Only BPM can be averaged over an unknown direction.
    if analysis.quoted.limit_by_bin and settings.polarization != "fixed":
        is_by_snr = settings.convention == "target-snr"
        at_level = f"an SNR of {settings.target_snr:g}" if is_by_snr else f"a level of {level}"
        step, title = "bin", f"Limit of each bin, under the {settings.convention} convention at {at_level}"
        frequency, limit = bin_steps(analysis).line()
        limit = limit * photon.per_coupling if photon else limit
    else:
        step, title = "window", f"BPM limit of each window, at a prior update of {level}"
        frequency, limit = window_steps(analysis, on_mixing=bool(photon)).line()
    if photon:
        title += f", on a dark photon's kinetic mixing, for {dark_photon_text(photon)}"
    else:
        limit = g_agg_per_gev(limit, frequency, settings.lambda_mev)
    return LimitCurve(title, step, bool(photon), (frequency, limit))
