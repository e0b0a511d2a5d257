"""What a name or a title says of a published limit: which quantity it is, and in which unit."""

import re
import unicodedata
from enum import Enum

from ...errors import InputError
from ...units import HZ_PER_UNIT
from .._table import HZ_PER_NAMED_UNIT, unit_spelled, words_without_unit


class Quantity(Enum):
    AXION = "g_aγγ"
    MIXING = "a dark photon's kinetic mixing"
    OTHER = "another quantity"


_GEV_PER_UNIT = {"eV": 1e-9, "keV": 1e-6, "MeV": 1e-3, "GeV": 1.0, "TeV": 1e3}
_EV_PER_UNIT = {unit: hz / HZ_PER_UNIT["eV"] for unit, hz in HZ_PER_NAMED_UNIT.items()} | {
    unit: gev * 1e9 for unit, gev in _GEV_PER_UNIT.items() if unit != "eV"
}

_LATEX = re.compile(r"\\(?:mathrm|rm|text|left|right|[,;! ])|[$\\{}|]")
_FACTOR = re.compile(r"(?:[x×*]|times)?\s*(?<![\d.])(?:10\s*(?:\^|\*\*)?\s*\(?|1e)(-\d{1,2})\)?")
_ENERGY = r"(?<![^\W_])([kmgt]?ev)"
_INVERSE = re.compile(
    rf"(?:[1(\[]\s*/|per|inv(?:erse)?)[\s_]*{_ENERGY}|{_ENERGY}[\s_]*(?:(?:\^|\*\*)?\s*\(?-\s*1(?!\d)|inv)",
    re.I,
)
_MASS = r"(?:mass(?:es)?|freq(?:uency)?|nu|ν|f|m(?:[ _]?(?:axion|alp|dp|dm|hp|chi|gamma|phi|[avxχγφ])['′]?)?)"
_MASS_NAME = re.compile(rf"(?:axion|alp|dark|hidden|photon|dp|dm)*{_MASS}+(?:in|c2)*", re.I)
_MASS_IN_TITLE = re.compile(
    rf"(?<![^\W_]){_MASS}(?:\s*[(\[][^)\]]*(?:ev|hz)[^)\]]*[)\]]|(?:\s+in\s+|\s*/\s*|_)\w?(?:ev|hz)\b)", re.I
)
_BRACKETS = re.compile(r"[(\[][^)\]]*[)\]]")


def _word(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![^\W_])(?:{pattern})(?![^\W_])", re.I)


_AXION = _word(r"g[ _]?(?:a|phi|φ)?[ _]?(?:gamma|γ)[ _]?(?:gamma|γ)?|g_?a(?:gg?|yy?)")
_MIXING = _word("(?:kinetic)?mixing|chi|χ|(?:var)?epsilon|eps|ε|kappa|κ")
_DARK_PHOTON = re.compile(r"kinetic[ _-]?mixing|(?:dark|hidden|para)[ _-]?photon", re.I)
_OTHER = _word(
    r"g_?a?_?(?:ee?|nn?|pp)|g_?d|g_?(?:b-l|s)|f_?a|c_?a?_?(?:gamma|γ|gg)\w*|d_?(?:e|me|g)|electron|neutron|proton|nucleon|edm"
    r"|ksvz|dfsz|lifetime|tau|rate|log(?:10)?"
)
_OTHER_COUPLING = re.compile(r"(?:axion|alp)[ -]+(?:electron|neutron|proton|nucleon) coupling", re.I)
_COUPLING = _word(r"g\w{0,3}|coupling|limit|bound")
_UNIT = _word("(?:mass|freq|frequency)?(?:micro|mu|[kmgtnpfuμ])?(?:ev|hz)")
_NO_LIMIT = _word(r"err(?:or)?|unc(?:ertainty)?|sigma|std|stat|sys(?:t)?|exp(?:ected)?|delta")


def plain(text: str) -> str:
    """A name without its LaTeX markup and its superscripts."""
    text = unicodedata.normalize("NFKC", text[:300]).replace("−", "-")
    return _LATEX.sub("", re.sub(r"\\mu\s*", "μ", text)).strip()


def is_mass(name: str) -> bool:
    """Whether a column's name is that of a mass or a frequency."""
    words = words_without_unit(_BRACKETS.sub(" ", name))
    stem = "".join(word for word in words if word not in ("kev", "mev", "gev", "tev"))
    return bool(_MASS_NAME.fullmatch(stem)) and not _INVERSE.search(name)


def has_unit(name: str) -> bool:
    return bool(_UNIT.search(name))


def is_coupling(name: str) -> bool:
    return bool(quantity_named(name) or _COUPLING.search(name))


def is_error_or_forecast(name: str) -> bool:
    return bool(_NO_LIMIT.search(name))


def names_in_title(title: str) -> tuple[str, str] | None:
    """Finds a mass with its unit, as in "mass [eV] kinetic mixing", and returns it and what follows."""
    match = _MASS_IN_TITLE.search(title)
    if not match:
        return None
    rest = title[match.end() :].strip(" \t,;")
    return match[0], re.split(r"(?<=\])|[,;]", rest)[0]  # A remark may follow.


def quantity_named(name: str) -> Quantity | None:
    """What the name of a column says that it holds."""
    if _MIXING.search(name) or _DARK_PHOTON.search(name):
        is_product = has_unit(name) or re.search(r"\^\s*2|squared|(?:chi|χ|epsilon|ε)\W*2", name, re.I)
        return Quantity.OTHER if is_product or _OTHER.search(name) else Quantity.MIXING
    if _OTHER.search(name):
        return Quantity.OTHER
    if _INVERSE.search(name):
        return Quantity.AXION
    return Quantity.OTHER if has_unit(name) else Quantity.AXION if _AXION.search(name) else None


def quantities_mentioned(title: str) -> set[Quantity]:
    patterns = {Quantity.MIXING: _DARK_PHOTON, Quantity.AXION: _INVERSE, Quantity.OTHER: _OTHER_COUPLING}
    return {quantity for quantity, pattern in patterns.items() if pattern.search(title)}


def is_only_about_dark_photons(title: str) -> bool:
    return bool(_DARK_PHOTON.search(title)) and not re.search(r"axion|\balps?\b", title, re.I)


def coupling_unit_in(title: str) -> str:
    """Returns a unit in brackets. One outside them may belong to a number in a sentence."""
    return next((unit for unit in _BRACKETS.findall(title) if _INVERSE.search(unit)), "")


def ev_per_unit(name: str) -> float | None:
    """The mass in eV for which a column of this name holds 1, or None if it states no unit."""
    rest, factor = _without_factor(name)
    rest = re.sub(r"/\s*c\s*\^?2", "", rest)
    rest = re.sub(r"(?i)(?:micro|mu|μ)[\s_-]*ev", "ueV", rest)
    words = re.findall(r"(?:[^\W_]|[?\ufffd])+", re.sub(r"(?i)^(mass|frequency|freq)", r"\1 ", rest))
    units = [word if word in _EV_PER_UNIT else unit_spelled(word) for word in words if has_unit(word)]
    is_frequency = re.search(r"(?<![^\W_])(?:f|freq\w*|nu|ν)(?![^\W_])", rest, re.I)
    if not units and not is_frequency and factor == 1 and not _BRACKETS.search(rest):
        return None
    is_split = re.search(r"[(\[]\s*[^\W\d]+\s+ev", rest, re.I)  # As in "[n eV]".
    if len(units) != 1 or not units[0] or is_split or re.search(r"\d", rest):
        raise InputError(f"the unit of {name!r} is not clear. Write it as in mass [eV] or frequency [GHz].")
    return factor * _EV_PER_UNIT[units[0]]


def per_gev_per_unit(name: str) -> float | None:
    """The g_aγγ in GeV⁻¹ for which a column of this name holds 1, or None if it states no unit."""
    factor = _without_factor(name)[1]
    match = _INVERSE.search(name)
    if not match:
        return None if factor == 1 else factor
    spelled = match[1] or match[2]
    # A small m is a thousandth, which nobody means here, or a million that lost its capital.
    unit = next((u for u in _GEV_PER_UNIT if u.lower() == spelled.lower() and spelled[0] != "m"), None)
    if not unit:
        raise InputError(f"the unit of {name!r} is not clear. Write it as in g [GeV^-1].")
    return factor / _GEV_PER_UNIT[unit]


def mixing_per_unit(name: str) -> float:
    return _without_factor(name)[1]


def _without_factor(name: str) -> tuple[str, float]:
    """Splits off a factor as in "g [1e-14 GeV^-1]". In "g × 1e14" it could work either way."""
    match = _FACTOR.search(name)
    rest = name.replace(match[0], " ", 1) if match else name
    if re.search(r"(?<![\d.])(?:10\s*(?:\^|\*\*)|1e[-+]?\d)", rest):
        raise InputError(f"the factor in {name!r} is not clear. Save the values without one.")
    return rest, float(f"1e{match[1]}") if match else 1.0
