"""The `halobpm` command."""

import sys
from typing import Any

import click

from halobpm import InputError, __version__

from .analyze import analyze
from .serve import serve


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except InputError as error:
            message = str(error)
        except click.UsageError as error:
            message = error.format_message()
        click.echo(f"Error: {message}", err=True)
        ctx.exit(2)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(__version__)
def commands() -> None:
    """Bayesian power measured (BPM) analysis of axion haloscope runs."""


commands.add_command(analyze)
commands.add_command(serve)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # A legacy code page has no γ, which must not end the program.
            stream.reconfigure(errors="backslashreplace")
    commands(prog_name="halobpm")
