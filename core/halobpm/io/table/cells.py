"""Parses the text of a cell as a number or as a label."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise

import numpy as np

from ...common.arrays import Floats
from ...errors import InputError
from ...rows.scans import Labels
from .columns import ColumnRequest

MISSING = ("", "nan", "na", "n/a", "#n/a", "<na>", "null", "none", "-", "--", "–", "—")
_FLAGS = {"true": 1.0, "yes": 1.0, "t": 1.0, "y": 1.0, "false": 0.0, "no": 0.0, "f": 0.0, "n": 0.0}

_NUMERIC = re.compile(r"[-+−]?(\d[\d.,'’\xa0\u202f]*(?<![,])|[.,]\d+)([eEdD][-+−]?\d+)?|[-+]?(nan|inf)", re.I)
_FRACTION = re.compile(r"[-+−]?[\d.,]*?\d*([.,])\d+([eEdD][-+−]?\d+)?")
_AMBIGUOUS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other} '’\xa0\u202f])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_C_NAN = re.compile(r"[-+]?nan\(\w*\)", re.I | re.ASCII)  # As in -nan(ind), which Visual C++ prints.
_SPACES = str.maketrans("", "", " '’\xa0\u202f")
_FORTRAN = re.compile(r"(?<=[\d.])[dD](?=[-+]?\d+$)|(?<=\d)(?=[-+]\d{3}$)")


def is_numeric(cell: str) -> bool:
    """Whether a trimmed cell looks like a number, in any locale."""
    return _NUMERIC.fullmatch(cell) is not None


def counts_up(cells: list[str]) -> bool:
    """Whether cells number their rows, from 0 or from 1."""
    return any(cells == [str(start + row) for row in range(len(cells))] for start in (0, 1))


def decimal_mark(cells: Iterable[str]) -> str:
    """Returns the decimal mark that most cells use. Cells such as 1,234 are ambiguous, and do not count."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        match = _FRACTION.fullmatch(cell.translate(_SPACES))
        if match and cell.count(match[1]) == 1 and not _AMBIGUOUS.fullmatch(cell):
            votes[match[1]] += 1
    return "," if votes[","] > votes["."] else "."


def parse_numbers(
    cells: Sequence[str], wanted: ColumnRequest, mark: str, place: Callable[[int], str]
) -> Floats:
    """Parses cells whose decimal mark is `mark`. An empty cell gives NaN, and `place` locates a bad one."""
    if mark == "." and "_" not in "".join(cells):  # Python would read 1_5 as fifteen.
        try:
            return np.fromiter(map(float, cells), float, len(cells))
        except ValueError:
            pass
    values = np.empty(len(cells))
    for row, cell in enumerate(cells):
        value = parse_number(cell.strip(), mark, wanted.kind == "flag")
        if value is None:
            problem = _why_not_a_number(cell.strip(), wanted, mark)
            raise InputError(f"{place(row)}: the {wanted.noun} {problem}")
        values[row] = value
    return values


def parse_labels(cells: Iterable[str]) -> Labels:
    """Turns cells into their distinct texts, and the position of each cell's text among those."""
    codes: dict[str, int] = {}
    positions = np.array([codes.setdefault(cell.strip(), len(codes)) for cell in cells], np.int32)
    return Labels(list(codes), positions)


def parse_number(text: str, mark: str, is_flag: bool = False) -> float | None:
    """The number in one trimmed cell. It is NaN for an empty one, and None for any other text."""
    if text.lower() in MISSING or _C_NAN.fullmatch(text):
        return math.nan
    if is_flag and text.lower() in _FLAGS:
        return _FLAGS[text.lower()]
    text = text.replace("−", "-")
    if (grouped := _GROUPED[mark].fullmatch(text)) and not _AMBIGUOUS.fullmatch(text):
        text = text.replace(grouped[1], "")
    if "_" in text or (mark == "," and "." in text):
        return None
    text = text.replace(mark, ".")
    try:
        return float(_FORTRAN.sub("e", text) if "." in text or "d" in text.lower() else text)
    except ValueError:
        return None


def _why_not_a_number(text: str, wanted: ColumnRequest, mark: str) -> str:
    shown = repr(text[:40])
    if _AMBIGUOUS.fullmatch(text):
        return f"{shown} could hold a decimal mark or a thousands separator. Write decimal points only."
    if _FRACTION.fullmatch(text) and parse_number(text, "," if mark == "." else ".") is not None:
        usual = "point" if mark == "." else "comma"
        return f"{shown} does not have the decimal {usual} that the file began with. Use one kind throughout."
    if wanted.kind == "flag":
        return f"{shown} is not a number. Use 0 or 1."
    if_empty = (
        ", or leave it empty if nothing was measured" if wanted.noun in ("excess", "sensitivity") else ""
    )
    return f"{shown} is not a number. Correct it{if_empty}."


def normalized_label(label: str, mark: str) -> str:
    """Rewrites a numeric scan label such as 2,0 or 2.0D+00, so that it is sorted as a number."""
    is_number = label.count(mark) == 1 and is_numeric(label)
    return _FORTRAN.sub("e", label.replace(mark, ".")) if is_number else label


def joined_labels(parts: Sequence[Labels]) -> Labels:
    """Joins columns of labels end to end."""
    distinct = parse_labels(text for part in parts for text in part.texts)
    starts = np.cumsum([0] + [len(part.texts) for part in parts])
    recodings = [distinct.codes[start:stop] for start, stop in pairwise(starts)]
    codes = [
        part.codes if np.array_equal(recoding, np.arange(len(recoding))) else recoding[part.codes]
        for recoding, part in zip(recodings, parts, strict=True)
    ]
    return Labels(distinct.texts, np.concatenate(codes))
