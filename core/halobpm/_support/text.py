"""Lists, counts and tables as text, for messages and summaries."""

from collections.abc import Sequence


def quoted_list(names: Sequence[str]) -> str:
    """The first dozen, for a message."""
    shown = ", ".join(repr(name[:40]) for name in names[:12])
    return shown + (f" and {len(names) - 12:,} more" if len(names) > 12 else "")


def count(number: int, noun: str) -> str:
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
    return sign.encode("unicode_escape").decode()
