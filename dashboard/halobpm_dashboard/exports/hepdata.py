"""The tables as a HEPData submission."""

from typing import Any

import numpy as np
import yaml

from halobpm.conventions import band_factor
from halobpm.results.claims import Claims
from halobpm.results.limit_steps import MOST_BIN_ROWS
from halobpm.results.tables import Cell, Column, Table, map_table, tables_of
from halobpm.settings import parse_errors

from .statement import Statement

_ABOUT = "about.txt"
_MISSING = "-"
_STYLE: dict[str, Any] = {"allow_unicode": True, "sort_keys": False, "width": 10**6}
_DUMPER = getattr(yaml, "CSafeDumper", yaml.SafeDumper)  # Several times as fast, where PyYAML has it.
_PHRASES = ["Axion", "Dark matter", "Haloscope"]
_ABOUT_GAPS = " Gaps have no rows."


def submission(statement: Statement) -> dict[str, str]:
    """The content of each file. A table without rows is left out."""
    analysis, lines = statement.analysis, statement.lines()
    scanned = [claim for claim in Claims(analysis).rows() if claim.n_bins or not claim.unclaimed]
    # Each error lengthens every row, and HEPData takes no file over 10 MB.
    most_bins = MOST_BIN_ROWS // (1 + len(parse_errors(analysis.settings.sensitivity_error)))
    tables = [*tables_of(analysis, scanned, most_bins), map_table(analysis, scanned)]
    tables = [table for table in tables if len(table)]
    title = statement.marked("Bayesian power measured (BPM) and frequentist threshold (FT) analysis")
    documents: list[dict[str, Any]] = [
        {
            "comment": "\n".join([title, *map(_literal, lines)]),
            "additional_resources": [{"location": _ABOUT, "description": "The input and the options"}],
        }
    ]
    documents += [
        {
            "name": statement.marked(table.name.capitalize()),
            "description": table.description + (_ABOUT_GAPS if table.name == "windows" else ""),
            "keywords": [{"name": "phrases", "values": list(_PHRASES)}],
            "data_file": f"{table.name}.yaml",
        }
        for table in tables
    ]
    files = {"submission.yaml": yaml.safe_dump_all(documents, **_STYLE), _ABOUT: "\n".join(lines) + "\n"}
    return files | {
        f"{table.name}.yaml": yaml.dump(_data(statement, table), Dumper=_DUMPER, **_STYLE) for table in tables
    }


def _data(statement: Statement, table: Table) -> dict[str, Any]:
    """HEPData draws two independent variables as a heat map, so only the map has two."""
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
    return {
        "header": {"name": column.title} | ({"units": column.unit} if column.unit else {}),
        "values": values,
    }


def _qualifiers(statement: Statement) -> list[dict[str, Cell]]:
    settings, density = statement.analysis.settings, statement.analysis.density
    qualifiers: list[dict[str, Cell]] = [
        {"name": "Verdict", "value": statement.analysis.verdict},
        {"name": "Level of the limits", "value": settings.level},
        {"name": "Prior", "value": settings.prior},
        {"name": r"$\Lambda$", "value": settings.lambda_mev, "units": "MeV"},
        {
            "name": "Dark matter density",
            "value": density or "not given",
            **({"units": "GeV/cm$^3$"} if density else {}),
        },
    ]
    return qualifiers + [{"name": "Caution", "value": mark} for mark in statement.marks]


def _cell(cell: Cell) -> Cell:
    return _MISSING if cell is None else _literal(cell) if isinstance(cell, str) else cell


def _literal(text: str) -> str:
    """HEPData shows text on a web page and reads LaTeX in it, so neither may open."""
    return text.replace("<", "&lt;").replace("$", r"\$")
