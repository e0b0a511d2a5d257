"""The flag that names other experiments' limits."""

import click

from ..choices.screen import Published
from ..exports.overlays import read_overlay

overlay_option = click.option(
    "--overlay",
    multiple=True,
    metavar="FILE[:LABEL]",
    help="A published limit on g_aγγ, or with --polarization on a kinetic mixing. Repeatable.",
)


def overlays_from(texts: list[str], on_mixing: bool | None) -> list[Published]:
    """Reads the limits that the flag names, and says what was assumed about each."""
    limits = [read_overlay(text, on_mixing) for text in texts]
    for limit in limits:
        for note in limit.notes:
            click.echo(f"{limit.name}: {note}", err=True)
    return limits
