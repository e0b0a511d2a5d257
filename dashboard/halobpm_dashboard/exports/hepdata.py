"""The results as a HEPData submission, with what a reader needs to redo them."""

import json
import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import yaml

from halobpm import Run, write_run
from halobpm.common.wording import one_line
from halobpm.limits import band_factor
from halobpm.results.claims import Claims
from halobpm.results.limit_steps import MOST_BIN_ROWS
from halobpm.results.systematics import systematics_table
from halobpm.results.tables import Cell, Column, Table, map_table, tables_of
from halobpm.rows.provenance import processing_records
from halobpm.settings import parse_errors

from .statement import Statement

_ABOUT, _RUN = "about.txt", "run.csv"
_MISSING = "-"
_STYLE: dict[str, Any] = {"allow_unicode": True, "sort_keys": False, "width": 10**6}
_DUMPER = getattr(yaml, "CSafeDumper", yaml.SafeDumper)  # Several times as fast, where PyYAML has it.
_PHRASES = ["Axion", "Dark matter", "Haloscope"]
_ABOUT_GAPS = " Gaps have no rows."
_MOST_FILE_BYTES = 10 * 2**20
_SAMPLED_ROWS = 200
# More than this would take the tables past the 50 MB of a whole submission.
_MOST_MEASUREMENTS = 250_000


def submission(statement: Statement) -> dict[str, str]:
    """The content of each file. A table without rows is left out, and one that is too large is split."""
    analysis, lines = statement.analysis, statement.lines()
    scanned = [claim for claim in Claims(analysis).rows() if claim.n_bins or not claim.unclaimed]
    # Each error lengthens every row.
    most_bins = MOST_BIN_ROWS // (1 + len(parse_errors(analysis.settings.sensitivity_error)))
    tables = tables_of(analysis, scanned, most_bins)
    tables += [systematics_table(analysis), map_table(analysis, scanned), _processing_table(analysis.run)]
    if not len(tables[-1]):
        lines.append("Processing: not recorded, as the run was not made by halobpm process")
    files = {_ABOUT: "\n".join(lines) + "\n"}
    resources = [{"location": _ABOUT, "description": "The input and the options"}]
    if statement.with_bins:
        files[_RUN] = _run_text(analysis.run)
        about_run = "The excess x and the sensitivity eta of each bin in each scan, as halobpm reads them"
        resources.append({"location": _RUN, "description": about_run})
        if len(analysis.run.excess) <= _MOST_MEASUREMENTS:
            tables.append(_measurements_table(analysis.run))

    title = statement.marked("Bayesian power measured (BPM) and frequentist threshold (FT) analysis")
    documents: list[dict[str, Any]] = [
        {"comment": "\n".join([title, *map(_literal, lines)]), "additional_resources": resources}
    ]
    for table in filter(len, tables):
        texts = _parts(statement, table)
        for number, text in enumerate(texts, 1):
            name = f"{table.name} {number}" if len(texts) > 1 else table.name
            description = table.description + _ABOUT_GAPS * (table.name == "windows")
            description += f" This is part {number} of {len(texts)}." if len(texts) > 1 else ""
            files[file := f"{name.replace(' ', '-')}.yaml"] = text
            documents.append(
                {
                    "name": statement.marked(name.capitalize()),
                    "description": description,
                    "keywords": [{"name": "phrases", "values": list(_PHRASES)}],
                    "data_file": file,
                }
            )
    return {"submission.yaml": yaml.safe_dump_all(documents, **_STYLE)} | files


def _processing_table(run: Run) -> Table:
    """All that `halobpm process` recorded, with a row for each entry, whatever the record holds."""
    records = [record for record in processing_records(run.provenance) if isinstance(record, dict)]
    rows = [
        row
        for number, record in enumerate(records, 1)
        for row in _entries(record, f"file {number}: " if len(records) > 1 else "")
    ]
    columns = [
        Column("entry", "Entry", "", [name for name, _ in rows]),
        Column("value", "Value", "", [value for _, value in rows]),
    ]
    description = (
        "How halobpm process made the excesses from the raw spectra: its settings, and what it found and "
        "left out. A name that ends in hz is in Hz, and the density is in GeV per cubic centimetre."
    )
    return Table("processing", description, [], columns)


def _entries(record: dict[str, Any], prefix: str) -> Iterator[tuple[str, Cell]]:
    for key, value in record.items():
        if isinstance(value, dict) and value:
            yield from _entries(value, f"{prefix}{key}.")
        elif key not in ("fingerprints", "variations"):  # Hashes for halobpm alone, and a table of its own.
            is_plain = type(value) in (int, float) or (isinstance(value, str) and value)
            shown = value if is_plain else json.dumps(value, ensure_ascii=False)
            yield one_line(prefix + key), one_line(shown) if isinstance(shown, str) else shown


def _measurements_table(run: Run) -> Table:
    def cells(values: Any) -> list[Cell]:
        return [None if math.isnan(value) else value for value in values.tolist()]

    columns = [
        Column("frequency_hz", "Frequency", "Hz", run.frequency_hz.tolist()),
        Column("excess", "Excess $x$", "", cells(run.excess)),
        Column("sensitivity", r"Sensitivity $\eta$", "", cells(run.sensitivity)),
        Column("scan", "Scan", "", [one_line(str(label)) for label in run.scan]),
        Column("veto", "Vetoed (1) or not (0)", "", run.veto.astype(int).tolist()),
    ]
    description = (
        r"The normalized power excess $x$ of each bin in each scan, and the SNR $\eta$ that an axion with "
        rf"$g_\gamma = 1$ would have there. No option has changed them. {_RUN} has the same rows."
    )
    return Table("measurements", description, [], columns)


def _run_text(run: Run) -> str:
    with TemporaryDirectory(prefix="halobpm-") as folder:
        write_run(run, path := Path(folder, _RUN))
        return path.read_text(encoding="utf-8")


def _parts(statement: Statement, table: Table) -> list[str]:
    """A table as one YAML file, or as several that share its rows, each small enough for HEPData."""

    def text_of(rows: slice) -> str:
        def cut(column: Column) -> Column:
            return replace(column, values=column.values[rows])

        ranges = [(cut(low), cut(high)) for low, high in table.ranges]
        part = replace(table, ranges=ranges, columns=[*map(cut, table.columns)])
        return yaml.dump(_data(statement, part), Dumper=_DUMPER, **_STYLE)

    step = len(table) // _SAMPLED_ROWS
    likely_bytes = len(text_of(slice(None, None, step))) * step if step > 1 else 0
    n_parts = int(1.05 * likely_bytes / _MOST_FILE_BYTES) + 1
    while True:
        ends = np.linspace(0, len(table), n_parts + 1).astype(int).tolist()
        texts = [text_of(slice(*pair)) for pair in pairwise(ends)]
        if n_parts == len(table) or all(len(text.encode()) <= _MOST_FILE_BYTES for text in texts):
            return texts
        n_parts = min(2 * n_parts, len(table))


def _data(statement: Statement, table: Table) -> dict[str, Any]:
    """A table in HEPData's layout. Two independent variables make a heat map, so only the map has two."""
    independent = [
        _variable(low, [{"low": a, "high": b} for a, b in zip(low.values, high.values, strict=True)])
        for low, high in table.ranges[:1]
    ]
    errors = parse_errors(statement.analysis.settings.sensitivity_error)
    columns = [column for column in table.columns if column.title]
    columns += [_middle(*ends) for ends in table.ranges[1:]]
    variables = [
        _variable(column, [_value(cell, errors if column.is_limit else {}) for cell in column.values])
        for column in columns
    ]
    if not independent or table.name == "map":
        independent.append(variables.pop(0))
    dependent = [variable | {"qualifiers": _qualifiers(statement)} for variable in variables]
    return {"independent_variables": independent, "dependent_variables": dependent}


def _middle(low: Column, high: Column) -> Column:
    middles = np.array([low.values, high.values], float).mean(axis=0).tolist()
    return Column("", f"{low.title} at the centre", low.unit, middles)


def _value(cell: Cell, errors: dict[str, float]) -> dict[str, Any]:
    if not (errors and cell and isinstance(cell, float)):
        return {"value": _cell(cell)}
    factors = {_literal(name): band_factor(size) for name, size in errors.items()}
    labelled = [
        {"label": name, "asymerror": {"plus": cell * (factor - 1), "minus": cell * (1 / factor - 1)}}
        for name, factor in factors.items()
    ]
    return {"value": cell, "errors": labelled}


def _variable(column: Column, values: list[dict[str, Any]]) -> dict[str, Any]:
    header = {"name": column.title} | ({"units": column.unit} if column.unit else {})
    return {"header": header, "values": values}


def _qualifiers(statement: Statement) -> list[dict[str, Cell]]:
    settings, density = statement.analysis.settings, statement.analysis.density
    units = {"units": "GeV/cm$^3$"} if density else {}
    qualifiers: list[dict[str, Cell]] = [
        {"name": "Verdict", "value": statement.analysis.verdict},
        {"name": "Level of the limits", "value": settings.level},
        {"name": "Prior", "value": settings.prior},
        {"name": r"$\Lambda$", "value": settings.lambda_mev, "units": "MeV"},
        {"name": "Dark matter density", "value": density or "not given", **units},
    ]
    return qualifiers + [{"name": "Caution", "value": mark} for mark in statement.marks]


def _cell(cell: Cell) -> Cell:
    return _MISSING if cell is None else _literal(cell) if isinstance(cell, str) else cell


def _literal(text: str) -> str:
    """Escapes a user's text, since HEPData shows it on a web page and reads LaTeX in it."""
    return text.replace("<", "&lt;").replace("$", r"\$")
