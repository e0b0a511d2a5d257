"""What a spectrum's file leaves open, and the one message that asks for all of it."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ...errors import InputError
from .options import ReadingOptions
from .tuning import Tuning


class Question(InputError):
    """A refusal that a flag or a column of the manifest settles, with the answer that the file suggests.

    Args:
        problem: What is open, without a remedy.
        columns: The values for --column, by role.
        cells: The values for columns of the manifest, by the fields of `Selection`.
        flags: The values for other flags, by the fields of `ProcessingSettings`. Where the file suggests
            none, a value lists the choices, as "dB|linear" does.
    """

    def __init__(
        self, problem: str, columns: Mapping[str, str] = {}, cells: Mapping[str, int] = {}, **flags: str
    ) -> None:
        super().__init__(problem)
        self.problem = problem
        """The message without the name of the file, which may be put before it later."""
        self.columns, self.cells, self.flags = columns, cells, flags

    def answered(self, settings: ReadingOptions, tuning: Tuning) -> tuple[ReadingOptions, Tuning]:
        """The settings and the manifest's row with the suggested answer, or with the first of the choices."""
        flags: dict[str, Any] = {name: value.partition("|")[0] for name, value in self.flags.items()}
        cells: dict[str, Any] = dict(self.cells)
        return (
            replace(settings, columns={**settings.columns, **self.columns}, **flags),
            replace(tuning, selection=replace(tuning.selection, **cells)),
        )


def all_asked(questions: Sequence[Question]) -> str:
    """One message with every problem, which ends in all that the manifest and the command need."""
    problems = [str(question) for question in questions]
    sentences = [problems[0], *(problem[0].upper() + problem[1:] for problem in problems[1:])]
    cells = {name: value for question in questions for name, value in question.cells.items()}
    if cells:
        named = [f"{'power_' * (name == 'row')}{name} = {value}" for name, value in cells.items()]
        sentences.append(f"Give the manifest the columns {' and '.join(named)}.")
    columns = {role: name for question in questions for role, name in question.columns.items()}
    flags = [f"--column {shlex.quote(f'{role}={name}')}" for role, name in columns.items()]
    flags += [
        f"--{name.replace('_', '-')} {value}" for each in questions for name, value in each.flags.items()
    ]
    if flags:
        has_choice = any("|" in value for each in questions for value in each.flags.values())
        lead = (
            "Add to the command, with one of the choices"
            if has_choice
            else "If this is right, add to the command"
        )
        sentences.append(f"{lead}: {' '.join(flags)}")
    return " ".join(sentences)
