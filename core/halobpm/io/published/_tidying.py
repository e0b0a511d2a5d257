"""Tidies the text of a published limit, which is often pieced together by hand. Lines keep their numbers."""

import re

from ...errors import InputError
from .._table import is_numeric

_NUMBER = r"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|inf|nan)"
_PAIR = re.compile(rf"[\s,]*({_NUMBER})([\s,]+)({_NUMBER})[\s,]*", re.I)
_STARTS_WITH_NUMBER = re.compile(r"\s*(?:[-+]?\.?\d|nan\b)", re.I)
_STARTS_WITH_MASS = re.compile(r"\s*(?:0\.\d|\d\.\d+e|[\d.]+e-\d)", re.I)
_CELL = re.compile(r"[^\s,;]+")


def tidied(text: str) -> str:
    """Removes remarks after the rows, and gives rows of two numbers one delimiter and nothing but a header.

    A limit may have only one or two rows, which are too few to tell the table from its titles.
    """
    lines = [line.partition("#")[0] if _STARTS_WITH_NUMBER.match(line) else line for line in text.split("\n")]
    filled = [index for index, line in enumerate(lines) if line.strip() and line.lstrip()[0] != "#"]
    if not filled:
        raise InputError("there are no rows. Add one for each mass.")
    pairs = {index: pair for index in filled if (pair := _PAIR.fullmatch(lines[index]))}
    above = filled[: len(filled) - len(pairs)]
    if not pairs or any(index in pairs or _STARTS_WITH_MASS.match(lines[index]) for index in above):
        _refuse_faulty_first_row(lines, above if pairs else [])
        return "\n".join(lines)
    delimiter = "," if all("," in pair[2] for pair in pairs.values()) else " "
    for index, pair in pairs.items():
        lines[index] = f"{pair[1]}{delimiter}{pair[3]}"
    for index in above:
        cells = _CELL.findall(lines[index])
        if any(map(is_numeric, cells)) or delimiter not in lines[index].strip().replace("\t", " "):
            lines[index] = f"# {lines[index]}"
    return "\n".join(lines)


def _refuse_faulty_first_row(lines: list[str], indices: list[int]) -> None:
    """It would otherwise be skipped as a title."""
    for index in indices:
        if _PAIR.fullmatch(lines[index]):
            return
        if _STARTS_WITH_MASS.match(lines[index]):
            raise InputError(f"line {index + 1}: {lines[index][:60]!r} is not two numbers. Correct it.")
