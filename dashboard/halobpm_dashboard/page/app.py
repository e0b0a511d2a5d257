"""One visitor's whole page: the main view, the tabs and the drawers, around one `State`."""

import asyncio
import re
from contextlib import nullcontext
from functools import partial
from typing import Any
from urllib.parse import quote

import panel as pn
from bokeh.document import Document

from ..catalog.sources import Catalog
from ..catalog.watch import POLL_SECONDS
from ..theme import theme_css, theme_script
from ..views.internals import unannounced
from .actions import Actions, off_the_loop
from .address import Address
from .bridge import PAGE_SCRIPT, Bridge
from .controls.drawers import add_export_drawer, add_options
from .controls.minutes import Meeting, MinuteTaker
from .controls.runs import Runs
from .controls.shift import ShiftLine
from .links import Query
from .main_view import MainView
from .markup import asset, main_view_html
from .presenting import Presenting, Talks
from .state import State
from .tabs import TabBar
from .uploads import Inbox

_LOOK_AT_FILES_SECONDS = 2.0


class _QuickTemplate(pn.Template):
    """A Panel template that adds all its roots to the document in one step."""

    def server_doc(self, doc: Document | None = None, *given: Any, **named: Any) -> Document:
        """Fills the document. Unfrozen, Bokeh would walk all the models for each root, on the event loop."""
        with doc.models.freeze() if doc else nullcontext():
            return super().server_doc(doc, *given, **named)


class Page:
    """Builds a visitor's state and every control on it. `template` is what Panel serves.

    It may be built in any thread.

    Args:
        catalog: The served runs.
        query: The view that the visitor's URL asks for.
        inbox: Where the visitor's uploads arrive.
        document: The Bokeh document of the visit. Without one, actions run at once, as in a test.
        loop: The server's event loop.
        talks: The server's presentations, which this page may give or follow.
        meeting: The server's open pages, of which one keeps the file of --save.
    """

    def __init__(
        self,
        catalog: Catalog,
        query: Query,
        inbox: Inbox,
        document: Document | None = None,
        loop: asyncio.AbstractEventLoop | None = None,
        talks: Talks | None = None,
        meeting: Meeting | None = None,
    ) -> None:
        self.inbox = inbox
        catalog.refresh_first()
        self.state = state = State(catalog, partial(Actions, document=document, loop=loop))
        self.bridge = bridge = Bridge(state)
        self._presenting = Presenting(state, bridge, talks or Talks())
        self._address = Address(state, bridge, inbox, self._presenting)
        self._address.open(query)
        self._minutes = MinuteTaker(state, bridge, meeting or Meeting(), query)
        self._main_view = MainView(state, bridge)
        self._document: Any = document
        if document is None:
            self._main_view.draw_plots()
        self._runs = Runs(state, bridge, inbox, self._minutes.load)
        self._shift = ShiftLine(state, bridge)
        add_options(state, bridge)
        add_export_drawer(state, bridge)
        roots = {f"{name}_plot": plot for name, plot in self._main_view.plots.items()}
        roots |= {"tabs": TabBar(state, bridge).panel, "bridge": bridge}
        self._address.keep_up()
        state.update_views()
        bridge.send_answer()
        self.template = _QuickTemplate(_page_html(), items=roots)
        self.template.add_variable("app_favicon", f"data:image/svg+xml,{quote(asset('icon.svg'))}")
        self.template.add_variable("page_css", theme_css() + asset("main_view.css") + asset("page.css"))
        self.template.add_variable("page_script", f'"use strict"\n{theme_script()}\n{PAGE_SCRIPT}')

    def start(self) -> None:
        """Has the plots drawn, and begins to look after the files. Call it on the server's loop."""
        if self._document:
            self._document.add_next_tick_callback(self._draw_plots)
        seconds = POLL_SECONDS if self.state.catalog.follower else _LOOK_AT_FILES_SECONDS
        self.state.actions.every(seconds, self._runs.follow)
        self._minutes.start()
        self._shift.start()

    async def _draw_plots(self) -> None:
        """Builds the plots while the browser loads its scripts. Bokeh's lock keeps it from asking sooner."""
        with unannounced(self._document), self._document.models.freeze():
            await off_the_loop(self._main_view.draw_plots)

    def close(self) -> None:
        """Stops the page's work, leaves any talk and deletes its uploads."""
        self.state.actions.close()
        self._presenting.close()
        self.inbox.close()


def _page_html() -> str:
    """The page's Jinja template: page.html around main_view.html, with a Bokeh root in each plot's box."""
    views = re.sub(r'data-plot="(\w+)">', r"\g<0>{{ embed(roots.\1_plot) }}", main_view_html())
    return asset("page.html").replace("<!-- The main view -->", views)
