"""Reads each spectrum once, and keeps the logarithm of its power for all the later steps."""

from __future__ import annotations

import copy
import math
import os
import tempfile
import threading
import weakref
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..common.arrays import Band, Flags, Floats, Ints, stretches
from ..common.workers import Workers
from ..errors import InputError
from ..io.raw.grid import Grid
from ..io.raw.listing import Glances, stamp_of
from ..io.raw.spectrum import RawSpectrum, RawSpectrumReader, Reading
from ..io.raw.tuning import Tuning
from ._bin_covariance import BinCovariance, measure_covariance
from .lineshapes import relative_line
from .settings import ProcessingSettings

Singles = NDArray[np.float32]

READING = "Reading the spectra"
MOST_BINS = 2**24
_SPECTRA_IN_A_TASK = 16
_MOST_BYTES_IN_MEMORY = 64_000_000
_SAMPLED_SPECTRA, _SAMPLED_BINS, _FEWEST_SAMPLED_BINS = 40, 8192, 64
# Spectra whose bins drift apart by less than this, from end to end, share their offsets.
_DRIFT_BINS = 0.25
_DROPOUT_SIGMAS, _DROPOUT_REACH, _MOST_DROPPED = 7, 5, 0.02


class ArrayStore:
    """Arrays of single precision, in memory while they are small and in a temporary file after that."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY)  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def put(self, values: Any) -> int:
        """Stores an array, and returns its place."""
        with self._lock:
            place = self._file.seek(0, 2)
            try:
                self._file.write(np.ascontiguousarray(values, np.float32).data)
            except OSError as error:
                raise InputError(
                    f"The spectra do not fit into the temporary folder ({error.strerror}). Set TMPDIR to a "
                    "folder with 8 bytes of room for each of their bins."
                ) from None
        return place

    def get(self, places: Sequence[int], span: slice) -> Singles:
        """The same part of the array at each place, as the rows of a new one."""
        rows = np.empty((len(places), span.stop - span.start), np.float32)
        with self._lock:
            for row, place in zip(rows, places, strict=True):
                self._file.seek(place + 4 * span.start)
                self._file.readinto(row.data)
        return rows


class Resonance(NamedTuple):
    """The cavity's resonance as one spectrum shows it, or as its row has it if the spectrum does not."""

    centre_hz: float
    half_width_hz: float
    depth: float = 0
    """The share by which the noise is lower on resonance than in the wings. It is 0 for a peak."""
    is_fitted: bool = False
    contradicts_row: bool = False


@dataclass(frozen=True, slots=True, kw_only=True)
class Spectrum:
    """What is known of one spectrum. Its bins are in an `ArrayStore`."""

    tuning: Tuning
    reading: Reading
    usual_power: float
    """The power at which its level, the logarithm of its power, is 0."""
    peak_response: float
    """What an axion with g_γ = 1 adds to δ where it adds most, if its whole line falls in one bin."""
    tuned: tuple[Band, ...]
    """The ranges in which it has at least half of its own highest sensitivity."""
    dropouts: tuple[int, ...]
    has_empty_bins: bool
    resonance: Resonance
    level_place: int = -1
    sensitivity_place: int = -1
    """Where its own sensitivity is stored, if it has one."""
    covariance: BinCovariance = BinCovariance()  # noqa: RUF009  (It is frozen.)
    """That of its residuals r, which are in units of `noise`."""
    credit: float = 1
    """The share of the sensitivity that its row claims with which it counts. It is less while it is held."""

    @property
    def row(self) -> int:
        return self.tuning.row

    @property
    def grid(self) -> Grid:
        return self.reading.grid

    @property
    def noise_ratio(self) -> float:
        """The scatter from bin to bin, over what the radiometer equation and the covariance give."""
        return self.reading.noise_ratio / self.covariance.usual_scatter

    @property
    def noise_disagrees(self) -> bool:
        """Whether the scatter is off the radiometer equation by over 10% and five standard errors."""
        return abs(self.noise_ratio - 1) > max(0.1, 7 / self.grid.size**0.5)

    @property
    def noise(self) -> float:
        """The standard deviation of δ: the radiometer equation's, or the measured one if clearly larger."""
        excess = max(self.noise_ratio, 1) if self.noise_disagrees else 1
        return self.tuning.noise(self.grid.bin_hz) * excess


_Outcome = tuple[Spectrum, Singles, Any] | InputError
"""A spectrum, its level, and any sensitivity of its own over the highest. Or else why it cannot be read."""


class KeptSpectra:
    """Spectra as they were read, so that processing a search again reads only the files that have changed."""

    def __init__(self) -> None:
        self.glances = Glances()
        self._store = ArrayStore()
        self._found: dict[object, Spectrum | InputError] = {}

    def read(
        self, manifest: Path, settings: ProcessingSettings, tunings: Sequence[Tuning], pool: Workers
    ) -> Iterator[_Outcome]:
        """What `_read_all` gives."""
        folder = f"{manifest if manifest.is_dir() else manifest.parent}{os.sep}"
        reading = replace(settings.reading, keep=(), cut_rows=(), restore_rows=())
        shared = repr((manifest, reading, settings.folded and settings.lineshape))
        keys = {}
        for each in tunings:  # A row's number changes when a file is put before it.
            stamps = [stamp_of(folder + name) for name in (each.file, each.selection.frequency_file) if name]
            keys[each.row] = shared, repr(each).partition(",")[2], *stamps, id(each.selection.arrays or None)
        new = [each for each in tunings if keys[each.row] not in self._found]
        for tuning, outcome in zip(new, _read_all(manifest, settings, new, pool), strict=True):
            self._found[keys[tuning.row]] = _stored(outcome, self._store)
        for row, key in keys.items():
            if isinstance(found := self._found[key], InputError):
                yield found
            else:
                places = [place for place in (found.level_place, found.sensitivity_place) if place >= 0]
                level, *own = self._store.get(places, slice(0, found.grid.size))
                peak = found.peak_response if own else _peak_response(found.tuning, found.grid, settings)
                found = replace(found, tuning=replace(found.tuning, row=row), peak_response=peak)
                yield found, level, own[0] if own else None


class Spectra:
    """The spectra of a manifest that have been read, and their bins."""

    def __init__(self, manifest: Path, settings: ProcessingSettings, kept: KeptSpectra | None = None) -> None:
        self.manifest, self.settings, self.store, self._kept = manifest, settings, ArrayStore(), kept
        self.line = relative_line(settings.lineshape)
        self.spurs: dict[Grid, Flags] = {}
        """The spurs of each grid of offsets, by the grid that `offsets_of` gives."""
        self._offsets: dict[int, list[Grid]] = {}

    def with_settings(self, settings: ProcessingSettings) -> Spectra:
        """The same bins, for another baseline."""
        other = copy.copy(self)
        other.settings = settings
        return other

    def read(
        self, tunings: Sequence[Tuning], pool: Workers, faults: dict[int, str] | None = None
    ) -> list[Spectrum]:
        """Reads these rows' spectra into the store. A bad one is refused, or else added to `faults`."""
        reading, spectra = self._kept.read if self._kept else _read_all, []
        for tuning, outcome in zip(
            tunings, reading(self.manifest, self.settings, tunings, pool), strict=True
        ):
            if isinstance(found := _stored(outcome, self.store), Spectrum):
                spectra.append(found)
            elif faults is None:
                raise InputError(f"{self.manifest.name}, row {tuning.row}: {found}")
            else:
                faults[tuning.row] = str(found)
        return spectra

    def offsets_of(self, grid: Grid) -> Grid:
        """The first grid met that has its bins at the same offsets from the oscillator."""
        alike = self._offsets.setdefault(grid.size, [])
        for other in alike:
            shift_hz = (grid.first_hz - grid.oscillator_hz) - (other.first_hz - other.oscillator_hz)
            if max(abs(grid.bin_hz - other.bin_hz) * grid.size, abs(shift_hz)) < _DRIFT_BINS * other.bin_hz:
                return other
        alike.append(grid)
        return grid

    def masked_by_user(self, grid: Grid) -> Flags:
        offsets = [
            (grid.oscillator_hz + low, grid.oscillator_hz + high) for low, high in self.settings._offset_masks
        ]
        return grid.within(self.with_images([*self.settings._masks, *offsets], grid))

    def with_images(self, bands: Sequence[Band], grid: Grid) -> Sequence[Band]:
        """These ranges, and those that a folded spectrum holds in the same bins."""
        if not self.settings.folded:
            return bands
        return [
            *bands,
            *((2 * grid.oscillator_hz - high, 2 * grid.oscillator_hz - low) for low, high in bands),
        ]

    def levels(self, spectra: Sequence[Spectrum], span: slice) -> tuple[Singles, Flags]:
        """The levels of spectra that share their offsets, and which bins are usable.

        Masked bins are interpolated, so that they do not move a mean over several bins.
        """
        level = self.store.get([each.level_place for each in spectra], span)
        usable = np.ones(level.shape, bool)
        if (spurs := self.spurs.get(self.offsets_of(spectra[0].grid))) is not None:
            usable[:, np.flatnonzero(spurs[span])] = False
        for spectrum, values, flags in zip(spectra, level, usable, strict=True):
            if spectrum.has_empty_bins or self.settings.folded:
                flags &= ~np.isnan(values)
            if self.settings.mask or self.settings.mask_offset:
                flags &= ~self.masked_by_user(spectrum.grid)[span]
            flags[[at - span.start for at in spectrum.dropouts if span.start <= at < span.stop]] = False
            if len(masked := np.flatnonzero(~flags)):
                beside = np.union1d(masked - 1, masked + 1).clip(0, len(flags) - 1)
                beside = beside[flags[beside]]
                values[masked] = np.interp(masked, beside, values[beside]) if len(beside) else 0
        return level, usable

    def responses(
        self, spectra: Sequence[Spectrum], span: slice, places: Any, is_mirror: bool = False
    ) -> Any:
        """What an axion with g_γ = 1 would add to δ if its whole line fell in one bin (η in equation G5).

        `places` count bins from the start of the span. T_sys holds on resonance, so beside a dip the wings
        are noisier. That has the effect of a narrower cavity. With `is_mirror`, the line lies in the
        other sideband of a folded spectrum.
        """
        centre_hz = [each.tuning.cavity_frequency_hz for each in spectra]
        half_hz = [each.tuning.linewidth_hz / 2 * (1 - each.resonance.depth) ** 0.5 for each in spectra]
        response = np.square(detunings(spectra, span, places, centre_hz, half_hz, is_mirror))
        response += 1
        peaks = np.array([[each.peak_response * each.credit] for each in spectra], places.dtype)
        np.divide(peaks, response, out=response)
        for spectrum, values, peak in zip(spectra, response, peaks, strict=True):
            if spectrum.sensitivity_place >= 0:
                (own,) = self.store.get([spectrum.sensitivity_place], span)
                values[:] = peak * np.interp(places, np.arange(len(own)), own)
        return response

    def with_covariances(self, spectra: Sequence[Spectrum]) -> list[Spectrum]:
        """The same spectra, each with the covariance that a sample of those with its bin width shows."""
        by_width: dict[str, list[Spectrum]] = {}
        for spectrum in spectra:
            if spectrum.grid.size >= _FEWEST_SAMPLED_BINS and not math.isnan(spectrum.noise_ratio):
                by_width.setdefault(f"{spectrum.grid.bin_hz:.3g}", []).append(spectrum)
        measured = {}
        for key, alike in by_width.items():
            sample, levels = alike[:: max(len(alike) // _SAMPLED_SPECTRA, 1)], []
            for spectrum in sample:
                start = max(spectrum.grid.size - _SAMPLED_BINS, 0) // 2
                level, usable = self.levels([spectrum], slice(start, spectrum.grid.size - start))
                levels.append(np.where(usable, level.astype(float), np.nan)[0])
            noises = [each.tuning.noise(each.grid.bin_hz) for each in sample]
            scatter = float(np.median([each.reading.noise_ratio for each in sample]))
            measured[key] = measure_covariance(levels, noises, scatter)
        return [
            replace(each, covariance=measured.get(f"{each.grid.bin_hz:.3g}", each.covariance))
            for each in spectra
        ]

    def with_axions(self, spectrum: Spectrum) -> Spectrum:
        """The same spectrum with the axions that the settings inject."""
        grid, span = spectrum.grid, slice(0, spectrum.grid.size)
        signal, places = np.zeros((1, grid.size)), np.arange(grid.size, dtype=float)
        for side in sidebands(grid, self.settings):
            shares: Any = sum(
                g**2 * self.line.between(side.edges_hz / hz - 1) for hz, g in self.settings.inject
            )
            if np.any(shares):
                signal += (shares if side is grid else shares[::-1]) * self.responses(
                    [spectrum], span, places, side is not grid
                )
        if not signal.any():
            return spectrum
        level = self.store.get([spectrum.level_place], span) + np.log1p(signal)
        return replace(spectrum, level_place=self.store.put(level))


def sidebands(grid: Grid, settings: ProcessingSettings) -> list[Grid]:
    """The frequencies that a spectrum's bins hold: its own, and if it is folded their mirror images."""
    return [grid, grid.mirrored] if settings.folded else [grid]


def detunings(
    spectra: Sequence[Spectrum],
    span: slice,
    places: Any,
    centre_hz: Any,
    half_hz: Any,
    is_mirror: bool = False,
) -> Any:
    """How many half widths from its own centre each place of each spectrum lies, in the places' precision."""
    first_hz, bin_hz = np.array([(each.grid.first_hz, each.grid.bin_hz) for each in spectra]).T
    if is_mirror:
        first_hz, bin_hz = 2 * np.array([each.grid.oscillator_hz for each in spectra]) - first_hz, -bin_hz
    terms = np.array([first_hz - centre_hz + span.start * bin_hz, bin_hz]) / half_hz
    start, step = terms.astype(places.dtype)[..., None]
    detuning = step * places
    detuning += start
    return detuning


def _stored(outcome: _Outcome, store: ArrayStore) -> Spectrum | InputError:
    if isinstance(outcome, InputError):
        return outcome
    spectrum, level, own = outcome
    return replace(
        spectrum, level_place=store.put(level), sensitivity_place=-1 if own is None else store.put(own)
    )


def _read_all(
    manifest: Path, settings: ProcessingSettings, tunings: Sequence[Tuning], pool: Workers
) -> Iterator[_Outcome]:
    parts = [tunings[at : at + _SPECTRA_IN_A_TASK] for at in range(0, len(tunings), _SPECTRA_IN_A_TASK)]
    for part in pool.map(partial(_read, manifest, settings), parts, task=READING):
        yield from part


def _read(manifest: Path, settings: ProcessingSettings, tunings: Sequence[Tuning]) -> list[_Outcome]:
    """One worker's task."""
    reader, found = RawSpectrumReader(manifest, settings.reading), list[_Outcome]()
    for tuning in tunings:
        try:
            raw = reader.read(tuning)
            found.append(
                _as_levels(_on_the_cavitys_side(raw, settings) if settings.folded else raw, settings)
            )
        except InputError as error:
            found.append(InputError(str(error)))
    return found


def _on_the_cavitys_side(raw: RawSpectrum, settings: ProcessingSettings) -> RawSpectrum:
    """A folded spectrum on the frequencies of the sideband that the cavity is in."""
    grid, name = raw.grid, raw.tuning.name
    if raw.sensitivity is not None:
        raise InputError(f"{name} has one sensitivity for both sidebands. Give its cavity's columns instead.")
    if grid.lo_hz is None or grid.band[0] + grid.bin_hz / 2 < grid.lo_hz < grid.band[1] - grid.bin_hz / 2:
        raise InputError(
            f"{name} is folded only if all its bins lie on one side of its oscillator. Give its row the "
            "oscillator's frequency as lo_hz, or leave out --folded."
        )
    # Near the oscillator a line would overlap its own image.
    reach_hz = relative_line(settings.lineshape).quantile(0.99) * grid.lo_hz / 2
    unusable = grid.within([(-reach_hz, reach_hz)], grid.lo_hz)
    raw = replace(raw, power=np.where(unusable, np.nan, raw.power), masked=raw.masked | unusable)
    if (raw.tuning.cavity_frequency_hz >= grid.lo_hz) == (grid.band[1] > grid.lo_hz + grid.bin_hz):
        return raw
    reading = replace(raw.reading, grid=grid.mirrored)
    return replace(
        raw, reading=reading, power=raw.power[::-1], masked=raw.masked[::-1], empty=raw.empty[::-1]
    )


def _as_levels(raw: RawSpectrum, settings: ProcessingSettings) -> _Outcome:
    tuning, grid, own = raw.tuning, raw.grid, raw.sensitivity
    if grid.size > MOST_BINS:
        raise InputError(
            f"{tuning.name} has {grid.size:,} bins, and the most is "
            f"{MOST_BINS:,}. Split it into several spectra."
        )
    some = raw.power[:: max(grid.size // 64, 1)]
    some = some[some > 0] if (some > 0).any() else np.append(raw.power[~raw.empty], 1)[:1]
    usual_power = float(np.sort(some)[len(some) // 2])
    level = np.log((raw.power / usual_power).clip(1e-30, 1e30).astype(np.float32))
    peak = _peak_response(tuning, grid, settings) if own is None else float(own.max())
    noise = tuning.noise(grid.bin_hz) * np.fmax(raw.reading.noise_ratio, 1)
    spectrum = Spectrum(
        tuning=tuning,
        reading=raw.reading,
        usual_power=usual_power,
        peak_response=peak,
        tuned=_cavity_range(sidebands(grid, settings), tuning)
        if own is None
        else _half_power_ranges(grid, own),
        dropouts=tuple(_dropouts(level, raw.masked, noise, tuning.linewidth_hz / grid.bin_hz).tolist()),
        has_empty_bins=bool(raw.empty.any()),
        resonance=Resonance(tuning.cavity_frequency_hz, tuning.linewidth_hz / 2),
    )
    return spectrum, level, None if own is None else own / peak


def _peak_response(tuning: Tuning, grid: Grid, settings: ProcessingSettings) -> float:
    on_resonance = np.array([tuning.cavity_frequency_hz])
    return float(tuning.response(on_resonance, grid.bin_hz, settings.density, settings.lambda_mev)[0])


def _cavity_range(sides: Sequence[Grid], tuning: Tuning) -> tuple[Band, ...]:
    """Where in a spectrum the cavity's response is at least half of its highest there."""
    ends = [(grid.band[0] - grid.bin_hz / 2, grid.band[1] + grid.bin_hz / 2) for grid in sides]
    centre, (low, high) = tuning.cavity_frequency_hz, ends[0]
    reach = math.hypot(tuning.linewidth_hz / 2, 2**0.5 * max(low - centre, centre - high, 0))
    ranges = ((max(centre - reach, low), min(centre + reach, high)) for low, high in ends)
    return tuple((low, high) for low, high in ranges if low < high)


def _half_power_ranges(grid: Grid, response: Floats) -> tuple[Band, ...]:
    """Where the response is at least half of its highest. Each end is interpolated between two bins."""
    half = response.max() / 2
    edges = stretches(response >= half).ravel()
    below, above = response[np.maximum(edges - 1, 0)], response[np.minimum(edges, grid.size - 1)]
    places = (
        edges - 1 + np.divide(half - below, above - below, np.full(len(edges), 0.5), where=above != below)
    )
    return tuple(map(tuple, (grid.first_hz + grid.bin_hz * places.reshape(-1, 2)).tolist()))


def _dropouts(level: Singles, masked: Flags, noise: float, cavity_bins: float) -> Ints:
    """The bins that lie far below nearly all their neighbours, in a feature narrower than the cavity."""
    reach = int(min(_DROPOUT_REACH, cavity_bins / 4))
    steps = np.flatnonzero(abs(np.diff(level)) > _DROPOUT_SIGMAS * noise)
    if reach < 2 or not 0 < len(steps) < _MOST_DROPPED * len(level) + reach:
        return steps[:0]
    suspects = np.unique((steps[:, None] + np.arange(1 - reach, reach + 1)).clip(0, len(level) - 1))
    around = abs(suspects[:, None] + np.arange(-2 * reach, 2 * reach + 1))
    around = np.minimum(around, 2 * (len(level) - 1) - around)
    low, middle = np.sort(level[around], axis=1)[:, [reach, 2 * reach]].T
    # On a slope or at the foot of a line, the lower quartile lies far below the median too.
    is_low = low - level[suspects] > np.maximum(_DROPOUT_SIGMAS * noise, 2 * (middle - low))
    return suspects[is_low & ~masked[suspects]]
