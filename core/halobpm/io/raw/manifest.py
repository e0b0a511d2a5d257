"""Makes the manifest, a checked row for each raw spectrum, from a table of them or from their folder."""

import hashlib
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import constants

from ...common.arrays import Flags, Floats
from ...common.wording import first_few, legible
from ...errors import InputError, RowError, naming_file
from ...rows.provenance import BY_HAND
from ...rows.scans import index_scans
from ..table.finder import find_columns
from ..table.names import loose_spelling
from ..table.questions import Answers, all_at_once
from ..table.roles import AXIS_VALUES, CAVITY, FILE, STEP_TIMES, VOLUMES, role_of
from .cuts import Cut, cuts_by_conditions, cuts_by_flags
from .gathering import ROW_ROLES, Gathered
from .listing import Glances, Listing, list_spectra
from .options import ReadingOptions
from .tuning import Axis, Selection, Tuning

UNREADABLE = "unreadable"
"""The cause of the cut of a row that cannot be used, where that does not stop the others."""
BEING_WRITTEN = "it is still being written."
_NO_FIELD = Cut("magnet off", "its field is about 0, so it measures no axion")
_LEAST_SHARE_OF_FIELD = 0.01  # A probe reads a few mT, of either sign, while the magnet is off.
_HIGHEST_FIELD_T = 60
_MOST_CUBIC_WAVELENGTHS = 1000
_WHY_IMPOSSIBLE = {
    "system_temperature_k": "K, under a quarter of the quantum limit hν/k. Were kelvin taken for "
    "millikelvin? Give the whole system's noise temperature, in K.",
    "field_t": f"T, and no steady magnet reaches {_HIGHEST_FIELD_T} T. Is it in kilogauss or mT? Name the "
    "column as in field_kG.",
    "effective_volume_l": f"litres for V·C, over {_MOST_CUBIC_WAVELENGTHS:,} cubic wavelengths. Is it in "
    "millilitres (cm³)? End the column's name in _ml.",
}
_SMALLEST = 1e-12
# A value above these is in the wrong unit, or is a fill value.
_LARGEST = {"cavity_frequency_hz": 1e16, "beta": 1e6, "system_temperature_k": 1e9, "form_factor": 1}
_LARGEST_OTHER = 1e13
_OF_THE_POWER = ("sheet", "dataset", "column", "row")
_OF_THE_OTHERS = ("frequency_file", "frequency_column", "frequency_row", "sensitivity_column")
_SELECTING = (*(f"power_{key}" for key in _OF_THE_POWER), *_OF_THE_OTHERS)
_NUMBER = re.compile("[0-9]+")
_NEEDED_BY_SOME = {role.name for role in (*AXIS_VALUES, *STEP_TIMES)}


@dataclass(frozen=True)
class Manifest:
    """A manifest that has been read and checked, with the user's cuts applied."""

    path: Path
    """The manifest's file, or the folder."""
    sha256: str
    rows: tuple[Tuning, ...]
    """Every row. One with the magnet off has the others' field here, so that it has a line to look for."""
    tunings: tuple[Tuning, ...]
    """The rows that are to be summed."""
    left_out: Mapping[int, Cut]
    """Why each other row is not, by its number."""
    cells: Mapping[str, Sequence[str]]
    """The text of every column, by its name."""
    simulated: bool
    options: ReadingOptions
    """What it was read with."""
    is_lenient: bool = False
    """Whether a spectrum that cannot be used is left out, where otherwise it is refused."""
    skipped: Mapping[str, str] = field(default_factory=dict)
    """Why each other file of a folder is no spectrum."""
    advice: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    """Sentences on the columns that do not have their standard names."""
    restated: frozenset[str] = frozenset()
    """The columns whose values the rows hold under a standard name."""

    @property
    def files(self) -> set[Path]:
        """The manifest and every file that it names."""
        names = {name for each in self.rows for name in (each.file, each.selection.frequency_file) if name}
        folder = self.folder
        return {self.path, *(folder / name for name in names)}

    @property
    def folder(self) -> Path:
        """What the files' names are relative to."""
        return self.path if self.path.is_dir() else self.path.parent

    @property
    def faults(self) -> dict[int, str]:
        """What is wrong with each row that cannot be used. Each text starts with the file's name."""
        return {row: cut.reason for row, cut in self.left_out.items() if cut.cause == UNREADABLE}

    @property
    def damaged(self) -> list[str]:
        """What is wrong with each of a folder's skipped files that is named like its spectra."""
        kinds = {_NUMBER.sub("0", each.file) for each in self.rows} if self.skipped else ()
        alike = (name for name in self.skipped if _NUMBER.sub("0", name) in kinds)
        return [f"{legible(name)}: {self.skipped[name]}" for name in alike]

    @property
    def warnings(self) -> list[str]:
        """What a user must be told of the rows and the files."""
        bad = [problem.rstrip(".") for problem in self.faults.values()]
        others = [f"{legible(name)}: {why.split('. ')[0].rstrip('.')}" for name, why in self.skipped.items()]
        found = {"cannot be used": bad, "hold no spectrum": others}
        told = [f"Left out, as they {why}: {first_few(own, '; ', 8)}." for why, own in found.items() if own]
        return [*told, *self.advice]

    def without(self, faults: Mapping[int, str]) -> "Manifest":
        """The same manifest, in which these rows have turned out to be of no use."""
        cuts = {row: Cut(UNREADABLE, problem) for row, problem in faults.items()}
        tunings = tuple(each for each in self.tunings if each.row not in cuts)
        return replace(self, tunings=tunings, left_out=dict(sorted({**self.left_out, **cuts}.items())))

    @property
    def scans(self) -> list[str]:
        """The scans' labels, in the order of a run."""
        return list(index_scans(np.array([tuning.scan for tuning in self.tunings]))[0])

    @property
    def magnet_off(self) -> list[Tuning]:
        return [self.rows[row - 1] for row, cut in self.left_out.items() if cut == _NO_FIELD]


class _Faults:
    """The first fault of each row that is to be used."""

    def __init__(self, used: Flags) -> None:
        self.used, self.problems = used, dict[int, str]()

    def add(self, is_faulty: Any, problem: str | Callable[[int], str]) -> None:
        for index in np.flatnonzero(self.used & is_faulty).tolist():
            self.problems[index] = problem if isinstance(problem, str) else problem(index)
            self.used[index] = False


def read_manifest(
    source: Any,
    settings: ReadingOptions | None = None,
    check_files: bool = True,
    *,
    glances: Glances | None = None,
    is_waiting: Callable[[str], bool] | None = None,
) -> Manifest:
    """Reads a manifest, a folder or a DataFrame, and checks each row's values.

    Args:
        source: The manifest's path, the folder or the DataFrame, or a manifest to read again.
        settings: What the user has said of them.
        check_files: Whether every file must exist.
        glances: What was seen of the files before.
        is_waiting: Says whether a file is still being written, if the search is being followed. A
            manifest's bad rows are then left out, as a folder's always are.
    """
    settings, glances = settings or ReadingOptions(), glances or Glances()
    if isinstance(source, Manifest):  # A front end reads it first, to know which files are inputs.
        return source if source.options == settings else read_manifest(source.path, settings, check_files)
    listing = list_spectra(source, glances, is_waiting, settings.log)
    table, is_lenient = listing.table, listing.is_folder or is_waiting is not None
    try:
        found, selections = _gather(listing, settings, glances)
        hashes, advice = [table.sha256], list(_unused_column_warnings(listing, found))
        had = set(found.columns)
        if settings.log:
            log_hash, warnings = found.add_log(settings.log)
            hashes, advice = [*hashes, log_hash], advice + warnings
        found.finish()
        _refuse_idle_flags(listing, found, settings)
        left_out = _cuts(listing.path, found.cells | found.standard_cells, settings)
        faults = _Faults(np.array([row not in left_out for row in range(1, len(selections) + 1)]))
        for role in sorted(found.columns.keys() - had - _NEEDED_BY_SOME - found.labels.keys()):
            # The log supplies this role, and a step that it does not cover stops no other.
            uncovered = np.flatnonzero(faults.used & np.isnan(found.numbers[role]))
            cut = Cut("not in the log", f"the log gives it no {role}")
            left_out |= dict.fromkeys((uncovered + 1).tolist(), cut)
            faults.used[uncovered] = False
        rows = _read_rows(found, selections, faults)
        if check_files and not listing.arrays and not listing.is_folder:
            for names in ([each.file for each in rows], [each.selection.frequency_file for each in rows]):
                _check_files(listing.folder, names, is_waiting, faults)
        if faults.problems and not (is_lenient and faults.used.any()):
            index, problem = next(iter(faults.problems.items()))
            raise RowError(problem, index)
    except RowError as error:
        row = error.rows[0]
        place = table.texts("file")[row] if listing.is_folder else table.place(row)
        raise InputError(f"{listing.path}, row {row + 1} ({place}): {error.problem}") from None
    left_out = {each.row: _NO_FIELD for each in rows if each.field_t == 0} | left_out
    left_out |= {
        index + 1: Cut(UNREADABLE, f"{rows[index].name}: {problem}")
        for index, problem in faults.problems.items()
    }
    if not (tunings := tuple(each for each in rows if each.row not in left_out)):
        causes = ", ".join(dict.fromkeys(cut.cause for cut in left_out.values()))
        raise InputError(
            f"{listing.path}: every spectrum is left out ({causes}). Loosen the cuts, or list others."
        )
    if settings.log or not table.sha256:  # The manifest is no single file.
        hashes = [hashlib.sha256(ascii((hashes, found.cells)).encode()).hexdigest()]
    field_t = float(np.median([tuning.field_t for tuning in tunings]))
    return Manifest(
        Path(os.path.abspath(listing.path)),  # noqa: PTH100  (This gives "." its name.)
        hashes[0],
        tuple(replace(each, field_t=field_t) if each.field_t == 0 else each for each in rows),
        tunings,
        dict(sorted(left_out.items())),
        found.cells,
        table.simulated,
        settings,
        is_lenient,
        listing.skipped,
        tuple(advice),
        _notes(found, settings),
        found.restated,
    )


def _notes(found: Gathered, settings: ReadingOptions) -> tuple[str, ...]:
    """A sentence on the values that are not simply in a column with the standard name."""
    clauses = [f"{name} is set to {text}" for name, text in settings.set.items()]
    for role, column in found.columns.items():
        name, size = settings.columns.get(role, column.name), found.sizes[role]
        is_told = role in settings.columns or role not in {"scan", *_NEEDED_BY_SOME} - {"lo_hz"}
        if is_told and loose_spelling(column.label) != loose_spelling(role):
            clauses.append(f"{role} is {name!r}{'' if size == 1 else f' × {size:g}'}")
    return (f"In the manifest, {'; '.join(clauses)}.",) if clauses else ()


def _gather(listing: Listing, settings: ReadingOptions, glances: Glances) -> tuple[Gathered, list[Selection]]:
    """The values of --set, the table and the files, and where in its file each row's spectrum is."""
    table, answers = listing.table, Answers(settings.columns, settings.frequency_unit)
    file = find_columns(table, [replace(FILE, is_needed=True)], answers)
    name = file.columns.get("file", table.columns[0]).name  # This column sets the number of rows.
    found = Gathered(len(table.texts(name)), answers)
    found.add_settings(settings.set, (*_SELECTING, "use", "cut"))
    found.add_table(table)
    # What the user has written is meant to count. What a DAQ has is asked about only if it is needed.
    optional = _NEEDED_BY_SOME - settings.columns.keys()
    asked = [question for role, question in found.open[0].items() if role not in optional]
    if questions := [*(file.questions if file.missing else ()), *asked]:
        with naming_file(listing.path):
            raise all_at_once(questions)
    files = found.labels["file"].tolist()
    selections = _selections(found.cells, files)
    if listing.arrays:
        return found, [replace(each, arrays=listing.arrays[row]) for row, each in enumerate(selections)]

    places = [(name, each.dataset) for name, each in zip(files, selections, strict=True)]
    # One DAQ's files are alike, so those of a manifest are not all opened twice if they hold only spectra.
    sample = [places[0], places[len(places) // 2], places[-1]]
    if listing.is_folder or any(each.properties for each in glances.at(listing.folder, sample)):
        found.add_properties([each.properties for each in glances.at(listing.folder, places)])
    return found, selections


def _refuse_idle_flags(listing: Listing, found: Gathered, settings: ReadingOptions) -> None:
    """Refuses a name of --column that no source has, and a V or a C that V·C would override."""
    whole, volume, form = (found.numbers[role.name] for role in VOLUMES)
    if np.any(found.had_half_of_volume & ~np.isnan(whole) & np.isnan(volume * form)):
        raise InputError(
            f"{listing.path} gives V·C as one number, so a volume or a form factor alone would have no "
            "effect. Give effective_volume_l instead."
        )
    for role in ROW_ROLES:
        is_open = any(role.name in questions for questions in found.open)
        if (name := found.answers.columns.get(role.name)) and role.name not in found.columns and not is_open:
            has = first_few([*map(repr, found.cells)], most=40)
            raise InputError(
                f"{listing.path}: the column {name!r} is missing from the file, which has {has}."
            )


def _cuts(
    path: str | os.PathLike[str], cells: Mapping[str, Sequence[str]], settings: ReadingOptions
) -> dict[int, Cut]:
    n_rows = max(map(len, cells.values()), default=0)
    if (last := max([0, *settings.cut_rows, *settings.restore_rows])) > n_rows:
        raise InputError(f"{path}: there is no row {last} to cut or restore. It has rows 1 to {n_rows:,}.")
    by_hand = dict.fromkeys(settings.cut_rows, Cut(BY_HAND, "it was cut by hand"))
    flagged = cuts_by_flags(cells)
    with naming_file(path):
        cuts = by_hand | cuts_by_conditions(cells, settings.keep) | flagged
    return {row: cut for row, cut in cuts.items() if row not in settings.restore_rows}


def _read_rows(found: Gathered, selections: Sequence[Selection], faults: _Faults) -> tuple[Tuning, ...]:
    """Makes every row, and notes the faults of those that are used. The others need not make sense."""
    files, values = found.labels["file"], dict(found.numbers)
    size = np.abs(values["field_t"])
    highest = size[size <= _HIGHEST_FIELD_T].max(initial=0)  # A slip must not switch the others off.
    values["field_t"] = np.where(size < _LEAST_SHARE_OF_FIELD * highest, 0, values["field_t"])
    for role in (*CAVITY, *VOLUMES):
        _check_positive(role.name, values[role.name], faults)
    whole, volume, form = (values[role.name] for role in VOLUMES)
    problem = "effective_volume_l is not volume_l × form_factor. Correct it, or give only one of the two."
    faults.add(np.abs(volume * form - whole) > 0.02 * whole, problem)
    values["effective_volume_l"] = np.where(np.isnan(whole), volume * form, whole)
    if "effective_volume_l" in found.columns or {"volume_l", "form_factor"} <= found.columns.keys():
        problem = "the volume is missing. Give effective_volume_l, or both volume_l and form_factor."
        faults.add(np.isnan(values["effective_volume_l"]), problem)
    for name in (role.name for role in CAVITY if role.name in found.columns):
        problem = f"{name} is missing. Every spectrum needs one."
        unclear = [own[name].problem if name in own else problem for own in found.open]
        faults.add(np.isnan(values[name]), unclear.__getitem__)
    faults.add(files == "", "the file is missing. Give the spectrum's path, relative to the manifest.")
    _refuse_impossible(values, {role: column.name for role, column in found.columns.items()}, faults.used)
    labels = found.labels["scan"]
    faults.add((labels == "") & ("scan" in found.columns), "the scan label is missing. Give every row one.")
    scans, scan_index = index_scans(np.where(labels == "", next(filter(None, labels), "1"), labels))
    serving = {column.name for column in found.columns.values()}
    others = tuple(name for name in found.cells if name not in serving)
    names = [role.name for role in (*CAVITY, VOLUMES[0])]
    cavities, axes = (
        np.column_stack([values[name] for name in own]).tolist() for own in (names, Axis._fields)
    )
    return tuple(
        Tuning(
            row=row + 1,
            file=files[row],
            selection=selection,
            scan=scans[scan_index[row]],
            axis=Axis(*axes[row]),
            unclear=found.open[row],
            has=others,
            **dict(zip(names, cavities[row], strict=True)),
        )
        for row, selection in enumerate(selections)
    )


def _check_files(
    folder: Path, names: Sequence[str], is_waiting: Callable[[str], bool] | None, faults: _Faults
) -> None:
    if is_waiting:
        faults.add([bool(name) and is_waiting(name) for name in names], BEING_WRITTEN)
    faults.add(
        [bool(name) and not os.path.isfile(folder / name) for name in names],  # noqa: PTH113  (It takes any name.)
        lambda row: (
            f"there is no file {names[row][:200]!r}. Give the spectrum's path, relative to the manifest."
        ),
    )


def _selections(columns: Mapping[str, Sequence[str]], files: Sequence[str]) -> list[Selection]:
    """Where in its file each row's spectrum is."""
    spelled = {loose_spelling(name.rpartition("/")[2]): texts for name, texts in reversed([*columns.items()])}
    headers = {name.removeprefix("power_"): name for name in _SELECTING}
    # Where every row has its own file, a column such as "row" or "dataset" is the user's note.
    if len(set(files)) < len(files) and not any(f"power{key}" in spelled for key in _OF_THE_POWER):
        headers |= {key: key for key in _OF_THE_POWER}
    cells = {
        key: spelled[loose] for key, name in headers.items() if (loose := loose_spelling(name)) in spelled
    }
    selections = []
    for row in range(len(files)):
        given: dict[str, Any] = {key: texts[row] for key, texts in cells.items()}
        for key in {"row", "frequency_row"} & set(given):
            text = given[key].removesuffix(".0")
            if text and not (text.isdecimal() and len(text) < 10 and int(text) > 0):
                raise RowError(f"{headers[key]} is {text[:40]!r}, but rows are counted 1, 2, 3.", row)
            given[key] = int(text or 0)
        selections.append(Selection(**given))
    return selections


def _unused_column_warnings(listing: Listing, found: Gathered) -> Iterator[str]:
    """Warns of a manifest's unused columns that look as if they were meant to count. Others are notes."""
    table, used = listing.table, {column.name for column in found.columns.values()}
    used |= {
        column.name for name in (*_OF_THE_POWER, *_SELECTING, "use", "cut") for column in table.named(name)
    }
    others = [column for column in table.columns if column.label and column.name not in used]
    if others and "scan" not in found.columns:
        yield (
            "The manifest has no scan column, so all is one scan. If it has rescans, and one of "
            f"{table.listed(others)} labels them, pass --column scan=NAME."
        )
    if vetoes := [column for column in others if role_of(column.label) == "veto"]:
        yield f"The manifest's {table.listed(vetoes)} has no effect. Name it cut, or use --keep."


def _check_positive(name: str, values: Floats, faults: _Faults) -> None:
    largest, is_magnet_off = _LARGEST.get(name, _LARGEST_OTHER), (values == 0) & (name == "field_t")

    def problem(row: int) -> str:
        limit = f"at most {largest:g}" if values[row] > largest else "above 0"
        return f"{name} is {values[row]:g}, but it must be {limit}. Check the value and its unit."

    faults.add(~is_magnet_off & ((values < _SMALLEST) | (values > largest)), problem)


def _refuse_impossible(values: Mapping[str, Floats], labels: Mapping[str, str], used: Flags) -> None:
    """Refuses a column whose values no cavity has, as in a wrong unit. They would exclude too much.

    A slip in a few rows is left to processing, which compares each row with the others.
    """
    cavity_hz = values["cavity_frequency_hz"]
    with np.errstate(divide="ignore"):
        largest_l = _MOST_CUBIC_WAVELENGTHS * 1e3 * (constants.c / cavity_hz) ** 3
    impossible = {
        "system_temperature_k": values["system_temperature_k"] < constants.h * cavity_hz / (4 * constants.k),
        "field_t": values["field_t"] > _HIGHEST_FIELD_T,
        "effective_volume_l": values["effective_volume_l"] > largest_l,
    }
    for name, is_impossible in impossible.items():
        if 2 * (faulty := used & is_impossible).sum() > used.sum():
            row, label = int(faulty.argmax()), labels.get(name) or labels["volume_l"]
            raise RowError(
                f"{label!r} gives {values[name][row]:g} {_WHY_IMPOSSIBLE[name]} A detector that is no cavity "
                "leaves this column out, and gives its spectra a sensitivity column.",
                row,
            )
