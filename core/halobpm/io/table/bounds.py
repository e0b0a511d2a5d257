"""Limits on the size of a file, which are checked before memory is spent on it."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ...common.workers import memory_limit
from ...errors import InputError

MOST_ROWS = 200_000_000
MOST_SCANS = 10_000
MOST_COLUMNS = 20_000
MOST_BYTES = 8_000_000_000

# Noise does not compress, so a large file that unpacks to many times its size is not a run.
_MOST_GROWTH = 200
_ALWAYS_UNPACKED = 256_000_000
_BYTES_PER_ROW = 24
_WORKING_BYTES = 20  # What reading takes at its peak for each value, however few bytes the file spends on it.

_most_bytes: ContextVar[int] = ContextVar("most_bytes", default=MOST_BYTES)


@contextmanager
def strictly(*, most_bytes: int) -> Iterator[None]:
    """Lowers the limit on a file's unpacked size, and that on rows to one for every 24 bytes, in a block."""
    token = _most_bytes.set(min(most_bytes, _most_bytes.get()))
    try:
        yield
    finally:
        _most_bytes.reset(token)


def check_rows(n_rows: int, packed: int | None = None, n_columns: int = 3) -> None:
    """Refuses rows that are too many for the limits, for a file of `packed` bytes, or for the memory."""
    if n_rows > (most := min(MOST_ROWS, _most_bytes.get() // _BYTES_PER_ROW)):
        raise InputError(f"there are {n_rows:,} rows, and the limit is {most:,}. Analyze the band in parts.")
    needed = n_rows * min(n_columns, 3) * _WORKING_BYTES
    _check_growth(needed, packed)
    if needed > memory_limit():
        raise InputError(
            f"its {n_rows:,} rows need about {_megabytes(needed)} of memory, which this machine or job does "
            "not have. Analyze the band in parts."
        )


def check_columns(n_columns: int) -> None:
    """Refuses a file with too many columns or variables."""
    if n_columns > MOST_COLUMNS:
        raise InputError(
            f"there are more than {MOST_COLUMNS:,} columns or variables. Save the run by itself, with a "
            "column for each quantity and a row for each frequency."
        )


def check_size(unpacked: int, packed: int | None = None) -> None:
    """Refuses content of `unpacked` bytes that is too large, or too large for a file of `packed` bytes."""
    if unpacked > _most_bytes.get():
        raise InputError(
            f"the content is too large: at least {_megabytes(unpacked)}, and the limit is "
            f"{_megabytes(_most_bytes.get())}. Save the run by itself, or analyze the band in parts."
        )
    _check_growth(unpacked, packed)


def _check_growth(unpacked: int, packed: int | None) -> None:
    if packed is not None and unpacked > max(_ALWAYS_UNPACKED, _MOST_GROWTH * packed):
        raise InputError(
            f"the content is too large for its file: {_megabytes(packed)} unpack to at least "
            f"{_megabytes(unpacked)}, and the limit is {_MOST_GROWTH} times. If it is a run, save it "
            "without compression."
        )


def _megabytes(size: int) -> str:
    return f"{size / 1e6:,.1f} MB"


@contextmanager
def refusing_damage(kind: str) -> Iterator[None]:
    """Turns whatever a format's library raises on a broken file into one refusal."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        detail = " ".join(str(error).split())[:100] or type(error).__name__
        detail = "".join(filter(str.isprintable, detail))
        raise InputError(
            f"this {kind} file is cut short or damaged ({detail}). Copy or save it again."
        ) from None
