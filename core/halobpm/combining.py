"""Joins several runs into one."""

from collections.abc import Sequence
from itertools import combinations, product
from numbers import Real
from pathlib import PurePath
from typing import Any

import numpy as np

from .analysis import Analysis
from .common.arrays import Floats, union
from .common.checks import as_entries, require_number
from .common.wording import count
from .errors import InputError
from .results.verdict import is_list
from .rows.noise import shared_rows
from .rows.provenance import recorded_values, refuse_shared_spectra, tuned_band
from .rows.scans import Labels, index_scans, split_scans
from .run import Rows, Run

_RECORD_VERSION = 2
_QUANTITIES = {"density": ("a density of {:g} GeV/cm³", 1e-6, 1e3), "lambda_mev": ("Λ = {:g} MeV", 1, 1e4)}

Stated = float | Sequence[float] | None


def combine(
    runs: Sequence[Run],
    *,
    density: float | None = None,
    lambda_mev: float | None = None,
    run_density: Stated = None,
    run_lambda_mev: Stated = None,
    name: str = "combined",
) -> Run:
    """One run with the rows of all these, which may be adjacent or overlap.

    Each scan stays a scan, labelled with its run's name. The initial scans come first, in the order of the
    runs, and then the rescans. BPM uses every row. Where runs overlap, FT judges a bin by the first run that
    measured it, and the others can serve only as its rescans.

    Args:
        runs: Two runs or more. The same data must not be in two of them.
        density: The density of dark matter to convert all runs to, in GeV/cm³. By default the first run's.
        lambda_mev: The Λ to convert all runs to, in MeV. By default the first run's.
        run_density: The density of the runs that record none, in GeV/cm³: one for all, or one for each run.
        run_lambda_mev: The same for Λ, in MeV.
        name: What summaries and figures call the result.

    >>> low, high = Run([1e9, 1.1e9], [0, 1], 1, name="low"), Run([1.2e9, 1.3e9], [2, 0], 1, name="high")
    >>> combine([low, high]).scans
    ('low:1', 'high:1')
    """
    if len(runs) < 2:
        raise InputError("Combining takes two runs or more. Give another.")
    names = _short_names(runs)
    for run in runs:
        if is_list(Analysis(run)):
            raise InputError(f"{_called(run)} is a list of candidates. Combine whole grand spectra instead.")
    refuse_shared_spectra([(_called(run), run._provenance) for run in runs])
    for first, second in combinations(runs, 2):
        _refuse_shared_rows(first, second)
    densities, density = _own_and_common(runs, "density", run_density, density)
    lambdas, lambda_mev = _own_and_common(runs, "lambda_mev", run_lambda_mev, lambda_mev)
    scales = _ratios(density, densities) / _ratios(lambda_mev, lambdas) ** 4  # η goes as ρ/Λ⁴.

    fields = [max(recorded_values(run._provenance, "field_t"), default=None) for run in runs]
    record: dict[str, Any] = {
        "format_version": _RECORD_VERSION,
        "density": density,
        "lambda_mev": lambda_mev,
        "field_t": None if None in fields else max(filter(None, fields)),
        "field_range_t": None if None in fields else [min(filter(None, fields)), max(filter(None, fields))],
        "tuned_hz": _tuned_band(runs),
        "runs": [
            {"name": short, "density": rho, "lambda_mev": own, "scale": scale, "provenance": run.provenance}
            for run, short, rho, own, scale in zip(
                runs, names, densities, lambdas, scales.tolist(), strict=True
            )
        ],
    }
    simulated = any(run.simulated for run in runs)
    combined = Run._from_rows(_rows(runs, names, scales), name, simulated, {"combined": record})
    n_shared = sum(run.n_bins for run in runs) - combined.n_bins
    combined._provenance["combined"]["shared_bins"] = max(n_shared, 0)
    return combined


def _tuned_band(runs: Sequence[Run]) -> list[list[float]] | None:
    """Joins the runs' tuned bands, if any has one. A run without one counts from end to end."""
    bands = [tuned_band(run) for run in runs]
    wholes = ([(run.frequency_hz.min(), run.frequency_hz.max())] for run in runs)
    ranges = (np.array(band or whole) for band, whole in zip(bands, wholes, strict=True))
    return union(*ranges).tolist() if any(bands) else None


def _called(run: Run) -> str:
    """Names a run for a message: by its file, as runs from `process` are all named after their manifest."""
    return str(run._provenance.get("file", run.name))


def _short_names(runs: Sequence[Run]) -> list[str]:
    stems = [PurePath(_called(run)).stem if "file" in run._provenance else run.name for run in runs]
    return stems if len(set(stems)) == len(stems) else [f"{stem}-{n}" for n, stem in enumerate(stems, 1)]


def _rows(runs: Sequence[Run], names: list[str], scales: Floats) -> Rows:
    """Stacks the rows of all the runs.

    Initial scans come first, so that the tail of one run's rescan never opens a bin of the next.
    """
    parts = sorted((nth > 0, number, nth) for number, run in enumerate(runs) for nth in range(len(run.scans)))
    texts = [f"{names[number]}:{runs[number].scans[nth]}" for _, number, nth in parts]
    place = {part[1:]: code for code, part in enumerate(parts)}
    codes = np.concatenate(
        [
            np.array([place[number, nth] for nth in range(len(run.scans))], np.int32)[run._scan_index]
            for number, run in enumerate(runs)
        ]
    )
    order = np.argsort(codes, kind="stable")
    columns = [
        (r.frequency_hz, r.excess, s * r.sensitivity, r.veto) for r, s in zip(runs, scales, strict=True)
    ]
    frequency, excess, sensitivity, veto = (np.hstack(own)[order] for own in zip(*columns, strict=True))
    return Rows(frequency, excess, sensitivity, index_scans(Labels(texts, codes[order])), veto)


def _recorded(run: Run, key: str) -> float | None:
    values = recorded_values(run._provenance, key)
    if len(values) > 1:
        listed = " and ".join(map(_QUANTITIES[key][0].format, values))
        raise InputError(
            f"The files of {_called(run)} were processed with {listed}. Give each as its own run."
        )
    return values[0] if values else None


def _own_and_common(
    runs: Sequence[Run], key: str, stated: Stated, common: float | None
) -> tuple[list[Any], float | None]:
    """Each run's density or Λ, and the one to convert to. All are None if no run has one."""
    (words, least, most), flag = _QUANTITIES[key], f"--run-{key.replace('_', '-')}"
    given = [] if stated is None else list(as_entries(stated))
    for value in [*given, *([] if common is None else [common])]:
        require_number(key.replace("_", "-"), value, least, most)
    if len(given) not in (0, 1, len(runs)):
        raise InputError(f"{flag} has {len(given)} values for {len(runs)} runs. Give one, or one for each.")
    own = []
    for number, run in enumerate(runs):
        recorded, value = _recorded(run, key), given[number % len(given)] if given else None
        if len(given) > 1 and recorded not in (None, value):
            raise InputError(
                f"{_called(run)} records {words.format(recorded)}, but {flag} says {value:g}. Correct it."
            )
        own.append(recorded or (float(value) if isinstance(value, Real) else None))
    common = common or next(filter(None, own), None)
    if common and None in own:
        raise InputError(
            f"{_called(runs[own.index(None)])} does not record what its sensitivities were computed with, "
            f"so it cannot be brought to {words.format(common)}. Say so with {flag}."
        )
    return own, common and float(common)


def _ratios(common: float | None, own: list[Any]) -> Floats:
    return common / np.array(own) if common else np.ones(len(own))


def _refuse_shared_rows(first: Run, second: Run) -> None:
    """Refuses two runs that hold the same data, even if processed anew. They would count twice."""
    for (label, scan), (other_label, other) in product(_scans(first).items(), _scans(second).items()):
        if n_shared := shared_rows(scan, other):
            raise InputError(
                f"Scan {label} of {_called(first)} and scan {other_label} of {_called(second)} hold the same "
                f"data in {count(n_shared, 'row')}, which would count twice. Remove those from one of them."
            )


def _scans(run: Run) -> dict[str, tuple[Floats, Floats]]:
    is_measured = (run.sensitivity > 0) & ~np.isnan(run.excess)
    return split_scans(run.frequency_hz, run.excess, Labels(run.scans, run._scan_index), is_measured)
