"""What a column's name says: its role, its unit and the coupling at which it is an SNR."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from ...units import HZ_PER_UNIT, unit_named

STANDARD_NAMES = {
    "frequency": "frequency_hz",
    "excess": "excess",
    "sensitivity": "sensitivity",
    "scan": "scan",
    "veto": "veto",
}
REQUIRED = ("frequency", "excess", "sensitivity")

# Only as spelled here: "mev" could be a thousandth or a million.
_RARER_UNITS = {"THz": 1e12} | {
    f"{prefix}eV": factor * HZ_PER_UNIT["eV"]
    for prefix, factor in {"m": 1e-3, "n": 1e-9, "p": 1e-12, "f": 1e-15}.items()
}
HZ_PER_NAMED_UNIT = HZ_PER_UNIT | _RARER_UNITS

# A question mark is often a µ that a code page lost, so it must not be dropped from before "eV".
_WORD = re.compile(r"(?:[^\W_]|[?\ufffd])+")
_MICRO = re.compile(r"(?<![^\W_])(?:micro|mu|μ|u)[\s_$}{\\-]*(?:(?:mathrm|rm|text)[\s{]*)?ev", re.I)
_PER_SECOND = re.compile(r"[\s(\[]*(?:s(?:ec(?:ond)?)?\s*(?:\^|\*\*)?[-−]1|1\s*/\s*s)[\s)\]]*")
_WRITTEN_OUT = {"hertz": "Hz", "kilohertz": "kHz", "megahertz": "MHz", "gigahertz": "GHz"}
_GLUED_UNIT = re.compile(r"^(frequency|freq|f|nu|mass)(?=(?:[kmg]?hz|uev)$)", re.I)
_SCALED = re.compile(r"(?<![^\W_])(x?10\d*|1?e\d*|[kmgnp]|kilo|mega|giga|milli|nano|pico)(?![^\W_])", re.I)

_GRAND = "(?:grand|spectrum|spectra|spec|gs)"
_AXION = f"(?:{_GRAND}|axion|a|bin|cent(?:er|re)|in)"
_POWER = f"(?:{_GRAND}|norm(?:ali[sz]ed)?|power|sigma|σ|in)"
_BENCHMARK = "(?P<benchmark>ksv[a-z]|dfs[a-z]|kvsz|dsfz)"
_AT = f"{_GRAND}*(?:expected|axion)?(?:at|for)?"
_PATTERNS = {
    "frequency": f"{_AXION}*(?:f|freqs?|frequency|frequencies|nu|ν){_AXION}*",
    "mass": f"{_AXION}*(?:m|mass|masses){_AXION}*",
    "excess": f"{_POWER}*(?:x|excess|excesses|excessx){_POWER}*",
    "eta": f"{_AT}(?:eta|η|sensitivity|sensitivities|sens|sensitivityeta|sensitivityη){_AT}",
    "snr": f"{_AT}(?:mu|μ|snr){_AT}",
    "scan": "scans?(?:id|no|nr|num|number|index|idx|label|labels|name)?",
    "veto": "(?:is)?veto(?:ed|es|s)?(?:flag|flags|mask)?",
}
_SCAN_TAG = re.compile(r"(?:re[ _-]?)?scan(?:ned)?[ _-]?\d*|(?<=\D)\d{1,2}\)?$", re.I)
_KINDS = re.compile("|".join(f"(?P<{kind}>{pattern})" for kind, pattern in _PATTERNS.items()))
_ROLES = {"mass": "frequency", "eta": "sensitivity", "snr": "sensitivity"}


class Meaning(NamedTuple):
    """What the name of a column says about it."""

    role: str | None
    rank: int
    """Where columns compete for a role, the lowest wins: 0 is the standard name, and 2 a stand-in."""
    unit: str | None
    is_mass: bool
    benchmark: str | None
    """KSVZ or DFSZ, or "?" for a name that only hints at one."""
    is_snr: bool
    """Whether it is called μ or SNR, which leaves the coupling open."""


def loose_spelling(name: str) -> str:
    """A name without its case, spacing and punctuation."""
    return "".join(_WORD.findall(unicodedata.normalize("NFKC", name))).lower()


def unit_spelled(text: str) -> str | None:
    """The unit that a text such as "[GHz]" stands for, if it holds nothing else."""
    if _PER_SECOND.fullmatch(unicodedata.normalize("NFKC", text)):
        return "Hz"
    words = _words(text)
    return _unit(words[0]) if len(words) == 1 and not re.search(r"[/^]", text) else None


def words_without_unit(name: str) -> list[str]:
    """The words of a name in lower case, but for a unit of frequency or mass."""
    return [word.lower() for word in _words(name) if not _unit(word)]


@lru_cache(maxsize=4096)
def meaning(name: str) -> Meaning:
    """Reads a column's name for its role, its unit and its benchmark."""
    name = name[:200].rstrip("?")
    rest = words_without_unit(name)
    units = {unit for word in _words(name) if (unit := _unit(word))}
    # In "f (10 kHz)" or "mass (n eV)" the unit is not the whole scale.
    unit = units.pop() if len(units) == 1 and not _SCALED.search(" ".join(rest[1:])) else None

    stem = "".join(rest).removesuffix("mhz")  # Spelled mHz, it is still a frequency, of unclear unit.
    hint = re.search(_BENCHMARK, stem)
    benchmark = None if not hint else hint[0].upper() if hint[0] in ("ksvz", "dfsz") else "?"
    match = _KINDS.fullmatch(stem.replace(hint[0], "", 1) if hint else stem)
    kind = match.lastgroup if match else None
    role = _ROLES.get(kind or "", kind)
    if (hint and role != "sensitivity") or (len(rest) < len(_words(name)) and role != "frequency"):
        role = None
    if kind == "mass" and stem == "m" and not unit:
        role = None
    # "Sensitivity (KSVZ)" is as often a coupling, in units of KSVZ.
    if hint and (role is None or ("sens" in stem and not re.search(f"(at|for){hint[0]}", stem))):
        benchmark = "?"

    is_stand_in = kind == "mass" or (kind == "snr" and not benchmark)
    rank = 0 if name.strip().lower() == STANDARD_NAMES.get(role or "") else 2 if is_stand_in else 1
    return Meaning(role, rank, unit, kind == "mass", benchmark, kind == "snr")


def is_excess_of_one_scan(name: str) -> bool:
    """Whether a name is that of one scan's excess, as in x_rescan, x2 or "Excess (scan 2)"."""
    rest = _SCAN_TAG.sub(" ", name[:200])
    return rest != name and meaning(rest).role == "excess"


def _words(name: str) -> list[str]:
    text = _MICRO.sub(" ueV", unicodedata.normalize("NFKC", name))
    return [part for word in _WORD.findall(text) for part in _GLUED_UNIT.sub(r"\1 ", word).split()]


def _unit(word: str) -> str | None:
    return word if word in _RARER_UNITS else _WRITTEN_OUT.get(word.lower()) or unit_named(word)
