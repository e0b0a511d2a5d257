"""The choices that turn raw spectra into a run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, Literal, cast

from .._support import Band, as_entries, require
from ..errors import InputError
from ..settings import Range, as_band, parse_ranges
from ..units import LAMBDA_MEV, parse_frequency
from ._baselines import HIGHEST_DEGREE
from ._line import BUILT_IN, Lineshape
from ._tuning import Tuning

_DEFAULT_DEGREES = {"savgol": 4, "cavity": 2, "spline": 4}
BASELINES = tuple(_DEFAULT_DEGREES)
_FILTER_WINDOW_HZ = 100e3
_CAVITY_LINEWIDTHS = 3
_WHOLE_NUMBERS = {"degree": (0, 30), "rebin": (1, 10_000), "oversample": (1, 64)}
_OPEN_INTERVALS = {"window_hz": (0, math.inf), "density": (0, 10**6), "lambda_mev": (1, 10_000)}


@dataclass(frozen=True, kw_only=True)
class ProcessingSettings:
    """Processing options, named as on the command line.

    Args:
        baseline: A Savitzky-Golay filter, the fit of a narrow resonance, or a penalized spline.
        degree: The degree of the baseline's polynomial. None is 4, or 2 for cavity.
        window_hz: The full width of the filter or of the fit, in Hz. None is 100 kHz, or three cavity
            linewidths for cavity.
        lineshape: The axion's line: the halo as the laboratory sees it, the halo at rest, or your own.
        rebin: How many bins to merge before the line is matched.
        oversample: How many grand frequencies to put in each bin.
        mask: Ranges of absolute frequency whose bins are ignored, as (low, high) in Hz or as text such as
            "5.7GHz:5.71GHz". One frequency stands for its bin.
        mask_offset: The same, as offsets in Hz from the local oscillator, which is taken to lie in a
            spectrum's middle bin.
        find_spurs: Whether to mask narrow features that stay at one offset from the local oscillator.
        common_gain: Whether to divide by a gain shape that all spectra share, if the baseline cannot
            follow it.
        density: ρ, the local density of dark matter, in GeV/cm³.
        lambda_mev: Λ in MeV. The signal power goes as Λ⁻⁴.

    >>> ProcessingSettings(baseline="cavity", mask_offset=["-2kHz:2kHz"]).mask_offset
    ((-2000.0, 2000.0),)
    """

    baseline: Literal["savgol", "cavity", "spline"] = "savgol"
    degree: int | None = None
    window_hz: float | None = None
    lineshape: Literal["lab", "rest"] | Lineshape = "lab"
    rebin: int = 1
    oversample: int = 1
    mask: Sequence[Range] = ()
    mask_offset: Sequence[Range] = ()
    find_spurs: bool = True
    common_gain: bool = True
    density: float = 0.45
    lambda_mev: float = LAMBDA_MEV

    def __post_init__(self) -> None:
        require(self.baseline in BASELINES, "baseline", self.baseline, "savgol, cavity or spline")
        require(isinstance(self.lineshape, Lineshape) or self.lineshape in BUILT_IN, "lineshape",
                 self.lineshape, "lab, rest or a Lineshape")  # fmt: skip
        for name, (least, most) in _WHOLE_NUMBERS.items():
            if (value := getattr(self, name)) is not None or name != "degree":
                require(isinstance(value, Integral) and least <= int(value) <= most, name, value,
                         f"a whole number from {least:,} to {most:,}")  # fmt: skip
                object.__setattr__(self, name, int(value))
        for name, (above, below) in _OPEN_INTERVALS.items():
            if (value := getattr(self, name)) is not None or name != "window_hz":
                wanted = f"a number above {above}" + (f" and below {below:,}" if below < math.inf else "")
                require(isinstance(value, Real) and above < float(value) < below, name, value, wanted)
                object.__setattr__(self, name, float(value))
        for name in ("find_spurs", "common_gain"):
            require(isinstance(getattr(self, name), bool), name, getattr(self, name), "True or False")
        require(self.baseline != "spline" or self._degree <= HIGHEST_DEGREE, "degree", self.degree,
                 f"at most {HIGHEST_DEGREE} for the spline")  # fmt: skip
        if self.rebin > 1 and self.oversample > 1:
            raise InputError("rebin makes the grid coarser, and oversample makes it finer. Give only one.")
        object.__setattr__(
            self, "mask", tuple(as_band(entry, 0) for entry in parse_ranges("mask", self.mask))
        )
        object.__setattr__(self, "mask_offset", _offset_ranges(self.mask_offset))

    @property
    def _degree(self) -> int:
        return _DEFAULT_DEGREES[self.baseline] if self.degree is None else self.degree

    @property
    def _masks(self) -> tuple[Band, ...]:
        return cast(tuple[Band, ...], self.mask)

    @property
    def _offset_masks(self) -> tuple[Band, ...]:
        return cast(tuple[Band, ...], self.mask_offset)

    def _window_hz(self, tuning: Tuning) -> float:
        cavity = self.baseline == "cavity"
        return self.window_hz or (_CAVITY_LINEWIDTHS * tuning.linewidth_hz if cavity else _FILTER_WINDOW_HZ)

    def _window_bins(self, tuning: Tuning, bin_hz: float) -> int:
        """The window in bins. It is odd, so that it has a middle: 100 kHz is 1001 bins of 100 Hz."""
        return 2 * math.floor(min(self._window_hz(tuning) / bin_hz, 1e9) / 2 + 1e-3) + 1

    def _record(self) -> dict[str, Any]:
        """The settings as plain data. A default is spelled out if it is the same for every spectrum."""
        record = {field.name: getattr(self, field.name) for field in fields(self)}
        record["degree"] = self._degree
        if self.baseline != "cavity":
            record["window_hz"] = self.window_hz or _FILTER_WINDOW_HZ
        if isinstance(line := self.lineshape, Lineshape):
            points = {"relative_offset": line.relative_offset.tolist(), "density": line.density.tolist()}
            record["lineshape"] = points
        return record | {name: [list(band) for band in record[name]] for name in ("mask", "mask_offset")}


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
