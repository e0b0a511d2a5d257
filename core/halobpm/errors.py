"""The one exception that bad input raises."""

from collections.abc import Callable

__all__ = ["InputError"]


class InputError(ValueError):
    """A run or a setting that cannot be used. The message gives the place and the remedy."""


class RowError(InputError):
    """A fault in certain rows, which a file reader restates with its own line numbers."""

    def __init__(self, problem: str, *rows: int) -> None:
        super().__init__(problem, *rows)
        self.problem = problem
        self.rows = rows

    def located(self, noun: str, number: Callable[[int], int]) -> str:
        places = " and ".join(f"{noun} {number(row)}" for row in self.rows)
        return f"{places}: {self.problem}"

    def __str__(self) -> str:
        return self.located("index", int)
