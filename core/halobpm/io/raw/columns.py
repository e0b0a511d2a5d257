"""Finds one spectrum's frequency, power and sensitivity in a file, which may hold many spectra."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...common.arrays import Floats
from ...common.wording import count, first_few, quoted_list
from ...errors import InputError, naming_file
from ..table.arrays import ArrayTable
from ..table.columns import Column, ColumnRequest, Table
from ..table.finder import Findings, best_fitting, find_columns
from ..table.names import loose_spelling
from ..table.questions import Answers, Question
from ..table.roles import AXIS, NAMELESS_X, NAMELESS_Y, OWN_SENSITIVITY, POWER, Role, role_of
from ..table.unit_kinds import DECIBELS, power_scale_in
from ..text import TextTable
from .blocks import Block, as_table, cells_of, find_blocks, settings_for
from .grid import FEWEST_BINS, find_grid
from .power_units import peak_setting
from .tuning import Selection

_MASK_NAME = re.compile(r".*veto.*|(is|rfi|spur)?(mask(ed)?|flag(s|ged)?|bad|rfi)")
_MEAN = re.compile(r"mean|av(?:era)?g|rms", re.I)
_SENSITIVITY_BY_THAT_NAME = replace(OWN_SENSITIVITY, names=())
_PLAIN_NUMBER = re.compile(r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?")
_READ_AHEAD = 32
_MOST_TRIED = 12


class Trace(NamedTuple):
    """The values of one role, and the column that they came from."""

    values: Floats
    column: Column


class SpectrumFile:
    """An open file. It keeps what it has loaded, as several rows of a manifest may name it."""

    def __init__(
        self, whole: Table, block: str = "", names: Collection[str] = (), any_block: bool = False
    ) -> None:
        """`block` chooses among the tables of a text file. `names` are those that the user gave columns."""
        self.table, self.sha256, self.simulated = whole, whole.sha256, whole.simulated
        self.has_blocks = False
        """Whether it is text, in which `block` names a table."""
        self.block_note = ""
        self._elsewhere: list[str] = []
        """The first row, and the lines below the last block."""
        if isinstance(self.table, TextTable):
            with naming_file(whole.source):
                self._narrow_to_block(self.table, block, names, any_block)
        elif isinstance(table := self.table, ArrayTable):  # Its scalars belong to the manifest's row.
            table.columns = [column for column in table.columns if table.n_values(column) != 1]
        self._loaded: dict[Column, Floats] = {}
        self._matrices: dict[str, Floats] = {}

    def _narrow_to_block(
        self, whole: TextTable, name: str, column_names: Collection[str], any_block: bool
    ) -> None:
        """Makes one block of a text the table, and all that stands above it the table's comments."""

        def is_column_name(label: str) -> bool:
            column = Column(0, label, label)
            return label in column_names or bool(AXIS.rank(column) or POWER.rank(column))

        content, packed = whole.content, whole.packed
        if not (blocks := find_blocks(content)):
            return
        self.has_blocks, chosen = True, 0 if any_block and not name else _chosen_block(blocks, name)
        block = blocks[chosen]
        if len(blocks) > 1:
            self.block_note = f"block {chosen + 1} of {len(blocks)} is read"
        if (text := as_table(content, block, is_column_name)) != content:
            self.table = TextTable(text, packed)
        if any(column.label for column in self.table.columns):
            header = int(self.table.header_place.removeprefix("line "))
            units = header + any(column.unit for column in self.table.columns)
            block.above = [line for line in block.above if line.number not in (header, units)]
        # The table's own comments add any title that starts with a number, and so passed for a row.
        self.table.comments = list(dict.fromkeys([*settings_for(blocks, chosen), *self.table.comments]))
        self._elsewhere = [
            " ".join(block.first_cells),
            *(" ".join(cells_of(line)) for line in content[blocks[-1].stop :].decode().splitlines()),
        ]

    @property
    def has_rows(self) -> bool:
        """Whether it has enough numbers for a spectrum."""
        if isinstance(table := self.table, ArrayTable):
            return any(table.n_values(column) >= FEWEST_BINS for column in table.columns)
        return self.has_blocks or not isinstance(table, TextTable) or len(table.columns) >= FEWEST_BINS

    def lines_above(self, power: Column) -> list[str]:
        """What the file says above its rows. For a power without a unit, also any dB elsewhere."""
        if power_scale_in(f"{power.label} {power.unit}") or not self.table.has_cells:
            return list(self.table.comments)
        header = [f"{each.label} {each.unit}".strip() for each in self._in_group(power.group)]
        return [*self.table.comments, *filter(DECIBELS.search, [*header, *self._elsewhere])]

    def power(self, selection: Selection, chosen: str | None) -> Trace:
        """Finds and loads the power. `chosen` is the name that --column gives it."""
        is_group = bool(selection.dataset and self._in_group(selection.dataset))
        group = selection.dataset if is_group else selection.sheet
        among = self._in_group(group) if group else self.table.columns
        if not among:
            groups = list(dict.fromkeys(column.group for column in self.table.columns if column.group))
            has = f"It has {quoted_list(groups)}." if groups else "Leave the manifest's sheet empty."
            raise InputError(f"it has no sheet or group {group[:40]!r} with numbers. {has}")
        if selection.row and self.table.has_cells:
            return Trace(_part(self._matrix(among), selection.row, 0), Column(0, "", "", among[0].group))

        name, number = "" if is_group else selection.dataset, selection.column
        # The manifest's column is a name, unless it counts the columns of an array.
        is_place = number.isdecimal() and not self.table.has_cells and not self.table.named(number, among)
        if not (name or is_place):
            name, number = number, ""
        if name := name or chosen or "":
            self._check_heading(name, among)
        else:
            whole = [c for c in among if "#" not in c.label and role_of(c.label) != "frequency"]
            if len(whole) == 1 and (group or number or selection.row):
                name = whole[0].name  # The manifest has said where the power is, and nothing else is there.
        found = self._find(POWER, name, among, lambda: self._unnamed_power(selection))
        column = found.settled().columns[POWER.name]
        values = self._load(column, "power", read_ahead=self.table.has_cells)
        return Trace(_vector(values, column, selection.row, number), column)

    def frequency(self, selection: Selection, chosen: str | None, power: Column | None) -> Trace | None:
        """Finds and loads the frequencies, if any. `power` is the power's column, if it is in this file."""
        name, columns = selection.frequency_column or chosen or "", self.table.columns
        if (row := selection.frequency_row) and not name:
            if self.table.has_cells:
                matrix = self._matrix([c for c in columns if power is None or c.group == power.group])
            else:
                matrix = self._load(power or columns[0], "frequency")
            return Trace(_part(matrix, row, 0), Column(0, f"row {row}", ""))
        if power and name.isdecimal() and not self.table.has_cells and not self.table.named(name):
            return Trace(_part(self._load(power, "frequency"), int(name), 1), Column(0, name, ""))
        found = self._find(AXIS, name, columns, lambda: self._unnamed_axis(selection, power), power)
        if found.missing and not name:
            return None
        column = found.settled().columns[AXIS.name]
        values = self._load(column, "frequency")
        return Trace(_vector(values, column, row or selection.row, selection.column), column)

    def sensitivity(
        self, selection: Selection, chosen: str | None, power: Column | None, needed: bool
    ) -> Trace | None:
        """Finds the spectrum's own sensitivity. Unless one is `needed`, only that very name counts."""
        role = OWN_SENSITIVITY if needed else _SENSITIVITY_BY_THAT_NAME
        found = self._search(role, selection.sensitivity_column or chosen or "", self.table.columns, power)
        if not (column := found.settled().columns.get(role.name)):
            return None
        values = _vector(self._load(column, role.name), column, selection.row, selection.column)
        return Trace(values / found.units[role.name].size ** 2, column)

    def unused(self, selection: Selection, used: Sequence[Column]) -> list[Column]:
        """The named columns that are neither used nor other spectra. `used` starts with the power."""
        others = [column for column in self.table.unused(used) if column.label]
        is_group = bool(selection.dataset and self._in_group(selection.dataset))
        is_among_others = bool(selection.column or selection.row or (selection.dataset and not is_group))
        if not (is_among_others or is_group or selection.sheet):
            return others
        shared = {"", *(column.group for column in used)}
        return [
            column
            for column in others
            if (column.group == used[0].group and not is_among_others)
            or (column.group in shared and _is_meant_for_all(column, selection))
        ]

    def _in_group(self, group: str) -> list[Column]:
        if self.table.header_place == f"sheet {group!r}":
            return self.table.columns
        exact = [column for column in self.table.columns if column.group.strip("/") == group.strip("/")]
        return exact or [c for c in self.table.columns if c.group and c.group.lower() == group.lower()]

    def _search(self, role: Role, name: str, among: Sequence[Column], power: Column | None) -> Findings:
        answers = Answers({role.name: name} if name else {})
        return find_columns(self.table, [role], answers, among=among, beside=[power] if power else [])

    def _find(
        self,
        role: Role,
        name: str,
        among: Sequence[Column],
        unnamed: Callable[[], list[Column]],
        power: Column | None = None,
    ) -> Findings:
        """The column with this name or, without one, that of the role. `unnamed` serves if no name fits."""
        found = self._search(role, name, among, power)
        if found.missing and not name:
            if len(options := unnamed()) == 1:
                return Findings({role.name: options[0]})
            if question := self._question_on_layout(found.questions[0].problem, role.name):
                raise question
        return found

    def _check_heading(self, name: str, among: Sequence[Column]) -> None:
        """Where numbers head the columns, counting them as well would give some rows the wrong spectrum."""
        labels = [column.label for column in among if column.label]
        is_numbered = self.table.has_cells and 2 * sum(map(str.isdecimal, labels)) > len(labels)
        if is_numbered and name.isdecimal() and name not in labels:
            raise InputError(
                f"no column is headed {name!r} among {self.table.listed(among)}. Where the header numbers "
                "the columns, give those numbers, and not the columns' positions."
            )

    def _numeric_columns(self) -> list[Column]:
        """The columns that start with a number, or those of the matrix if the file is one."""
        parts = [column for column in self.table.columns if "#" in column.label]
        return parts or self._starting_with_a_number(self.table.columns)

    def _starting_with_a_number(self, columns: Sequence[Column]) -> list[Column]:
        cells = dict(enumerate(next(iter(self.table.preview()), [])))
        return [column for column in columns if _PLAIN_NUMBER.fullmatch(cells.get(column.index, ""))]

    def _axes(self, columns: Sequence[Column]) -> list[Column]:
        """Those of these columns that are evenly spaced, as frequencies are, but do not just count rows."""
        found = []
        for column in columns[:_MOST_TRIED]:
            with suppress(InputError):
                if _is_axis(self._load(column, "value")):
                    found.append(column)
        return found

    def _unnamed_axis(self, selection: Selection, power: Column | None) -> list[Column]:
        """The frequencies where no name fits: a sheet's only column, or the even one of two columns."""
        sizes = Counter(column.group for column in self.table.columns)
        alone = [column for column in self.table.columns if column != power and sizes[column.group] == 1]
        if found := [column for column in alone if power is None or role_of(column.group) == "frequency"]:
            return found
        if selection.row:  # The manifest has chosen a row of the power, and so of the axis beside it.
            return [c for c in self.table.columns if loose_spelling(c.label).startswith("freq")]
        pair = self._numeric_columns() if self.table.has_cells else []
        others = [c for c in pair if c != power and re.fullmatch(NAMELESS_X, AXIS.unit.split(c.label)[0])]
        return self._axes(others) if len(pair) == 2 and power in pair else []

    def _unnamed_power(self, selection: Selection) -> list[Column]:
        """The only column of a table without names, or that of two whose other is evenly spaced."""
        only = self.table.columns
        if len(only) == 1 and re.fullmatch(f"array|{NAMELESS_Y}", loose_spelling(only[0].label)):
            return only
        pair = self._numeric_columns() if self.table.has_cells and not selection.frequency_file else []
        if len(pair) != 2 or any(column.label for column in pair):
            return []
        self._load_all(pair, "value")  # This reports a faulty row.
        axes = self._axes(pair)
        return [column for column in pair if column not in axes] if len(axes) == 1 else []

    def _question_on_layout(self, problem: str, role: str) -> Question | None:
        """Suggests where a role is in a file whose names do not say, by which numbers are evenly spaced."""
        columns = self._numeric_columns()
        if axes := best_fitting(AXIS, columns) or self._axes(columns):
            others = [
                c for c in columns if c not in axes and (c.index or not _counts_rows(self._load(c, "value")))
            ]
            if role == "frequency" or not others:
                return Question(problem, {role: axes[0].name}) if role == "frequency" else None
            if len(others) > 1:
                problem += f" The power may be any of {self.table.listed(others)}: choose the mean."
            mean = next((column for column in others if _MEAN.search(column.label)), others[0])
            named = {} if AXIS.rank(axes[0]) else {"frequency": axes[0].name}
            return Question(problem, named | {"power": mean.name})
        if self.table.has_cells and len(columns) >= FEWEST_BINS:
            with suppress(InputError):
                matrix = self._matrix(self.table.columns)
                if rows := [number for number, row in enumerate(matrix, 1) if _is_axis(row)]:
                    return Question(
                        f"it has {count(len(matrix), 'row')} of {matrix.shape[1]:,} values, so its spectra "
                        "seem to lie in rows.",
                        cells={"frequency_row": rows[0], "row": 2 if rows[0] == 1 else 1},
                    )
        return None

    def _load(self, column: Column, noun: str, read_ahead: bool = False) -> Floats:
        if column not in self._loaded and read_ahead:
            # Each load parses the whole table. The frequencies are mostly near, and the next rows of the
            # manifest want the next columns.
            following = self.table.columns[max(column.index - 1, 0) : column.index + _READ_AHEAD]
            with suppress(InputError):
                self._load_all([other for other in following if other.group == column.group], noun)
        if column not in self._loaded:
            self._load_all([column], noun)
        return self._loaded[column]

    def _load_all(self, columns: Sequence[Column], noun: str) -> None:
        loaded = self.table.load([ColumnRequest(column, noun, may_be_ragged=True) for column in columns])
        for column, values in zip(columns, map(np.asarray, loaded), strict=True):
            # Rows of different lengths stay an array of arrays, until one is picked.
            self._loaded[column] = values if values.dtype == object else np.asarray(values, float)

    def _matrix(self, among: Sequence[Column]) -> Floats:
        """The numbers of a table that has a spectrum in each row, without the columns that label the rows."""
        if len({column.group for column in among}) > 1:
            raise InputError("it has several sheets. Give the manifest a power_sheet beside its power_row.")
        if (group := among[0].group) not in self._matrices:
            first = next((column.index for column in self._starting_with_a_number(among)), 0)
            wanted = [ColumnRequest(column, "power") for column in among if column.index >= first]
            self._matrices[group] = np.column_stack([np.asarray(v, float) for v in self.table.load(wanted)])
        return self._matrices[group]


def _chosen_block(blocks: Sequence[Block], name: str) -> int:
    """The index of the block with this number or heading. Without a name there must be only one."""
    spelled = loose_spelling(name)
    fitting = [index for index in range(len(blocks)) if name in ("", str(index + 1))]
    fitting = fitting or [i for i, block in enumerate(blocks) if loose_spelling(block.heading) == spelled]
    if len(fitting) == 1:
        return fitting[0]
    described = []
    for index, block in enumerate(blocks):
        peaks = peak_setting(settings_for(blocks, index)) if index < _MOST_TRIED else ""
        details = map(repr, filter(None, (block.heading, peaks)))
        rows = f"{count(block.n_rows, 'row')} from line {block.first_line}"
        described.append(f"{index + 1} ({', '.join([*details, rows])})")
    has = f"{count(len(blocks), 'block')} of rows: {first_few(described, most=_MOST_TRIED)}."
    if name:
        raise InputError(f"no one block is called {name[:40]!r}. It has {has} Give its number.")
    tried = range(min(len(blocks), _MOST_TRIED))
    best = max(tried, key=lambda index: (not peak_setting(settings_for(blocks, index)), blocks[index].n_rows))
    raise Question(
        f"it has {has} Choose one, by its number or its heading. If they are one trace, mend the lines "
        "between them.",
        {"block": str(best + 1)},
    )


def _is_axis(values: Floats) -> bool:
    """Whether values lie on an even grid, and do not just count the rows."""
    with suppress(InputError):
        if values.ndim == 1 and values.dtype != object and not _counts_rows(values):
            return bool(find_grid(values))
    return False


def _counts_rows(values: Floats) -> bool:
    return any(np.array_equal(values, start + np.arange(len(values))) for start in (0, 1))


def seeming_role(label: str) -> str | None:
    """Whether a name looks like that of a "sensitivity" or a "veto"."""
    spelled = loose_spelling(label[:200])
    if role_of(label) == "sensitivity" or "sensitivit" in spelled:
        return "sensitivity"
    return "veto" if _MASK_NAME.fullmatch(spelled) else None


def _is_meant_for_all(column: Column, selection: Selection) -> bool:
    """Where the manifest names each spectrum's sensitivity, the others belong to other spectra."""
    role = seeming_role(column.label)
    return role == "veto" or (role == "sensitivity" and not selection.sensitivity_column)


def _vector(values: Floats, column: Column, row: int, number: str) -> Floats:
    """The array itself if it is a vector, and otherwise the row or the column that the manifest names."""
    if values.dtype == object:
        if not 1 <= (row := row or (1 if values.size == 1 else 0)) <= values.size:
            raise InputError(
                f"{column.name!r} has {count(values.size, 'row')} of variable length. Give the manifest a "
                "power_row that picks one, counted from 1."
            )
        return np.asarray(values.flat[row - 1], float)
    if values.squeeze().ndim == 1:
        return values.ravel()
    if values.squeeze().ndim == 2 and (row or number.isdecimal()):
        return _part(values.squeeze(), row or int(number), 0 if row else 1)
    raise InputError(
        f"{column.name!r} has the shape {values.shape}. Save it as a vector, or give the manifest a "
        "power_row or a power_column that picks one spectrum from it, counted from 1."
    )


def _part(matrix: Floats, number: int, axis: int) -> Floats:
    noun = ("row", "column")[axis]
    if matrix.ndim != 2 or not 1 <= number <= matrix.shape[axis]:
        raise InputError(f"it has no {noun} {number} in the shape {matrix.shape}. Count the {noun}s from 1.")
    return matrix[:, number - 1] if axis else matrix[number - 1]
