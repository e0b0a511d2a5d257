"""The `halobpm` command."""

import importlib
import pkgutil
import sys
from typing import Any

import click

from halobpm import InputError, __version__
from halobpm.results import listening

from . import commands
from .progress import ProgressLine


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
            with listening(progress):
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


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # A legacy code page has no γ, which must not end the program.
            stream.reconfigure(errors="backslashreplace")
    halobpm(prog_name="halobpm")
