"""The table of roles: what each kind of file must or may hold, under which names, and in which units.

Names are patterns for a label in lower case, without its punctuation and its unit. So "tsys" stands for
"T_sys [mK]" too.
"""

import re
from dataclasses import dataclass
from functools import lru_cache

from .columns import Column
from .names import HZ_PER_NAMED_UNIT, LONGEST_NAME, loose_spelling
from .unit_kinds import (
    ANY_BENCHMARK,
    Frequency,
    Hertz,
    InverseEnergy,
    Mass,
    Multiples,
    PowerOfTen,
    PowerRatio,
    PowerScale,
    Sigmas,
    SnrAtCoupling,
    UnitKind,
)

_NO_UNIT = UnitKind()


@dataclass(frozen=True, eq=False)
class Role:
    """One quantity that a column can hold.

    Args:
        name: What --column calls it.
        names: Patterns for its usual names, the best first. Its standard name beats them all.
        unit: Its kind of unit.
        is_needed: Whether a file must have it.
        standard: Its standard name, if that is not `name`.
        by_unit: Whether a unit of its kind is enough to tell it, as dBm tells a power.
        takes_first: Whether the first of several equal columns is taken, where otherwise the user is asked.
        stays_in_group: Whether it counts only in the sheet or group of the others, as it is about their rows.
    """

    name: str
    names: tuple[str, ...]
    unit: UnitKind = _NO_UNIT
    is_needed: bool = False
    standard: str = ""
    by_unit: bool = False
    takes_first: bool = False
    stays_in_group: bool = False

    @property
    def standard_name(self) -> str:
        return self.standard or self.name

    def is_standard(self, column: Column) -> bool:
        """Whether a column has the role's standard name."""
        return loose_spelling(column.label) == loose_spelling(self.standard_name)

    def rank(self, column: Column) -> tuple[int, bool] | None:
        """How well a column fits, or None. The lowest wins, and among equals one with a unit."""
        return _rank(self, column.label[:LONGEST_NAME].rstrip("?"), column.unit[:LONGEST_NAME])


@lru_cache(maxsize=1 << 16)
def _rank(role: Role, label: str, unit_apart: str) -> tuple[int, bool] | None:
    if loose_spelling(label) == loose_spelling(role.standard_name):
        return 0, False
    stem, unit = role.unit.split(label)
    unit = unit or role.unit.split(f"[{unit_apart}]")[1]
    for place, pattern in enumerate(role.names, 1):
        if re.fullmatch(pattern, stem):
            return place, not unit
    is_told_by_unit = role.by_unit and unit and role_of(stem) in (None, "frequency")
    return (len(role.names) + 1, False) if is_told_by_unit else None


@lru_cache(maxsize=1 << 15)
def role_of(label: str) -> str | None:
    """The role in a run that a label names, if any. Headers and tables are recognized by this."""
    return next((role.name for role in RUN if role.rank(Column(0, label, label))), None)


_NUMBERED = r"(?:col|column|var|value|unnamed)?\d*"
NAMELESS_X, NAMELESS_Y = (f"{letter}(?:value|axis)?|{_NUMBERED}" for letter in "xy")
"""Labels that say nothing. Only a column with one of these is ever taken for a role by its place."""

# ── A run.

_GRAND = "grand|spectrum|spectra|spec|gs"
_OF_BIN = f"(?:{_GRAND}|axion|a|bin|center|centre|in)*"
_OF_POWER = f"(?:{_GRAND}|norm|normali[sz]ed|power|sigma|σ|in)*"
_OF_AXION = f"(?:{_GRAND}|expected|axion|at|for|{ANY_BENCHMARK})*"
_BIN_FREQUENCY = (
    f"{_OF_BIN}(?:f|freqs?|frequency|frequencies|nu|ν){_OF_BIN}",
    f"{_OF_BIN}(?:m|mass|masses){_OF_BIN}",
)
_ETA = f"{_OF_AXION}(?:eta|η|sensitivity|sensitivities|sens|sensitivityeta|sensitivityη){_OF_AXION}"
_SNR = f"{_OF_AXION}(?:mu|μ|snr){_OF_AXION}"
_SCAN = ("scans?(?:id|no|nr|num|number|index|idx|label|labels|name)?",)

FREQUENCY = Role("frequency", _BIN_FREQUENCY, Frequency(), is_needed=True, standard="frequency_hz")
RUN = (
    FREQUENCY,
    Role("excess", (f"{_OF_POWER}(?:x|excess|excesses|excessx){_OF_POWER}",), Sigmas(), is_needed=True),
    Role(
        "sensitivity",
        (f"{_ETA}|(?=.*(?:{ANY_BENCHMARK})){_SNR}", _SNR),  # An SNR without its coupling comes last.
        SnrAtCoupling(f"{_ETA}|{_SNR}"),
        is_needed=True,
    ),
    Role("scan", _SCAN, stays_in_group=True),
    Role("veto", ("(?:is)?veto(?:ed|es|s)?(?:flag|flags|mask)?",), stays_in_group=True),
)
NEEDED_IN_RUN = tuple(role.name for role in RUN if role.is_needed)

# ── A raw spectrum.

_POWER = (
    r"(?:raw|mean|avg|average|averaged|measured|noise|linear|log|log10|(?:single|one|two)sided)*"
    r"(?:power(?:s|spec|spectrum|spectra|spectraldensity|density)?|pow|pwr|psds?|spec|spectrum|spectra|fft|p|amplitude"
    r"|magnitude|asd|voltage|level|trace\d*)(?:raw|mean|avg|average|lin|linear|db[a-zμ]{0,5}|[mu]?w|v2?|hz|au|if){0,4}"
)
POWER = Role("power", (_POWER,), PowerScale(), is_needed=True, by_unit=True)
_OFFSET = (
    "(?:(?:single|one|two)sided)?(?:if|offset|baseband)?(?:f|freqs?|frequency)?(?:if|offsets?|axis)?(?<=.)"
)
AXIS = Role(
    "frequency",
    (*_BIN_FREQUENCY, _OFFSET),
    Frequency(is_optional=True),
    is_needed=True,
    standard="frequency_hz",
)
OWN_SENSITIVITY = Role("sensitivity", (_ETA,), PowerRatio(f"{_ETA}|{_SNR}"))

# ── A row of a manifest. Any of its values may come from the spectrum's own file, so none is needed here.

_PURE = Multiples(dict.fromkeys(("", "1", "none", "dimensionless"), 1))
_LITRES = Multiples(
    dict.fromkeys(("l", "litre", "litres", "liter", "liters", "dm3"), 1.0)
    | {"ml": 1e-3, "cm3": 1e-3, "cc": 1e-3, "mm3": 1e-6, "m3": 1e3},
    "l|ml|m3",
)
_SECONDS = Multiples(
    dict.fromkeys(("s", "sec", "seconds"), 1.0)
    | {"ms": 1e-3, "min": 60, "minutes": 60}
    | dict.fromkeys(("h", "hr", "hours"), 3600),
    "s|min|h",
)
_KELVIN = Multiples({"k": 1, "kelvin": 1, "mk": 1e-3}, "K|mK")
_TESLA = Multiples({"t": 1, "tesla": 1, "mt": 1e-3, "kg": 0.1, "gauss": 1e-4}, "T|kG")
_CAVITY = "(?:cavity|resonance|resonant|mode)(?:resonance)?freq(?:uency)?|(?:f|freq|nu|ν)(?:c|cav|cavity|res)"

_HERTZ, _OF_AXIS = Hertz(HZ_PER_NAMED_UNIT), Hertz(HZ_PER_NAMED_UNIT, follows_axis=True)
_FREQ, _TIME = "(?:f|freq|frequency)", "(?:(?:unix|utc|local)?(?:date|time|datetime|timestamp|epoch)(?:utc)?)"

FILE = Role("file", ("(?:spectrum|data)?file(?:name|path)?|path",))
SCAN = Role("scan", _SCAN, takes_first=True)
CAVITY = (
    Role("cavity_frequency_hz", (_CAVITY,), _HERTZ),
    Role("loaded_q", ("loadedq(?:factor|ualityfactor)?|ql(?:oaded)?",), _PURE),
    Role("beta", ("(?:antenna|coupling)?(?:beta|β)|antennacoupling",), _PURE),
    Role("system_temperature_k", ("tsys|system(?:noise)?temp(?:erature)?",), _KELVIN),
    Role("integration_time_s", ("(?:integration|averaging|int)time|integration|tint",), _SECONDS),
    Role("field_t", ("b0?|(?:b|magnetic)?field",), _TESLA),
)
VOLUMES = (
    Role("effective_volume_l", ("effectivevolume|veff",), _LITRES),
    Role("volume_l", ("(?:cavity)?volume|v",), _LITRES),
    Role("form_factor", ("formfactor|c(?:010)?",), _PURE),
)
AXIS_VALUES = (
    Role("lo_hz", (f"{_FREQ}?(?:lo|(?:local)?oscillator){_FREQ}?",), _OF_AXIS),
    Role("start_hz", (f"(?:x|{_FREQ})?start{_FREQ}?",), _OF_AXIS),
    Role("bin_width_hz", (f"{_FREQ}?bin(?:width|size|spacing)?|(?:d|delta){_FREQ}",), _OF_AXIS),
    Role("centre_hz", (f"(?:actual|sa)?{_FREQ}?cent(?:er|re){_FREQ}?",), _OF_AXIS),
    Role("span_hz", (f"(?:actual|sa)?{_FREQ}?span",), _OF_AXIS),
)
STEP_TIMES = (
    Role("start_time", (f"(?:t|{_TIME})(?:start|begin)|(?:start|begin){_TIME}|started", _TIME)),
    Role("end_time", (f"(?:t|{_TIME})(?:end|stop)|(?:end|stop){_TIME}|ended",)),
)
LOG_TIME = Role("log_time", (f"{_TIME}s?", "t"), is_needed=True, standard="time")

# ── A table of vetoes: the two ends of each range, or single frequencies.

_OF_VETO = "(?:f|freq|frequency|nu|mass|veto|in)*"
_IN_HZ_UNLESS_STATED = Frequency(is_optional=True)
VETOES = (
    Role("low", (f"{_OF_VETO}(?:low|lo|lower|start|min|from|begin|first){_OF_VETO}",), _IN_HZ_UNLESS_STATED),
    Role("high", (f"{_OF_VETO}(?:high|hi|upper|stop|max|to|end|last){_OF_VETO}",), _IN_HZ_UNLESS_STATED),
    Role("frequency", _BIN_FREQUENCY, _IN_HZ_UNLESS_STATED, by_unit=True),
    Role("reason", ("(?:reason|note|comment|remark)s?|why",), takes_first=True),
)

# ── A published limit, on g_aγγ or on a dark photon's kinetic mixing. Forecasts come second.

MASS_SYMBOL = (
    r"(?:mass(?:es)?|freq(?:uency)?|nu|ν|f|m(?:[ _]?(?:axion|alp|dp|dm|hp|chi|gamma|phi|[avxχγφ])['′]?)?)"
)
G_AGG_SYMBOL = "g(?:a|phi|φ)?(?:gamma|γ){1,2}|ga(?:gg?|yy?)"
_OF_LIMIT = (
    "observed|obs|measured|bayesian|frequentist|upper|limits?|bound|constraint|excluded|exclusion|coupling"
    "|68|90|95|cl|at|on|in|and|vs"
)
_FORECAST = "expected|exp|projected|median|sensitivity"
_COUPLING = f"{G_AGG_SYMBOL}|gap|ga|g|axion|alp|photons?|{_OF_LIMIT}"
_MIXING = "(?:kinetic)?mixing(?:parameter|angle)?|chi|χ|(?:var)?epsilon|eps|ε|kappa|κ|(?:dark|hidden)photon"

MASS = Role(
    "mass",
    (
        f"(?:axion|alp|dark|hidden|photon|dp|dm|cavity)*(?:{MASS_SYMBOL}{{1,3}}|energy|e)(?:in|c2)*",
        NAMELESS_X,
    ),
    Mass(),
    is_needed=True,
    takes_first=True,
)
COUPLING = Role(
    "coupling",
    (f"(?:{_COUPLING}){{1,10}}", f"(?:{_COUPLING}|{_FORECAST}){{1,10}}", NAMELESS_Y),
    InverseEnergy(),
    takes_first=True,
)
MIXING = Role(
    "mixing",
    (
        f"(?=.*(?:{_MIXING}))(?:{_MIXING}|{_OF_LIMIT}){{1,10}}",
        f"(?=.*(?:{_MIXING}))(?:{_MIXING}|{_OF_LIMIT}|{_FORECAST}){{1,10}}",
    ),
    PowerOfTen(),
    takes_first=True,
)
