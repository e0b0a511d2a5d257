"""The words in a column's name, and the units of frequency or mass among them."""

import re
import unicodedata
from functools import lru_cache

from ...units import HZ_PER_UNIT, unit_named

LONGEST_NAME = 200
"""No more of a name than this is looked at."""

# Only as spelled here: "mev" could be a thousandth or a million.
_RARER_UNITS = {"THz": 1e12} | {
    f"{prefix}eV": factor * HZ_PER_UNIT["eV"]
    for prefix, factor in {"m": 1e-3, "n": 1e-9, "p": 1e-12, "f": 1e-15}.items()
}
HZ_PER_NAMED_UNIT = HZ_PER_UNIT | _RARER_UNITS
_WRITTEN_OUT = {"hertz": "Hz", "kilohertz": "kHz", "megahertz": "MHz", "gigahertz": "GHz"}

# A question mark is often a µ that a code page lost, so it must not be dropped from before "eV".
_WORD = re.compile(r"(?:[^\W_]|[?\ufffd])+")
# "micro-eV", "mueV" and LaTeX's "$\mu$eV" all mean ueV.
_MICRO_EV = re.compile(r"(?<![^\W_])(?:micro|mu|μ|u)[\s_$}{\\-]*(?:(?:mathrm|rm|text)[\s{]*)?ev", re.I)
# "s^-1" or "1/s".
_PER_SECOND = re.compile(r"[\s(\[]*(?:s(?:ec(?:ond)?)?\s*(?:\^|\*\*)?[-−]1|1\s*/\s*s)[\s)\]]*")
# The "f" of "fMHz".
_BEFORE_GLUED_UNIT = re.compile(r"^(frequency|freq|f|nu|mass)(?=(?:[kmg]?hz|uev)$)", re.I)


@lru_cache(maxsize=1 << 15)
def loose_spelling(name: str) -> str:
    """A name without its case, spacing and punctuation.

    >>> loose_spelling("Loaded Q") == loose_spelling("loaded_q")
    True
    """
    return "".join(_WORD.findall(unicodedata.normalize("NFKC", name))).lower()


@lru_cache(maxsize=1 << 15)
def words_and_units(name: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Splits a name into its units of frequency or mass, and its other words in lower case.

    >>> words_and_units("Axion mass [µeV]")
    (('axion', 'mass'), ('ueV',))
    """
    text = _MICRO_EV.sub(" ueV", unicodedata.normalize("NFKC", name))
    words, units = [], []
    for word in " ".join(_BEFORE_GLUED_UNIT.sub(r"\1 ", each) for each in _WORD.findall(text)).split():
        if unit := word if word in _RARER_UNITS else _WRITTEN_OUT.get(word.lower()) or unit_named(word):
            units.append(unit)
        else:
            words.append(word.lower())
    return tuple(words), tuple(units)


@lru_cache(maxsize=1024)
def unit_spelled(text: str) -> str | None:
    """The unit of frequency or mass that a text such as "[GHz]" stands for, if it holds nothing else."""
    if _PER_SECOND.fullmatch(unicodedata.normalize("NFKC", text)):
        return "Hz"
    words, units = words_and_units(text)
    return units[0] if len(units) == 1 and not words and not re.search(r"[/^]", text) else None
