"""The choices that turn a run into a result."""

import dataclasses
import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np

from .common.arrays import Band
from .common.checks import as_entries, require
from .errors import InputError
from .exclusion import PLANNED_SCANS, THRESHOLD, PlannedScan
from .units import LAMBDA_MEV, ROUNDING_OF_UNITS, parse_frequency

TARGET_SNR = 5.1
HIGHEST_LEVEL = 0.5
RANGE_SETTINGS = ("reset", "omit", "band")

Range = str | float | Band

CONVENTIONS = ("bpm", "target-snr", "flat-prior", "power-constrained")
CHOICES = {
    "prior": ("uniform", "log", "per-bin"),
    "window_spacing": ("auto", "linear", "log"),
    "convention": ("none", *CONVENTIONS),
}
_WHOLE_NUMBERS = {
    "planned_scans": (1, 1000),
    "windows": (1, 10_000),
    "top": (0, 10**6),
    "reset_top": (0, 10**6),
}
_ALL_DIGITS = re.compile(r"[1-9](?:\.?\d){15}")
_OPEN_INTERVALS = {"level": (0, 1), "lambda_mev": (1, 10_000), "target_snr": (0, 1000)}
OPTIONAL = {"field_t": (0, 1000), "quote_density": (1e-6, 1000), "run_density": (1e-6, 1000)}
"""The numbers that may be None, with the open interval that they must lie in otherwise."""
_UNNAMED_ERROR = "sensitivity"
PER_SCAN = {"threshold": (0, 30), "rescan_depth": (0.001, 1000)}
"""The settings that hold one number or one for each scan, with the open interval that these must lie in."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Analysis options, named as on the command line.

    An entry of `reset`, `omit` or `band` is a closed range, as `(low_hz, high_hz)` or `"5.66GHz:5.67GHz"`,
    or one frequency f, which stands for f(1 ± cluster).

    Args:
        level: The update, or 1 − exclusion, at which limits are quoted. It is at most 0.5.
        band: The ranges for which the result is quoted. By default the tuned band, or else every bin.
        threshold: x_T: the excess at which a measurement clicks. One for each planned scan also gives their
            number.
        planned_scans: M: how many scans must all click for a bin to be positive.
        rescan_depth: The planned η of all rescans, or of each, over that of the bin's first measurement.
        prior: Weights that are even in ν, even in ln ν, or equal for all bins.
        windows: How many windows the run is subaggregated in.
        window_spacing: Windows of equal width in ν or in ln ν. "auto" is "log" for a run over a factor of two
            wide.
        min_sensitivity: Bins leave the run if their first η is below this times the upper quartile of all
            first η.
        normalize: Whether to bring each scan's excesses to mean 0 and width 1, and scale its η alike.
        top: How many candidates to list.
        cluster: The half-width of a candidate's cluster, relative to its frequency.
        reset: Ranges whose bins get U = 1.
        reset_top: How many of the best candidates to reset.
        omit: Ranges whose bins leave the run.
        drop_scan: Labels of scans to ignore.
        lambda_mev: Λ, for couplings in GeV⁻¹.
        convention: How each bin's own limit is quoted.
        target_snr: R, the SNR of the "target-snr" convention.
        sensitivity_error: Relative errors on η, each as S or "NAME=S", or as a mapping from names.
        polarization: A dark photon's polarization: "random", "fixed", or the mean cos² of its angle.
        field_t: The field in tesla that η was computed with, for dark photons. By default, the run's record
            of it.
        quote_density: The density of dark matter to quote limits at, in GeV/cm³. By default, the run's own.
        run_density: The density that η was computed with, in GeV/cm³, for a run that does not record it.

    >>> Settings(reset=["5.66GHz:5.67GHz", 5.7e9]).reset
    ((5660000000.0, 5670000000.0), '5700000000.0')
    """

    level: float = 0.1
    band: Sequence[Range] = ()
    threshold: float | Sequence[float] = THRESHOLD
    planned_scans: int = PLANNED_SCANS
    rescan_depth: float | Sequence[float] = 1.0
    prior: Literal["uniform", "log", "per-bin"] = "uniform"
    windows: int = 100
    window_spacing: Literal["auto", "linear", "log"] = "auto"
    min_sensitivity: float = 0.0
    normalize: bool = False
    top: int = 5
    cluster: float = 2e-6
    reset: Sequence[Range] = ()
    reset_top: int = 0
    omit: Sequence[Range] = ()
    drop_scan: Sequence[str | int] = ()
    lambda_mev: float = LAMBDA_MEV
    convention: Literal["none", "bpm", "target-snr", "flat-prior", "power-constrained"] = "none"
    target_snr: float = TARGET_SNR
    sensitivity_error: float | str | Sequence[float | str] | Mapping[str, float] = ()
    polarization: str | float = "none"
    field_t: float | None = None
    quote_density: float | None = None
    run_density: float | None = None

    def __post_init__(self) -> None:
        for name, (least, most) in _WHOLE_NUMBERS.items():
            value = getattr(self, name)
            require(isinstance(value, Integral) and least <= int(value) <= most, name, value,
                     f"a whole number from {least:,} to {most:,}")  # fmt: skip
            self._store(name, int(value))
        for name, (above, below) in (_OPEN_INTERVALS | OPTIONAL).items():
            if (value := getattr(self, name)) is None and name in OPTIONAL:
                continue
            require(isinstance(value, Real) and above < float(value) < below, name, value,
                     f"a number above {above:,} and below {below:,}")  # fmt: skip
            self._store(name, float(value))
        if self.level > HIGHEST_LEVEL:
            raise InputError(
                f"level is {self.level:g}, but it is the chance that is left, and at most {HIGHEST_LEVEL}. "
                f"For a confidence of {100 * self.level:.6g}%, give {1 - self.level:.6g}."
            )
        require(isinstance(self.cluster, Real) and 0 <= self.cluster < 1, "cluster", self.cluster,
                 "a relative width from 0 to below 1, such as 2e-6")  # fmt: skip
        require(isinstance(self.min_sensitivity, Real) and 0 <= self.min_sensitivity <= 1, "min_sensitivity",
                 self.min_sensitivity, "a share from 0 to 1, such as 0.5")  # fmt: skip
        require(isinstance(self.normalize, bool | np.bool_), "normalize", self.normalize, "true or false")
        self._store("convention", self.convention or "none")
        for name, allowed in CHOICES.items():
            require(getattr(self, name) in allowed, name, getattr(self, name), f"one of {', '.join(allowed)}")
        for name, kind in (("cluster", float), ("min_sensitivity", float), ("normalize", bool)):
            self._store(name, kind(getattr(self, name)))
        self._check_protocol()
        self._store("polarization", _polarization(self.polarization))
        errors = parse_errors(self.sensitivity_error)
        self._store("sensitivity_error", tuple(f"{name}={size!r}" for name, size in errors.items()))
        self._store("drop_scan", tuple(dict.fromkeys(str(label) for label in as_entries(self.drop_scan))))
        for name in RANGE_SETTINGS:
            self._store(name, parse_ranges(name, getattr(self, name)))

    def _check_protocol(self) -> None:
        for name, (above, below) in PER_SCAN.items():
            values = list(as_entries(getattr(self, name)))
            is_valid = all(isinstance(value, Real) and above < float(value) < below for value in values)
            require(is_valid and 1 <= len(values) <= 1000, name, getattr(self, name),
                     f"a number above {above:,} and below {below:,}, or one for each scan")  # fmt: skip
            self._store(name, float(values[0]) if len(values) == 1 else tuple(map(float, values)))
        if isinstance(self.threshold, tuple):
            if self.planned_scans != PLANNED_SCANS:
                _require_one_threshold_each(self.threshold, self.planned_scans)
            self._store("planned_scans", len(self.threshold))
        if isinstance(self.rescan_depth, tuple) and len(self.rescan_depth) != self.planned_scans - 1:
            raise InputError(
                f"rescan-depth has {len(self.rescan_depth)} values, but planned-scans is "
                f"{self.planned_scans}, which counts the first scan too. Give one depth for all rescans, or "
                "one for each."
            )

    def _store(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)


def changed(settings: Settings, **changes: Any) -> Settings:
    """The settings with these changes. New thresholds bring their own number of planned scans."""
    result = dataclasses.replace(settings, **_number_of_scans(changes) | changes)
    if "planned_scans" in changes and isinstance(result.threshold, tuple):
        _require_one_threshold_each(result.threshold, changes["planned_scans"])
    return result


def _number_of_scans(changes: dict[str, Any]) -> dict[str, Any]:
    n_thresholds = len(list(as_entries(changes.get("threshold", THRESHOLD))))
    return {"planned_scans": n_thresholds} if n_thresholds > 1 else {}


def _require_one_threshold_each(thresholds: Sequence[float], planned_scans: int) -> None:
    if len(thresholds) != planned_scans:
        raise InputError(
            f"threshold has {len(thresholds)} values, but planned-scans is {planned_scans}. Give one "
            "threshold for all scans, or one for each."
        )


def planned_scans_of(settings: Settings) -> tuple[PlannedScan, ...]:
    """The threshold protocol, scan by scan."""
    thresholds = np.broadcast_to(settings.threshold, settings.planned_scans).tolist()
    depths = [1.0, *np.broadcast_to(settings.rescan_depth, settings.planned_scans - 1).tolist()]
    return tuple(map(PlannedScan, thresholds, depths))


def _polarization(value: object) -> str:
    word = "none" if value is None else str(value).strip().lower() or "none"
    if word in ("none", "random", "fixed"):
        return word
    with suppress(ValueError):
        if 0 < float(word) <= 1:
            return repr(float(word))
    raise InputError(
        f"polarization is {value!r}, but it must be random, fixed, none, or a mean cos² above 0 and up to 1."
    )


def parse_errors(value: Any) -> dict[str, float]:
    """The relative errors on η by name. One without a name gets a new one."""
    entries = [f"{name}={size}" for name, size in value.items()] if isinstance(value, Mapping) else value
    errors: dict[str, float] = {}
    for entry in as_entries(entries):
        name, _, text = (part.strip() for part in str(entry).rpartition("="))
        size = math.nan
        with suppress(ValueError):
            size = float(text)
        require(0 < size <= 1 and name.isprintable() and len(name) <= 80, "sensitivity_error", entry,
                 "above 0 and up to 1, with or without a short name, as in 0.1 or noise=0.1")  # fmt: skip
        if not name:
            names = (_UNNAMED_ERROR, *(f"{_UNNAMED_ERROR} {n}" for n in range(2, len(errors) + 2)))
            name = next(each for each in names if each not in errors)
        if errors.setdefault(name, size) != size:
            raise InputError(f"sensitivity-error has two sizes for {name!r}. Give each error its own name.")
    return errors


def sensitivity_error_of(settings: Settings) -> float:
    """S: all the relative errors on η together, and 0 without any."""
    return math.hypot(*parse_errors(settings.sensitivity_error).values())


def parse_ranges(name: str, value: Any) -> tuple[Band | str, ...]:
    """Reads the entries of an option such as `reset`, each a frequency or a range."""
    entries = list(as_entries(value))
    if len(entries) == 2 and all(isinstance(entry, Real) for entry in entries):
        raise InputError(
            f"{name}={value!r} could be one range or two frequencies. Write [(low, high)] for a range, "
            "or give the two frequencies as text."
        )
    # One frequency is kept as text, so that stored settings are never that ambiguous pair.
    return tuple(ends if isinstance(ends, tuple) else repr(ends) for ends in map(parse_range, entries))


# As in 5.66-5.67 GHz, where the one unit is plainly meant for both ends.
_NUMBER, _UNIT = r"\d+\.?\d*(?:[eE][-+]?\d+)?", r"[a-zA-Zµμ]*(?:Hz|hz|eV|ev)"
_WITH_A_DASH = re.compile(
    rf"\s*(?P<low>{_NUMBER})\s*(?P<low_unit>{_UNIT})?\s*[-–]\s*(?P<high>{_NUMBER})\s*(?P<unit>{_UNIT})\s*"
)


def parse_range(entry: Any) -> float | Band:
    """One frequency, or the two ends of a range, in Hz."""
    parts = re.split(r":|\sto\s", entry) if isinstance(entry, str) else list(as_entries(entry))
    if isinstance(entry, str) and (dashed := _WITH_A_DASH.fullmatch(entry)):
        parts = [
            f"{dashed['low']}{dashed['low_unit'] or dashed['unit']}",
            f"{dashed['high']}{dashed['unit']}",
        ]
    ends = [parse_frequency(part) if isinstance(part, str) else part for part in parts]
    if len(ends) not in (1, 2) or not all(_is_frequency(end) for end in ends):
        raise InputError(f"{entry!r} is not a frequency range. Write LOW:HIGH, as in 5.66GHz:5.67GHz.")
    if len(ends) == 1:
        return float(ends[0])
    if ends[0] > ends[1]:
        raise InputError(f"The range {entry!r} runs backwards. Put the lower end first, and a unit on both.")
    has_unit = [isinstance(part, str) and bool(re.search(r"[zZvV]\s*$", part)) for part in parts]
    if has_unit == [False, True] and 0 < ends[0] < ends[1] / 500:
        # 5.66:5.67GHz would otherwise mean everything from 5.66 Hz up.
        raise InputError(f"Only one end of {entry!r} has a unit. Put one on both, as in 5.66GHz:5.67GHz.")
    low, high = (
        # With all 17 digits, a change of unit can round an end and its bin differently.
        float(end) * (1 + side * ROUNDING_OF_UNITS * (unit and bool(_ALL_DIGITS.search(part))))
        for end, part, unit, side in zip(ends, parts, has_unit, (-1, 1), strict=True)
    )
    return low, high


def _is_frequency(value: object) -> bool:
    return isinstance(value, Real) and 0 <= float(value) < math.inf


def as_band(entry: Range, cluster: float) -> Band:
    """The closed range that an entry of `reset`, `omit` or `band` stands for."""
    ends = parse_range(entry)
    return ends if isinstance(ends, tuple) else (ends - cluster * ends, ends + cluster * ends)
