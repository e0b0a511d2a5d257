"""The scale of a bin's prior, after Palken et al. (arXiv:2003.08510), appendix F."""

import math

from .errors import InputError

__all__ = ["bin_prior", "interrogation_update", "log10_posterior"]


def bin_prior(
    peccei_quinn: float = 0.8, dark_matter: float = 0.5, quality: float = 1e6, mass_ratio: float = 1e3
) -> float:
    """P(PQ) P(DM) ln(1 + 1/Q_a)/ln(m_high/m_low): the prior that an axion lies in one linewidth.

    These are eqs. F3 and F4 of appendix F, in which the paper misprints both logarithms.

    Args:
        peccei_quinn: P(PQ), the probability that the Peccei-Quinn mechanism is realized.
        dark_matter: P(DM), the probability that its axion then is the dark matter.
        quality: Q_a, the axion's frequency over its linewidth.
        mass_ratio: m_high/m_low of the range in which it may lie.

    >>> print(f"{bin_prior():.1e}")
    5.8e-08
    """
    if not (0 <= peccei_quinn <= 1 and 0 <= dark_matter <= 1):
        raise InputError("P(PQ) and P(DM) are probabilities, so each must be from 0 to 1.")
    if not (quality > 0 and mass_ratio >= 1 + 1 / quality and mass_ratio > 1):
        raise InputError("Q_a must be above 0, and the range of masses at least one linewidth wide.")
    return peccei_quinn * dark_matter * math.log1p(1 / quality) / math.log(mass_ratio)


def log10_posterior(prior: float, log10_update: float) -> float:
    """log₁₀ of pU/(1 − p + pU): the probability after an update U, which is pU only while that is small.

    It weighs an axion against noise alone. An RF tone would give the same update.

    Args:
        prior: The probability p before the data.
        log10_update: log₁₀U.

    >>> print(f"{10 ** log10_posterior(5.8e-8, 4):.2e} {10 ** log10_posterior(5.8e-8, 782):.2f}")
    5.80e-04 1.00
    """
    if not 0 < prior < 1:
        raise InputError(f"The prior is {prior!r}, but it must be above 0 and below 1.")
    log10_odds = math.log10(prior / (1 - prior)) + log10_update
    return min(log10_odds, 0) - math.log1p(10 ** -abs(log10_odds)) / math.log(10)


def interrogation_update(independent_bins: float, expected_spikes: float) -> float:
    """N_I/N_rf: the update at which a bin is worth examining by hand (appendix F).

    Args:
        independent_bins: N_I, which lies between the span in linewidths and the number of bins.
        expected_spikes: N_rf, how many RF spikes the run is expected to hold.
    """
    if not (independent_bins > 0 and expected_spikes > 0):
        raise InputError("The numbers of independent bins and of expected RF spikes must be above 0.")
    return independent_bins / expected_spikes
