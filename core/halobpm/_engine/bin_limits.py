"""Each bin's own limit under one of the conventions."""

from collections.abc import Sequence

import numpy as np

from ..common.arrays import Span
from ..limits import BinLimits
from ..settings import Settings
from . import conventions
from .protocol import Status
from .sums import AnalysisSums

_FORMULAS = {
    "bpm": conventions.bpm,
    "flat-prior": conventions.flat_prior,
    "power-constrained": conventions.power_constrained,
}


def bin_limits(sums: AnalysisSums, settings: Settings, convention: str, within: Sequence[Span]) -> BinLimits:
    """Each bin's limit, with the averages over the bins `within` some spans, or else over all.

    A bin that is off or near a deficit has no limit under any convention.
    """
    bins = sums.bins
    with np.errstate(divide="ignore", invalid="ignore"):
        if convention == "target-snr":
            power = conventions.target_snr(bins.first_sensitivity(), settings.target_snr)
            power[sums.protocol.status != Status.NEGATIVE] = np.nan
            power[sums.protocol.undecided_bins] = np.nan
        else:
            power = _FORMULAS[convention](bins.a, bins.b, settings.level)
    # Above a level of 16%, the power-constrained formula can go below 0, and would exclude every coupling.
    power[~bins.live | (power <= 0)] = np.nan
    for start, stop in [*sums.reset_spans, *sums.cache.deficit_spans(settings.cluster)[1].tolist()]:
        power[start:stop] = np.nan
    couplings = np.broadcast_to(np.sqrt(power), power.shape)  # Read-only, as is the view below.
    known = np.concatenate([couplings[start:stop] for start, stop in within]) if within else couplings
    known = known[~np.isnan(known)]
    averages = (float(np.median(known)), float(known.mean())) if len(known) else (None, None)
    return BinLimits(convention, np.broadcast_to(bins.frequency, power.shape), couplings, *averages)
