"""From the bytes of a text file to UTF-8 with one kind of line end."""

import codecs

from ..errors import InputError
from ._bounds import bounds

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # Before UTF-16, whose mark it begins with.
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
FORMATS = "CSV or other delimited text, xlsx, npz, Parquet, HDF5, MATLAB or ROOT"


def as_utf8(content: bytes, notes: list[str]) -> bytes:
    if encoding := _wide_encoding(content):
        try:
            content = content.decode(encoding).encode()
        except UnicodeDecodeError:
            raise InputError(
                f"the {encoding.upper()} text is cut short or damaged. Copy or save it again."
            ) from None
        notes.append(f"The text is {encoding.upper()}.")
    content = content.removeprefix(codecs.BOM_UTF8)
    if b"\0" in content:
        raise InputError(f"this is not a text file, or it is damaged. Save the run as {FORMATS}.")
    if not content.isascii():
        try:
            content.decode()
        except UnicodeDecodeError:
            # Numbers and the µ of a unit are alike in the common code pages. Only labels can come out wrong.
            content = content.decode("cp1252", "replace").encode()
            notes.append("The text is not UTF-8, and was read as Windows-1252.")
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    content = content.removesuffix(b"\x1a")  # The end-of-file mark of DOS.
    if bounds().whole_lines and not content.endswith(b"\n"):
        raise InputError(
            "the last line has no line end, so it may be cut short. End it, or wait until it is."
        )
    return content


def _wide_encoding(content: bytes) -> str | None:
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    # Without a mark, UTF-16 shows by the zero half of each ASCII character.
    even, odd = content[:400:2], content[1:400:2]
    for zeros, letters, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros) and 0 not in letters:
            return marked or name
    return marked
