"""The kinds of unit that a column can have. Each reads one from a name, a row of units or an attribute.

A unit is never guessed: one that is missing or unclear raises a `Question`.
"""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from ...units import DFSZ, HZ_PER_UNIT, KSVZ
from .columns import Column
from .names import HZ_PER_NAMED_UNIT, LONGEST_NAME, loose_spelling, unit_spelled, words_and_units
from .questions import Answers, Question

BENCHMARKS = {"KSVZ": KSVZ, "DFSZ": DFSZ}
ANY_BENCHMARK = "ksv[a-z]|dfs[a-z]|kvsz|dsfz"
"""A pattern for the name of a benchmark model, even a misspelled one."""
FREQUENCY_UNITS = "|".join(HZ_PER_UNIT)
COUPLINGS = "KSVZ|DFSZ|G"
BRACKETS = re.compile(r"[(\[][^)\]]*[)\]]")


class Unit(NamedTuple):
    """A column's unit. The default stands for none."""

    name: str = ""
    size: float = 1.0
    """One of it in Hz, K, s and so on. For an SNR, it is the g_γ at which that holds."""


class UnitKind:
    """A kind of unit. This one is that of labels and flags, which have none."""

    def split(self, label: str) -> tuple[str, str]:
        """Splits a label into the loose spelling of the quantity's name, and its unit or ""."""
        return loose_spelling(label), ""

    def read(self, role: str, column: Column, answers: Answers) -> Unit:
        """The unit of the column that has this role."""
        return Unit()


# ── Frequencies, and the quantities of a manifest.

# In "f (10 kHz)" or "mass (n eV)" the unit is not the whole scale.
_SCALE_WORD = re.compile(r"x?10\d*|1?e\d*|[kmgnp]|kilo|mega|giga|milli|nano|pico")


class Frequency(UnitKind):
    """Hz or eV, with any prefix. With `is_optional`, the caller has another way to know the unit."""

    def __init__(self, is_optional: bool = False) -> None:
        self._is_optional = is_optional

    def split(self, label: str) -> tuple[str, str]:
        words, units = words_and_units(label)
        is_clear = len(set(units)) == 1 and not any(map(_SCALE_WORD.fullmatch, words[1:]))
        if words == ("m",) and not is_clear:
            return "m?", ""  # Only a unit makes this letter a mass.
        # Spelled mHz, it is still a frequency, of unclear unit.
        return "".join(words).removesuffix("mhz"), units[0] if is_clear else ""

    def stated(self, column: Column) -> str | None:
        """The unit that the file gives a column, if it gives just one."""
        units = {self.split(column.label[:LONGEST_NAME])[1], unit_spelled(column.unit)} - {"", None}
        return units.pop() if len(units) == 1 else None

    def read(self, role: str, column: Column, answers: Answers) -> Unit:
        in_file, given = self.stated(column), answers.frequency_unit
        if not (unit := given or in_file):
            if self._is_optional:
                return Unit()
            raise Question(f"the unit of {column.name!r} is not known.", frequency_unit=FREQUENCY_UNITS)
        if in_file and in_file != unit:
            problem = f"the column {column.name!r} says {in_file}, but the unit was given as {unit}."
            raise Question(problem, frequency_unit=in_file)
        is_mass = {"m", "ma", "mass", "masses"} & set(words_and_units(column.label[:LONGEST_NAME])[0])
        if is_mass and not in_file and not unit.endswith("eV"):
            problem = f"{column.name!r} is a mass, but the unit was given as {unit}."
            raise Question(problem, frequency_unit="eV|ueV")
        return Unit(unit, HZ_PER_NAMED_UNIT[unit])


_NAME_AND_UNIT = re.compile(r"(.*?)\s*[(\[](.*)[)\]]|(.*[^\s_/])[\s_/]+([^\s_/]+)")


class Multiples(UnitKind):
    """Units that are multiples of the one in the role's standard name, such as mK for system_temperature_k.

    `sizes` has them in lower case. If "" is among them, the quantity is a pure number. `usual` are those
    that a question offers, as in "K|mK".
    """

    def __init__(self, sizes: Mapping[str, float], usual: str = "") -> None:
        self._sizes, self._usual = sizes, usual

    def split(self, label: str) -> tuple[str, str]:
        match = _NAME_AND_UNIT.fullmatch(label.strip())
        if match and match[2] is not None:
            return loose_spelling(match[1]), match[2].strip(" -")
        if match and "" not in self._sizes and self._size_of(match[4]):
            return loose_spelling(match[3]), match[4]
        return loose_spelling(label), ""

    def read(self, role: str, column: Column, answers: Answers) -> Unit:
        stated = [*filter(None, (column.unit.strip(" []()-"), self.split(column.label[:LONGEST_NAME])[1]))]
        sizes = set(map(self._size_of, stated))
        is_settled = role in answers.columns or "" in self._sizes
        if loose_spelling(column.label) == loose_spelling(role) or (is_settled and not sizes):
            sizes.add(1)
        if not sizes:
            return self._unstated(role, column, answers)
        size = sizes.pop()
        if sizes or size is None:
            problem = "against its name" if sizes else "a unit that is not known for it"
            raise Question(
                f"{column.name!r} is said to be in {stated[0][:40]!r}, {problem}. Give the values in the "
                f"unit of the name {role}."
            )
        return Unit("".join(stated[:1]), size)

    def _size_of(self, unit: str) -> float | None:
        return self._sizes.get(re.sub(r"[\s^*]", "", unicodedata.normalize("NFKC", unit)).lower())

    def _unstated(self, role: str, column: Column, answers: Answers) -> Unit:
        raise Question(f"the unit of {column.name!r} is not known.", {role: f"{column.name} [{self._usual}]"})


class Hertz(Multiples):
    """The unit of a frequency in a manifest. If it has none, that given for the spectra holds for it too.

    A column that the user has named is in Hz, unless it `follows_axis`.
    """

    def __init__(self, sizes: Mapping[str, float], follows_axis: bool = False) -> None:
        super().__init__(sizes, "Hz|kHz|MHz|GHz")
        self._follows_axis = follows_axis

    def read(self, role: str, column: Column, answers: Answers) -> Unit:
        if self._follows_axis and answers.frequency_unit:
            answers = replace(answers, columns={})
        return super().read(role, column, answers)

    def _size_of(self, unit: str) -> float | None:
        return self._sizes.get(unit_spelled(unit) or "")

    def _unstated(self, role: str, column: Column, answers: Answers) -> Unit:
        unit = answers.frequency_unit
        return Unit(unit, self._sizes[unit]) if unit else super()._unstated(role, column, answers)


# ── The excess and the sensitivity, which are pure numbers.

_NO_UNIT = {"", "1", "-", "--", "–", "—", "sigma", "σ", "snr", "none", "n/a", "dimensionless", "unitless"}
_NO_UNIT |= {"sigmas", "std", "standard deviation", "standard deviations"}
_SCALED_RATIO = re.compile(r"%|per ?cent|(?<![a-z])(?:pct|ppm|db)(?![a-z])", re.I)
_SNR = re.compile("mu|μ|snr")
_ETA = re.compile("eta|η|sens")


def _stray_unit(column: Column) -> str:
    """The unit that the file gives a column that should be a pure number, or "" if it gives none."""
    unit = column.unit.strip(" []()")[:40]
    return "%" if "%" in column.label else "" if unit.lower() in _NO_UNIT else unit


def benchmark_in(name: str, pattern: str) -> str | None:
    """KSVZ or DFSZ if the name says at which it is an SNR, "?" if it only hints at one, or else None.

    `pattern` is that of the names which are understood.
    """
    spelled = loose_spelling(name[:LONGEST_NAME])
    if not (hint := re.search(ANY_BENCHMARK, spelled)):
        return None
    # "Sensitivity (KSVZ)" is as often a coupling, in units of KSVZ.
    may_be_coupling = "sens" in spelled and not re.search(f"(at|for){hint[0]}", spelled)
    is_clear = hint[0].upper() in BENCHMARKS and re.fullmatch(pattern, spelled) and not may_be_coupling
    return hint[0].upper() if is_clear else "?"


class Sigmas(UnitKind):
    """Standard deviations."""

    def read(self, role: str, column: Column, answers: Answers) -> Unit:
        if (unit := _stray_unit(column)) and role not in answers.columns:
            problem = (
                f"the column {column.name!r} is in {unit!r}, but the {role} must be in standard deviations. "
                "Convert it, unless only its unit is wrong."
            )
            raise Question(problem, {role: column.name})
        return Unit()


class SnrAtCoupling(UnitKind):
    """A signal-to-noise ratio, whose unit is the coupling at which it holds. `names` are those understood."""

    def __init__(self, names: str) -> None:
        self._names = names

    def read(self, role: str, column: Column, answers: Answers) -> Unit:
        benchmark, given = benchmark_in(column.label, self._names), answers.sensitivity_at
        if unit := _stray_unit(column):
            in_unit = benchmark_in(unit, self._names)
            benchmark = in_unit if in_unit and benchmark in (None, in_unit) else "?"
        in_file = BENCHMARKS.get(benchmark or "")
        if in_file and given not in (None, in_file):
            problem = f"the column {column.name!r} says {benchmark}, but the coupling was given as {given:g}."
            raise Question(problem, sensitivity_at=str(benchmark))
        if unit.lower() in ("%", "percent", "per cent", "pct") and not given:
            raise Question(
                f"the column {column.name!r} is in {unit!r}, but the {role} must be a plain SNR. Divide it "
                "by 100 and remove the unit. If it is for g_γ = 1, a coupling of 10 does the same.",
                sensitivity_at="10",
            )
        spelled = loose_spelling(column.label)
        is_bare_snr = _SNR.search(spelled) and not _ETA.search(spelled) and role not in answers.columns
        if not (given or in_file) and (benchmark or is_bare_snr):
            described = f"{column.name!r} (in {unit!r})" if unit else repr(column.name)
            problem = f"it is not known at which coupling {described} is the SNR."
            raise Question(problem, sensitivity_at=COUPLINGS)
        coupling = given or in_file or 1.0
        model = next((f"{name}, " for name, value in BENCHMARKS.items() if value == coupling), "")
        return Unit(f"{model}g_γ = {coupling:g}", coupling)


class PowerRatio(SnrAtCoupling):
    """A spectrum's own sensitivity: an axion's power over a bin's noise power, at a certain coupling."""

    def read(self, role: str, column: Column, answers: Answers) -> Unit:
        if scaled := _SCALED_RATIO.search(f"{column.label} {column.unit}"):
            raise Question(
                f"{column.name!r} is in {scaled[0]!r}. Save it as a plain ratio, without that unit."
            )
        if role not in answers.columns and "sens" not in loose_spelling(column.label):
            raise Question(
                f"{column.name!r} could be an SNR, as in a run, or an efficiency. It can stand in for the "
                "cavity's parameters only if it is the power of an axion over each bin's noise power.",
                {role: column.name},
            )
        if (benchmark := benchmark_in(column.label, self._names)) == "?":
            raise Question(
                f"it is not known for which coupling {column.name!r} holds. Give the sensitivity at g_γ = 1, "
                "in a column named sensitivity."
            )
        return Unit(size=BENCHMARKS.get(benchmark or "", 1))


# ── The power of a spectrum. Read as linear, 40 dB show a tenth of an axion's signal, and an amplitude half.

DECIBELS = re.compile(r"dB|(?i:(?<![a-z])db(?!l)|dbm?$|decibel)")
_ROOT_OF_WATTS = re.compile(r"(?:√|sqrt)\W*[muμnpf]?W", re.I)
_LINEAR = re.compile(
    r"(?<![^\W_])(?:[kmuμnpfaz]?w|(?:milli)?watts?|lin(?:ear)?|m?k|[muμn]?v(?:olts?)?_?(?:rms)?[\s^*{]*2)"
    r"(?![^\W_])",
    re.I,
)
PER_ROOT_HZ = re.compile(r"√|sqrt|rthz", re.I)
_VOLTS = re.compile(rf"(?<![^\W_])[muμn]?v(?:olts?)?(?:rms|pk|pp)?(?![^\W_])|{PER_ROOT_HZ.pattern}", re.I)
_SCALES = {DECIBELS: "dB", _ROOT_OF_WATTS: "amplitude", _LINEAR: "linear", _VOLTS: "amplitude"}


def power_scale_in(text: str) -> str:
    """The scale of the unit of power in a text: "dB", "linear" or "amplitude", or "" if it has none."""
    text = unicodedata.normalize("NFKC", text[:LONGEST_NAME])
    return next((scale for pattern, scale in _SCALES.items() if pattern.search(text)), "")


class PowerScale(UnitKind):
    """W, V or dB of any kind. Which it is also depends on the lines above the rows: see `raw.power_units`."""

    def split(self, label: str) -> tuple[str, str]:
        return loose_spelling(re.split(r"[(\[]", label)[0]), power_scale_in(label)


# ── The mass and the coupling of a published limit. Their names may be in LaTeX, and have a power of ten.

_GEV_PER_UNIT = {"eV": 1e-9, "keV": 1e-6, "MeV": 1e-3, "GeV": 1.0, "TeV": 1e3}
_EV_PER_UNIT = {unit: hz / HZ_PER_UNIT["eV"] for unit, hz in HZ_PER_NAMED_UNIT.items()} | {
    unit: gev * 1e9 for unit, gev in _GEV_PER_UNIT.items() if unit != "eV"
}
_LATEX = re.compile(r"\\(?:mathrm|rm|text|left|right|[,;! ])|[$\\{}|]")
_POWER_OF_TEN = re.compile(
    r"(?:[x×*]|times)?\s*(?<![\d.])(?:10\s*(?:(?:\^|\*\*)\s*\(?|(?=-))|1e)([-+]?\d{1,2})\)?"
)
_ENERGY = r"(?<![^\W_])([kmgt]?ev)"
INVERSE_ENERGY = re.compile(
    rf"(?:[1(\[]\s*/|per|inv(?:erse)?)[\s_]*{_ENERGY}|{_ENERGY}[\s_]*(?:(?:\^|\*\*)?\s*\(?-\s*1(?!\d)|inv)",
    re.I,
)
_ANY_MASS_UNIT = re.compile(
    r"(?<![^\W_])(?:mass|freq|frequency)?(?:micro|mu|[kmgtnpfuμ])?(?:ev|hz)(?![^\W_])", re.I
)


def without_markup(text: str) -> str:
    """A name without its LaTeX markup and its superscripts."""
    text = unicodedata.normalize("NFKC", text[:300]).replace("−", "-")
    return _LATEX.sub("", re.sub(r"\\mu\s*", "μ", text)).strip()


def _name_and_factor(column: Column) -> tuple[str, float]:
    """A column's name, and the factor in "g [1e-14 GeV^-1]". In "g × 1e14" it could work either way."""
    name = without_markup(f"{column.label} [{column.unit}]" if column.unit else column.label)
    exponents = [int(exponent) for exponent in _POWER_OF_TEN.findall(name)]
    if len(exponents) > 1 or any(exponent >= 0 for exponent in exponents):
        raise Question(f"the factor in {name!r} is not clear. Save the values without one.")
    return _POWER_OF_TEN.sub(" ", name), float(f"1e{sum(exponents)}")


class Mass(UnitKind):
    """A mass from feV to TeV, or a frequency. Its size is in eV."""

    def split(self, label: str) -> tuple[str, str]:
        name = without_markup(label)
        words = [
            word for word in words_and_units(BRACKETS.sub(" ", name))[0] if not _ANY_MASS_UNIT.match(word)
        ]
        if INVERSE_ENERGY.search(name):
            return name, ""
        return "".join(words), "".join(_ANY_MASS_UNIT.findall(name))

    def read(self, role: str, column: Column, answers: Answers) -> Unit:
        name, factor = _name_and_factor(column)
        name = re.sub(r"(?i)(?:micro|mu|μ)[\s_-]*ev", "ueV", re.sub(r"/\s*c\s*\^?2", "", name))
        words = re.findall(r"(?:[^\W_]|[?\ufffd])+", re.sub(r"(?i)^(mass|frequency|freq)", r"\1 ", name))
        units = [w if w in _EV_PER_UNIT else unit_spelled(w) for w in words if _ANY_MASS_UNIT.search(w)]
        is_frequency = any(re.fullmatch(r"f|freq\w*|nu|ν", word, re.I) for word in words)
        if not (units or is_frequency or factor != 1 or BRACKETS.search(name)):
            return Unit()
        is_split = re.search(r"[(\[]\s*[^\W\d]+\s+ev", name, re.I)  # As in "[n eV]".
        if len(units) != 1 or not units[0] or is_split or re.search(r"\d", name):
            raise Question(
                f"the unit of {column.label!r} is not clear. Write it as in mass [eV] or frequency [GHz]."
            )
        return Unit(units[0], factor * _EV_PER_UNIT[units[0]])


class PowerOfTen(UnitKind):
    """A pure number, which may be given in units such as 10⁻¹⁴."""

    def split(self, label: str) -> tuple[str, str]:
        return loose_spelling(_POWER_OF_TEN.sub(" ", without_markup(label))), ""

    def read(self, role: str, column: Column, answers: Answers) -> Unit:
        name, factor = _name_and_factor(column)
        if self.split(f"[{column.unit}]")[0] not in _NO_UNIT:
            raise Question(f"{name!r} is neither g_aγγ in GeV⁻¹ nor a kinetic mixing. Convert it to one.")
        return Unit(size=factor)


class InverseEnergy(PowerOfTen):
    """GeV⁻¹ and its multiples."""

    def split(self, label: str) -> tuple[str, str]:
        name = _POWER_OF_TEN.sub(" ", without_markup(label))
        match = INVERSE_ENERGY.search(name)
        return loose_spelling(INVERSE_ENERGY.sub(" ", name, 1)), (match[1] or match[2]) if match else ""

    def read(self, role: str, column: Column, answers: Answers) -> Unit:
        factor = super().read(role, column, answers).size
        if not (spelled := self.split(column.label)[1] or self.split(f"[{column.unit}]")[1]):
            return Unit(size=factor)
        # A small m is a thousandth, which nobody means here, or a million that lost its capital.
        unit = next((u for u in _GEV_PER_UNIT if u.lower() == spelled.lower() and spelled[0] != "m"), None)
        if not unit:
            raise Question(f"the unit of {column.label!r} is not clear. Write it as in g [GeV^-1].")
        return Unit(f"1/{unit}", factor / _GEV_PER_UNIT[unit])
