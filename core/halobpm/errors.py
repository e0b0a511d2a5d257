"""The exceptions that bad input raises. Catching `InputError` catches them all."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager


class InputError(ValueError):
    """A run or a setting that cannot be used. The message gives the place and the remedy."""


class LayoutError(InputError):
    """A file that does not say which column is which, or in what unit. Keywords of `read_run` settle it.

    The arguments after the message become the attributes of the same names.
    """

    def __init__(
        self,
        message: str,
        names: Sequence[str] = (),
        preview: Iterable[Sequence[str]] = (),
        columns: Mapping[str, str] | None = None,
        needs: Sequence[str] = (),
    ) -> None:
        super().__init__(message)
        self.names = list(names)
        """The file's columns, as `columns` may name them."""
        self.preview = [list(row) for row in preview]
        """The first few rows, with a cell for each name."""
        self.columns = dict(columns or {})
        """The column of each role that has one so far."""
        self.needs = list(needs)
        """Which of the keywords `columns`, `frequency_unit` and `sensitivity_at` are open."""
        self.problems = [message]
        """What is open, as sentences that name no flag."""


class RowError(InputError):
    """A fault in certain rows, which a file reader restates with its own line numbers."""

    def __init__(self, problem: str, *rows: int) -> None:
        super().__init__(problem, *rows)
        self.problem = problem
        self.rows = rows

    def located(self, place: Callable[[int], str]) -> str:
        return f"{' and '.join(map(place, self.rows))}: {self.problem}"

    def __str__(self) -> str:
        return self.located("index {}".format)


class OverwriteError(InputError):
    """An output that would replace an input."""


@contextmanager
def naming_file(source: object) -> Iterator[None]:
    """Puts the name of the file before the message of whatever is refused within the block, once."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{source}: cannot be read ({error.strerror}). Give the path of a table.") from None
    except MemoryError:
        raise InputError(
            f"{source}: there is not enough memory to read it. Analyze the band in parts."
        ) from None
    except OverwriteError:
        raise  # It names the file already.
    except InputError as error:
        if not str(error).startswith((f"{source}: ", f"{source}, ")):
            has_place = str(error).startswith(("line ", "sheet ", "element ", "position "))
            error.args = (f"{source}{',' if has_place else ':'} {error}",)
        raise
