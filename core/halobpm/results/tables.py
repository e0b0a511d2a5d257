"""The results as tables of plain values, which CSV, HEPData and pandas hold in their own ways."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..common.wording import one_line
from ..limits import Window
from ..units import KSVZ, format_frequency, g_agg_per_gev, mass_ev
from .bins import n_bins_in
from .claims import Claim, Claims, windows_over
from .formatting import format_chance, format_power, format_share, format_with_error
from .limit_steps import MOST_BIN_ROWS, bin_steps, mixing_limits
from .quoting import NO_LOOK_ELSEWHERE, convention_meaning, dark_photon, dark_photon_text, error_factor
from .update_map import Curves, UpdateMap, plotted_couplings

if TYPE_CHECKING:
    from ..analysis import Analysis

Cell = float | int | str | None
_JUDGED = {"negative": "below", "positive": "above"}
_MOST_MAP_RANGES, _MOST_SCANS_IN_TEXT = 400, 8


@dataclass(frozen=True)
class Column:
    """One column of an exported table."""

    key: str
    """Its name in a CSV file."""
    title: str
    """Its name in HEPData, which reads LaTeX. A column without one is left out there."""
    unit: str
    values: Sequence[Cell]
    is_limit: bool = False
    """Whether it is a limit that moves with an error on η."""


@dataclass(frozen=True)
class Table:
    """One exported table, with the words that explain it."""

    name: str
    description: str
    ranges: Sequence[tuple[Column, Column]]
    """The low and the high ends of the ranges that the rows stand for, if they stand for any."""
    columns: Sequence[Column]

    @property
    def all_columns(self) -> list[Column]:
        return [*(end for ends in self.ranges for end in ends), *self.columns]

    def __len__(self) -> int:
        return len(self.columns[0].values)


def tables_of(analysis: Analysis, claims: Sequence[Claim], most_bins: int = MOST_BIN_ROWS) -> list[Table]:
    """Builds the tables of an export: limits, windows, curves, candidates, unclaimed ranges and bins."""
    at_centre = "Couplings in 1/GeV are for the centre of the range. A missing value means no limit."
    pieces, own_limits = _limit_columns(analysis, claims)
    own_limits.append(Column("window", "Window", "", [claim.window for claim in claims]))
    if error_factor(analysis) > 1:
        own_limits += _band(analysis, "limit_bpm", [claim.limit_bpm for claim in claims])
    if photon := dark_photon(analysis):
        own_limits.append(_mixing("limit_bpm", "BPM limit on", mixing_limits(analysis, list(claims))))
        at_centre += f" The kinetic mixing of a dark photon is for {dark_photon_text(photon)}."
    return [
        *_aggregate_limits(analysis, at_centre),
        Table(
            "windows",
            "The limits of each window. One that has an unclaimed range or a weak stretch within it has a "
            "row for each piece. " + at_centre,
            pieces,
            own_limits,
        ),
        _curves(analysis),
        _candidates(analysis),
        _unclaimed(analysis),
        *([_bins(analysis, most_bins)] if analysis.quoted.limit_by_bin else []),
    ]


def map_table(analysis: Analysis, claims: Sequence[Claim]) -> Table:
    """The update of each claimed range at each coupling, from which others can derive limits of their own."""
    sums, couplings = analysis._sums, plotted_couplings(analysis)[::2]
    windows = windows_over(sums, sums.all_bins, analysis.settings.windows)
    updates = UpdateMap(analysis, couplings, None, windows).log10_update
    pieces = [(*claim[:2], claim.window - 1, claim.weakening) for claim in claims if not claim.unclaimed]
    where = "It has no rows where no limit is claimed."
    if len(pieces) > max(_MOST_MAP_RANGES, len(windows)):
        weakest = dict(sorted(piece[2:] for piece in pieces))
        pieces = [(windows.low_hz[n].item(), windows.high_hz[n].item(), n, weakest[n]) for n in weakest]
        where = "It says nothing about the ranges in the table of unclaimed ones."
    low, high = ([piece[end] for piece in pieces for _ in couplings] for end in (0, 1))
    values = [value for _, _, window, _ in pieces for value in updates[window].tolist()]
    columns = [
        Column(
            "coupling",
            r"Coupling $g_\gamma$",
            "",
            np.outer([piece[3] for piece in pieces], couplings).ravel().tolist(),
        ),
        Column("log10_update", r"$\log_{10}$ of the BPM update", "", values),
    ]
    description = f"The BPM update of each window at each coupling. {where}"
    return Table("map", description, _ranges(low, high)[:1], columns)


def _aggregate_limits(analysis: Analysis, at_centre: str) -> list[Table]:
    """The result over the quoted band, a row for each of its ranges. Then the bare limits over every bin."""
    quoted, limit = analysis.quoted, analysis.quoted.limit
    rows = [Window(*band, n_bins_in(analysis, band), limit.bpm, limit.ft) for band in quoted.ranges_hz]
    ranges, columns = _limit_columns(analysis, rows)
    columns.append(Column("scan_time_ratio", "Scan-time ratio", "", [quoted.scan_time_ratio] * len(rows)))
    if found := quoted.limit_with_error:
        centres, marginal = [sum(band) / 2 for band in quoted.ranges_hz], [found.marginal] * len(rows)
        columns += _couplings(analysis, "limit_marginal", "Marginal BPM limit on", marginal, centres)
        columns += _band(analysis, "limit_bpm", [limit.bpm] * len(rows))
    if dark_photon(analysis):
        columns.append(_mixing("limit_bpm", "BPM limit on", [quoted.limit_dark_photon] * len(rows)))
    over = (
        "The limits of the aggregate, which hold on average over {} and not in unclaimed ranges. " + at_centre
    )
    if not quoted.name:
        return [Table("limits", over.format("the run"), ranges, columns)]
    whole = Window(*analysis.band_hz, analysis.n_bins, analysis.limit.bpm, analysis.limit.ft)
    return [
        Table(
            quoted.name.split()[0], over.format(f"all ranges of the {quoted.name} together"), ranges, columns
        ),
        Table("limits", over.format("every bin"), *_limit_columns(analysis, [whole])),
    ]


def _bins(analysis: Analysis, most: int) -> Table:
    steps, convention, photon = bin_steps(analysis, most), analysis.settings.convention, dark_photon(analysis)
    limits, centres = steps.limit.tolist(), ((steps.low_hz + steps.high_hz) / 2).tolist()
    title = f"Limit by bin ({convention}) on"
    columns = [Column("n_bins", "Bins in the range", "", steps.n_bins.tolist())]
    columns += _couplings(analysis, "limit", title, limits, centres, is_limit=True)
    if error_factor(analysis) > 1:
        columns += _band(analysis, "limit", limits)
    if photon and photon.polarization != "fixed":
        columns.append(_mixing("limit", title, (steps.limit * photon.per_coupling).tolist()))
    description = (
        f"The limit of each bin under the {convention} convention. "
        f"{convention_meaning(analysis, convention)} {NO_LOOK_ELSEWHERE} A bin without a limit has no row, "
        "and a row of several gives their weakest."
    )
    return Table("bins", description, _ranges(steps.low_hz.tolist(), steps.high_hz.tolist()), columns)


def _band(analysis: Analysis, key: str, limits: Sequence[float | None]) -> list[Column]:
    """The ends of the band in g_γ. They have no title, as HEPData holds errors with their values."""
    factor = error_factor(analysis)
    return [
        Column(f"{key}_{end}", "", "", [limit and limit * scale for limit in limits])
        for end, scale in (("low", 1 / factor), ("high", factor))
    ]


def _mixing(key: str, title: str, mixings: Sequence[float | None]) -> Column:
    return Column(f"{key}_mixing", rf"{title} $\chi$", "", mixings, is_limit=True)


def _unclaimed(analysis: Analysis) -> Table:
    found = Claims(analysis).unclaimed()
    ranges = _ranges([each.low_hz for each in found], [each.high_hz for each in found])
    description = (
        "The ranges in which no limit is claimed, and why. Unfinished ones lack only the FT limit. Ranges "
        "with different reasons may overlap."
    )
    return Table(
        "unclaimed", description, ranges, [Column("reason", "Reason", "", [each.reason for each in found])]
    )


def _ranges(low: Sequence[float], high: Sequence[float]) -> list[tuple[Column, Column]]:
    frequency = Column("low_hz", "Frequency", "Hz", low), Column("high_hz", "Frequency", "Hz", high)
    return [frequency, (_mass("low_mass_ev", low), _mass("high_mass_ev", high))]


def _limit_columns(
    analysis: Analysis, windows: Sequence[Window] | Sequence[Claim]
) -> tuple[list[tuple[Column, Column]], list[Column]]:
    low, high = [window.low_hz for window in windows], [window.high_hz for window in windows]
    centres = [(window.low_hz + window.high_hz) / 2 for window in windows]
    columns = [Column("n_bins", "Bins in the range", "", [window.n_bins for window in windows])]
    for key, name in (("limit_bpm", "BPM"), ("limit_ft", "FT")):
        limits = [getattr(window, key) for window in windows]
        columns += _couplings(analysis, key, f"{name} limit on", limits, centres, is_limit=True)
    return _ranges(low, high), columns


def _curves(analysis: Analysis) -> Table:
    couplings = plotted_couplings(analysis)
    curves, centres = Curves(analysis, couplings, quoted=True), [analysis.quoted.centre_hz] * len(couplings)
    columns = _couplings(analysis, "coupling", "Coupling", couplings.tolist(), centres)
    for name in ("bpm", "bt1", "bt2"):
        title = rf"$\log_{{10}}$ of the aggregate {name.upper()} update"
        columns.append(Column(f"log10_update_{name}", title, "", curves.log10_mean(name).tolist()))
    columns.append(
        Column("exclusion", "FT exclusion", "", (1 - 10 ** curves.log10_mean("ft")).clip(0).tolist())
    )
    description = (
        f"The aggregate updates and the exclusion over the {analysis.quoted.name or 'run'}. "
        "Couplings in 1/GeV are for its centre."
    )
    return Table("curves", description, [], columns)


def _mass(key: str, frequency_hz: Sequence[float]) -> Column:
    return Column(key, "$m_a$", "eV", mass_ev(frequency_hz).tolist())


def _couplings(
    analysis: Analysis,
    key: str,
    title: str,
    couplings: Sequence[float | None],
    frequency_hz: Sequence[float],
    is_limit: bool = False,
) -> list[Column]:
    """One quantity as g_γ, as a multiple of KSVZ and as g_aγγ."""
    scales = g_agg_per_gev(1, frequency_hz, analysis.settings.lambda_mev).tolist()
    in_ksvz = [None if g is None else g / KSVZ for g in couplings]
    per_gev = [None if g is None else g * scale for g, scale in zip(couplings, scales, strict=True)]
    return [
        Column(key, rf"{title} $g_\gamma$", "", couplings, is_limit),
        Column(f"{key}_ksvz", rf"{title} $g_\gamma/g_\gamma^\mathrm{{KSVZ}}$", "", in_ksvz, is_limit),
        Column(f"{key}_per_gev", rf"{title} $g_{{a\gamma\gamma}}$", "GeV$^{-1}$", per_gev, is_limit),
    ]


# ── The one table of candidates: as columns for the exports, as records for JSON, and as rows of text.


def excess_by_scan(analysis: Analysis) -> dict[str, list[float | None]]:
    """Each candidate's x, for every scan that measured any of them."""
    seen = [{each.scan: each.excess for each in found.measurements} for found in analysis.candidates]
    met = set().union(*seen)
    return {scan: [own.get(scan) for own in seen] for scan in analysis.scans if scan in met}


def _candidates(analysis: Analysis) -> Table:
    found = analysis.candidates

    def column(key: str, title: str) -> Column:
        return Column(key, title, "", [getattr(each, key) for each in found])

    frequency = [each.frequency_hz for each in found]
    errors = [each.coupling_error for each in found]
    excesses = [
        one_line("; ".join(f"scan {seen.scan}: {seen.excess:.6g}" for seen in each.measurements))
        for each in found
    ]
    columns = [
        Column("frequency_hz", "Frequency", "Hz", frequency),
        _mass("mass_ev", frequency),
        Column("rank", "Rank", "", range(1, len(found) + 1)),
        *_couplings(analysis, "coupling", "Best-fit", [each.coupling for each in found], frequency),
        column("log10_update", r"$\log_{10}$ of the update"),
        column("log10_share", r"$\log_{10}$ of the share"),
        Column("reset", "Reset (1) or not (0)", "", [int(each.reset) for each in found]),
        column("status", "Threshold status"),
        Column("excesses", "", "", excesses),
        *_couplings(analysis, "coupling_error", "Statistical error of", errors, frequency),
        column("excess", "Local significance"),
        column("global_p", "Global chance"),
        column("global_excess", "Global significance"),
    ]
    for scan, values in excess_by_scan(analysis).items():
        # A label that could break a header gives way to the scan's place.
        name = scan if re.fullmatch(r"[\w.:-]+", scan) else f"({analysis.scans.index(scan) + 1})"
        columns.append(Column(f"excess_scan_{name}", f"Excess in scan {name}", "", values))
    description = (
        "The least-unlikely candidates, best first. The global chance is how often noise alone gives so high "
        "a local significance, anywhere in such a run. Resets change neither the order nor the shares."
    )
    return Table("candidates", description, [], columns)


def candidate_records(analysis: Analysis) -> list[dict[str, Cell]]:
    columns = [column for column in _candidates(analysis).columns if column.title]
    return [
        {column.key: column.values[index] for column in columns} | {"reset": found.reset}
        for index, found in enumerate(analysis.candidates)
    ]


def candidate_rows(analysis: Analysis) -> list[list[str]]:
    """Gives a header, and a row for each candidate. Of many scans, only the first few have a column."""
    scans = dict(list(excess_by_scan(analysis).items())[:_MOST_SCANS_IN_TEXT])
    header = ["#", "Frequency", "Mass (µeV)", "g/KSVZ", "Local", "By noise", "Global", "Update", "Share"]
    return [[*header, *(f"x, scan {scan}" for scan in scans), "Threshold"]] + [
        [
            str(index + 1),
            format_frequency(found.frequency_hz),
            f"{mass_ev(found.frequency_hz) * 1e6:.7g}",
            format_with_error(found.coupling / KSVZ, found.coupling_error / KSVZ),
            f"{found.excess:.1f}σ",
            format_chance(found.log10_global_p),
            f"{found.global_excess:.1f}σ",
            format_power(found.log10_update),
            format_share(found.log10_share),
            *("–" if values[index] is None else f"{values[index]:.2f}" for values in scans.values()),
            _JUDGED.get(found.status, found.status) + (", reset" if found.reset else ""),
        ]
        for index, found in enumerate(analysis.candidates)
    ]
