"""Refuses arguments that make no sense, before any time or memory is spent on them."""

from numbers import Integral, Real

from ..errors import InputError


def require_whole(name: str, value: object, least: int, most: int) -> None:
    if not (isinstance(value, Integral) and least <= int(value) <= most):
        raise InputError(f"{name} is {value!r}, but it must be a whole number from {least:,} to {most:,}.")


def require_number(name: str, value: object, least: float, most: float) -> None:
    if not (isinstance(value, Real) and least <= float(value) <= most):
        raise InputError(f"{name} is {value!r}, but it must be a number from {least:g} to {most:g}.")


def require_seed(seed: object) -> None:
    if not (isinstance(seed, Integral) and int(seed) >= 0):
        raise InputError(f"seed is {seed!r}, but it must be a whole number, 0 or more.")
