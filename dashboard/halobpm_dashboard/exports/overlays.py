"""Reads the files of other experiments' limits that a figure or the page is to draw."""

import os
from dataclasses import replace
from pathlib import Path

from halobpm import InputError
from halobpm.common.atomic_output import note_input
from halobpm.common.wording import legible
from halobpm.io.published import read_published

from ..choices.screen import Published


def _path_and_label(text: str) -> tuple[str, str]:
    """Splits FILE:LABEL. Either may hold colons, so the file is the longest start of the text that exists."""
    ends = [index for index, sign in enumerate(f"{text}:") if sign == ":"]
    end = next((end for end in reversed(ends) if os.path.exists(text[:end])), len(text))  # noqa: PTH110
    return text[:end], text[end + 1 :].strip()


def read_overlay(text: str, on_mixing: bool | None) -> Published:
    """Reads the limit that FILE or FILE:LABEL names.

    One on the other quantity than the one that is plotted is refused. With None, both are plotted.
    """
    path, label = _path_and_label(text)
    file = Path(path)
    note_input(file)
    try:
        content = file.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}). Give the path of a published limit."
        ) from None
    folder = "/".join(file.absolute().parts[-3:-1])
    limit = read_published(content, legible(file.name), assume_mixing=bool(on_mixing), folder=folder)
    if on_mixing is not None and hasattr(limit, "mixing") != on_mixing:
        raise InputError(
            f"{path}: this is a limit on g_aγγ, but --polarization plots a kinetic mixing. Leave one out."
            if on_mixing
            else f"{path}: this is a dark photon's kinetic mixing, which has no place on a plot of g_aγγ. "
            "Leave it out, or plot dark photons with --polarization."
        )
    return replace(limit, name=legible(label)) if label else limit
