"""Programs written against a release keep working. tests/released.json lists what they may use."""

import ast
import json

import pytest

from released import PINNED, describe

RELEASED = json.loads(PINNED.read_text())


def parsed(parameters):
    """The positional parameters, and all of them by name, each with its default or None."""
    found = ast.parse(f"lambda {parameters}: 0").body[0].value.args
    positional = [argument.arg for argument in found.args]
    defaults = [None] * (len(positional) - len(found.defaults)) + found.defaults + found.kw_defaults
    names = positional + [argument.arg for argument in found.kwonlyargs]
    by_name = {name: value and ast.unparse(value) for name, value in zip(names, defaults, strict=True)}
    return positional, by_name | ({"**": "{}"} if found.kwarg else {})


def takes_every_call_of(old, new):
    if None in (old, new):
        return old == new
    (old_order, old_defaults), (new_order, new_defaults) = parsed(old), parsed(new)
    return (
        new_order[: len(old_order)] == old_order
        and all(name in new_defaults for name in old_defaults)
        and all(new_defaults[name] == value for name, value in old_defaults.items() if value)
        and all(value for name, value in new_defaults.items() if name not in old_defaults)
    )


@pytest.fixture(scope="module")
def today():
    return describe()


def test_every_released_name_takes_its_released_parameters(today):
    now = today["library"]
    broken = {
        name: now.get(name, "missing")
        for name, old in RELEASED["library"].items()
        if name not in now or not takes_every_call_of(old, now[name])
    }
    assert not broken


def test_every_command_takes_its_released_flags(today):
    assert RELEASED["commands"].items() <= today["commands"].items()


def test_nothing_becomes_public_unnoticed(today):
    assert today == RELEASED, "If these are meant to be public, pin them: python tests/released.py"


@pytest.mark.parametrize(
    ("new", "holds"),
    [
        ("a, b=1, *, c=2", True),
        ("a=0, b=1, d=3, *, c=2, e=4", True),
        ("b, a=1, *, c=2", False),
        ("a, *, b=1, c=2", False),
        ("a, b=1", False),
        ("a, b=5, *, c=2", False),
        ("a, b, *, c=2", False),
        ("a, b=1, *, c=2, d", False),
        (None, False),
    ],
)
def test_which_changes_break_a_caller(new, holds):
    assert takes_every_call_of("a, b=1, *, c=2", new) == holds
