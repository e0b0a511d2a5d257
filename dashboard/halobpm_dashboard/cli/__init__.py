"""The `halobpm` command."""

import importlib
import io
import os
import pkgutil
import re
import sys
import unicodedata
from contextlib import suppress
from typing import Any

import click

from halobpm import InputError, __version__
from halobpm.common.atomic_output import NO_ROOM, sparing_inputs
from halobpm.common.progress import listening

from . import commands
from .progress import ProgressLine

_LOOKALIKES = {"−": "-", "–": "-", "×": "x", "±": "+-", "µ": "u", "…": "...", "√": "sqrt"}


class _Commands(click.Group):
    """Imports a command only when it is asked for, so that none pays for another's libraries."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(module.name for module in pkgutil.iter_modules(commands.__path__))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        return getattr(importlib.import_module(f"{commands.__name__}.{cmd_name}"), cmd_name)

    def invoke(self, ctx: click.Context) -> Any:
        progress = ProgressLine()
        try:
            with listening(progress), sparing_inputs():
                return super().invoke(ctx)
        except InputError as error:
            message = str(error)
        except click.UsageError as error:
            message = error.format_message()
        finally:
            progress.clear()
        click.echo(f"Error: {message}", err=True)
        ctx.exit(2)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(__version__)
def halobpm() -> None:
    """Bayesian power measured (BPM) analysis of axion haloscope runs."""


class _SpellingOut(io.TextIOWrapper):
    """Text output in a legacy code page, which gets 10^4 and gamma where it lacks 10⁴ and γ."""

    def write(self, text: str, /) -> int:
        # A code page may have ¹ but not ⁷, so an exponent is spelled out whole.
        text = re.sub("[⁻⁰¹²³⁴-⁹]+", lambda exponent: f"^{unicodedata.normalize('NFKC', exponent[0])}", text)
        return super().write(re.sub(r"[^\0-\x7f]", lambda sign: self._in_code_page(sign[0]), text))

    def _in_code_page(self, sign: str) -> str:
        if sign.encode(self.encoding, "replace").decode(self.encoding) == sign:
            return sign
        name = unicodedata.name(sign, "")
        word = name.rpartition(" ")[2].lower().replace("lamda", "lambda")
        if name.startswith("GREEK") or "SUBSCRIPT" in name:
            return "_" * ("SUBSCRIPT" in name) + (word.title() if "CAPITAL" in name else word)
        return _LOOKALIKES.get(sign, sign)


def _readable(stream: Any) -> Any:
    """The same stream, made so that no sign can end the program or come out as a riddle."""
    if not isinstance(stream, io.TextIOWrapper):
        return stream
    stream.reconfigure(errors="backslashreplace")
    if stream.encoding.lower().startswith("utf"):
        return stream
    encoding = stream.encoding
    return _SpellingOut(stream.detach(), encoding, "backslashreplace", line_buffering=True)


def main() -> None:
    """Runs the command, with standard output and error that suit a file, a pipe or a full disk."""
    if isinstance(getattr(sys.stdout, "buffer", None), io.FileIO):
        # Unbuffered, as PYTHONUNBUFFERED makes it, Python drops without a word what a full disk did not take.
        sys.stdout = open(sys.stdout.fileno(), "w", encoding=sys.stdout.encoding, closefd=False)  # noqa: SIM115
    sys.stdout, sys.stderr = _readable(sys.stdout), _readable(sys.stderr)
    try:
        halobpm(prog_name="halobpm")
    except OSError as error:
        if error.errno not in NO_ROOM or error.filename:
            raise
        with suppress(OSError):
            remedy = "Make room, or send it elsewhere."
            click.echo(f"Error: the standard output cannot be written ({error.strerror}). {remedy}", err=True)
        os._exit(2)  # An ordinary exit would try to write the rest again.
