"""The least-unlikely candidates: the bins whose probability the data raised most."""

import math
from dataclasses import dataclass

from scipy.special import ndtri_exp


@dataclass(frozen=True)
class Measurement:
    """What one scan saw in one bin: the excess x in standard deviations, and the sensitivity η."""

    scan: str
    excess: float
    sensitivity: float


@dataclass(frozen=True, kw_only=True)
class Candidate:
    """The peak bin of a cluster."""

    frequency_hz: float
    coupling: float
    """The best-fit g_γ."""
    excess: float
    """The local significance A/√B of all its scans together, in standard deviations."""
    log10_global_p: float
    """log₁₀ of `global_p`, which holds where that underflows."""
    log10_update: float
    """log₁₀U of the peak bin, at that coupling."""
    log10_share: float
    """log₁₀(P_LU/𝒫_a): the cluster's posterior at that coupling, relative to the whole run's prior."""
    reset: bool
    """Whether the peak bin is reset."""
    status: str
    """How the threshold protocol judges the peak bin, before any reset: negative, positive or unfinished."""
    measurements: tuple[Measurement, ...]
    cluster_hz: tuple[float, float]
    """The range that resetting this candidate resets."""
    equivalent_bandwidth_hz: float | None
    """The unscanned bandwidth that is as likely to hold an axion. None for the log prior or on overflow."""

    @property
    def coupling_error(self) -> float:
        """The statistical error of `coupling`, from the error 1/√B of its square."""
        return self.coupling / (2 * self.excess)

    @property
    def global_p(self) -> float:
        """The global chance: how often noise alone gives so high an excess, anywhere in a run like this."""
        return 10**self.log10_global_p

    @property
    def global_excess(self) -> float:
        """That chance in standard deviations, one-sided. It is 0 from a chance of a half on."""
        return max(0.0, -float(ndtri_exp(self.log10_global_p * math.log(10))))
