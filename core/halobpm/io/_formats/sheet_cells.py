"""Makes the values that were read from a sheet agree with what the sheet shows, or refuses them."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from typing import Any

from ..._support import count
from ...errors import InputError
from .._table import MISSING
from .sheet_markup import Area, SheetMarkup

Rows = dict[int, dict[int, Any]]
"""The values by their row's number and their column's index."""

_COMPUTE = (
    "Open the workbook in a spreadsheet program, recalculate it (Ctrl+Shift+F9 in LibreOffice) and save it."
)


def check_formulas(
    rows: Rows, names: dict[int, str], markup: SheetMarkup, title: str, is_data: Callable[[int], bool]
) -> list[str]:
    """Refuses a formula that was not computed, in the columns with these names. Returns notes."""
    notes = []
    for index, name in names.items():
        results = []
        for area in markup.formulas:
            number = next(filter(is_data, area.rows), None) if index in area.columns else None
            if number is None:
                continue
            # A row of nothing but formulas without values looks blank, and is not among the rows.
            value = rows.get(number, {}).get(index)
            is_empty = value is None and (area.rows[0], area.columns[0]) not in markup.text_results
            if is_empty or not markup.is_computed:
                problem = "has no stored value" if is_empty else "has not been computed by a spreadsheet"
                raise InputError(f"sheet {title!r}, row {number}: a formula {problem}. {_COMPUTE}")
            results.append(value)
        if len(results) > 1 and all(value == 0 and value is not False for value in results):
            notes.append(f"Every formula in {name!r} gives 0. If it should not, recalculate the workbook.")
    return notes


def fill_merged(rows: Rows, indices: Sequence[int], markup: SheetMarkup, title: str) -> list[str]:
    """Gives every row of a merged cell its value, which is stored only in the first. Returns notes."""
    numbers, n_filled = list(rows), 0
    for area in markup.merged:
        covered = numbers[bisect_left(numbers, area.rows.start) : bisect_left(numbers, area.rows.stop)]
        used = [index for index in indices if index in area.columns]
        if not used or covered[:1] != [area.rows.start]:
            continue
        value = rows[covered[0]][area.columns[0]]
        if used != [area.columns[0]] and str("" if value is None else value).strip().lower() not in MISSING:
            raise InputError(
                f"sheet {title!r}, row {covered[0]}: one cell is merged over several columns. Give each "
                "column its own value."
            )
        for number in covered:
            rows[number].update(dict.fromkeys(used, value))
        n_filled += len(covered) - 1
        if n_filled > len(numbers) * len(indices):
            raise InputError(f"sheet {title!r} has merged cells that overlap. Save the workbook again.")
    return ["A merged cell counts for each of its rows."] if n_filled else []


def merged_sources(indices: Sequence[int], merged: Sequence[Area]) -> list[int]:
    """The columns in which the values of these ones are stored."""
    firsts = {area.columns[0] for area in merged if any(index in area.columns for index in indices)}
    return sorted(firsts | set(indices))


def hidden_note(rows: Rows, markup: SheetMarkup, title: str) -> list[str]:
    n_hidden = len(markup.hidden_rows & rows.keys())
    return [f"Read {count(n_hidden, 'hidden row')} of sheet {title!r} like the others."] if n_hidden else []
