"""Refuses arguments that make no sense, before any time or memory is spent on them."""

from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from .arrays import Floats


def require_whole(name: str, value: object, least: int, most: int) -> None:
    """Refuses a value that is not a whole number from `least` to `most`."""
    if not (isinstance(value, Integral) and least <= int(value) <= most):
        raise InputError(f"{name} is {value!r}, but it must be a whole number from {least:,} to {most:,}.")


def require_number(name: str, value: object, least: float, most: float) -> None:
    """Refuses a value that is not a number from `least` to `most`."""
    if not (isinstance(value, Real) and least <= float(value) <= most):
        raise InputError(f"{name} is {value!r}, but it must be a number from {least:g} to {most:g}.")


def require_seed(seed: object) -> None:
    """Refuses a seed that NumPy would not take."""
    if not (isinstance(seed, Integral) and int(seed) >= 0):
        raise InputError(f"seed is {seed!r}, but it must be a whole number, 0 or more.")


def require(holds: bool, name: str, value: object, wanted: str) -> None:
    """Refuses an option's value unless the condition `holds`, and says what is `wanted`."""
    if not holds:
        raise InputError(f"{name.replace('_', '-')} is {value!r}, but it must be {wanted}.")


def as_entries(value: Any) -> Iterable[Any]:
    """Lets one value stand for a list of one."""
    return value if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def checked_couplings(couplings: ArrayLike) -> Floats:
    """Returns couplings g_γ as an array, and refuses any that is negative or absurd."""
    values = np.asarray(couplings, float)
    if not np.all((values >= 0) & (values <= 1e30)):
        raise InputError("Couplings are values of g_γ, so each must be a number from 0 to 1e30.")
    return values
