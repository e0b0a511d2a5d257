"""The Panel server and its open pages. Every request passes the gate first."""

import asyncio
import errno
import logging
import secrets
import traceback
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

import panel as pn
from bokeh.application.handlers import Handler
from panel.io.server import get_server
from tornado.ioloop import PeriodicCallback
from tornado.websocket import WebSocketClosedError

from halobpm import InputError

from ..catalog.sources import Catalog
from ..page.actions import off_the_loop
from ..page.app import Page
from ..page.controls.minutes import Meeting
from ..page.presenting import Talks
from ..page.uploads import Inbox
from ..views import internals
from .access import Access
from .gate import Gate
from .manual import Manual
from .receiver import Receiver

DEFAULT_PORT = 5006
LINGER_MS = 20_000
"""How long a page without a browser is kept. One that is still loading counts as such."""
_LOOK_AT_SOCKET_MS = 250
_MOST_BODY_BYTES = 65_536  # The receiver raises this for an upload that it has accepted.


class Site:
    """The server of one catalog. It listens as soon as it is made, which must be in a running event loop."""

    def __init__(self, catalog: Catalog, access: Access, port: int | None, most_upload_bytes: int) -> None:
        self._catalog, self._access, self._most_upload_bytes = catalog, access, most_upload_bytes
        self.pages: dict[str, Page] = {}
        self._inboxes: dict[str, Inbox] = {}
        self._pages_to_show: dict[str, Page] = {}
        self._talks, self._meeting = Talks(), Meeting()
        # Bokeh warns of the origins that it is told to allow, but the gate checks them.
        logging.getLogger("bokeh.server.util").setLevel(logging.ERROR)
        logging.getLogger("tornado.access").setLevel(logging.ERROR)
        logging.getLogger("tornado.access").addFilter(
            lambda record: not record.getMessage().startswith("503")
        )
        for name in ("asyncio", "tornado.application"):
            logging.getLogger(name).addFilter(_is_more_than_a_closed_tab)
        try:
            self._server = self._listen(DEFAULT_PORT if port is None else port)
        except OSError as error:
            if port is None and error.errno == errno.EADDRINUSE:
                self._server = self._listen(0)
            else:
                place = access.address if port is None else f"{access.address}, port {port}"
                raise InputError(
                    f"Cannot listen on {place} ({error.strerror}). Give another --address or --port."
                ) from None
        # Bokeh has no public way to put a router before its own.
        application = internals.tornado_application(self._server)
        self.gate = Gate(application, access)
        internals.route_first(self._server, self.gate)
        application.applications["/"].application.add(_BeforeEachSession(self._build_page))
        self._server.start()

    @property
    def url(self) -> str:
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self._access.address, self._access.address)
        return f"http://{f'[{host}]' if ':' in host else host}:{self._server.port}/"

    def close(self) -> None:
        self._server.unlisten()
        for page in self.pages.values():
            page.close()

    def _listen(self, port: int) -> Any:
        return get_server(
            lambda: self._show_page(),  # Panel wants a plain function.
            port=port,
            address=self._access.address,
            websocket_origin="*",
            title="halobpm",
            location=False,
            extra_patterns=[("/upload", Receiver, {"inboxes": self._inboxes}), ("/manual/(.*)", Manual)],
            http_server_kwargs={"max_body_size": _MOST_BODY_BYTES},
            # A session's id is signed and never in the URL, so that no visitor can join another's.
            sign_sessions=True,
            secret_key=secrets.token_bytes(32),
            include_headers=[],
            include_cookies=[],
            unused_session_lifetime_milliseconds=LINGER_MS,
            check_unused_sessions_milliseconds=LINGER_MS // 4,
            session_token_expiration=3600,
        )

    async def _build_page(self, session: Any) -> None:
        """Builds a new visitor's page in a thread, so that other pages are answered meanwhile."""
        query = {
            key: [value.decode(errors="replace") for value in values]
            for key, values in session.request.arguments.items()
        }
        document, inbox = internals.document_of(session), Inbox(self._most_upload_bytes)
        shared = asyncio.get_running_loop(), self._talks, self._meeting
        build = partial(Page, self._catalog, query, inbox, document, *shared)
        try:
            self._pages_to_show[session.id] = await off_the_loop(build)
        except Exception:  # Panel would show the visitor the traceback.
            logging.getLogger("halobpm").exception("A page could not be built")

    def _show_page(self) -> Any:
        """Hands Panel the page that was built for this session, and keeps it until the session ends."""
        document: Any = pn.state.curdoc
        internals.load_styles_locally(document)
        if (page := self._pages_to_show.pop(document.session_context.id, None)) is None:
            return pn.pane.HTML("halobpm failed to build this page. The server's log has the details.")
        token = page.inbox.token
        self.pages[token], self._inboxes[token] = page, page.inbox

        session, was_connected = document.session_context, False

        def stop_work_once_closed() -> None:
            """Bokeh ends a session only after `LINGER_MS`, and has no event for a socket that closes."""
            nonlocal was_connected
            is_connected = bool(session.session and session.session.connection_count)
            if was_connected and not is_connected:
                page.state.actions.close()
            was_connected = is_connected

        watch = PeriodicCallback(stop_work_once_closed, _LOOK_AT_SOCKET_MS)
        watch.start()

        def forget(_session: Any) -> None:
            watch.stop()
            del self._inboxes[token]
            self.pages.pop(token).close()

        document.on_session_destroyed(forget)
        page.start()
        return page.template


class _BeforeEachSession(Handler):
    """Runs `prepare` before each session. Bokeh awaits this hook, but not the one that makes a page."""

    def __init__(self, prepare: Callable[[Any], Awaitable[None]]) -> None:
        super().__init__()
        self._prepare = prepare

    def modify_document(self, doc: Any) -> None:
        pass

    async def on_session_created(self, session_context: Any) -> None:
        await self._prepare(session_context)


def _is_more_than_a_closed_tab(record: logging.LogRecord) -> bool:
    """Whether to log a record. Panel and Bokeh raise if a tab closes while they greet it or write to it."""
    _, error, trace = record.exc_info or (None, None, None)
    in_closing = any(frame.name == "on_close" for frame in traceback.extract_tb(trace))
    return not (isinstance(error, WebSocketClosedError) or (isinstance(error, AssertionError) and in_closing))
