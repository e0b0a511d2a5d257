"""The numbers that the file's script works from. They are sums over many bins, never the bins themselves."""

from base64 import b64encode
from typing import Any

import numpy as np

from halobpm import Analysis
from halobpm.common.arrays import Floats
from halobpm.limits import EXCESS_UPDATE
from halobpm.results.bins import is_logarithmic
from halobpm.results.candidate_sums import FRAMEWORKS, SUBSTEPS, CandidateSums, Part
from halobpm.results.formatting import format_share, format_sigma
from halobpm.results.update_map import Curves, UpdateMap, plotted_couplings
from halobpm.results.verdict import verdict_of
from halobpm.units import DFSZ, HZ_PER_UNIT, KSVZ, frequency_unit, g_agg_per_gev

from ... import colours

_FORMAT_VERSION = 4


def payload(analysis: Analysis) -> dict[str, Any]:
    """The data of the file, ready for JSON."""
    untouched = analysis.replace(reset=(), reset_top=0, drop_scan=())
    clusters = [found.cluster_hz for found in analysis.candidates]
    all_off = analysis.replace(reset=[*analysis.resets, *clusters], reset_top=0)
    plotted = plotted_couplings(untouched, analysis, all_off)
    parts, curves = CandidateSums(analysis, plotted), Curves(untouched, plotted, quoted=True)
    return {
        "format_version": _FORMAT_VERSION,
        "level": analysis.settings.level,
        "excess_update": EXCESS_UPDATE,
        "unreliable": analysis.verdict == "unreliable",
        "scans_dropped": bool(analysis.settings.drop_scan),
        "rows_cut": untouched.what_if,
        "couplings": parts.couplings.tolist(),
        "plotted": parts.couplings.searchsorted(plotted).tolist(),
        "substeps": SUBSTEPS,
        "beyond": {name: parts.log_beyond(name) for name in FRAMEWORKS},
        "rest": _part(parts.rest()),
        "quoted_rest": (quoted := parts.quoted_rest()) and _part(quoted),
        "quoted_hz": analysis.quoted.ranges_hz if quoted else [],
        "quoted_name": analysis.quoted.name.capitalize(),
        "clusters": [_part(part) for part in parts.clusters()],
        "resets": [reset._asdict() for reset in parts.resets],
        "candidates": _candidates(analysis, parts),
        "untouched": {"hasExcess": bool(verdict_of(untouched).excess)}
        | {
            name: {"limit": getattr(curves.limit, name), "log10": _packed(curves.log10_mean(name))}
            for name in FRAMEWORKS
        },
        "map": _map(parts, UpdateMap(analysis, plotted)),
        "axes": _axes(analysis),
        "colours": _colours(),
    }


def _packed(values: Floats) -> str:
    """An array as text: little-endian single precision, in base 64."""
    return b64encode(np.clip(values, -1e30, 1e30).astype("<f4").tobytes()).decode()


def _part(part: Part) -> dict[str, Any]:
    sums = {
        name: {
            "pinned": own.pinned,
            "logs": _packed(own.logs),
            "substeps": {step: _packed(logs) for step, logs in own.substeps.items()},
        }
        for name, own in part.sums.items()
    }
    return vars(part) | {"sums": sums}


def _candidates(analysis: Analysis, parts: CandidateSums) -> list[dict[str, Any]]:
    return [
        {
            "frequency_hz": found.frequency_hz,
            "coupling": found.coupling,
            "log10_share": found.log10_share,
            "sigma": format_sigma(found.log10_update),
            "is_positive": found.status == "positive",
            "share": format_share(found.log10_share),
            "peak": switch.peak,
            "cluster": switch.cluster._asdict(),
            "inner_hz": switch.inner_hz,
        }
        for found, switch in zip(analysis.candidates, parts.switches, strict=True)
    ]


def _map(parts: CandidateSums, drawn: UpdateMap) -> dict[str, Any]:
    columns = parts.columns
    return {
        "low_hz": columns.low_hz.tolist(),
        "high_hz": columns.high_hz.tolist(),
        "starts": columns.starts.tolist(),
        "rests": [_part(part) for part in parts.column_rests()],
        "gaps_hz": columns.gaps_hz.tolist(),
        "unclaimed_hz": drawn.unclaimed_hz.tolist(),
        "excesses": list(parts.excesses()),
        "claimed": {
            name: list(
                zip(*(each.tolist() for each in parts.claims.drawn_pieces(name, "excess")), strict=True)
            )
            for name in FRAMEWORKS
        },
    }


def _axes(analysis: Analysis) -> dict[str, Any]:
    unit = frequency_unit(analysis.band_hz[1])
    return {
        "logarithmic": is_logarithmic(analysis),
        "frequency_unit": unit,
        "hz_per_unit": HZ_PER_UNIT[unit],
        "hz_per_micro_ev": HZ_PER_UNIT["ueV"],
        "per_gev_at_1_hz": float(g_agg_per_gev(1, 1, analysis.settings.lambda_mev)),
        "models": {"KSVZ": KSVZ, "DFSZ": DFSZ},
    }


def _colours() -> dict[str, Any]:
    """CSS values, which follow the theme, and the range of the map's scale."""
    names = "BPM FT CANDIDATE BEST_CANDIDATE PAPER INK MUTED RULE CURSOR RESET UNCLAIMED GAP HATCHING"
    values = {name.lower(): colours.css(getattr(colours, name)) for name in names.split()}
    return values | {"log10_update_range": colours.LOG10_UPDATE_RANGE}
