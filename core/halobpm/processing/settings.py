"""The choices that turn raw spectra into a run."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Literal, cast

from ..common.arrays import Band
from ..common.checks import as_entries, require
from ..errors import InputError
from ..io.raw.cuts import parse_condition, parse_rows
from ..io.raw.gathering import ROW_ROLES
from ..io.raw.options import ReadingOptions
from ..rows.provenance import at, processing_records
from ..run import Run
from ..settings import Range, as_band, parse_ranges
from ..units import HZ_PER_UNIT, LAMBDA_MEV, parse_frequency, unit_named
from ._terms import HIGHEST_DEGREE, Terms
from .lineshapes import BUILT_IN, Lineshape

_DEFAULT_DEGREES = {"savgol": 4, "cavity": 2, "spline": 4}
BASELINES = ("auto", *_DEFAULT_DEGREES)
POWER_UNITS = ("linear", "dB", "amplitude")
ROLES = ("frequency", "power", "sensitivity", "block", *(role.name for role in ROW_ROLES), "log_time")
"""What a column of a spectrum or of the manifest can be named for."""
FILTER_WINDOW_HZ = 100e3
CAVITY_LINEWIDTHS = 3
_WHOLE_NUMBERS = {"degree": (0, 30), "rebin": (1, 10_000), "oversample": (1, 64)}
_OPEN_INTERVALS = {"window_hz": (0, math.inf), "density": (0, 10**6), "lambda_mev": (1, 10_000)}


@dataclass(frozen=True, kw_only=True)
class ProcessingSettings:
    """Processing options, named as on the command line.

    Args:
        baseline: "auto" fits one model to all the spectra, with the terms that they ask for. It is savgol if
            `degree` or `window_hz` is given. "savgol" is the paper's Savitzky-Golay filter. "spline" and
            "cavity" are the model with a given spline, or with a narrow window around the resonance.
        degree: The degree of the baseline's polynomial. None is 4, or 2 for cavity.
        window_hz: The full width of the filter or of the fit, in Hz. None is 100 kHz, or three cavity
            linewidths for cavity.
        terms: The sizes of the automatic model, as in "degree=2,gain=25kHz". None lets the data choose them.
            With another baseline it is None.
        lineshape: The axion's line: the halo as the laboratory sees it, the halo at rest, the narrower line
            of n-body simulations, or your own.
        rebin: How many bins to merge before the line is matched.
        oversample: How many grand frequencies to put in each bin. By default, as many as the line needs.
        mask: Ranges of absolute frequency whose bins are ignored, as (low, high) in Hz or as text such as
            "5.7GHz:5.71GHz". One frequency stands for its bin.
        mask_offset: The same, as offsets in Hz from the local oscillator. Unless a row gives that,
            it is taken to lie in the spectrum's middle bin.
        find_spurs: Whether to mask narrow features that stay at one offset from the local oscillator.
        common_gain: Whether the spectra may share a gain that their own baselines cannot follow.
        density: ρ, the local density of dark matter, in GeV/cm³.
        lambda_mev: Λ in MeV. The signal power goes as Λ⁻⁴.
        columns: The name of the column for a role whose name is not a usual one. The roles are frequency,
            power and sensitivity in a spectrum, and the standard names of the manifest's columns. The role
            block chooses among several tables in a text file, by number or heading. A name may add a unit
            that the file lacks, as in "Tsys [mK]".
        set: One value for every row, by the column's name, as in {"effective_volume_l": 0.5}.
        log: A slow-control table. Each row gains its columns' means and extremes over that step.
        folded: Whether each bin holds both sidebands of the oscillator, which `lo_hz` then gives.
        frequency_unit: Hz, kHz, MHz, GHz, eV or ueV, for frequencies whose file does not give their unit.
        power_unit: The scale of the spectra's power, where a file does not give it. An amplitude is squared.
        inject: Axions to add to the spectra, each as its frequency in Hz and its g_γ.
        keep: Conditions on the manifest's columns, such as "drift_hz<=1000", that a row must meet.
        auto_cuts: Whether to leave out the spectra that stand out from their campaign.
        cut_rows: Rows of the manifest to leave out by hand, counted from 1, as numbers or as in "3,10-20".
        restore_rows: Rows to use although a cut would leave them out, or to confirm if they are held.

    >>> ProcessingSettings(baseline="cavity", mask_offset=["-2kHz:2kHz"]).mask_offset
    ((-2000.0, 2000.0),)
    """

    baseline: Literal["auto", "savgol", "cavity", "spline"] = "auto"
    degree: int | None = None
    window_hz: float | None = None
    lineshape: Literal["lab", "rest", "n-body"] | Lineshape = "lab"
    rebin: int = 1
    oversample: int | None = None
    mask: Sequence[Range] = ()
    mask_offset: Sequence[Range] = ()
    find_spurs: bool = True
    common_gain: bool = True
    density: float = 0.45
    lambda_mev: float = LAMBDA_MEV
    columns: Mapping[str, str] | Sequence[tuple[str, str]] = ()
    frequency_unit: str | None = None
    power_unit: Literal["linear", "dB", "amplitude"] | None = None
    inject: Sequence[tuple[float, float]] = ()
    keep: Sequence[str] = ()
    auto_cuts: bool = True
    cut_rows: Sequence[int | str] = ()
    restore_rows: Sequence[int | str] = ()
    terms: str | None = None
    set: Mapping[str, float | str] | Sequence[tuple[str, float | str]] = ()
    log: str | os.PathLike[str] | None = None
    folded: bool = False

    @classmethod
    def from_run(cls, run: Run) -> "ProcessingSettings":
        """The settings that a processed run recorded, to process other spectra alike.

        Injected axions, the log and the cuts of single rows belong to that run alone, and are not taken over.

        Args:
            run: A run that `process` made, or one that was joined from such runs.
        """
        recorded = (at(record, "settings") for record in processing_records(run._provenance))
        names = {field.name for field in fields(cls)} - {"inject", "log", "cut_rows", "restore_rows"}
        recipes = set()
        for settings in (each for each in recorded if isinstance(each, dict)):
            chosen = {name: value for name, value in settings.items() if name in names}
            if isinstance(line := chosen.get("lineshape"), dict):
                chosen["lineshape"] = Lineshape(line.get("relative_offset", ()), line.get("density", ()))
            recipes.add(cls(**chosen))
        if len(recipes) != 1:
            problem = (
                "was joined from runs that were processed differently" if recipes else "records no processing"
            )
            raise InputError(f"This run {problem}. Give one that `halobpm process` wrote.")
        return recipes.pop()

    def __post_init__(self) -> None:
        require(self.baseline in BASELINES, "baseline", self.baseline, "auto, savgol, cavity or spline")
        if self.baseline == "auto" and not (self.degree is None and self.window_hz is None):
            object.__setattr__(self, "baseline", "savgol")
        has_terms = self.baseline == "auto" and self.terms
        object.__setattr__(self, "terms", str(Terms.from_text(str(self.terms))) if has_terms else None)
        require(isinstance(self.lineshape, Lineshape) or self.lineshape in BUILT_IN, "lineshape",
                 self.lineshape, "lab, rest, n-body or a Lineshape")  # fmt: skip
        for name, (least, most) in _WHOLE_NUMBERS.items():
            if (value := getattr(self, name)) is not None or name == "rebin":
                require(isinstance(value, Integral) and least <= int(value) <= most, name, value,
                         f"a whole number from {least:,} to {most:,}")  # fmt: skip
                object.__setattr__(self, name, int(value))
        for name, (above, below) in _OPEN_INTERVALS.items():
            if (value := getattr(self, name)) is not None or name != "window_hz":
                wanted = f"a number above {above}" + (f" and below {below:,}" if below < math.inf else "")
                require(isinstance(value, Real) and above < float(value) < below, name, value, wanted)
                object.__setattr__(self, name, float(value))
        for name in ("find_spurs", "common_gain", "auto_cuts", "folded"):
            require(isinstance(getattr(self, name), bool), name, getattr(self, name), "True or False")
        require(self.baseline != "spline" or self._degree < HIGHEST_DEGREE, "degree", self.degree,
                 f"at most {HIGHEST_DEGREE - 1} for the spline")  # fmt: skip
        if self.rebin > 1 and (self.oversample or 1) > 1:
            raise InputError("rebin makes the grid coarser, and oversample makes it finer. Give only one.")
        object.__setattr__(
            self, "mask", tuple(as_band(entry, 0) for entry in parse_ranges("mask", self.mask))
        )
        object.__setattr__(self, "mask_offset", _offset_ranges(self.mask_offset))
        object.__setattr__(self, "columns", _column_names(self.columns))
        object.__setattr__(self, "set", _text_pairs("set", self.set))
        object.__setattr__(self, "log", self.log and os.fspath(self.log))
        object.__setattr__(self, "inject", _axions(self.inject))
        object.__setattr__(self, "keep", tuple(str(parse_condition(text)) for text in as_entries(self.keep)))
        for name in ("cut_rows", "restore_rows"):
            object.__setattr__(self, name, parse_rows(name.replace("_", "-"), getattr(self, name)))
        if both := sorted(set(self._cut_rows) & set(self._restored_rows)):
            raise InputError(f"Row {both[0]} is both cut and restored. Give it only once.")
        if self.frequency_unit is not None:
            unit = unit_named(str(self.frequency_unit))
            require(bool(unit), "frequency_unit", self.frequency_unit, f"one of {', '.join(HZ_PER_UNIT)}")
            object.__setattr__(self, "frequency_unit", unit)
        require(
            self.power_unit in (None, *POWER_UNITS), "power_unit", self.power_unit, "linear, dB or amplitude"
        )

    @property
    def reading(self) -> ReadingOptions:
        """Those of the settings that say how the files are read."""
        return ReadingOptions(
            columns=dict(self.columns),
            set=dict(_text_pairs("set", self.set)),
            log=os.fspath(self.log) if self.log else None,
            frequency_unit=self.frequency_unit,
            power_unit=self.power_unit,
            mask=self._masks,
            mask_offset=self._offset_masks,
            keep=self.keep,
            cut_rows=self._cut_rows,
            restore_rows=self._restored_rows,
        )

    @property
    def _degree(self) -> int:
        return _DEFAULT_DEGREES.get(self.baseline, 4) if self.degree is None else self.degree

    @property
    def _masks(self) -> tuple[Band, ...]:
        return cast(tuple[Band, ...], self.mask)

    @property
    def _offset_masks(self) -> tuple[Band, ...]:
        return cast(tuple[Band, ...], self.mask_offset)

    @property
    def _cut_rows(self) -> tuple[int, ...]:
        return cast(tuple[int, ...], self.cut_rows)

    @property
    def _restored_rows(self) -> tuple[int, ...]:
        return cast(tuple[int, ...], self.restore_rows)

    def _window_bins(self, bin_hz: float) -> int:
        """A filter's window in bins. It is odd, so that it has a middle: 100 kHz is 1001 bins of 100 Hz."""
        return 2 * math.floor(min((self.window_hz or FILTER_WINDOW_HZ) / bin_hz, 1e9) / 2 + 1e-3) + 1

    def _record(self) -> dict[str, Any]:
        """The settings as plain data. A default is spelled out if it is the same for every spectrum."""
        record = {field.name: getattr(self, field.name) for field in fields(self)}
        if self.baseline != "auto":
            record["degree"] = self._degree
        if self.baseline in ("savgol", "spline"):
            record["window_hz"] = self.window_hz or FILTER_WINDOW_HZ
        if isinstance(line := self.lineshape, Lineshape):
            points = {"relative_offset": line.relative_offset.tolist(), "density": line.density.tolist()}
            record["lineshape"] = points
        pairs = {name: [list(pair) for pair in record[name]] for name in ("mask", "mask_offset", "inject")}
        lists = {name: list(record[name]) for name in ("keep", "cut_rows", "restore_rows")}
        others = {
            "columns": dict(self.columns),
            "set": dict(self.set),
            "log": self.log and Path(self.log).name,
        }
        return record | pairs | lists | others


def _text_pairs(name: str, value: Any) -> tuple[tuple[str, str], ...]:
    """A mapping as pairs of texts. Unlike a dict they cannot change, as frozen settings must not."""
    try:
        return tuple(sorted((str(key), str(text)) for key, text in dict(value or ()).items()))
    except (TypeError, ValueError):
        raise InputError(f"{name} is {value!r}, but it must be a mapping, such as a dict.") from None


def _column_names(value: Any) -> tuple[tuple[str, str], ...]:
    for role, _ in (names := _text_pairs("columns", value)):
        if role not in ROLES:
            raise InputError(f"{role!r} is not a column role. The roles are: {', '.join(ROLES)}.")
    return names


def _axions(value: Any) -> tuple[tuple[float, float], ...]:
    entries = [] if value is None else list(as_entries(value))
    if len(entries) == 2 and all(isinstance(entry, Real) for entry in entries):
        entries = [entries]
    axions = []
    for entry in entries:
        pair = list(as_entries(entry))
        numbers = len(pair) == 2 and all(isinstance(each, Real) for each in pair)
        if not (numbers and 0 < pair[0] < math.inf and 0 < pair[1] <= 1e12):
            raise InputError(
                f"The axion {entry!r} cannot be injected. Give its frequency in Hz and a g_γ above 0."
            )
        axions.append((float(pair[0]), float(pair[1])))
    return tuple(axions)


def _offset_ranges(value: Any) -> tuple[Band, ...]:
    entries = list(as_entries(value))
    if len(entries) == 2 and all(isinstance(entry, Real) for entry in entries):
        raise InputError(f"mask_offset={value!r} could be one range or two offsets. Write [(low, high)].")
    bands = []
    for entry in entries:
        parts = entry.split(":") if isinstance(entry, str) else as_entries(entry)
        ends = [_parse_offset(part) if isinstance(part, str) else part for part in parts]
        numbers = all(isinstance(end, Real) and math.isfinite(end) for end in ends)
        if not (numbers and len(ends) in (1, 2) and ends[0] <= ends[-1]):
            raise InputError(f"{entry!r} is not a range of offsets. Write LOW:HIGH, as in -2kHz:2kHz.")
        bands.append((float(ends[0]), float(ends[-1])))
    return tuple(bands)


def _parse_offset(text: str) -> float:
    text = text.strip().replace("−", "-")
    return -parse_frequency(text[1:]) if text.startswith("-") else parse_frequency(text)
