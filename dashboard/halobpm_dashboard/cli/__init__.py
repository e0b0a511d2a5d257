"""The `halobpm` command."""

import importlib
import io
import os
import pkgutil
import sys
from contextlib import suppress
from typing import Any

import click

from halobpm import InputError, __version__
from halobpm.common.atomic_output import NO_ROOM, sparing_inputs
from halobpm.common.progress import listening

from . import commands
from .progress import ProgressBar


class _Commands(click.Group):
    """Imports a command only when it is asked for, so that none pays for another's libraries."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(module.name for module in pkgutil.iter_modules(commands.__path__))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        return getattr(importlib.import_module(f"{commands.__name__}.{cmd_name}"), cmd_name)

    def invoke(self, ctx: click.Context) -> Any:
        progress = ProgressBar()
        try:
            with listening(progress), sparing_inputs():
                return super().invoke(ctx)
        except InputError as error:
            message = str(error)
        except click.UsageError as error:
            message = error.format_message()
        finally:
            progress.close()
        click.echo(f"Error: {message}", err=True)
        ctx.exit(2)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(__version__)
def halobpm() -> None:
    """Bayesian power measured (BPM) analysis of axion haloscope runs."""


def main() -> None:
    """Runs the command, with standard output and error that suit a file, a pipe or a full disk."""
    if isinstance(getattr(sys.stdout, "buffer", None), io.FileIO):
        # Unbuffered, as PYTHONUNBUFFERED makes it, Python drops without a word what a full disk did not take.
        sys.stdout = open(sys.stdout.fileno(), "w", encoding="utf-8", closefd=False)  # noqa: SIM115
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # On Windows, a file would get a code page that lacks γ.
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        halobpm(prog_name="halobpm")
    except OSError as error:
        if error.errno not in NO_ROOM or error.filename:
            raise
        with suppress(OSError):
            remedy = "Make room, or send it elsewhere."
            click.echo(f"Error: the standard output cannot be written ({error.strerror}). {remedy}", err=True)
        os._exit(2)  # An ordinary exit would try to write the rest again.
