"""Scan time goes as g⁻⁴ (arXiv:2003.08510, section IV), so a difference in limits is a difference in time."""

import numpy as np
from numpy.typing import ArrayLike

from .common.arrays import Floats

__all__ = ["coupling_after", "time_ratio"]


def time_ratio(reached: float, wanted: float) -> float:
    """τ = (reached/wanted)⁴: the multiple of the scan time that moves a limit to `wanted`.

    Args:
        reached: Today's limit, as g_γ.
        wanted: The limit to reach, as g_γ.

    >>> time_ratio(reached=3, wanted=1.5)
    16.0
    """
    return (reached / wanted) ** 4


def coupling_after(coupling: ArrayLike, relative_time: float) -> Floats:
    """g τ^(−1/4): where a point of today's FT curve lies after τ times the scan time.

    Args:
        coupling: A g_γ on today's curve.
        relative_time: τ, as a multiple of today's scan time.
    """
    return np.asarray(coupling, float) * relative_time**-0.25
