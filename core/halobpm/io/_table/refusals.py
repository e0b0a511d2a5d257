"""Names the file in the message of a refusal."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..._support import OverwriteError
from ...errors import InputError


@contextmanager
def naming_file(source: object) -> Iterator[None]:
    """Puts the name of the file before the message of whatever is refused within the block."""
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
        has_place = str(error).startswith(("line ", "sheet ", "element ", "position "))
        error.args = (f"{source}{',' if has_place else ':'} {error}",)
        raise
