"""Reads a published limit from a table of any format.

Where the file does not say otherwise, it is taken to follow the AxionLimits collection: each row is a mass
in eV and g_aγγ in GeV⁻¹, and a row with a large coupling only closes a band.
"""

from dataclasses import dataclass

import numpy as np

from ..._support import Floats
from ...errors import InputError
from .._formats import table_in
from .._table import ColumnRequest, Table, current_bounds, naming_file, strictly
from .._text import plain_text
from ._closing import NEVER_A_LIMIT, closing_rows
from ._layout import NAME_THE_COLUMNS, LimitLayout, find_columns, find_quantity
from ._names import Quantity, ev_per_unit, mixing_per_unit, per_gev_per_unit
from ._tidying import tidied

_FORMAT = "Each row must hold a mass in eV and a coupling in GeV⁻¹, as in 2.3e-5 2.5e-14."
_MOST_BYTES = 200_000_000


@dataclass(frozen=True, eq=False)
class PublishedLimit:
    """A limit on g_aγγ, without its closing rows. Both arrays hold NaN between separate bands."""

    name: str
    mass_ev: Floats
    g_agg_per_gev: Floats
    notes: tuple[str, ...] = ()
    """Sentences on what was assumed of the file, and on what was left out."""


@dataclass(frozen=True, eq=False)
class PublishedMixing:
    """A limit on a dark photon's kinetic mixing χ, laid out as a `PublishedLimit` is."""

    name: str
    mass_ev: Floats
    mixing: Floats
    notes: tuple[str, ...] = ()


def read_limit(content: bytes, name: str, *, folder: str = "") -> PublishedLimit:
    """Reads a limit on g_aγγ, and refuses any other. The arguments are those of `read_published`.

    >>> read_limit(b"1e-5 1\\n1e-5 3e-14\\n2e-5 4e-14\\n2e-5 1\\n", "example").g_agg_per_gev
    array([3.e-14, 4.e-14])
    """
    limit = read_published(content, name, folder=folder)
    if isinstance(limit, PublishedMixing):
        raise InputError(
            f"{name}: this is a dark photon's kinetic mixing, which cannot be drawn on an axion plot. Give a "
            "limit on g_aγγ."
        )
    return limit


def read_published(
    content: bytes, name: str, *, assume_mixing: bool = False, folder: str = ""
) -> PublishedLimit | PublishedMixing:
    """Reads a limit on g_aγγ or on a kinetic mixing, whichever the file says that it holds.

    Args:
        content: The file's bytes.
        name: The file's name, which labels the limit and stands for it in messages.
        assume_mixing: Whether to take the mixing from a file that names both quantities, or neither.
        folder: Where the file lies, since AxionLimits keeps mixings in a folder called DarkPhoton.
    """
    preferred = Quantity.MIXING if assume_mixing else Quantity.AXION
    with naming_file(name), strictly(most_bytes=min(_MOST_BYTES, current_bounds().most_bytes)):
        text = plain_text(content)
        table = table_in(content if text is None else tidied(text).encode())
        layout = find_columns(table, preferred)
        mass, coupling = _load(table, layout)
        stated = find_quantity(layout.coupling_name, table.comments, name, folder)
        is_mixing = (stated or preferred) is Quantity.MIXING
        mass_unit = ev_per_unit(layout.mass_name)
        unit = (mixing_per_unit if is_mixing else per_gev_per_unit)(layout.coupling_name)
        mass, coupling = _bands(mass * (mass_unit or 1), coupling * (unit or 1))
    assumed = [] if mass_unit else ["a mass in eV"]
    if not stated or not unit:
        assumed.append("a kinetic mixing" if is_mixing else "g_aγγ in GeV⁻¹")
    notes = [f"The file does not say so, but is taken to hold {' and '.join(assumed)}."] if assumed else []
    if layout.unused:
        notes.append(
            f"The limit is column {layout.coupling.name!r}. Not used: {table.listed(layout.unused)}."
        )
    return (PublishedMixing if is_mixing else PublishedLimit)(name, mass, coupling, tuple(notes))


def _load(table: Table, layout: LimitLayout) -> tuple[Floats, Floats]:
    """Loads both columns. An infinite coupling stands for a missing one, which closes a band."""
    loaded = table.load([ColumnRequest(layout.mass, "mass"), ColumnRequest(layout.coupling, "coupling")])
    mass, coupling = (np.atleast_1d(np.asarray(values, float).squeeze()) for values in loaded)
    if mass.ndim != 1 or mass.shape != coupling.shape or not len(mass):
        raise InputError("the masses and the couplings must be vectors of one length. Save them again.")
    if np.isnan(coupling).all():
        raise InputError(f"the column {layout.coupling.name!r} is empty. {_FORMAT}")
    coupling = np.where(np.isnan(coupling), np.inf, coupling)
    # A curve may start at no mass at all, and an empty row separates two bands.
    is_valid = ((mass >= 0) & (mass < np.inf) & (coupling > 0)) | (np.isnan(mass) & (coupling == np.inf))
    if not is_valid.all():
        row = int(is_valid.argmin())
        raise InputError(
            f"{table.place(row)}: {mass[row]:g} and {coupling[row]:g} are out of range. {_FORMAT}"
        )
    if layout.unused and not layout.coupling_name and np.allclose(coupling, mass, rtol=0.5, atol=0):
        raise InputError(f"the second column looks like another mass. {NAME_THE_COLUMNS}")
    return mass, coupling


def _bands(mass: Floats, coupling: Floats) -> tuple[Floats, Floats]:
    kept = np.flatnonzero(~closing_rows(mass, coupling))
    if not len(kept):
        raise InputError(f"no coupling is below {NEVER_A_LIMIT}, so every row only closes a band. {_FORMAT}")
    breaks = 1 + np.flatnonzero(np.diff(kept) > 1)
    return np.insert(mass[kept], breaks, np.nan), np.insert(coupling[kept], breaks, np.nan)
