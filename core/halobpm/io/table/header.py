"""Finds the header among the first rows of a text file or a sheet."""

from collections.abc import Sequence
from statistics import median_low

from ...common.wording import count
from ...errors import InputError
from .cells import MISSING, is_numeric
from .columns import Column
from .names import LONGEST_NAME, unit_spelled
from .questions import NO_ANSWERS, Question
from .roles import FILE, FREQUENCY, RUN, role_of

Cells = Sequence[str]

_REPEATED = "The header is repeated"


def n_numeric(cells: Cells) -> int:
    """Counts the cells that look like numbers."""
    return sum(map(is_numeric, cells))


def _n_words(cells: Cells) -> int:
    return sum(not is_numeric(cell) and cell.lower() not in MISSING for cell in cells)


def n_roles(cells: Cells) -> int:
    """Counts the roles, such as frequency and excess, that these cells name."""
    return len({role_of(cell) for cell in cells if not is_numeric(cell)} - {None})


def filled_width(cells: Cells) -> int:
    """Counts the cells up to the last one that is not empty."""
    return next((index for index in range(len(cells), 0, -1) if cells[index - 1]), 0)


def find_header(rows: Sequence[Cells]) -> tuple[int | None, int]:
    """Returns the index of the header, or None, and that of the first data row. No row may be blank.

    Whatever stands below the header counts as data, so that a faulty first row is reported, not skipped.
    """
    if n_roles(rows[0]) >= 3:
        return 0, 1
    # A manifest may have no numbers at all, if the spectra's files hold them.
    listing = (index for index, row in enumerate(rows[:-1]) if any(FILE.rank(Column(0, c, c)) for c in row))
    if not any(map(n_numeric, rows[-9:])) and (index := next(listing, None)) is not None:
        return index, index + 1
    usual = max(median_low(n_numeric(row) for row in rows[-9:]), 1)
    width = median_low(filled_width(row) for row in rows[-9:])

    def is_data(row: Cells) -> bool:
        return n_numeric(row) >= usual and filled_width(row) >= min(width, len(rows[-1]), usual + 1)

    first = next((index for index, row in enumerate(rows) if is_data(row)), len(rows))
    wordy = [index for index, row in enumerate(rows[:first]) if n_numeric(row) < _n_words(row)]
    titles_like_data = not wordy or max(n_roles(rows[index]) for index in wordy) < 2
    if titles_like_data:
        # A title such as "Run,7,2024,3" can pass for data, unless it is all numbers and as wide.
        for index, row in enumerate(rows[first:], first):
            if n_numeric(row) == width == filled_width(row):
                break
            if n_roles(row) >= 2 and not n_numeric(row):
                return index, index + 1
    if not any(_is_surely_header(rows[index]) for index in wordy):
        if 0 < first < len(rows) and _numbers_its_columns(rows[first - 1], width):
            return first - 1, first
        # An instrument's settings can hold a small table of their own, which a line of words ends.
        below = range(first, len(rows))
        body = next((i for i in below if is_data(rows[i]) and filled_width(rows[i]) == width), first)
        ends = [index for index in range(first, body) if not n_numeric(rows[index])]
        if ends:
            header, start = find_header(rows[ends[-1] :])
            return None if header is None else ends[-1] + header, ends[-1] + start
    named = [
        index
        for index in wordy
        if sum(map(bool, rows[index])) >= min(2, width)
        and (_is_surely_header(rows[index]) or not any(map(_is_setting, rows[index + 1 : first])))
    ]
    if not named:
        sparse = (
            index for index, row in enumerate(rows[:first]) if len(row) > 1 and n_numeric(row) > _n_words(row)
        )
        return None, next(sparse, first)
    best = max(named, key=lambda index: (n_roles(rows[index]), not holds_units(rows[index]), index))
    return best, best + 1


def _is_surely_header(cells: Cells) -> bool:
    return n_roles(cells) >= 2 or any(role_of(cell) and _frequency_unit(cell) for cell in cells)


def _numbers_its_columns(cells: Cells, width: int) -> bool:
    """Whether a line is like "frequency_hz,1,2,3", above a column for each spectrum."""
    is_mostly_numbers = filled_width(cells) == width and n_numeric(cells) > _n_words(cells)
    return is_mostly_numbers and any(role_of(cell) == "frequency" for cell in cells)


def _is_setting(cells: Cells) -> bool:
    """Whether a line is like "Points,1200" or "DATA". Words above such a line name no columns."""
    return filled_width(cells) <= 2 and bool(_n_words(cells[:1])) and not holds_units(cells)


def check_later_header(place: str, names: Cells, labels: Cells, notes: list[str]) -> None:
    """Refuses a commented header among the rows, as joined files have, if it contradicts the first."""
    labels = [label.lstrip("# ") for label in labels]
    known = [name for name in names if name and (role_of(name) or name in labels)]
    pairs = zip(names, labels, strict=False)
    has_frequency = any(
        _frequency_unit(new) and role_of(new) == role_of(old) == "frequency" for new, old in pairs
    )
    if len(known) < (2 if has_frequency else 3) or not any(labels):
        return
    for number, (name, label) in enumerate(zip(names, labels, strict=False), 1):
        if name != label and (_meaning(name) != _meaning(label) or name in labels):
            raise InputError(
                f"{place}: this second header calls column {number} {name[:40]!r}, but the first calls it "
                f"{label[:40]!r}. Save each table in its own file, and give later scans with --rescan."
            )
    has_scans = any(role_of(label) == "scan" for label in labels)
    if not has_scans and not any(note.startswith(_REPEATED) for note in notes):
        notes.append(f"{_REPEATED} ({place}). Without a scan column, all rows count as one scan.")


def _meaning(label: str) -> tuple[object, ...]:
    """A label's role and unit, which are the same for "x" and "excess"."""
    if not (role := next((role for role in RUN if role.name == role_of(label)), None)):
        return None, _frequency_unit(label)
    try:
        return role, role.unit.read(role.name, Column(0, label, label), NO_ANSWERS)
    except Question:
        return role, None


def _frequency_unit(label: str) -> str:
    return FREQUENCY.unit.split(label[:LONGEST_NAME])[1]


def holds_units(cells: Cells) -> bool:
    """Whether this is a row of units, as some programs put below the names."""
    return not n_numeric(cells) and any(map(unit_spelled, cells))


def titles_note(n_titles: int) -> list[str]:
    """A sentence on the skipped title lines, if there are any."""
    return [f"Skipped {count(n_titles, 'title line')} above the table."] if n_titles else []
