"""The tables as a HEPData submission."""

from typing import Any

import yaml

from halobpm.results import Cell, Claims, Column, Table, tables_of

from .statement import Statement

_ABOUT = "about.txt"
_MISSING = "-"
_STYLE: dict[str, Any] = {"allow_unicode": True, "sort_keys": False, "width": 10**6}
_PHRASES = ["Axion", "Dark matter", "Haloscope"]
_ABOUT_GAPS = " Gaps have no rows."


def submission(statement: Statement) -> dict[str, str]:
    """The content of each file. A table without rows is left out."""
    analysis, lines = statement.analysis, statement.lines()
    scanned = [claim for claim in Claims(analysis).rows() if claim.n_bins or not claim.unclaimed]
    tables = [table for table in tables_of(analysis, scanned) if len(table)]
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
        f"{table.name}.yaml": yaml.safe_dump(_data(statement, table), **_STYLE) for table in tables
    }


def _data(statement: Statement, table: Table) -> dict[str, Any]:
    independent = [
        _variable(low, [{"low": a, "high": b} for a, b in zip(low.values, high.values, strict=True)])
        for low, high in table.ranges
    ]
    variables = [
        _variable(column, [{"value": _cell(cell)} for cell in column.values]) for column in table.columns
    ]
    if not independent:
        independent.append(variables.pop(0))
    dependent = [variable | {"qualifiers": _qualifiers(statement)} for variable in variables]
    return {"independent_variables": independent, "dependent_variables": dependent}


def _variable(column: Column, values: list[dict[str, Cell]]) -> dict[str, Any]:
    return {
        "header": {"name": column.title} | ({"units": column.unit} if column.unit else {}),
        "values": values,
    }


def _qualifiers(statement: Statement) -> list[dict[str, Cell]]:
    settings = statement.analysis.settings
    qualifiers: list[dict[str, Cell]] = [
        {"name": "Verdict", "value": statement.analysis.verdict},
        {"name": "Level of the limits", "value": settings.level},
        {"name": "Prior", "value": settings.prior},
        {"name": r"$\Lambda$", "value": settings.lambda_mev, "units": "MeV"},
    ]
    return qualifiers + [{"name": "Caution", "value": mark} for mark in statement.marks]


def _cell(cell: Cell) -> Cell:
    return _MISSING if cell is None else _literal(cell) if isinstance(cell, str) else cell


def _literal(text: str) -> str:
    """HEPData shows text on a web page and reads LaTeX in it, so neither may open."""
    return text.replace("<", "&lt;").replace("$", r"\$")
