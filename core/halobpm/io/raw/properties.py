"""The single values that a file holds beside its spectrum, such as the Q. They are the columns of its row."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence

from ..table.arrays import ArrayTable
from ..table.cells import parse_number
from ..table.columns import Property, Table

_LONGEST_LINE = 300
_NUMBER = r"[-+−]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?"
# The name ends at the first delimiter, or else at the space before a number.
_SETTING = re.compile(
    rf"[#%!\s\"]*([^\W\d](?:[(\[][^)\]]*[)\]]|[^=:;,\t|\"])*?)\"?(?:\s*[=:;,\t|]\s*|\s+(?={_NUMBER}\s*\w*$))(.+)"
)
_NUMBER_AND_UNIT = re.compile(rf"({_NUMBER})\"?[\s;,|\"]*[(\[]?([^\W\d][^\s;,|)\]]*)?[)\]]?")


def as_property(name: str, text: str, unit: str = "") -> Property:
    """Splits the unit from a value such as "6.2 GHz".

    >>> as_property("f_c", "6,2;GHz")
    Property(name='f_c', text='6.2', unit='GHz', owner='')
    """
    text = text.strip(' \t;,|"')
    match = _NUMBER_AND_UNIT.fullmatch(text)
    # A label such as 2b is no number, and in 30,000 the comma may mark thousands.
    if not match or not math.isfinite(number_in(match[1])) or (match[2] and name.lower().startswith("scan")):
        return Property(name.strip(), text, unit)
    return Property(name.strip(), match[1].replace(",", "."), match[2] or unit)


def number_in(text: str) -> float:
    """The number that a text stands for, with either decimal mark. It is NaN if there is none, or a doubt."""
    value = parse_number(text, ".")
    if value is None and not re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
        value = parse_number(text, ",")
    return math.nan if value is None else value


def properties_of(table: Table, dataset: str = "") -> list[Property]:
    """A file's scalars, attributes and lines such as "Q = 30000", without those of its other spectra.

    `dataset` is the path of the row's spectrum, in a file that holds many.
    """
    found = list(_in_lines(table.comments))
    if isinstance(table, ArrayTable):
        arrays = [column.name for column in table.columns]
        own = (each for each in table.properties() if not _is_of_another(each.owner, dataset, arrays))
        found += [as_property(*each[:3])._replace(owner=each.owner) for each in own]
    # An analyzer's "scans" counts its sweeps.
    return [
        each for each in dict.fromkeys(found) if each.text and each.name.lower() not in ("simulated", "scans")
    ]


def _in_lines(lines: Iterable[str]) -> Iterator[Property]:
    for line in lines:
        # A sentence is no setting.
        if len(line) < _LONGEST_LINE and (match := _SETTING.fullmatch(line)) and len(match[1].split()) <= 5:
            yield as_property(match[1], match[2])


def _is_of_another(owner: str, dataset: str, arrays: Sequence[str]) -> bool:
    """Whether a group has left the path to the row's dataset, for a branch with arrays of its own."""
    own, wanted = owner.split("/"), dataset.strip("/").split("/")
    depth = next((at for at, pair in enumerate(zip(own, wanted, strict=False)) if pair[0] != pair[1]), None)
    if not (dataset and owner) or depth is None:
        return False
    branch = "/".join(own[: depth + 1])
    return any(f"{name}/".startswith(f"{branch}/") for name in arrays)
