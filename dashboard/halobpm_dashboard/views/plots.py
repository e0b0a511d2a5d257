"""The plots as HoloViews objects of the user's own, drawn from the same scenes as the page."""

import os
import re
import sys
from dataclasses import replace
from typing import Any

import holoviews as hv
import panel as pn

from halobpm import Analysis, InputError, Run, analyze
from halobpm.common.arrays import Band
from halobpm.common.wording import one_line
from halobpm.results.arrays import checked_band
from halobpm.results.summary import result_marks
from halobpm.results.verdict import verdict_of
from halobpm.rows.provenance import marks_of
from halobpm.units import HZ_PER_UNIT, format_band, unit_named

from .. import colours
from ..choices.couplings import units_of
from ..choices.screen import Screen
from ..scenes.aggregate import aggregate_scene
from ..scenes.axes import frequency_axis
from ..scenes.scene import Scene
from ..scenes.shares import shares_scene
from ..scenes.spectrum import grand_scenes, noise_scene
from ..scenes.update_map import map_scene, screen_frequencies
from .axes import FONT_SIZE
from .elements import Elements, styled
from .internals import is_loaded

_WIDTH, _HEIGHT = 800, 500
_FRAME, _LOW_FRAME = (600, 320), (680, 160)


def plot_map(
    analysis: Analysis, *, unit: str = "gamma", frequency_unit: str = "Hz", band: Band | str | None = None
) -> hv.Overlay:
    """The update of each window by coupling, with the BPM and FT contours and the candidates.

    The updates are the `QuadMesh`, and the contours the curves labelled BPM and FT. Those end wherever no
    limit is claimed.

    Args:
        analysis: What to draw.
        unit: The couplings' unit: "gamma" for g_γ, "ksvz", "gev" for g_aγγ in GeV⁻¹, which is true at
            every frequency of the map, or "chi" for a dark photon's mixing.
        frequency_unit: "Hz", "kHz", "MHz" or "GHz", or "eV" or "ueV", which give the dimension `mass`.
        band: A range to cut into windows instead of the whole run: (low, high) in Hz, or text such as
            "5.66GHz:5.67GHz".

    Returns:
        An `Overlay` for the Bokeh back end.
    """
    screen = _screen(analysis, unit, band, "zoom")
    scene = map_scene(screen, _marks(screen), size=_FRAME)
    return _overlay(screen, _in_frequency_unit(scene, frequency_unit), _HEIGHT)


def plot_aggregate(analysis: Analysis, *, unit: str = "gamma", band: Band | str | None = None) -> hv.Overlay:
    """The aggregate update by coupling, with the limits where it crosses the level.

    The `Curve` labelled BPM has 𝒰 as its value, cut off at 10^±300, and that labelled FT has 1 − 𝓔. A what-if
    also has the curves "BPM, untouched" and "FT, untouched".

    Args:
        analysis: What to draw.
        unit: The couplings' unit, as for `plot_map`. GeV⁻¹ is for the centre of the bins averaged.
        band: A range to average over instead of the whole run, as for `plot_map`.

    Returns:
        An `Overlay` for the Bokeh back end, with FT's exclusion on its right axis.
    """
    screen = replace(_screen(analysis, unit, band, "aggregate_band"), every_bin=True)
    return _overlay(screen, aggregate_scene(screen, _marks(screen), _FRAME, with_inset=False), _HEIGHT)


def plot_candidates(
    analysis: Analysis, *, unit: str = "gamma", frequency_unit: str = "Hz", band: Band | str | None = None
) -> hv.Overlay:
    """Each candidate's share as a bar, on the frequency axis of `plot_map`.

    The `Points` labelled Candidates hold their numbers. A bar that is cut short has a break in it.

    Args:
        analysis: What to draw.
        unit: The unit of the best-fit couplings, as for `plot_map`.
        frequency_unit: As for `plot_map`.
        band: The range whose candidates to draw, as for `plot_map`.

    Returns:
        An `Overlay` for the Bokeh back end.
    """
    screen = _screen(analysis, unit, band, "zoom")
    scene = shares_scene(screen, _marks(screen), size=_LOW_FRAME, with_points=True)
    return _overlay(screen, _in_frequency_unit(scene, frequency_unit), _HEIGHT // 2)


def plot_spectrum(
    analysis: Analysis, *, frequency_unit: str = "Hz", band: Band | str | None = None
) -> hv.Layout:
    """The grand spectrum of all scans together, with the threshold and the candidates, and η beneath it.

    The curves Excess and Sensitivity reach the lowest and the highest bin in each of 800 columns.

    Args:
        analysis: What to draw.
        frequency_unit: As for `plot_map`.
        band: The range to draw, as for `plot_map`.

    Returns:
        A `Layout` of two overlays, for the Bokeh back end.
    """
    screen = _screen(analysis, "gamma", band, "zoom")
    scenes = grand_scenes(screen.analysis, screen_frequencies(screen), _LOW_FRAME, _marks(screen))
    excess, eta = (_in_frequency_unit(scene, frequency_unit) for scene in scenes.values())
    return (_overlay(screen, excess, 350) + styled(_overlay(screen, eta, 220), title="")).cols(1)


def plot_noise(analysis: Analysis) -> hv.Overlay:
    """Each scan's histogram of x against a standard normal, with its width.

    Args:
        analysis: What to draw.

    Returns:
        An `Overlay` for the Bokeh back end, with a `Curve` for each scan.
    """
    screen = _screen(analysis, "gamma", None, "zoom")
    return _overlay(screen, noise_scene(screen.analysis, _FRAME, _marks(screen)), _HEIGHT)


def prepare_notebook() -> None:
    """Loads the HoloViews extension, unless the user has, or this is no notebook."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if not hasattr(shell, "kernel") or is_loaded(hv.extension):
        return
    if not is_loaded(pn.extension):
        pn.config.inline = True  # The scripts then come from the kernel, so that plots work offline.
    hv.extension("bokeh", inline=pn.config.inline, logo=False)


def as_analysis(given: Analysis | Run | str | os.PathLike[str]) -> Analysis:
    """An analysis as it is, or that of a run or a path under the default settings."""
    if isinstance(given, Analysis):
        return given
    if not isinstance(given, Run | str | os.PathLike):
        raise InputError(f"A {type(given).__name__} cannot be drawn. Give the result of halobpm.analyze.")
    return analyze(given)


def _screen(given: Analysis, unit: str, entry: Band | str | None, band_field: str) -> Screen:
    """The screen for a user's arguments. The band goes into its field `band_field`."""
    analysis = as_analysis(given)
    if (name := str(unit).lower()) not in (units := units_of(analysis)):
        raise InputError(f"The unit is {unit!r}, but for this analysis it must be one of {', '.join(units)}.")
    band = checked_band(analysis, entry)
    if band and band[0] == band[1]:
        raise InputError(f"The range {entry!r} has no width. Give two different ends, or one frequency.")
    if band:  # A logarithmic axis cannot start at 0.
        band = max(band[0], analysis.band_hz[0] / 10), band[1]
    return Screen.of(analysis, name, **{band_field: band})


def _in_frequency_unit(scene: Scene, text: str) -> Scene:
    if (unit := unit_named(str(text))) is None:
        raise InputError(f"frequency_unit is {text!r}, but it must be one of {', '.join(HZ_PER_UNIT)}.")
    return replace(scene, x=frequency_axis(scene.x.ends, scene.x.logarithmic, unit))


def _marks(screen: Screen) -> list[str]:
    """The words that stand within a plot as well as in its title, since a title is so easily replaced."""
    analysis = screen.analysis
    return (
        marks_of(analysis.run) + result_marks(analysis) + (["excess"] if analysis.verdict == "excess" else [])
    )


def _title(screen: Screen) -> str:
    marks, verdict = [mark for mark in _marks(screen) if mark != "excess"], verdict_of(screen.analysis)
    title = one_line(screen.analysis.run.name) + (f" ({', '.join(marks)})" if marks else "")
    if verdict.name in ("excess", "no-limit"):
        title += f". Verdict: {verdict.title.lower()}"
    if screen.aggregate_band:
        title += f"\nAveraged over {format_band(screen.aggregate_band, 9)} only"
    # HoloViews would fill in braces, and Bokeh would read $$ or \( as the start of mathematics.
    return re.sub(r"[$\\]", "\\g<0>\N{ZERO WIDTH SPACE}", re.sub("[{}]", r"\g<0>\g<0>", title))


def _overlay(screen: Screen, scene: Scene, height: int) -> hv.Overlay:
    """A scene's elements, titled. An overlay takes its options from its first element, also after a `*`."""
    elements = Elements(scene, itemized=True).all()
    fonts = dict.fromkeys(("title", "labels", "ticks", "cticks", "legend"), FONT_SIZE)
    styled(elements[0], title=_title(screen), width=_WIDTH, height=height, fontsize=fonts)
    legend = {"margin": 0, "spacing": 14, "label_text_font": colours.FONTS}
    options: dict[str, Any] = {"legend_position": "bottom", "legend_cols": 6, "legend_opts": legend}
    return styled(hv.Overlay(elements), **options)
