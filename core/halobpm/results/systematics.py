"""Checks of a run's processing: the result under other choices, and the fate of injected axions."""

from __future__ import annotations

import math
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from ..common.wording import one_line
from ..limits import band_factor
from ..rows.provenance import at, processing_records
from ..settings import parse_errors
from ..units import LINEWIDTH, format_frequency
from .bins import first_threshold
from .formatting import format_limit, format_with_error
from .tables import Column, Table

if TYPE_CHECKING:
    from ..analysis import Analysis

_FAR_OFF = 4  # In standard deviations.


def outcome_of(analysis: Analysis) -> dict[str, Any]:
    """What a variation records: the quoted limits, the verdict and the best candidate."""
    best = next(iter(analysis.candidates), None)
    names = "frequency_hz", "excess", "coupling"
    candidate = {name: getattr(best, name) for name in names} if best else None
    result = {"limit": asdict(analysis.quoted.limit), "verdict": analysis.verdict}
    return result | {"what_if": analysis.what_if, "candidate": candidate}


def systematics_table(analysis: Analysis) -> Table:
    """A row for the run as it was processed and for each variation, and then one for each error on η."""
    records = [each for each in processing_records(analysis.run._provenance) if isinstance(each, dict)]
    varied = records[0].get("variations") if len(records) == 1 else None
    outcomes = [records[0].get("nominal"), *varied] if varied and isinstance(varied, list) else []
    errors = parse_errors(analysis.settings.sensitivity_error)
    names = [f"{at(each, 'flag')} = {at(each, 'value')}" for each in outcomes[1:]]
    names = ["as processed", *names] if outcomes else []
    names += [f"{name}, an error of {size:g} on η" for name, size in errors.items()]

    def column(key: str, title: str, *keys: str, unit: str = "") -> Column:
        cells = (at(each, *keys) for each in outcomes)
        numbers = [cell if isinstance(cell, float) and math.isfinite(cell) else None for cell in cells]
        return Column(key, title, unit, [*numbers, *[None] * len(errors)])

    columns = [Column("variation", "Variation", "", [*map(one_line, names)])]
    for name in ("bpm", "ft"):
        limits = column(f"limit_{name}", rf"{name.upper()} limit on $g_\gamma$", "limit", name)
        values: list[Any] = [*limits.values[: len(outcomes)]]
        factors = [
            each / values[0] if row and each and values[0] else None for row, each in enumerate(values)
        ]
        changes = [each and 100 * (each - 1) for each in (*factors, *map(band_factor, errors.values()))]
        columns += [limits, Column(f"change_{name}", f"Change of the {name.upper()} limit", "%", changes)]
    columns += [
        column("frequency_hz", "Best candidate", "candidate", "frequency_hz", unit="Hz"),
        column("excess", "Its local significance", "candidate", "excess"),
        column("coupling", r"Its best-fit $g_\gamma$", "candidate", "coupling"),
        Column("verdict", "Verdict", "", [*map(_verdict_text, outcomes), *[None] * len(errors)]),
    ]
    description = (
        "How the quoted limits move. A variation processes the raw spectra again with one choice changed, "
        "and is analyzed with the default options. An error on η moves a limit either way."
    )
    return Table("systematics", description, [], columns)


def _verdict_text(outcome: object) -> str:
    return one_line(f"{at(outcome, 'verdict')}{' (what-if)' if at(outcome, 'what_if') else ''}")


def systematics_rows(analysis: Analysis) -> list[list[str]]:
    """That table as text, under a header. Empty if it has no rows."""
    rows = [["Variation", "BPM limit", "Change", "FT limit", "Change", "Best candidate", "Verdict"]]
    cells: Any = zip(*(column.values for column in systematics_table(analysis).columns), strict=True)
    for name, bpm, bpm_change, ft, ft_change, hz, excess, coupling, verdict in cells:
        limits = [
            text
            for limit, change in ((bpm, bpm_change), (ft, ft_change))
            for text in (
                format_limit(limit) if verdict else "",
                "–" if change is None else f"{change:+z.1f}%" if verdict else f"±{change:.1f}%",
            )
        ]
        best = f"{format_frequency(hz)}, {excess:.1f}σ, {format_limit(coupling)}" if hz and excess else ""
        rows.append([name, *limits, best, verdict or ""])
    return rows if len(rows) > 1 else []


def injection_of(analysis: Analysis, frequency_hz: float, coupling: float) -> dict[str, Any]:
    """What came back of an injected axion: the highest bin within a linewidth or a bin of it."""
    bins = analysis._sums.bins
    spacing = np.diff(bins.frequency[:1000]).min(initial=frequency_hz) if len(bins) > 1 else 0
    reach = max(LINEWIDTH * frequency_hz, spacing)
    near = np.arange(*bins.span((frequency_hz - reach, frequency_hz + reach)))
    injected = {"injected_hz": frequency_hz, "injected_coupling": coupling}
    if not len(near := near[bins.live[near]]):
        empty = dict.fromkeys(("expected_excess", "frequency_hz", "excess", "coupling"))
        return injected | empty | {"outcome": "lost: no spectrum measures a line there"}
    eta, offsets = np.sqrt(bins.b[near]), abs(bins.frequency[near] - frequency_hz)
    excesses = bins.a[near] / eta
    peak, expected = excesses.argmax(), float(coupling**2 * eta[offsets.argmin()])
    excess = float(excesses[peak])
    outcome = "found" if excess >= first_threshold(analysis) else "below the threshold"
    if excess < 0.9 * expected - _FAR_OFF:
        outcome = f"{'partly lost' if outcome == 'found' else 'lost'}: processing took it away"
    elif excess > 1.1 * expected + _FAR_OFF:
        outcome = "hidden by a stronger line that was there"
    return injected | {
        "expected_excess": expected,
        "frequency_hz": float(bins.frequency[near[peak]]),
        "excess": excess,
        "coupling": math.sqrt(max(excess, 0) / eta[peak]),
        "outcome": outcome,
    }


def injection_rows(injections: list[dict[str, Any]]) -> list[list[str]]:
    """Those results as text, under a header. Empty without any."""
    rows = [["Injected at", "g_γ", "Expected", "Came back at", "g_γ", "Local", "Outcome"]]
    for each in injections:
        back, excess, coupling = ["–"] * 4, each["excess"], each["coupling"]
        if excess is not None:
            fit = format_with_error(coupling, coupling / (2 * excess)) if excess > 1 else "–"
            back = [
                f"{each['expected_excess']:.1f}σ",
                format_frequency(each["frequency_hz"]),
                fit,
                f"{excess:.1f}σ",
            ]
        rows.append(
            [format_frequency(each["injected_hz"]), f"{each['injected_coupling']:g}", *back, each["outcome"]]
        )
    return rows if injections else []
