"""The import directions of docs/architecture.md."""

import ast
import functools
import graphlib
from importlib.util import resolve_name

import pytest

from support import ROOT

# Within a package, a part may import from its own line and from the lines below it. Parts that `|` divides
# know nothing of each other.
LAYERS = {
    "halobpm": """
        planning
        simulation | processing | combining
        analysis results
        io | _engine
        run settings candidates limits
        rows
        updates exclusion aggregate scan_time priors units
        common
        errors _version""",
    "halobpm.io": """
        raw
        runs | published
        formats
        text
        table""",
    "halobpm_dashboard": """
        __main__
        cli
        server
        page
        views | catalog | exports
        scenes | theme
        choices | colours | time_left""",
}
WEB_STACK = {"bokeh", "holoviews", "panel", "param", "tornado"}
BARRED = {
    "halobpm": {*WEB_STACK, "matplotlib", "click", "halobpm_dashboard"},
    **{f"halobpm_dashboard.{part}": WEB_STACK for part in ("choices", "catalog", "exports", "cli")},
    "halobpm_dashboard.scenes": {*WEB_STACK, "matplotlib"},
}
FILES = [path for root in ("core", "dashboard") for path in (ROOT / root).rglob("*.py")]


def module_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts[1:]).removesuffix(".__init__")


SOURCES = {module_of(path): path.read_text(encoding="utf-8") for path in FILES}
PACKAGES = {module_of(path) for path in FILES if path.name == "__init__.py"}


def within(module, package):
    return f"{module}.".startswith(f"{package}.")


@functools.cache
def imports(module, source):
    """Each import as the module it names and the name taken from that, if any."""
    package = module if module in PACKAGES else module.rpartition(".")[0]
    found = []
    tree = ast.parse(source)
    # What is imported for annotations alone never runs.
    tree.body = [
        n for n in tree.body if not (isinstance(n, ast.If) and ast.unparse(n.test) == "TYPE_CHECKING")
    ]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            found += [(alias.name, "") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), package)
            found += [(origin, alias.name) for alias in node.names]
    return found


def place(module, package):
    """The line and the cell of LAYERS that a module belongs to. A part that is not listed has none."""
    part = module.removeprefix(f"{package}.").partition(".")[0]
    for line, text in enumerate(LAYERS[package].splitlines()):
        for cell, parts in enumerate(text.split("|")):
            if part in parts.split():
                return line, cell
    return None


def faults_of(module, origin, name):
    target = f"{origin}.{name}" if f"{origin}.{name}" in SOURCES else origin
    if any(within(module, part) and origin.partition(".")[0] in names for part, names in BARRED.items()):
        yield "barred"
    if target not in SOURCES:
        return
    for package in LAYERS:
        if within(module, package) and within(target, package) and module != package:
            here, there = place(module, package), place(target, package)
            if not (here and there and (here == there or here[0] < there[0])):
                yield "direction"


def faults(sources):
    found, needs = [], {module: set() for module in sources}
    for module, source in sources.items():
        for origin, name in imports(module, source):
            found += [f"{kind}: {module} imports {origin} {name}" for kind in faults_of(module, origin, name)]
            needs[module].add(f"{origin}.{name}" if f"{origin}.{name}" in sources else origin)
    try:
        graphlib.TopologicalSorter(needs).prepare()
    except graphlib.CycleError as error:
        found.append(f"circle: {' ← '.join(error.args[1])}")
    return found


def test_imports_keep_to_their_directions():
    assert faults(SOURCES) == []


def test_the_front_ends_import_no_private_module_of_the_library():
    origins = {
        origin
        for module, source in SOURCES.items()
        if within(module, "halobpm_dashboard")
        for origin, _ in imports(module, source)
    }
    assert [
        o for o in origins if within(o, "halobpm") and "._" in o and not within(o, "halobpm.processing")
    ] == []


@pytest.mark.parametrize(
    ("module", "line", "kind"),
    [
        ("halobpm.aggregate", "from ._engine.blocks import log_sum", "direction"),
        ("halobpm.results.verdict", "from ..analysis import Analysis", "circle"),
        ("halobpm.run", "def late():\n    from .results import as_text", "direction"),
        ("halobpm.processing.lineshapes", "from .. import simulation", "direction"),
        ("halobpm.io.text", "from .formats.opening import OpenFile", "direction"),
        ("halobpm_dashboard.views", "from ..page import Page", "direction"),
        ("halobpm_dashboard.exports", "from .. import views", "direction"),
        ("halobpm.results.claims", "import panel", "barred"),
        ("halobpm.processing.lineshapes", "from matplotlib.figure import Figure", "barred"),
        ("halobpm.run", "import halobpm_dashboard.colours", "barred"),
        ("halobpm.processing.processed", "def late():\n    import halobpm_dashboard.exports", "barred"),
        ("halobpm.processing.lineshapes", "def late():\n    from .processed import Processed", "circle"),
        ("halobpm_dashboard.page.actions", "from .state import State", "circle"),
    ],
)
def test_a_broken_rule_is_found(module, line, kind):
    found = faults(SOURCES | {module: f"{SOURCES[module]}\n{line}\n"})
    assert any(fault.startswith(kind) for fault in found)
