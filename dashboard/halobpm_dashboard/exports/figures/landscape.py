"""The limit by mass among the models and other experiments' limits, as on a paper's last page."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from halobpm._arrays import Band, Floats
from halobpm.io._published import PublishedLimit, PublishedMixing
from halobpm.results.quoting import density_text, error_factor
from halobpm.results.verdict import verdict_of
from halobpm.units import DFSZ, KSVZ, MODEL_BAND, frequency_hz, g_agg_per_gev, mass_ev

from ...colours import BPM, INK, MODELS, PUBLISHED
from ..limit_curve import LimitCurve, Overlay, limit_curve
from ..statement import Statement
from .paper import WIDTH_INCHES, Ruler, drawable, drawing, frequency_ruler, mass_ruler, saved

_MARGIN = 0.04


def landscape_figure(statement: Statement, kind: str, overlays: Sequence[Overlay]) -> bytes:
    """g_aγγ against mass, or χ if a polarization is chosen. Overlays of the other kind are left out."""
    analysis, curve = statement.analysis, limit_curve(statement.analysis)
    others = [
        (each.name, each.mass_ev, each.mixing if isinstance(each, PublishedMixing) else each.g_agg_per_gev)
        for each in overlays
        if isinstance(each, PublishedMixing if curve.on_mixing else PublishedLimit)
    ]
    band = _band_hz(analysis.band_hz, [masses for _, masses, _ in others])
    mass, frequency = mass_ruler(band, True), frequency_ruler(band, True)
    ends = mass_ev(band)
    per_coupling = g_agg_per_gev(1, band, analysis.settings.lambda_mev)
    limits = np.concatenate([curve.line[1], *(values for *_, values in others)])
    limits = np.append(limits[limits > 0], [] if curve.on_mixing else np.outer(MODEL_BAND, per_coupling))
    # An excess can put one window's limit many decades up, which would squash all the rest.
    highest = min(limits.max(), 1e3 * np.quantile(limits, 0.9)) if len(limits) else 1e-12
    low, high = limits.min(initial=highest) / 1.5, 3 * highest

    with drawing():
        figure = Figure(figsize=(WIDTH_INCHES, 4.2), layout="constrained")
        axes = figure.add_subplot(xscale=mass.scale, yscale="log", xlim=mass(ends), ylim=(low, high))
        _own_limit(axes, mass, curve, statement, high)
        for (name, masses, values), colour in zip(others, cycle(PUBLISHED)):
            axes.fill_between(mass(masses), values, high, color=colour, alpha=0.2, linewidth=0, zorder=2)
            axes.plot(mass(masses), values, color=colour, linewidth=0.7, label=f" {drawable(name, 40)}")
        if not curve.on_mixing:
            _models(axes, mass(ends), per_coupling)
        mass.mark(axes.xaxis)
        top = axes.twiny()
        top.set(xscale=frequency.scale, xlim=frequency(band))
        frequency.mark(top.xaxis)
        axes.set_ylabel(
            r"Kinetic mixing $\chi$" if curve.on_mixing else r"$|g_{a\gamma\gamma}|$ (GeV$^{-1}$)"
        )
        for text in figure.legend(loc="outside lower center", ncols=2).get_texts():
            text.set_parse_math(False)
        figure.suptitle(drawable(_caption(statement, curve)), size=7, wrap=True, parse_math=False)
        return saved(figure, kind, statement)


def _band_hz(own: Band, masses: list[Floats]) -> Band:
    frequencies = np.concatenate([own, *map(frequency_hz, masses)])
    low, high = np.nanmin(frequencies), np.nanmax(frequencies)
    margin = max(high / low, 1 + 1e-6) ** _MARGIN
    return float(low / margin), float(high * margin)


def _own_limit(axes: Axes, mass: Ruler, curve: LimitCurve, statement: Statement, top: float) -> None:
    where, limit, factor = mass(mass_ev(curve.line[0])), curve.line[1], error_factor(statement.analysis)
    label = f"{statement.marked(drawable(statement.name, 40))}: {curve.label if len(limit) else 'no limit'}"
    # The outline keeps a run in sight that is narrower than a pixel. On a wide run it would close the holes.
    is_thin = len(limit) and np.ptp(axes.transData.transform([(where[0], top), (where[-1], top)])[:, 0]) < 4
    style = {"color": BPM, "alpha": 1 if is_thin else 0.25, "linewidth": 1.2 if is_thin else 0}
    axes.fill_between(where, limit, top, zorder=3, **style)  # type: ignore[arg-type]
    axes.plot(
        where, limit, color=BPM, linewidth=0.3 if curve.step == "bin" else 1, zorder=4, label=f" {label}"
    )
    if factor > 1:
        band = limit / factor, limit * factor
        axes.fill_between(where, *band, color=BPM, alpha=0.4, linewidth=0, zorder=3, label=" ±1σ error on η")


def _models(axes: Axes, ends: Floats, per_coupling: Floats) -> None:
    steps = np.linspace(0, 1, 50)
    where, scale = (np.interp(steps, [0, 1], each) for each in (ends, per_coupling))
    low, high = np.outer(MODEL_BAND, scale)
    axes.fill_between(
        where, low, high, color=MODELS, linewidth=0, zorder=1, label=" Models, E/N = 5/3 to 44/3"
    )
    for name, coupling in (("KSVZ", KSVZ), ("DFSZ", DFSZ)):
        axes.plot(where, coupling * scale, color=INK, linewidth=0.6, linestyle="--", zorder=5)
        place = where[-1], coupling * scale[-1]
        axes.annotate(name, place, (-3, 2), textcoords="offset points", ha="right", size=7, zorder=6)


def _caption(statement: Statement, curve: LimitCurve) -> str:
    analysis = statement.analysis
    caption = f"{curve.title}. Dark matter density: {density_text(analysis)}."
    return caption if analysis.verdict == "limit" else f"Verdict: {verdict_of(analysis)}. {caption}"
