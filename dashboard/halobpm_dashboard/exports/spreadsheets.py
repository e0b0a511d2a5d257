"""The tables as CSV, each under comment lines that say where it came from."""

import csv
import io
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from halobpm.common.wording import one_line
from halobpm.processing import Processed
from halobpm.processing.processed import manifest_of, spectrum_columns
from halobpm.results.claims import Claims
from halobpm.results.systematics import systematics_table
from halobpm.results.tables import Cell, Column, Table, tables_of

from ..choices.minutes import Topic
from ..choices.options import band_text
from .statement import Statement

# A spreadsheet starts a cell after any comma or semicolon, also within a comment line. An apostrophe keeps
# it from reading what follows as a formula, or as a quotation that swallows the rows below.
_OPENS_A_FORMULA = re.compile(r"""((?:^|[,;])\s*)(?=[=+\-@"])""")


def separate(statement: Statement) -> dict[str, str]:
    """A file for each table."""
    return {
        f"{table.name}.csv": _file(statement, [table], _keys(table), _rows(table))
        for table in _tables(statement)
    }


def combined(statement: Statement) -> str:
    """One file, whose first column says which table a row belongs to."""
    tables = _tables(statement)
    keys = list(dict.fromkeys(key for table in tables for key in _keys(table)))
    rows = []
    for table in tables:
        for row in _rows(table):
            cells = dict(zip(_keys(table), row, strict=True))
            rows.append([table.name, *map(cells.get, keys)])
    return _file(statement, tables, ["table", *keys], rows)


def spectra_csv(processed: Processed, folder: Path | None = None) -> str:
    """The table of `Processed.to_frame`. Saved in `folder`, it serves as a manifest."""
    columns, output, manifest = spectrum_columns(processed), io.StringIO(), manifest_of(processed)
    if folder:
        # A value that stood twice could be corrected in the column that does not count.
        columns = {name: cells for name, cells in columns.items() if name not in manifest.restated}
        paths = [manifest.folder.resolve() / tuning.file for tuning in manifest.rows]
        is_near = folder.resolve().anchor == paths[0].anchor  # No relative path leads to another drive.
        columns["file"] = [
            os.path.relpath(path, folder.resolve()) if is_near else str(path) for path in paths
        ]
    output.write("# simulated\n" if processed.run.simulated else "")
    writer = csv.writer(output, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    for row in (columns, *zip(*columns.values(), strict=True)):
        writer.writerow(
            _inert(cell) if isinstance(cell, str) else cell if cell == cell else None for cell in row
        )
    return output.getvalue()


def _tables(statement: Statement) -> list[Table]:
    """The tables. Where there are notes or minutes, each candidate has its own beside it."""
    tables = tables_of(statement.analysis, list(Claims(statement.analysis).rows()))
    tables += filter(len, [systematics_table(statement.analysis)])
    if not (statement.minutes or statement.reasons):
        return tables
    by_rank = {topic.rank: topic for topic in statement.topics}
    topics = [by_rank.get(rank) for rank in range(1, len(statement.analysis.candidates) + 1)]
    decided = [
        Column("note", "", "", [one_line(topic.note) if topic else "" for topic in topics]),
        Column("minutes", "", "", [_history(topic) if topic else "" for topic in topics]),
    ]
    return [
        replace(table, columns=[*table.columns, *decided]) if table.name == "candidates" else table
        for table in tables
    ]


def _history(topic: Topic) -> str:
    return " | ".join(f"{entry}{'' if stands else ' (replaced)'}" for entry, stands in topic.entries)


def _keys(table: Table) -> list[str]:
    return [column.key for column in table.all_columns]


def _rows(table: Table) -> Iterable[Sequence[Cell]]:
    return zip(*(column.values for column in table.all_columns), strict=True)


def _file(statement: Statement, tables: list[Table], keys: list[str], rows: Iterable[Sequence[Cell]]) -> str:
    comments = [f"{statement.marked(table.name)}: {table.description}" for table in tables]
    output, lines = io.StringIO(), statement.lines()  # The verdict stays at the top.
    if any(table.name == "candidates" for table in tables):
        others = (topic for topic in statement.topics if not topic.rank)
        lines += [
            f"Minutes on {band_text(topic.band)} Hz, no candidate now: {_history(topic)}" for topic in others
        ]
    output.writelines(
        f"# {_inert(comment)}\n" for comment in [comments[0], lines[0], *comments[1:], *lines[1:]]
    )
    output.write(",".join(keys) + "\n")
    # Text is always quoted, lest a # in a scan label be read as the start of a comment.
    writer = csv.writer(output, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows([_inert(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    return output.getvalue()


def _inert(text: str) -> str:
    return _OPENS_A_FORMULA.sub(r"\1'", text)
