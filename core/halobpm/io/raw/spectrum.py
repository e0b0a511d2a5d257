"""Reads one raw spectrum onto its even grid of bins, with its power on a linear scale."""

import hashlib
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ...common.arrays import Flags, Floats
from ...common.wording import quoted_list
from ...errors import InputError, naming_file
from ...units import HZ_PER_UNIT, format_band, format_frequency
from ..table.columns import Column
from ..table.names import loose_spelling, unit_spelled
from ..table.questions import ANY_NAME, Answers, Question, all_at_once
from ..table.unit_kinds import Frequency
from .blocks import cells_of
from .columns import SpectrumFile, Trace, seeming_role
from .grid import FEWEST_BINS, Grid, find_grid
from .options import ReadingOptions
from .power_units import as_linear, peak_setting, refuse_hidden_decibels, stated_unit
from .tuning import Tuning

SIGMAS_PER_MAD = 1.4826
# A sensitivity of 0 is raised to this share of the largest, so that its logarithm exists.
_LEAST_SENSITIVITY = 1e-9
_FINGERPRINT_DIGITS = 16
_FREQUENCY_UNIT_SETTING = re.compile(r"\W*(?:x|freq\w*|horizontal)[\W_]*(?:axis)?[\W_]*units?\b(.*)", re.I)
_END_SETTING = re.compile(r"start|stop|first|last", re.I)
_MOST_QUESTIONS = 6
_FREQUENCY = Frequency()
_POWER_NOTES = {"dB": " in dB", "amplitude": ", an amplitude, which is squared"}


@dataclass(frozen=True, slots=True)
class Reading:
    """What the first reading of a spectrum found out. A later one relies on it."""

    grid: Grid
    sha256: str
    power_unit: str | None
    noise_ratio: float
    """The scatter from bin to bin, over what the radiometer equation gives. NaN if it has too few bins."""
    fingerprint: str
    """A hash of the powers as they are saved, which is the same in every copy of the spectrum."""
    simulated: bool
    has_sensitivity: bool
    note: str
    """A sentence on how the file was read, unless it is plain."""
    ignored: tuple[tuple[str, str], ...]
    """The role and the name of each unused column that looks like a sensitivity or a veto."""
    peak_setting: str = ""
    """The line of the file that says that the trace holds peaks, if one does."""


@dataclass(frozen=True, eq=False)
class RawSpectrum:
    """One raw spectrum, with a value for each bin of its grid."""

    tuning: Tuning
    """Its row of the manifest. A resonance that the row leaves out is estimated from the sensitivity."""
    reading: Reading
    power: Floats
    empty: Flags
    """Bins that the file leaves out, or whose power is not a number above 0."""
    masked: Flags
    """The empty bins, and those in the user's masks."""
    sensitivity: Floats | None
    """The file's own δ of an axion with g_γ = 1 in each bin, if it has one."""

    @property
    def grid(self) -> Grid:
        return self.reading.grid


class RawSpectrumReader:
    """Reads the spectra of a manifest. It keeps the last files open, as the next row may name them too."""

    def __init__(self, manifest: Path, settings: ReadingOptions) -> None:
        self._manifest, self._settings = manifest, settings
        self._files: dict[str, SpectrumFile] = {}
        self._block = ""

    def read(self, tuning: Tuning, before: Reading | None = None) -> RawSpectrum:
        """Reads a row's spectrum. `before` is what an earlier reading of it found."""
        try:
            spectrum = self._read_files(tuning, before)
        except InputError as error:
            problem = self._with_later_questions(error, tuning) if isinstance(error, Question) else str(error)
            for name in filter(None, (tuning.file, tuning.selection.frequency_file)):
                problem = problem.replace(str(self._manifest.parent / name), name, 1)
            raise InputError(f"{self._manifest.name}, row {tuning.row}: {problem}") from None
        return spectrum

    def _with_later_questions(self, first: Question, tuning: Tuning) -> str:
        """Reads on with the answers that the file suggests, so that one message asks for everything."""
        questions, settings = [first], self._settings
        while len(questions) < _MOST_QUESTIONS and ANY_NAME not in (last := questions[-1]).columns.values():
            flags: dict[str, Any] = {name: value.partition("|")[0] for name, value in last.flags.items()}
            cells: dict[str, Any] = dict(last.cells)
            settings = replace(settings, columns={**settings.columns, **last.columns}, **flags)
            tuning = replace(tuning, selection=replace(tuning.selection, **cells))
            try:
                RawSpectrumReader(self._manifest, settings)._read_files(tuning, None)
                break
            except Question as question:
                if question.problem == last.problem:
                    break
                questions.append(question)
            except InputError:
                break
        # The first message starts with the name of its file.
        return str(first).partition(first.problem)[0] + str(all_at_once(questions))

    def _read_files(self, tuning: Tuning, before: Reading | None) -> RawSpectrum:
        selection, chosen = tuning.selection, self._settings.columns
        names = dict.fromkeys(filter(None, (tuning.file, selection.frequency_file)))
        block = selection.dataset or chosen.get("block", "")
        self._files = {
            name: file
            for name, file in self._files.items()
            if name in names and (block == self._block or not file.has_blocks)
        }
        self._block = block
        given_names = {*chosen.values(), selection.column, selection.frequency_column} - {""}
        for name in names.keys() - self._files.keys():
            own_block = block if name == tuning.file else ""
            self._files[name] = SpectrumFile(self._manifest.parent / name, own_block, given_names)
        with naming_file(tuning.name):
            return self._read(tuning, "".join(self._files[name].opened.sha256 for name in names), before)

    def _read(self, tuning: Tuning, sha256: str, before: Reading | None) -> RawSpectrum:
        if before and before.sha256 != sha256:
            raise InputError("it has changed since it was first read. Process the spectra again.")
        settings, file, selection = self._settings, self._files[tuning.file], tuning.selection
        if file.block_note:  # The dataset, if any, has named the block.
            selection = replace(selection, dataset="")
        trace = file.power(selection, settings.columns.get("power"))
        lines = file.lines_above(trace.column)
        own = file.sensitivity(
            selection, settings.columns.get("sensitivity"), trace.column, bool(tuning.lacking)
        )
        if tuning.lacking and own is None:
            raise InputError(
                f"it has no sensitivity column, and the manifest lacks {', '.join(tuning.lacking)}. Add "
                f"either, or name the manifest's column with --column {tuning.lacking[0].split()[0]}=NAME."
            )
        used = [found.column for found in (trace, own) if found]
        if before and before.grid.row_by_row:
            grid, bins, axis_note = before.grid, None, ""
        else:
            (frequency, axis), axis_note = self._frequency(tuning, trace.column)
            used.append(axis)
            grid, bins = find_grid(frequency)
            _check_band(grid, tuning)
            if bins is not None and bins[-1] == grid.size:
                axis_note += "; " * bool(axis_note) + "the last point is left out, as its step is too short"

        def on_grid(found: Trace) -> Floats:
            values = _of_length(found, grid.size if bins is None else len(bins))
            if bins is None:
                return values
            filled = np.full(grid.size + 1, np.nan)
            filled[bins] = values
            return filled[:-1]

        label = trace.column.label or trace.column.group
        if before:
            unit = before.power_unit
        else:
            unit = stated_unit(label, trace.column.unit, lines, settings.power_unit, trace.values)
        power = as_linear(on_grid(trace), unit)
        empty = ~((power > 0) & (power < np.inf))
        if empty.any():
            power = np.where(empty, np.nan, power)
        sensitivity = None
        if own is not None:
            sensitivity = _checked_sensitivity(on_grid(own), own.column)
            tuning = tuning.with_resonance_of(grid.frequency_hz, sensitivity)
        masked = empty | grid.within(settings.mask) | grid.within(settings.mask_offset, grid.oscillator_hz)
        if before is None:
            ratio = _scatter(power[~masked] if masked.any() else power) / tuning.noise(grid.bin_hz)
            if unit is None:
                refuse_hidden_decibels(power, ratio)
            note = "; ".join(
                filter(None, (file.block_note, axis_note, *_column_notes(trace, unit, own, tuning)))
            )
            note = note and f"In the spectra, {note}."
            # Without their groups the names are those of every spectrum, and so are said once.
            unused = list(dict.fromkeys(column.label for column in file.unused(selection, used)))
            if unused:
                note = f"{note} Not used in the spectra: {quoted_list(unused)}.".lstrip()
            before = Reading(
                grid,
                sha256,
                unit,
                ratio,
                hashlib.sha256(trace.values.astype("<f8").tobytes()).hexdigest()[:_FINGERPRINT_DIGITS],
                file.opened.simulated,
                own is not None,
                note,
                tuple((role, name) for name in unused if (role := seeming_role(name))),
                peak_setting(lines),
            )
        return RawSpectrum(tuning, before, power, empty, masked, sensitivity)

    def _frequency(self, tuning: Tuning, power: Column) -> tuple[Trace, str]:
        """The frequencies in Hz, and words on their column unless it is the standard one."""
        settings, selection = self._settings, tuning.selection
        file = self._files[selection.frequency_file or tuning.file]
        beside = power if file is self._files[tuning.file] else None
        values, column = file.frequency(selection, settings.columns.get("frequency"), beside)
        settings_lines = (_FREQUENCY_UNIT_SETTING.fullmatch(line[:200]) for line in file.table.comments)
        in_file = (
            _FREQUENCY.stated(column)
            or (_FREQUENCY.split(column.group)[1] if not column.label else None)
            or next((unit_spelled(match[1]) for match in settings_lines if match), None)
            or _unit_of_ends(values, file.table.comments)
        )
        if not (in_file or settings.frequency_unit):
            problem = f"the unit of the frequencies in {column.name!r} is not stated."
            raise Question(problem, frequency_unit=_units_that_fit(values, tuning))
        answers = Answers(frequency_unit=settings.frequency_unit)
        unit = _FREQUENCY.read("frequency", replace(column, unit=in_file or ""), answers)
        # A sheet may number its columns, and that heading is then read as a row.
        if not column.label and len(values) > 2 and values[0] in (0, 1):
            is_heading = abs(values[1] - values[0]) > 10 * abs(values[2] - values[1])
            values = values[1:] if is_heading else values
        is_plain = loose_spelling(column.label) == "frequencyhz"
        note = "" if is_plain else f"the frequency is {column.name!r} in {unit.name}"
        return Trace(values * unit.size, column), note


def _unit_of_ends(frequency: Floats, lines_above: Sequence[str]) -> str | None:
    """The unit of a setting such as "Start,5.9,GHz", if its number is the first or the last frequency."""
    ends = {float(frequency[0]), float(frequency[-1])}
    for line in lines_above:
        for number, word in pairwise(cells_of(line)):
            with suppress(ValueError):
                if _END_SETTING.search(line) and float(number) in ends and (unit := unit_spelled(word)):
                    return unit
    return None


def _units_that_fit(frequency: Floats, tuning: Tuning) -> str:
    """The unit that puts the frequencies around the cavity's, or else all units, as in "Hz|kHz"."""
    low, high, cavity_hz = np.fmin.reduce(frequency), np.fmax.reduce(frequency), tuning.cavity_frequency_hz
    fitting = [unit for unit, hz in HZ_PER_UNIT.items() if 0.99 * low * hz <= cavity_hz <= 1.01 * high * hz]
    return "|".join(fitting or HZ_PER_UNIT)


def _of_length(trace: Trace, length: int) -> Floats:
    """A value for each frequency, without a heading that only numbers the column."""
    values = trace.values
    has_heading = len(values) == length + 1 and not trace.column.label and values[0].is_integer()
    if has_heading and 0 <= values[0] <= trace.column.index + 1:
        return values[1:]
    if len(values) != length:
        raise InputError(
            f"{trace.column.name or 'its row'!r} has {len(values):,} values for {length:,} frequencies. Give "
            "one for each."
        )
    return values


def _column_notes(power: Trace, unit: str | None, own: Trace | None, tuning: Tuning) -> Iterator[str]:
    is_selected = tuning.name != tuning.file
    if unit in _POWER_NOTES or not (is_selected or loose_spelling(power.column.label) == "power"):
        name = "where the manifest says" if is_selected else repr(power.column.name)
        yield f"the power is {name}{_POWER_NOTES.get(unit or '', '')}"
    if own is not None:
        yield "the sensitivity is the file's own, which --density and --lambda-mev do not rescale"


def _checked_sensitivity(values: Floats, column: Column) -> Floats:
    """The sensitivity, in which a bin without one counts as blind."""
    values = np.nan_to_num(values, nan=0, posinf=-1)
    if values.min() < 0 or not 1e-100 < values.max() < 1e100:
        raise InputError(
            f"{column.name!r} is negative, infinite or 0 throughout. Give the power of an axion with g_γ = 1 "
            "over each bin's noise power."
        )
    return np.maximum(values, _LEAST_SENSITIVITY * values.max())


def _scatter(power: Floats) -> float:
    """The noise of δ, from the median second difference, which a baseline or a line hardly moves."""
    if len(power) < FEWEST_BINS:
        return math.nan
    bends = np.abs((power[2:] + power[:-2]) / power[1:-1] - 2)
    bends.partition(len(bends) // 2)
    return float(bends[len(bends) // 2]) * SIGMAS_PER_MAD / 6**0.5


def _check_band(grid: Grid, tuning: Tuning) -> None:
    low, high = grid.band
    if tuning.cavity_frequency_hz < 0.99 * low or tuning.cavity_frequency_hz > 1.01 * high:
        raise InputError(
            f"it spans {format_band(grid.band, 7)}, far from the cavity at "
            f"{format_frequency(tuning.cavity_frequency_hz, 7)}. Give both as absolute frequencies, and "
            "check their units."
        )
