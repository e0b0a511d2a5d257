"""Splits comma-separated text into a header and rows, keeping each row's line number."""

import codecs
import csv
import io
from collections.abc import Iterator

from ..errors import InputError

_MARKS = {codecs.BOM_UTF8: "utf-8-sig", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}


def decode(content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8")
    if encoding != "utf-16" and b"\0" in content:
        raise InputError("this is not a text file. Save the run as a CSV table.")
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"line {line}: the text is not valid {encoding.upper()}. Save it as UTF-8."
        ) from None


class Table:
    """Iterating gives the cells of each row. `line` is the line that was read last."""

    def __init__(self, text: str) -> None:
        self.line = 0
        self.comments: list[str] = []
        self._rows = self._split(text)
        self.header = [name.strip() for name in next(self._rows, [])]
        if not self.header:
            raise InputError("the file is empty. It needs a header such as frequency_hz,excess,sensitivity.")
        if len(self.header) == 1 and any(mark in self.header[0] for mark in ";\t"):
            raise InputError(
                f"line {self.line}: the columns are not separated by commas. Save it with commas."
            )

    def __iter__(self) -> Iterator[list[str]]:
        for cells in self._rows:
            if len(cells) != len(self.header):
                raise InputError(
                    f"line {self.line}: there are {len(cells)} values, but the header has "
                    f"{len(self.header)}. Look for a line that was cut short, a stray comma or a "
                    "decimal comma."
                )
            yield cells

    def _split(self, text: str) -> Iterator[list[str]]:
        for self.line, line in enumerate(io.StringIO(text, newline=None), 1):
            content = line.strip()
            if content.startswith("#"):
                self.comments.append(content[1:].strip())
            elif '"' in content:
                yield self._split_quoted(content)
            elif content.strip(", \t"):
                yield content.split(",")

    def _split_quoted(self, content: str) -> list[str]:
        try:
            return next(csv.reader([content], skipinitialspace=True, strict=True))
        except csv.Error:
            raise InputError(f"line {self.line}: the quotation marks do not pair up. Correct them.") from None
