"""Detects the encoding and the line ends of a text file."""

import codecs
import io
from typing import IO

from ...errors import InputError
from .._table import current_bounds

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # This must come first, as it starts with UTF-16's mark.
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
FORMATS = "CSV or other delimited text, xlsx, npz, Parquet, HDF5, MATLAB or ROOT"


_CODE_PAGE_NOTE = "The text is not UTF-8, and was read as Windows-1252."
_HEAD = 1 << 16


def line_stream(stream: IO[bytes], notes: list[str]) -> IO[bytes]:
    """Returns the text in an encoding that extends ASCII, with LF or CRLF, and past its byte-order mark.

    Most files need no change. UTF-16, UTF-32 and bare CR line ends are converted in memory.
    """
    head = stream.read(_HEAD)
    stream.seek(0)
    if encoding := _wide_encoding(head):
        try:
            stream = io.BytesIO(with_plain_line_ends(stream.read().decode(encoding)).encode())
        except UnicodeDecodeError:
            raise InputError(
                f"the {encoding.upper()} text is cut short or damaged. Copy or save it again."
            ) from None
        notes.append(f"The text is {encoding.upper()}.")
    elif head.rstrip(b"\r").count(b"\r") != head.count(b"\r\n"):
        stream = io.BytesIO(with_plain_line_ends(stream.read().decode("latin-1")).encode("latin-1"))
    if current_bounds().whole_lines and last_byte(stream) not in (b"\n", b"\r", b"\x1a"):
        raise InputError(
            "the last line has no line end, so it may be cut short. End it, or wait until it is."
        )
    stream.seek(len(codecs.BOM_UTF8) * head.startswith(codecs.BOM_UTF8))
    return stream


def plain_text(content: bytes) -> str | None:
    """Decodes a whole file, with LF for its line ends. Returns None if it is not text."""
    try:
        return with_plain_line_ends(decoded(line_stream(io.BytesIO(content), []).read(), []))
    except InputError:
        return None


def last_byte(stream: IO[bytes]) -> bytes:
    stream.seek(max(stream.seek(0, io.SEEK_END) - 1, 0))
    return stream.read(1)


def decoded(content: bytes, notes: list[str]) -> str:
    if b"\0" in content:
        raise InputError(f"this is not a text file, or it is damaged. Save the run as {FORMATS}.")
    content = content.removesuffix(b"\x1a")  # The end-of-file mark of DOS.
    try:
        return content.decode()
    except UnicodeDecodeError:
        # Numbers and the µ of a unit are alike in the common code pages. Only labels can come out wrong.
        if _CODE_PAGE_NOTE not in notes:
            notes.append(_CODE_PAGE_NOTE)
        return content.decode("cp1252", "replace")


def with_plain_line_ends(text: str) -> str:
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _wide_encoding(content: bytes) -> str | None:
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    # Without a mark, UTF-16 shows by the zero half of each ASCII character.
    even, odd = content[:400:2], content[1:400:2]
    for zeros, letters, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros) and 0 not in letters:
            return marked or name
    return marked
