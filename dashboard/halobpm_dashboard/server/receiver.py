"""Streams an upload to its page's folder, and refuses one that is too large before it has arrived."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tornado.web import HTTPError, RequestHandler, stream_request_body

from ..page.uploads import KINDS, Inbox

_NO_ROOM = 507


@stream_request_body
class Receiver(RequestHandler):
    """Takes one upload, for the page whose secret token the request carries."""

    SUPPORTED_METHODS = ("POST",)

    def initialize(self, inboxes: Mapping[str, Inbox]) -> None:
        self._inboxes = inboxes
        self._path: Path | None = None

    def prepare(self) -> None:
        inbox = self._inboxes.get(self.get_query_argument("token"))
        self._kind = self.get_query_argument("kind")
        if inbox is None or self._kind not in KINDS:
            raise HTTPError(403)
        length = self.request.headers.get("Content-Length", "")
        if not length.isdecimal():
            raise HTTPError(411)
        if int(length) > inbox.most_bytes:
            raise HTTPError(413)
        connection: Any = self.request.connection
        connection.set_max_body_size(inbox.most_bytes)
        try:
            self._inbox, self._path = inbox, inbox.path_for(self.get_query_argument("name"))
        except OSError:
            raise HTTPError(_NO_ROOM) from None
        self.data_received(b"")  # An empty upload makes a file too.

    def data_received(self, chunk: bytes) -> None:
        if self._path:
            try:
                with self._path.open("ab") as file:
                    file.write(chunk)
            except OSError:
                self._discard()

    def post(self) -> None:
        path, self._path = self._path, None
        if not path:
            raise HTTPError(_NO_ROOM)
        self._inbox.on_arrival(self._kind, path)

    def on_connection_close(self) -> None:
        super().on_connection_close()
        self._discard()

    def _discard(self) -> None:
        if self._path:
            self._inbox.discard(self._path)
            self._path = None
