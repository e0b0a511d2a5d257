"""Quotes the commands that halobpm shows, so that they can be pasted into a shell."""

import re
import shlex
import sys
from collections.abc import Iterable

_BARE = re.compile(r"[\w+=:,./-]+", re.ASCII)
_BARE_ON_WINDOWS = re.compile(r"[\w+=:./\\-]+", re.ASCII)
_ACTIVE_IN_DOUBLE_QUOTES = re.compile(r'["$`\\!]')


def shell_line(words: Iterable[str]) -> str:
    """Joins words for this system's shell: POSIX's, or the Command Prompt of Windows.

    Double quotes are preferred. Both shells know them, and a page is often read on another system than
    its server's.

    >>> print(shell_line(["halobpm", "analyze", "run 7.csv"]))
    halobpm analyze "run 7.csv"
    """
    return " ".join(map(_for_windows if sys.platform == "win32" else _for_posix, words))


def _for_posix(word: str) -> str:
    if _BARE.fullmatch(word):
        return word
    return shlex.quote(word) if _ACTIVE_IN_DOUBLE_QUOTES.search(word) else f'"{word}"'


def _for_windows(word: str) -> str:
    if _BARE_ON_WINDOWS.fullmatch(word):
        return word
    # Only outside the quotes can a caret keep %NAME% from being expanded.
    parts = word.split("%")
    # Backslashes are doubled before a quote. A quote is doubled too, as the shell does not know \".
    escaped = (re.sub(r'(\\+)(?="|\Z)', r"\1\1", part).replace('"', '""') for part in parts)
    return "^%".join(f'"{part}"' if part or len(parts) == 1 else "" for part in escaped)
