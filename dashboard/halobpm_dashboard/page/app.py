"""Puts one viewer's page together."""

import asyncio
import re
from contextlib import nullcontext
from functools import partial
from typing import Any
from urllib.parse import quote

import panel as pn
from bokeh.document import Document

from ..catalog import POLL_SECONDS, Catalog
from .actions import Actions
from .address import Address
from .bridge import Bridge
from .controls import Runs, TabBar, add_export_drawer, add_options, tab_modules
from .links import Query, apply_query
from .main_view import MainView
from .markup import asset
from .presenting import Presenting, Talks
from .state import State
from .uploads import Inbox

_LOOK_AT_FILES_SECONDS = 2.0


class _Template(pn.Template):
    def server_doc(self, doc: Document | None = None, *given: Any, **named: Any) -> Document:
        """Otherwise Bokeh walks all the models again for each root, and that on the event loop."""
        with doc.models.freeze() if doc else nullcontext():
            return super().server_doc(doc, *given, **named)


class Page:
    """It may be built in any thread. `loop` is the server's."""

    def __init__(
        self,
        catalog: Catalog,
        query: Query,
        inbox: Inbox,
        document: Document | None = None,
        loop: asyncio.AbstractEventLoop | None = None,
        talks: Talks | None = None,
    ) -> None:
        self.inbox = inbox
        catalog.refresh_first()
        self.state = state = State(catalog, partial(Actions, document=document, loop=loop))
        self.bridge = bridge = Bridge(state.actions)
        self._presenting = Presenting(state, bridge, talks or Talks())
        self._address = Address(state, bridge, inbox, self._presenting)
        self._address.open(query)
        self._main_view = MainView(state, bridge)
        self._runs = Runs(state, bridge, inbox, lambda link: apply_query(state, link, tab_modules()))
        add_options(state, bridge)
        add_export_drawer(state, bridge)
        roots = {f"{name}_plot": plot for name, plot in self._main_view.plots.items()}
        roots |= {"tabs": TabBar(state, bridge).panel, "bridge": bridge}
        self._address.keep_up()
        self.template = _Template(_markup(), items=roots)
        self.template.add_variable("app_favicon", f"data:image/svg+xml,{quote(asset('icon.svg'))}")
        self.template.add_variable("page_css", asset("main_view.css") + asset("page.css"))

    def start(self) -> None:
        """Begins to look after the files. Call it on the server's loop."""
        seconds = POLL_SECONDS if self.state.catalog.follower else _LOOK_AT_FILES_SECONDS
        self.state.actions.every(seconds, self._runs.follow)

    def close(self) -> None:
        self.state.actions.close()
        self._presenting.close()
        self.inbox.close()


def _markup() -> str:
    views = re.sub(r'data-plot="(\w+)">', r"\g<0>{{ embed(roots.\1_plot) }}", asset("main_view.html"))
    return asset("page.html").replace("<!-- The main view -->", views)
