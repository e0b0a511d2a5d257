"""Decides for each request whether the application sees it at all."""

import asyncio
import hashlib
import hmac
import re
import secrets
from typing import Any
from urllib.parse import urlsplit

from tornado.httputil import HTTPMessageDelegate, HTTPServerRequest, split_host_and_port
from tornado.routing import Router
from tornado.web import Application, RequestHandler, create_signed_value, decode_signed_value

from halobpm.results.formatting import Templates

from .access import Access

# Panel and Bokeh have more routes, some of which read files. The page needs only these.
_OPEN_ROUTES = re.compile(
    r"/|/ws|/upload|/alive|/manual/[\w-]+(/[\w-]+\.png|\.md)?|/static/(js|extensions/panel)/([\w@^./-]|%5E)+"
)
_PAUSE_SECONDS, _STARTING_SECONDS = 1.0, 2.0
_SIGNED_IN_DAYS = 7
_templates = Templates(__package__)


class Gate(Router):
    """Checks each request's host, origin, route and sign-in, and only then passes it to `application`."""

    def __init__(self, application: Application, access: Access) -> None:
        self._application, self.access = application, access
        # The key comes from the password, so that pages stay signed in over a restart. Deriving it is slow,
        # so that a cookie is of little use in guessing the password.
        password = access.password.encode()
        self._key = password and hashlib.scrypt(password, salt=b"halobpm sign-in", n=2**14, r=8, p=1)
        self.one_guess_at_a_time = asyncio.Lock()
        self.starting: tuple[str, float] | None = None
        """The task that the server is at and the share of it that is done, until its runs are read."""

    def find_handler(self, request: HTTPServerRequest, **kwargs: Any) -> HTTPMessageDelegate:
        if not self.access.answers_to(request.host_name):
            return self._refuse(
                request, 403, "This server does not answer to that host name. See --allow-host."
            )
        origin = request.headers.get("Origin")
        if origin is not None and urlsplit(origin).netloc.lower() != request.host.lower():
            return self._refuse(request, 403, "This server takes no requests from other sites' pages.")
        if not _OPEN_ROUTES.fullmatch(request.path) or ".." in request.path:
            return self._refuse(request, 404, "There is no such page.")
        if request.path == "/alive":  # A page that was cut off asks this until it may reload.
            return self._application.get_handler_delegate(request, _Alive)
        if self.access.password and not self._has_signed_in(request):
            if request.path != "/":
                return self._refuse(request, 401, "Sign in first.")
            return self._application.get_handler_delegate(request, _SignIn, {"gate": self})
        if self.starting:
            return self._application.get_handler_delegate(request, _Starting, {"gate": self})
        return self._application.find_handler(request, **kwargs)

    def _has_signed_in(self, request: HTTPServerRequest) -> bool:
        cookie = request.cookies.get(name := _cookie_name(request))
        value = cookie.value if cookie else None
        return bool(decode_signed_value(self._key, name, value, _SIGNED_IN_DAYS, min_version=2))

    def new_cookie(self, request: HTTPServerRequest) -> tuple[str, bytes]:
        """The name and the value of a cookie that shows this request's browser to have signed in."""
        name = _cookie_name(request)
        return name, create_signed_value(self._key, name, secrets.token_hex(8))

    def _refuse(self, request: HTTPServerRequest, status: int, reason: str) -> HTTPMessageDelegate:
        return self._application.get_handler_delegate(request, _Refusal, {"status": status, "reason": reason})


def _cookie_name(request: HTTPServerRequest) -> str:
    """Names the cookie after the port in the browser's address, which may not be the server's own.

    Cookies ignore ports, so two servers on one machine need two names. Behind a proxy, the server's own port
    can change at each restart.
    """
    port = split_host_and_port(request.host)[1]
    return f"halobpm-{port}" if port else "halobpm"


class _Alive(RequestHandler):
    """Answers that the server is up, and nothing else."""

    def get(self) -> None:
        self.set_status(204)


class _Starting(RequestHandler):
    """Shows how far a long start has come. Through a short one, the visitor just waits."""

    def initialize(self, gate: Gate) -> None:
        self._gate = gate

    async def get(self) -> None:
        while self._gate.starting and self.request.request_time() < _STARTING_SECONDS:
            await asyncio.sleep(0.05)
        if not (starting := self._gate.starting):
            return self.redirect(f"./?{self.request.query}" if self.request.query else "./", status=303)
        self.set_status(503)
        self.finish(_templates.render("starting", task=starting[0], share=starting[1]))


class _Refusal(RequestHandler):
    """Answers any request with a status and one sentence."""

    def initialize(self, status: int, reason: str) -> None:
        self._answer = status, reason

    def prepare(self) -> None:
        self.set_status(self._answer[0])
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish(self._answer[1] + "\n")


class _SignIn(RequestHandler):
    """The password form. It stands at the page's own URL, so a link still leads to its view afterwards."""

    def initialize(self, gate: Gate) -> None:
        self._gate, self._is_abandoned = gate, False

    def on_connection_close(self) -> None:
        self._is_abandoned = True

    def get(self, wrong: bool = False) -> None:
        self.set_status(401)
        self.finish(_templates.render("sign-in", wrong=wrong))

    async def post(self) -> None:
        gate, given = self._gate, self.request.body_arguments.get("password", [b""])[0]
        async with gate.one_guess_at_a_time:  # One wrong guess a second, over all connections.
            if self._is_abandoned:  # It is not judged, so it tells nothing and need hold up nobody.
                return None
            if not hmac.compare_digest(given, gate.access.password.encode()):
                await asyncio.sleep(_PAUSE_SECONDS)
                return self.get(wrong=True)
        over_https = self.request.headers.get("X-Forwarded-Proto") == "https"
        self.set_cookie(*gate.new_cookie(self.request), httponly=True, samesite="Lax", secure=over_https)
        self.redirect(f"./?{self.request.query}" if self.request.query else "./", status=303)
