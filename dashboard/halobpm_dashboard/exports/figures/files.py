"""The figures for a paper by their names: as files, and as Matplotlib figures to restyle."""

import os
from collections.abc import Sequence

from matplotlib.figure import Figure

from halobpm import Analysis, InputError
from halobpm.simulation import Outcomes

from ...choices.screen import Screen
from ..captions import caption_of, outcomes_caption
from ..limit_curve import LandscapeOptions, is_on_mixing
from ..overlays import read_overlay
from ..statement import Statement, plain
from .columns import grand_spectrum_figure, noise_figure, outcomes_figure
from .landscape import landscape_figure
from .paper import drawing, saved
from .result import about_the_screen, result_figure, slide_figure

_PLAIN = LandscapeOptions()


def paper_figure(
    result: Analysis | Outcomes,
    format: str = "figure",
    *,
    title: str = "",
    overlays: Sequence[str | os.PathLike[str]] = (),
) -> Figure:
    """A figure of `halobpm export`, or that of `halobpm outcomes`, to restyle and save.

    Args:
        result: What to draw. The result of `halobpm.simulation.outcomes` has only one figure.
        format: "figure", "landscape", "spectrum" or "noise".
        title: What the caption and the landscape call the run, by default its name.
        overlays: Published limits for the landscape, each as FILE or FILE:LABEL.

    Returns:
        A Matplotlib `Figure`, whose `get_label()` is its caption.
    """
    if not isinstance(result, Analysis | Outcomes):
        raise InputError(f"A {type(result).__name__} cannot be drawn. Give the result of halobpm.analyze.")
    with drawing():
        if isinstance(result, Outcomes):
            (figure := outcomes_figure(result)).set_label(outcomes_caption(result))
        else:
            options = LandscapeOptions([read_overlay(str(each), is_on_mixing(result)) for each in overlays])
            figure = _drawn(Statement(result, {}, None, title=title), format, options, None)
        figure.draw_without_rendering()  # The ticks take their style when they are first drawn.
    return figure


def figure_file(
    statement: Statement,
    format: str,
    kind: str,
    options: LandscapeOptions = _PLAIN,
    screen: Screen | None = None,
) -> bytes:
    """A pdf, svg or png file, with the whole statement and the caption in its metadata."""
    about = statement.lines()
    if screen and format in ("figure", "slide"):
        about += [f"{label}: {text}" for label, text in about_the_screen(screen)]
    with drawing():
        figure = _drawn(statement, format, options, screen)
        about.append(f"Caption: {plain(str(figure.get_label()))}")
        return saved(figure, kind, statement.marked(statement.name), about)


def outcomes_file(outcomes: Outcomes, kind: str) -> bytes:
    with drawing():
        return saved(outcomes_figure(outcomes), kind, "Outcomes (simulated)", [outcomes_caption(outcomes)])


def _drawn(statement: Statement, format: str, options: LandscapeOptions, screen: Screen | None) -> Figure:
    makers = {
        "figure": lambda: result_figure(statement, screen),
        "slide": lambda: slide_figure(statement, screen),
        "landscape": lambda: landscape_figure(statement, options),
        "spectrum": lambda: grand_spectrum_figure(statement),
        "noise": lambda: noise_figure(statement),
    }
    if format not in makers:
        raise InputError(f"{format!r} is not a figure. The figures are: {', '.join(makers)}.")
    (figure := makers[format]()).set_label(caption_of(statement, format))
    return figure
