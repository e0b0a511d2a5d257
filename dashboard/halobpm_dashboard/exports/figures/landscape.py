"""The landscape figure: the limit by mass among the models and other experiments' limits."""

from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from halobpm.io.published import PublishedMixing
from halobpm.results.quoting import error_factor
from halobpm.units import frequency_hz

from ...colours import RULE
from ...scenes.landscape import Box, Limits, landscape
from ..limit_curve import LandscapeOptions, limit_curve
from ..statement import Statement
from .drawing import draw, pixels
from .paper import WIDTH_INCHES

_HEIGHT_INCHES = 4.1
_FRAME_INCHES = 6.1, 3.2


def landscape_figure(statement: Statement, options: LandscapeOptions) -> Figure:
    """g_aγγ against mass, or χ if a polarization is chosen. Overlays of the other kind are left out."""
    analysis, curve = statement.analysis, limit_curve(statement.analysis)
    others = [
        (
            each.name,
            frequency_hz(each.mass_ev),
            each.mixing if isinstance(each, PublishedMixing) else each.g_agg_per_gev,
        )
        for each in options.overlays
        if isinstance(each, PublishedMixing) == curve.on_mixing
    ]
    limits = Limits(
        own=(statement.name, *curve.line),
        band_hz=analysis.band_hz,
        error_factor=error_factor(analysis),
        by_bin=curve.step == "bin",
        others=others,
        lambda_mev=None if curve.on_mixing else analysis.settings.lambda_mev,
    )
    scene, inset = landscape(
        limits, statement.stamps, pixels(*_FRAME_INCHES), options.band_hz, options.heights
    )
    figure = Figure(figsize=(WIDTH_INCHES, _HEIGHT_INCHES), layout="constrained")
    draw(axes := figure.add_subplot(), scene)
    if inset:
        left, bottom, width, height = _bounds(inset.place)
        panel = Rectangle((left, bottom), width, height, fc="white", ec=RULE, linewidth=0.4, zorder=4)
        panel.set_transform(axes.transAxes)
        axes.add_artist(panel)
        draw(small := axes.inset_axes(_bounds(inset.frame)), inset.scene, most_ticks=4)
        small.tick_params(labelsize=6, length=2, pad=1.5)
        small.xaxis.label.set_fontsize(6)
        small.xaxis.labelpad = 1
    return figure


def _bounds(box: Box) -> tuple[float, float, float, float]:
    (left, right), (bottom, top) = box
    return left, bottom, right - left, top - bottom
