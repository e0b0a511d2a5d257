"""What a file leaves open, what a user has answered, and the one message that asks for the rest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ...common.wording import shell_line
from ...errors import InputError

ANY_NAME = "NAME"
"""Stands for a column where the file suggests none."""


@dataclass(frozen=True)
class Answers:
    """What a user has said of a file: --column by role, --frequency-unit and --sensitivity-at."""

    columns: Mapping[str, str] = field(default_factory=dict)
    frequency_unit: str | None = None
    sensitivity_at: float | None = None


NO_ANSWERS = Answers()


class Question(InputError):
    """A refusal that a flag or a column of the manifest settles. Its message ends in the suggested answer.

    Args:
        problem: What is open, in words that suit the terminal and the page alike.
        columns: The values for --column, by role.
        cells: The values for columns of the manifest, by the fields of `Selection`.
        flags: The values for other flags, by their keywords. Where the file suggests none, a value lists
            the choices, as "dB|linear" does.
    """

    def __init__(
        self, problem: str, columns: Mapping[str, str] = {}, cells: Mapping[str, int] = {}, **flags: str
    ) -> None:
        self.problem, self.columns, self.cells, self.flags = problem, columns, cells, flags
        sentences = [problem]
        if cells:
            named = [f"{'power_row' if name == 'row' else name} = {value}" for name, value in cells.items()]
            sentences.append(f"Give the manifest the columns {' and '.join(named)}.")
        words = [shell_line(["--column", f"{role}={name}"]) for role, name in columns.items()]
        words += [f"--{keyword.replace('_', '-')} {value}" for keyword, value in flags.items()]
        if ANY_NAME in columns.values() or any(
            "|" in value for value in (*columns.values(), *flags.values())
        ):
            sentences.append(f"Choose, and pass {' '.join(words)}")
        elif words:
            sentences.append(f"If this is right, add to the command: {' '.join(words)}")
        super().__init__(" ".join(sentences))

    def __reduce__(self) -> tuple[Any, ...]:
        state = vars(self) | {"args": self.args}  # Pickle would take the whole message for the problem.
        return Question, (self.problem,), state


def all_at_once(questions: Sequence[Question]) -> Question:
    """One question with every problem, which ends in all the answers that are needed."""
    first, *others = (question.problem for question in questions)
    return Question(
        " ".join([first, *(problem[0].upper() + problem[1:] for problem in others)]),
        {role: name for question in questions for role, name in question.columns.items()},
        {name: value for question in questions for name, value in question.cells.items()},
        **{keyword: value for question in questions for keyword, value in question.flags.items()},
    )
