"""Streams an upload to its page's folder, and refuses one that is too large before it has arrived."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tornado.web import HTTPError, RequestHandler, stream_request_body

from ..page import KINDS, Inbox


@stream_request_body
class Receiver(RequestHandler):
    SUPPORTED_METHODS = ("POST",)

    def initialize(self, inboxes: Mapping[str, Inbox]) -> None:
        self._inboxes = inboxes
        self._path: Path | None = None

    def prepare(self) -> None:
        inbox, self._kind = (
            self._inboxes.get(self.get_query_argument("token")),
            self.get_query_argument("kind"),
        )
        if inbox is None or self._kind not in KINDS:
            raise HTTPError(403)
        length = self.request.headers.get("Content-Length", "")
        if not length.isdecimal():
            raise HTTPError(411)
        if int(length) > inbox.most_bytes:
            raise HTTPError(413)
        connection: Any = self.request.connection
        connection.set_max_body_size(inbox.most_bytes)
        self._inbox, self._path = inbox, inbox.path_for(self.get_query_argument("name"))
        self._path.touch()

    def data_received(self, chunk: bytes) -> None:
        if self._path:
            with self._path.open("ab") as file:
                file.write(chunk)

    def post(self) -> None:
        path, self._path = self._path, None
        if path:
            self._inbox.on_arrival(self._kind, path)

    def on_connection_close(self) -> None:
        super().on_connection_close()
        if self._path:
            self._inbox.discard(self._path)
            self._path = None
