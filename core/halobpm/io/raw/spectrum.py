"""Reads one raw spectrum onto its even grid of bins, with its power on a linear scale."""

import hashlib
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ...common.arrays import Flags, Floats
from ...common.wording import first_few, quoted_list
from ...errors import InputError, naming_file
from ...units import HZ_PER_UNIT, format_band, format_frequency
from ..formats.opening import read_table
from ..table.arrays import table_of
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
_OFFSET = re.compile(r"offset|baseband|(?<![a-z])if(?![a-z])", re.I)
_END_SETTING = re.compile(r"start|stop|first|last", re.I)
_MOST_ROUNDS, _MOST_NAMED = 6, 40
_FREQUENCY = Frequency()
_NO_AXIS = (
    "it has no frequency axis. Give its row start_hz and bin_width_hz, or centre_hz and span_hz, as in --set "
    "span_hz=1MHz --column centre_hz=NAME. An axis that is elsewhere takes a frequency_row or a "
    "frequency_file."
)
_NO_OSCILLATOR = (
    "its frequencies are offsets, so it needs the oscillator's. Give its row lo_hz, or name another column "
    "for it, as in --column lo_hz=cavity_frequency_hz or lo_hz=cavity_frequency_hz-1.2MHz."
)
_POWER_NOTES = {"dB": " in dB", "amplitude": ", an amplitude, which is squared"}


@dataclass(frozen=True, slots=True)
class Reading:
    """What is known of a spectrum's file, apart from its bins."""

    grid: Grid
    sha256: str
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
    """Reads the spectra of a manifest or a folder. It keeps the last files open for the next row."""

    def __init__(self, manifest: Path, settings: ReadingOptions) -> None:
        self._manifest, self._settings = manifest, settings
        self._folder = manifest if manifest.is_dir() else manifest.parent
        self._files: dict[str, SpectrumFile] = {}
        self._block = ""
        self._questions: list[Question] = []

    def read(self, tuning: Tuning) -> RawSpectrum:
        """Reads a row's spectrum. One refusal names the file, and asks for all that it leaves open."""
        try:
            if spectrum := self._attempt(tuning):
                return spectrum
            problem = f"{tuning.name}: {all_at_once(self._with_later_questions(tuning))}"
        except InputError as error:
            problem = str(error)
        for name in filter(None, (tuning.file, tuning.selection.frequency_file)):
            problem = problem.replace(str(self._folder / name), name, 1)
        raise InputError(problem)

    def _with_later_questions(self, tuning: Tuning) -> list[Question]:
        """Reads on with the answers that the file suggests, to find what would be asked next."""
        questions, latest, settings = dict[str, Question](), self._questions, self._settings
        for _ in range(_MOST_ROUNDS):
            if not (new := {each.problem: each for each in latest if each.problem not in questions}):
                break
            questions |= new
            asked = all_at_once([*new.values()])
            columns = {role: name for role, name in asked.columns.items() if name != ANY_NAME}
            flags: dict[str, Any] = {name: value.partition("|")[0] for name, value in asked.flags.items()}
            cells: dict[str, Any] = dict(asked.cells)
            settings = replace(settings, columns={**settings.columns, **columns}, **flags)
            tuning = replace(tuning, selection=replace(tuning.selection, **cells))
            reader = RawSpectrumReader(self._manifest, settings)
            with suppress(InputError):
                reader._attempt(tuning)
            latest = reader._questions
        return [*questions.values()]

    @contextmanager
    def _asking(self) -> Iterator[None]:
        """Notes a question of the block and goes on, since what follows may have questions of its own."""
        try:
            yield
        except Question as question:
            self._questions.append(question)

    def _attempt(self, tuning: Tuning) -> RawSpectrum | None:
        """The spectrum, or None if there are questions."""
        self._questions = []
        with self._asking():
            sha256 = self._open(tuning)
            with naming_file(tuning.name):
                return self._read(tuning, sha256)
        return None

    def _open(self, tuning: Tuning) -> str:
        """Opens a row's files, and returns their hashes."""
        selection, chosen = tuning.selection, self._settings.columns
        if arrays := selection.arrays:
            self._files = {tuning.file: SpectrumFile(table_of(arrays))}
            return hashlib.sha256(b"".join(each.tobytes() for each in arrays.values())).hexdigest()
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
            self._files[name] = SpectrumFile(read_table(self._folder / name), own_block, given_names)
        return "".join(self._files[name].sha256 for name in names)

    def _read(self, tuning: Tuning, sha256: str) -> RawSpectrum | None:
        settings, file, selection = self._settings, self._files[tuning.file], tuning.selection
        if file.block_note:  # The dataset, if any, has named the block.
            selection = replace(selection, dataset="")
        own = trace = None
        with self._asking():
            trace = file.power(selection, settings.columns.get("power"))
        with self._asking():
            chosen = settings.columns.get("sensitivity")
            own = file.sensitivity(selection, chosen, trace and trace.column, bool(tuning.lacking))
            self._questions += self._questions_on_row(tuning, own is not None)
        if trace is None:
            return None
        with self._asking():
            frequency, axis_note = self._frequency(tuning, trace)
        with self._asking():
            lines, label = file.lines_above(trace.column), trace.column.label or trace.column.group
            unit = stated_unit(label, trace.column.unit, lines, settings.power_unit, trace.values)
            linear = trace._replace(values=as_linear(trace.values, unit))
        if self._questions:
            return None

        grid, bins = find_grid(frequency.values)
        grid = replace(grid, lo_hz=tuning.axis.lo_hz if tuning.axis.lo_hz > 0 else None)
        _check_band(grid, tuning)
        clauses = [file.block_note, axis_note]
        if bins is not None and bins[-1] == grid.size:
            clauses.append("the last point is left out, as its step is too short")

        def on_grid(found: Trace, saved: Trace) -> Floats:
            values = found.values[_heading_size(saved, len(frequency.values)) :]
            if bins is None:
                return values
            filled = np.full(grid.size + 1, np.nan)
            filled[bins] = values
            return filled[:-1]

        power = on_grid(linear, trace)
        empty = ~((power > 0) & (power < np.inf))
        if empty.any():
            power = np.where(empty, np.nan, power)
        sensitivity = None
        if own is not None:
            sensitivity = _checked_sensitivity(on_grid(own, own), own.column)
            tuning = tuning.with_resonance_of(grid.frequency_hz, sensitivity)
        masked = empty | grid.within(settings.mask) | grid.within(settings.mask_offset, grid.oscillator_hz)
        ratio = _scatter(power[~masked] if masked.any() else power) / tuning.noise(grid.bin_hz)
        if unit is None:
            refuse_hidden_decibels(power, ratio)
        note = "; ".join(filter(None, (*clauses, *_column_notes(trace, unit, own, tuning))))
        note = note and f"In the spectra, {note}."
        # Without their groups the names are those of every spectrum, and so are said once.
        used = [found.column for found in (trace, own, frequency) if found]
        if unused := list(dict.fromkeys(column.label for column in file.unused(selection, used))):
            note = f"{note} Not used in the spectra: {quoted_list(unused)}.".lstrip()
        reading = Reading(
            grid,
            sha256,
            ratio,
            hashlib.sha256(trace.values.astype("<f8").tobytes()).hexdigest()[:_FINGERPRINT_DIGITS],
            file.simulated,
            own is not None,
            note,
            tuple((role, name) for name in unused if (role := seeming_role(name))),
            peak_setting(lines),
        )
        return RawSpectrum(tuning, reading, power, empty, masked, sensitivity)

    def _frequency(self, tuning: Tuning, power: Trace) -> tuple[Trace, str]:
        """The absolute frequencies in Hz, and words on where they are from unless that is the usual place."""
        selection, axis = tuning.selection, tuning.axis
        file = self._files[selection.frequency_file or tuning.file]
        beside = power.column if file is self._files[tuning.file] else None
        if found := file.frequency(selection, self._settings.columns.get("frequency"), beside):
            (values, column), note = self._in_hertz(found, file, tuning)
        elif (computed := axis.frequencies(len(power.values))) is not None:
            given = [name for name, value in axis._asdict().items() if value == value and name != "lo_hz"]
            values, column, note = computed, Column(0, "", ""), f"the axis is from {' and '.join(given)}"
        else:
            unclear = [tuning.unclear[name] for name in axis._fields[1:] if name in tuning.unclear]
            would_suffice = unclear and len(unclear) + np.isfinite(axis[1:]).sum() > 1
            raise all_at_once(unclear) if would_suffice else Question(_NO_AXIS)
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        cavity_hz = tuning.cavity_frequency_hz
        is_far_below = high < cavity_hz / 2 or (math.isnan(cavity_hz) and _OFFSET.search(column.label))
        if axis.lo_hz > 0 and (low <= 0 or high < axis.lo_hz / 2):
            values, note = values + axis.lo_hz, f"{note or 'the frequency is'} as an offset from lo_hz"
        elif low <= 0 or (is_far_below and not _units_that_fit(values, tuning)):
            raise tuning.unclear.get("lo_hz") or Question(_NO_OSCILLATOR)
        return Trace(values, column), note

    def _in_hertz(self, found: Trace, file: SpectrumFile, tuning: Tuning) -> tuple[Trace, str]:
        (values, column), flag = found, self._settings.frequency_unit
        settings_lines = (_FREQUENCY_UNIT_SETTING.fullmatch(line[:200]) for line in file.table.comments)
        in_file = (
            _FREQUENCY.stated(column)
            or (_FREQUENCY.split(column.group)[1] if not column.label else None)
            or next((unit_spelled(match[1]) for match in settings_lines if match), None)
            or _unit_of_ends(values, file.table.comments)
        )
        if not (in_file or flag):
            problem = f"the unit of the frequencies in {column.name!r} is not stated."
            raise Question(problem, frequency_unit="|".join(_units_that_fit(values, tuning) or HZ_PER_UNIT))
        unit = _FREQUENCY.read("frequency", replace(column, unit=in_file or ""), Answers(frequency_unit=flag))
        # A sheet may number its columns, and that heading is then read as a row.
        if not column.label and len(values) > 2 and values[0] in (0, 1):
            is_heading = abs(values[1] - values[0]) > 10 * abs(values[2] - values[1])
            values = values[1:] if is_heading else values
        is_plain = loose_spelling(column.label) == "frequencyhz"
        note = "" if is_plain else f"the frequency is {column.name!r} in {unit.name}"
        return Trace(values * unit.size, column), note

    def _questions_on_row(self, tuning: Tuning, has_sensitivity: bool) -> list[Question]:
        """Asks for the values that a spectrum needs and its row lacks, and says what the row does have."""
        lacking = ["integration_time_s"] if math.isnan(tuning.integration_time_s) else []
        lacking += [] if has_sensitivity else tuning.lacking
        roles = {name: re.findall(r"\w+_\w+|beta", name) for name in lacking}
        questions = [tuning.unclear[role] for own in roles.values() for role in own if role in tuning.unclear]
        if not (missing := [name for name, own in roles.items() if not tuning.unclear.keys() & own]):
            return questions
        firsts = [roles[name][0] for name in missing]
        subject = (
            "its row" if firsts == ["integration_time_s"] else "it has no sensitivity column, and its row"
        )
        flags = " ".join(f"--set {role}=VALUE" for role in firsts)
        problem = (
            f"{subject} lacks {', '.join(missing)}. Give each one value, as in {flags}, or name its column, "
            f"as in --column {firsts[0]}=NAME."
        )
        if tuning.has:
            problem += f" It has {first_few([*map(repr, tuning.has)], most=_MOST_NAMED)}."
        if listed := sorted(self._manifest.glob("[mM]anifest*")):
            problem += f" If {listed[0].name} has them, give that file in place of its folder."
        return [Question(problem), *questions]


def _unit_of_ends(frequency: Floats, lines_above: Sequence[str]) -> str | None:
    """The unit of a setting such as "Start,5.9,GHz", if its number is the first or the last frequency."""
    ends = {float(frequency[0]), float(frequency[-1])}
    for line in lines_above:
        for number, word in pairwise(cells_of(line)):
            with suppress(ValueError):
                if _END_SETTING.search(line) and float(number) in ends and (unit := unit_spelled(word)):
                    return unit
    return None


def _units_that_fit(frequency: Floats, tuning: Tuning) -> list[str]:
    """The units that put the frequencies around the cavity's."""
    low, high, cavity_hz = np.fmin.reduce(frequency), np.fmax.reduce(frequency), tuning.cavity_frequency_hz
    is_narrow = low > high / 2  # Offsets would fit by chance.
    return [
        unit
        for unit, hz in HZ_PER_UNIT.items()
        if is_narrow and 0.99 * low * hz <= cavity_hz <= 1.01 * high * hz
    ]


def _heading_size(trace: Trace, length: int) -> int:
    """1 if a heading that numbers the column was read as a value. The rest must match the frequencies."""
    values = trace.values
    has_heading = len(values) == length + 1 and not trace.column.label and values[0].is_integer()
    if has_heading and 0 <= values[0] <= trace.column.index + 1:
        return 1
    if len(values) != length:
        raise InputError(
            f"{trace.column.name or 'its row'!r} has {len(values):,} values for {length:,} frequencies. Give "
            "one for each."
        )
    return 0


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
    if low <= 0 or tuning.cavity_frequency_hz < 0.99 * low or tuning.cavity_frequency_hz > 1.01 * high:
        raise InputError(
            f"it spans {format_band(grid.band, 7)}, far from the cavity at "
            f"{format_frequency(tuning.cavity_frequency_hz, 7)}. Give both as absolute frequencies, and "
            "check their units."
        )
