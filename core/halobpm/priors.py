"""The scale of a bin's prior, after Palken et al. (arXiv:2003.08510), appendix F."""

import math

__all__ = ["bin_prior", "interrogation_update"]


def bin_prior(
    peccei_quinn: float = 0.8, dark_matter: float = 0.5, quality: float = 1e6, mass_ratio: float = 1e3
) -> float:
    """P(PQ) P(DM) ln(1 + 1/Q_a)/ln(m_high/m_low): the prior that an axion lies in one linewidth.

    `quality` is the axion's Q_a, and `mass_ratio` is m_high/m_low of the range in which it may lie.

    >>> print(f"{bin_prior():.1e}")
    5.8e-08
    """
    return peccei_quinn * dark_matter * math.log1p(1 / quality) / math.log(mass_ratio)


def interrogation_update(independent_bins: float, expected_spikes: float) -> float:
    """N_I/N_rf: the update at which a bin is worth examining by hand.

    N_I lies between the span in linewidths and the number of bins. N_rf counts the RF spikes expected.
    """
    return independent_bins / expected_spikes
