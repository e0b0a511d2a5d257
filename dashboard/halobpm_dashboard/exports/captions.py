"""The captions of the figures for a paper, ready to paste."""

from halobpm.common.wording import count, first_few, one_line
from halobpm.results.bins import first_threshold
from halobpm.results.formatting import format_limit, format_percent
from halobpm.results.quality import EDGES, noise_of, profile_of, width_text
from halobpm.results.quoting import density_text, error_factor
from halobpm.results.verdict import verdict_of
from halobpm.simulation import Outcomes

from .limit_curve import limit_curve
from .statement import Statement


def caption_of(statement: Statement, format: str) -> str:
    """The caption of the figure of this format, with any verdict that speaks against a limit."""
    analysis, name = statement.analysis, statement.marked(statement.name)
    words = {"landscape": _landscape, "spectrum": _spectrum, "noise": _noise}.get(format, _result)(statement)
    verdict = "" if analysis.verdict == "limit" else f" Verdict: {verdict_of(analysis)}."
    return one_line(f"{name}. {words}{verdict}")


def _result(statement: Statement) -> str:
    analysis = statement.analysis
    band, level = analysis.quoted, format_percent(analysis.settings.level)
    return (
        "(a) The update of each window by coupling, blue where an axion became less likely and red where it "
        f"became likelier, with the BPM and threshold (FT) contours at {level}. The bars are the candidates' "
        "shares: each one's probability now, relative to the whole run's before. (b) The same update, "
        f"averaged over {band.text}. A limit is where a curve last crosses {level}: BPM "
        f"gives {format_limit(band.limit.bpm)} and FT {format_limit(band.limit.ft)}. "
        f"Dark matter density: {density_text(analysis)}."
    )


def _landscape(statement: Statement) -> str:
    analysis, curve = statement.analysis, limit_curve(statement.analysis)
    words = f"{curve.title}. Dark matter density: {density_text(analysis)}."
    if not len(curve.line[0]):
        return f"{words} No {curve.step} has a limit."
    around = "the running median of the limits" if curve.step == "bin" else "the limit"
    return f"{words} The band around {around} is the ±1σ error on η." if error_factor(analysis) > 1 else words


def _spectrum(statement: Statement) -> str:
    analysis = statement.analysis
    scans = f", of all {len(analysis.scans)} scans together" if len(analysis.scans) > 1 else ""
    return (
        f"The grand spectrum{scans}: the normalized power excess at each axion frequency. The dashed line is "
        f"the threshold for a rescan, {first_threshold(analysis):g}σ, and the numbered points are the "
        "candidates. Below is the sensitivity η, the signal-to-noise ratio of an axion with g_γ = 1."
        + (" Vetoed bins are left out." if analysis.run.veto.any() else "")
        + (" Reset ranges are shaded." if analysis.resets else "")
    )


def _noise(statement: Statement) -> str:
    scans = [noise for noise in noise_of(statement.analysis) if noise.n_measured]
    widths = first_few([f"{width_text(noise)} in scan {noise.scan}" for noise in scans], most=6)
    n_beyond = int(sum(profile_of(noise).counts[[0, -1]].sum() for noise in scans))
    return (
        "The distribution of the normalized power excess x, against a standard normal (dashed). Away from "
        f"spikes, its width is {widths or 'not measured'}."
        + (f" Beyond ±{EDGES[-1]:g}σ, and not drawn: {count(n_beyond, 'measurement')}." if n_beyond else "")
    )


def outcomes_caption(outcomes: Outcomes) -> str:
    return (
        f"The updates that {count(outcomes.trials, 'simulated run')} without an axion give, for an axion "
        f"with a mean excess of {outcomes.mu:g}σ and one rescan after each excess above "
        f"{outcomes.threshold:g}σ. (a) The total update of one bin. (b) The aggregate update of "
        f"{count(outcomes.bins, 'independent bin')}, with each median dashed. Points are simulated, and "
        "solid lines are analytic."
    )
