"""The private names of Panel, Bokeh and HoloViews that views/internals.py relies on."""

import ast
import asyncio
import inspect
import re
from concurrent.futures import ThreadPoolExecutor

import holoviews as hv
import panel as pn
import pytest
from bokeh.document import Document
from bokeh.server.contexts import BokehSessionContext
from panel.custom import JSComponent
from panel.io.server import get_server

from halobpm_dashboard.views import internals
from support import ROOT

NAMED_TUPLES_OWN = {"_replace", "_fields", "_asdict"}


def a_server():
    async def make():
        server = get_server(lambda: pn.Row(), address="127.0.0.1", port=0)
        server.unlisten()
        return server

    with ThreadPoolExecutor(1) as own_thread:  # Playwright may have a loop running in this one.
        return own_thread.submit(asyncio.run, make()).result()


OWNERS = {
    "JSComponent": (lambda: JSComponent, ["_esm", "_stylesheets", "_send_msg", "_handle_msg", "_get_model"]),
    "Viewable": (pn.viewable.Viewable, ["_cleanup", "_models"]),
    "Server": (a_server, ["_tornado", "_http"]),
    "BokehSessionContext": (lambda: BokehSessionContext("id", None, Document()), ["_document"]),
    "Document": (Document, ["_template_variables"]),
    "Document.callbacks": (lambda: Document().callbacks, ["_held_events"]),
    "hv.extension": (lambda: hv.extension, ["_loaded"]),
    "pn.extension": (lambda: pn.extension, ["_loaded"]),
}


@pytest.mark.parametrize("owner", OWNERS)
def test_each_private_name_is_still_there(owner):
    make, names = OWNERS[owner]
    found = make()
    gone = [name for name in names if not hasattr(found, name)]
    assert not gone, f"{owner} no longer has {', '.join(gone)}. Adapt views/internals.py to this version."


def test_that_list_is_whole():
    used = set(re.findall(r'(?:[."]|def )(_[a-z]\w*)', inspect.getsource(internals))) - {"_build", "_built"}
    assert used == {name for _, names in OWNERS.values() for name in names}


def test_no_other_module_uses_or_overrides_one():
    theirs = {name for _, names in OWNERS.values() for name in names} - {"_document"}
    found = []
    for path in (ROOT / "dashboard").rglob("*.py"):
        source = path.read_text(encoding="utf-8")
        if path.name == "internals.py" or not re.search(r"\b(panel|bokeh|holoviews)\b|internals", source):
            continue
        for node in ast.walk(ast.parse(source)):
            name = getattr(node, "attr", None) or getattr(node, "name", None) or getattr(node, "id", None)
            is_foreign = isinstance(node, ast.Attribute) and ast.unparse(node.value) not in ("self", "cls")
            if name in theirs or (is_foreign and re.match("_[a-z]", name) and name not in NAMED_TUPLES_OWN):
                found.append(f"{path.name}:{node.lineno} {name}")
    assert not found
