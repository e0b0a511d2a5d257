"""Every use of a private name of Panel, Bokeh or HoloViews, so that an upgrade can break only this file.

tests/dashboard/test_internals.py checks that each name is still there, and that no other module uses one.
"""

# ruff: noqa: SLF001

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

from bokeh.document import Document
from bokeh.document.events import DocumentPatchedEvent
from panel.custom import JSComponent
from panel.io.resources import LOCAL_DIST
from panel.viewable import Viewable


class ScriptedComponent(JSComponent):
    """A component that runs `SCRIPT` in the browser, and exchanges messages with it."""

    SCRIPT: ClassVar[str] = ""
    STYLES: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        cls._esm, cls._stylesheets = cls.SCRIPT, list(cls.STYLES)

    def send(self, message: Any) -> None:
        """Gives a message to the script."""
        self._send_msg(message)

    def receive(self, message: Any) -> None:
        """Takes a message from the script."""
        raise NotImplementedError

    def _handle_msg(self, data: Any) -> None:
        self.receive(data)


class BuiltForEachDocument(Viewable):
    """Shows a new component in each document, as a Bokeh figure can be in only one.

    `build(document, in_notebook)` gives that component, and a function to call once it has gone.
    """

    def __init__(
        self, build: Callable[[Document, bool], tuple[Any, Callable[[], None]]], **params: Any
    ) -> None:
        super().__init__(**params)
        self._build = build
        self._built: dict[str, tuple[Any, Callable[[], None]]] = {}

    def _get_model(self, doc: Document, root: Any = None, parent: Any = None, comm: Any = None) -> Any:
        component, close = self._build(doc, comm is not None)
        model = component._get_model(doc, root, parent, comm)
        key = (root or model).ref["id"]
        self._built[key], self._models[key] = (component, close), (model, parent)
        return model

    def _cleanup(self, root: Any = None) -> None:
        if root and (built := self._built.pop(root.ref["id"], None)):
            component, close = built
            close()
            component._cleanup(root)
            del self._models[root.ref["id"]]
        super()._cleanup(root)


def is_loaded(extension: Any) -> bool:
    """Whether `hv.extension` or `pn.extension` has been called."""
    return bool(getattr(extension, "_loaded", False))


def tornado_application(server: Any) -> Any:
    """The Tornado application of a Bokeh server."""
    return server._tornado


def route_first(server: Any, router: Any) -> None:
    """Has every request to a Bokeh server go to this router instead."""
    server._http.request_callback = router


def document_of(session_context: Any) -> Document:
    """The document of a session that is being created."""
    return session_context._document


def load_styles_locally(document: Document) -> None:
    """Panel sets this only as it writes the HTML, so a session rebuilt for a late socket would use a CDN."""
    document._template_variables["dist_url"] = LOCAL_DIST


@contextmanager
def unannounced(document: Document) -> Iterator[None]:
    """Sends none of the changes made within to the browser, which is yet to fetch the whole document."""
    document.hold("collect")
    try:
        yield
    finally:
        held = document.callbacks._held_events
        held[:] = [event for event in held if not isinstance(event, DocumentPatchedEvent)]
        document.unhold()
