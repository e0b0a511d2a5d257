"""Finds the tables in an instrument's text file, which may have lines above, between and below them.

A block is a stretch of numeric rows. This is only for raw spectra: in a run or a manifest, a stray line is
damage, and is refused.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ...common.wording import count
from ...errors import InputError
from ..table.cells import is_numeric
from ..table.dialect import is_comment
from ..table.roles import role_of
from .grid import FEWEST_BINS

# A row starts with a number, or with an empty cell or one that says "missing".
_NOT_BEFORE_A_ROW = re.compile(
    rb"\n(?!\d|[ \t\",;|]*(?:[-+]|\xe2\x88\x92)?[.,]?\d"
    rb"|[ \t\"]*(?i:[-+]?(?:nan|inf)|#?n/?a|null|none|--?)\"?(?:[ \t,;|]+[-+.\dnN]|\r?\n))"
)
_CELL = re.compile(r"[^\s;|\"=:]+")
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")
_LONGEST_SETTING = 300
_ROWS_COMPARED = 200


class Line(NamedTuple):
    number: int
    text: str


@dataclass
class Block:
    """One table of a text file, and the lines between it and the table before."""

    above: list[Line]
    first_line: int
    start: int
    stop: int
    """Its rows are the bytes from `start` to `stop`."""
    n_rows: int
    first_cells: list[str]

    @property
    def heading(self) -> str:
        """The last line above it that is a name alone, as "TRACE 2:" is, or else the first line above it."""
        texts = [line.text.strip('#%![]*:;," \t') for line in self.above]
        alone = [text for text in texts if text and not re.search(r"[,;\t|=]", text)]
        return (alone[-1] if alone else next(filter(None, texts), ""))[:40]


def cells_of(line: str) -> list[str]:
    """Splits a line at any usual delimiter. Commas between digits split too, if it has no other delimiter."""
    line = line[:_LONGEST_SETTING].strip()
    if re.search(r"[;\t|]|\d,\d+(?:[eE][-+]?\d+)? +[-+]?\d+,\d", line):
        line = _DECIMAL_COMMA.sub(".", line)
    return _CELL.findall(line.replace(",", " "))


def find_blocks(content: bytes) -> list[Block]:
    """Finds the blocks of a text. Fewer rows than a spectrum has are settings, unless they look like data."""
    blocks: list[Block] = []
    above: list[Line] = []
    stretches = list(_stretches(content))
    for stretch, following in zip(stretches, [*stretches[1:], None], strict=False):
        above += stretch.above
        # A damaged line must not turn the few rows below it into a footnote, or those above it into settings.
        goes_on = bool(blocks) and _shape(stretch.first_cells) == _shape(blocks[-1].first_cells)
        if stretch.n_rows >= FEWEST_BINS or goes_on or (following and _start_alike(stretch, following)):
            stretch.above, above = above, []
            blocks.append(stretch)
        else:
            lines = content[stretch.start : stretch.stop].decode().splitlines()
            above += [Line(*each) for each in enumerate(lines, stretch.first_line)]
    return blocks


def _shape(cells: Sequence[str]) -> list[bool]:
    return [*map(is_numeric, cells)]


def _start_alike(one: Block, other: Block) -> bool:
    """Whether the first rows of two stretches have as many cells, and the same first digits."""
    starts = [[cell[:3] for cell in block.first_cells] for block in (one, other)]
    return other.n_rows >= FEWEST_BINS and len(starts[0]) == len(starts[1]) and starts[0][:1] == starts[1][:1]


def _stretches(content: bytes) -> Iterator[Block]:
    """Yields each stretch of lines that start with a number, with the other lines above it.

    A comment or an empty line ends a stretch only if its first row then comes again, as in a second trace.
    """
    above: list[Line] = []
    current, number = None, 1
    others = (match.start() for match in _NOT_BEFORE_A_ROW.finditer(b"\n" + content))
    position = 0
    for start in (*others, len(content)):
        if start > position:
            n_rows = content.count(b"\n", position, start - 1) + 1
            cells = cells_of(_line_at(content, position)[0])
            is_gap = all(_is_filler(line.text) for line in above)
            if current and is_gap and cells[:1] != current.first_cells[:1]:
                current.stop, current.n_rows = start, current.n_rows + n_rows
            else:
                if current:
                    yield current
                current = Block(above, number, position, start, n_rows, cells)
            above, number = [], number + n_rows
        if position <= start < len(content):
            text, position = _line_at(content, start)
            above.append(Line(number, text))
            number += 1
        else:
            position = start
    if current:
        yield current


def _is_filler(line: str) -> bool:
    return is_comment(line) or not line.strip(' \t,;|"\xa0')


def _line_at(content: bytes, start: int) -> tuple[str, int]:
    """The line that begins here, and where the next one begins."""
    stop = content.find(b"\n", start) + 1 or len(content)
    return content[start:stop].decode().rstrip("\r\n"), stop


def is_setting(line: str) -> bool:
    """Whether a line is a name with a number for its value, as "Frequency,6e9,Hz" and "Points 1201" are."""
    first, *values = re.split(r"[,;\t|]", line[:_LONGEST_SETTING].strip())
    values = [value.strip(' "') for value in values] or cells_of(first)[1:]
    return not is_comment(line) and any(map(is_numeric, values))


def _numbers_the_columns(line: str, block: Block) -> bool:
    """Whether a line is a header such as "frequency_hz,1,2,3", and no setting."""
    numbers = [cell for cell in cells_of(line) if is_numeric(cell)]
    return len(numbers) > 1 and len(numbers) == sum(_shape(block.first_cells)) - 1


def settings_for(blocks: Sequence[Block], chosen: int) -> list[str]:
    """All lines above a block, but of those that start with the same name only the ones nearest to it."""
    texts: list[str] = []
    for block in reversed(blocks[: chosen + 1]):
        known = {_name_of(text) for text in texts}
        texts[:0] = [line.text for line in block.above if _name_of(line.text) not in known]
    return [text.lstrip('#%" \t').rstrip() for text in texts if text.strip()]


def _name_of(setting: str) -> str:
    return re.split(r"[,;\t|=:]", setting[:_LONGEST_SETTING])[0].strip().lower()


def as_table(content: bytes, block: Block, is_column_name: Callable[[str], bool]) -> bytes:
    """The text of one block alone, under its header if it has one. Its lines keep their numbers."""
    rows = content[block.start : block.stop]
    if block.stop < len(content) or not rows.endswith(b"\n"):
        _refuse_cut_row(rows, block)
    lines = [""] * (block.first_line - 1)
    header = _header_lines(block, is_column_name)
    for number, text in header:
        lines[number - 1] = text
    # A column that is empty throughout, such as LabVIEW's for comments, may lack even its delimiters.
    first_row = rows[: rows.find(b"\n")]
    for delimiter in ("\t", ";", ","):
        if delimiter.encode() in first_row:
            widths = [line.text.rstrip(f" {delimiter}").count(delimiter) for line in header[-1:]]
            if (n_empty := max(widths, default=0) - first_row.count(delimiter.encode())) > 0:
                rows = re.sub(rb"(?<=[^\r\n])(?=\r?\n|\Z)", delimiter.encode() * n_empty, rows)
            break
    return "".join(f"{line}\n" for line in lines).encode() + rows


def _header_lines(block: Block, is_column_name: Callable[[str], bool]) -> list[Line]:
    """The lines above a block that may be its header: its comments, and what stands below all settings."""
    lines = [line for line in block.above if line.text.strip(' \t,;|"')]
    # Some analyzers name the columns among their settings, as in "! DATA Freq,Trace 1,Trace 2".
    for number, text in lines:
        first, *others = re.split(r"[,;\t]", text[:_LONGEST_SETTING])
        name = first.split()[-1] if first.startswith("!") else ""
        if role_of(name) == "frequency" and len(others) == len(block.first_cells) - 1:
            return [Line(number, name + text[len(first) :])]
    header: list[Line] = []
    is_among_settings = False
    for line, before in zip(lines, [None, *lines], strict=False):
        names = [name.strip(' "') for name in re.split(r"[,;\t|]", line.text[:_LONGEST_SETTING])]
        # In a list of settings, "Detector,RMS" is one more, though it has no number.
        is_among_settings = (
            is_among_settings
            and before is not None
            and before.number == line.number - 1
            and len(list(filter(None, names))) == 2
            and not any(map(is_column_name, names))
        ) or (is_setting(line.text) and not (line is lines[-1] and _numbers_the_columns(line.text, block)))
        header = [kept for kept in header if is_comment(kept.text)] if is_among_settings else [*header, line]
    return header


def _refuse_cut_row(rows: bytes, block: Block) -> None:
    """Refuses a last row that lacks digits which all rows before it have. It would read as another number."""
    *before, last = rows[-_ROWS_COMPARED * _LONGEST_SETTING :].rstrip(b"\r\n").splitlines()[-_ROWS_COMPARED:]
    endings = {_ending(row) for row in before[1:]}
    if len(before) >= _ROWS_COMPARED // 2 and len(endings) == 1 and _ending(last) < endings.pop():
        number = block.first_line + rows.rstrip(b"\r\n").count(b"\n")
        raise InputError(
            f"line {number}: this row is cut short, since the {count(len(before), 'row')} above it all have "
            "more digits. Copy the file again, or remove the row."
        )


def _ending(row: bytes) -> int:
    """How many characters a row has from its last decimal point on."""
    last_cell = re.split(
        rb"[ \t;|]+" if re.search(rb"\d[ \t;|]+[-+\d]", row) else rb",", row.strip(b' \t;|"')
    )[-1]
    fraction = re.search(rb"[.,].*", last_cell)
    return len(fraction[0]) if fraction else 0
