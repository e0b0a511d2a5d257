"""Describes the public API as plain data. To pin a release: python tests/released.py"""

import dataclasses
import importlib
import inspect
import json
from pathlib import Path

import click

import halobpm
import halobpm_dashboard
from halobpm_dashboard import cli

PINNED = Path(__file__).with_name("released.json")
SUBPACKAGES = ("planning", "processing")


def parameters(function):
    """As a signature spells them, without annotations: `level=0.1`, and `*` before keywords."""
    signature = inspect.signature(function)
    public = [p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name[0] != "_"]
    return str(inspect.Signature(public)).removeprefix("(").removesuffix(")")


def members(name, kind):
    """A class's constructor, methods, properties and fields."""
    yield name, parameters(kind) if inspect.isfunction(kind.__init__) else None
    if dataclasses.is_dataclass(kind):
        yield from ((f"{name}.{f.name}", None) for f in dataclasses.fields(kind) if f.name[0] != "_")
    for key, member in vars(kind).items():
        if not key.startswith("_"):
            yield f"{name}.{key}", parameters(member) if inspect.isfunction(member) else None


def names(module):
    for key in module.__all__:
        name, value = f"{module.__name__}.{key}", getattr(module, key)
        if inspect.ismodule(value):
            yield from names(value)
        elif inspect.isclass(value):
            yield from members(name, value)
        else:
            yield name, parameters(value) if callable(value) else None


def flags(command):
    """Each spelling of each flag, with what it takes."""
    for parameter in command.params:
        if isinstance(parameter, click.Argument):
            kind = "arguments" if parameter.nargs == -1 else "argument"
        else:
            kind = "switch" if parameter.is_flag else "values" if parameter.multiple else "value"
        for spelling in (*parameter.opts, *parameter.secondary_opts):
            yield spelling, kind + ", required" * parameter.required
            for choice in getattr(parameter.type, "choices", ()):
                yield f"{spelling} {choice}", "choice"


def describe():
    library = dict(names(halobpm)) | dict(names(halobpm_dashboard))
    for name in SUBPACKAGES:
        library |= names(importlib.import_module(f"halobpm.{name}"))
    context = click.Context(cli.halobpm)
    commands = {
        f"{name} {flag}": kind
        for name in cli.halobpm.list_commands(context)
        for flag, kind in flags(cli.halobpm.get_command(context, name))
    }
    return {"library": library, "commands": commands}


if __name__ == "__main__":
    PINNED.write_text(json.dumps(describe(), indent=1, sort_keys=True) + "\n")
