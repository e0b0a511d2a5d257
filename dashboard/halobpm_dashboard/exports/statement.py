"""What every export says about where its numbers came from."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from halobpm import Analysis, __version__
from halobpm.common.arrays import Band
from halobpm.common.wording import one_line, significant
from halobpm.results.changes import Comparison
from halobpm.results.claims import Claims
from halobpm.results.formatting import format_limit
from halobpm.results.quoting import NO_LOOK_ELSEWHERE, chosen_ways, density_text
from halobpm.results.summary import (
    both_limits,
    extent,
    result_marks,
    selection_rows,
    unclaimed_counts,
    weakening_text,
)
from halobpm.results.verdict import verdict_of
from halobpm.rows.provenance import VetoReasons, array_checksum, combined_runs, marks_of

from ..choices.minutes import Minutes, Topic, reasons_for, recorded, topics_of
from ..choices.options import OPTIONS, hz_text
from ..choices.screen import Interval, Published, Screen

# Programs read comment lines in any code page, so the text formats spell our own symbols out.
_SPELLED_OUT = str.maketrans(
    {"Λ": "Lambda", "γ": "gamma", "η": "eta", "ρ": "rho", "χ": "chi", "σ": " sigma", "±": "+-"}
    | dict(zip("×µ−⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "xu--0123456789", strict=True))
)
_NOT_MEASURED = {"simulated": "SIMULATED, not a measurement", "injected": "an axion was INJECTED in software"}


class Fact(NamedTuple):
    """One labelled line of a statement."""

    label: str
    text: str
    verbatim: bool = False
    """Whether it is mostly the user's own words, which no format may respell."""


@dataclass(frozen=True)
class Statement:
    """An analysis with all else that an export may give. Each format takes what it has a place for."""

    analysis: Analysis
    reasons: Mapping[Band, str] = field(default_factory=dict)
    command: str | None = None
    folder: str = ""
    """What stands before the run's name in a title."""
    title: str = ""
    """What the user calls the run, in place of its name."""
    comparison: Comparison | None = None
    minutes: Minutes = ()
    screen: Screen | None = None
    """What a page shows. The figure, the slide and the report's comparison follow it."""
    overlays: Sequence[Published] = ()
    mass_range_hz: Band | None = None
    coupling_range: Interval | None = None
    """The landscape's other limits, and its axes. The second is in GeV⁻¹, or χ."""
    with_bins: bool = False
    """Whether HEPData gets each bin's x and η."""

    @cached_property
    def topics(self) -> list[Topic]:
        """The minutes by candidate, with undated entries for any decisions that they lack."""
        return topics_of(recorded(self.minutes, self.analysis, self.reasons), self.analysis)

    @property
    def marks(self) -> list[str]:
        """What must stand beside the numbers wherever they appear."""
        return marks_of(self.analysis.run) + result_marks(self.analysis)

    @property
    def stamps(self) -> list[str]:
        """The words that stay on a figure: the marks, and that there is an excess."""
        return [*self.marks, "excess"] if self.analysis.verdict == "excess" else self.marks

    @property
    def name(self) -> str:
        return one_line(self.title or self.folder + self.analysis.run.name)

    def marked(self, text: str) -> str:
        """A text with the marks after it in brackets."""
        return f"{text} ({', '.join(self.marks)})" if self.marks else text

    @cached_property
    def facts(self) -> list[Fact]:
        """The verdict, the input, the choices and what is not claimed, each as one line of printable text."""
        verdict = Fact("Verdict", str(verdict_of(self.analysis)))
        found = [verdict, *self._about_the_input(), *self._about_the_choices(), *self._about_the_claims()]
        return [fact._replace(text=one_line(fact.text)) for fact in found]

    @property
    def further_limits(self) -> list[Fact]:
        """The limits by bin, with errors and on dark photons, as far as they were asked for."""
        found = [
            Fact(self.marked(way.name), f"{way.value}. {way.meaning}") for way in chosen_ways(self.analysis)
        ]
        return [*found, Fact("Note", NO_LOOK_ELSEWHERE)] if self.analysis.quoted.limit_by_bin else found

    def lines(self) -> list[str]:
        """The verdict, the facts, the aggregate limits and the warnings, for the head of a text file."""
        warnings = (Fact("Warning", one_line(warning)) for warning in self.analysis.warnings)
        facts = [*self.facts, *self._about_the_limits(), *warnings]
        return [f"{plain(label)}: {text if verbatim else plain(text)}" for label, text, verbatim in facts]

    def _about_the_limits(self) -> Iterator[Fact]:
        quoted = self.analysis.quoted
        if quoted.name:
            yield Fact(quoted.name.capitalize(), quoted.text)
        for name, limit in (("BPM", quoted.limit.bpm), ("FT", quoted.limit.ft)):
            label = f"{name} limit over the {quoted.name}" if quoted.name else f"Aggregate {name} limit"
            yield Fact(self.marked(label), format_limit(limit))
        if quoted.weakened_by:
            yield Fact("Weakened by", weakening_text(quoted.weakened_by))
        if not verdict_of(self.analysis).excess:
            ratio = quoted.scan_time_ratio
            yield Fact(self.marked("Scan-time ratio"), "none" if ratio is None else significant(ratio))
        if self.analysis.resets:
            yield Fact(self.marked("Outside the resets"), both_limits(quoted.limit_outside_resets))
        yield from self.further_limits
        if quoted.name:
            yield Fact(self.marked("Over every bin"), both_limits(self.analysis.limit))

    def _about_the_input(self) -> Iterator[Fact]:
        run, provenance = self.analysis.run, self.analysis.run.provenance
        if self.title:
            yield Fact("Title", self.title, verbatim=True)
        yield Fact("Input", str(provenance.get("file", run.name)), verbatim=True)
        checksum = provenance.get("sha256") or f"{array_checksum(run)} (of the arrays, as there is no file)"
        yield Fact("SHA-256", checksum)
        for other in provenance.get("other_files", ()):
            if "file" in other:
                label = "Veto file" if other["role"] == "veto_file" else "Rescan file"
                yield Fact(label, f"{other['file']}, SHA-256 {other['sha256']}", verbatim=True)
        yield from (Fact("Combined from", sentence, verbatim=True) for sentence in combined_runs(run))
        yield from (Fact("Reading", sentence, verbatim=True) for sentence in provenance.get("reading", ()))
        cautions = [_NOT_MEASURED[mark] for mark in marks_of(run)]
        yield Fact("Data", "; ".join([*cautions, extent(self.analysis)]))
        yield Fact("Version", f"halobpm {__version__}")

    def _about_the_choices(self) -> Iterator[Fact]:
        analysis, settings = self.analysis, self.analysis.settings
        single = [option for option in OPTIONS.values() if not option.repeatable and option.is_set(settings)]
        flags = (f"--{each.flag} {text or ''}".strip() for each in single for text in each.texts(settings))
        yield Fact("Options", " ".join(flags))
        yield Fact("Λ", f"{settings.lambda_mev!r} MeV")
        yield Fact("Dark matter density", density_text(analysis))
        if analysis.what_if:
            yield Fact(
                "WHAT-IF",
                "resets, dropped scans and cut rows are chosen after seeing the data, and can exclude a "
                "real axion",
            )
        if not analysis.resets:
            yield Fact("Resets", "none")
        reasons = reasons_for(analysis, self.reasons)
        yield from (_on_range("Reset", band, reasons.get(band)) for band in analysis.resets)
        yield from (Fact("Dropped scan", str(label), verbatim=True) for label in settings.drop_scan)
        for band in analysis.omitted:
            yield _on_range("Omitted", band, reasons.get(band), " (the limits say nothing here)")
        yield from (Fact(label, text, label == "Normalized") for label, text in selection_rows(analysis))
        yield from (Fact("Command", line, verbatim=True) for line in (self.command or "").splitlines())

    def _about_the_claims(self) -> Iterator[Fact]:
        if counts := unclaimed_counts(self.analysis):
            yield Fact("No limit is claimed in", counts)
        reasons = VetoReasons(self.analysis.run)
        for band in Claims(self.analysis).ranges("vetoed").tolist():
            yield _on_range("Vetoed", band, reasons.within(band))


def _on_range(label: str, band: Band, reason: str | None, remark: str = "") -> Fact:
    because = f", because: {reason}" if reason else ""
    return Fact(label, f"{hz_text(band[0])} Hz to {hz_text(band[1])} Hz{remark}{because}", verbatim=True)


def plain(text: str) -> str:
    """A text with halobpm's own symbols spelled out in ASCII."""
    return re.sub("[⁻⁰¹²³⁴-⁹]+", r"^\g<0>", text).translate(_SPELLED_OUT)
