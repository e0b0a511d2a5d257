"""The least-unlikely candidates: the bins whose probability the data raised most."""

from dataclasses import dataclass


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
