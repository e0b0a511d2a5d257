"""Counts, lists, tables and shell commands as text, for messages and summaries."""

import re
import shlex
import subprocess
import sys
from collections.abc import Iterable, Sequence


def first_few(texts: Sequence[str], between: str = ", ", most: int = 3) -> str:
    """Lists the first texts and counts the rest, as in "a, b, c and 4 more"."""
    others = len(texts) - most
    return between.join(texts[:most]) + (f" and {others:,} more" if others > 0 else "")


def quoted_list(names: Sequence[str]) -> str:
    """Lists the first dozen names in quotation marks, for a message."""
    return first_few([repr(name[:40]) for name in names], most=12)


def count(number: int, noun: str) -> str:
    """Writes a number with its noun, as in "1 bin" or "2,048 bins"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def significant(value: float, digits: int = 4) -> str:
    """The value to so many digits, trailing zeros included."""
    return f"{value:#.{digits}g}".removesuffix(".")


def aligned(rows: list[list[str]]) -> str:
    """The rows as lines of text, with their cells padded into columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def one_line(text: str) -> str:
    """Line breaks become spaces, and what cannot be printed becomes its escape code."""
    return "".join(sign if sign.isprintable() else " " if sign.isspace() else escaped(sign) for sign in text)


def escaped(sign: str) -> str:
    """Writes a character as its escape code."""
    return sign.encode("unicode_escape").decode()


def shell_line(words: Iterable[str]) -> str:
    """Joins words into a command that can be pasted into this system's shell."""
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)


def legible(name: str) -> str:
    """A file's name as text that can be saved and sent. Bytes that are no UTF-8 are read as Windows-1252."""
    return re.sub(
        "[\udc80-\udcff]", lambda stray: bytes([ord(stray[0]) % 256]).decode("cp1252", "replace"), name
    )
