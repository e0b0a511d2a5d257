"""Decides for each request whether the application sees it at all."""

import asyncio
import hashlib
import hmac
import re
import secrets
from typing import Any
from urllib.parse import urlsplit

from tornado.httputil import HTTPMessageDelegate, HTTPServerRequest
from tornado.routing import Router
from tornado.web import Application, RequestHandler, create_signed_value, decode_signed_value

from halobpm.results import Templates

from .access import Access

# Panel and Bokeh have more routes, some of which read files. The page needs only these.
_NEEDED = re.compile(
    r"/|/ws|/upload|/alive|/manual/[\w-]+(/[\w-]+\.png|\.md)?|/static/(js|extensions/panel)/([\w@^./-]|%5E)+"
)
_PAUSE_SECONDS = 1.0
_SIGNED_IN_DAYS = 7
_templates = Templates(__package__)


class Gate(Router):
    def __init__(self, application: Application, access: Access, port: int) -> None:
        self._application, self.access = application, access
        # Cookies ignore ports, and two servers on one machine must not undo each other's.
        self.cookie_name = f"halobpm-{port}"
        # The key comes from the password, so that pages stay signed in over a restart. Deriving it is slow,
        # so that a cookie is of little use in guessing the password.
        self._key = (
            hashlib.scrypt(access.password.encode(), salt=b"halobpm sign-in", n=2**14, r=8, p=1)
            if access.password
            else b""
        )
        self.guessing = asyncio.Lock()

    def find_handler(self, request: HTTPServerRequest, **kwargs: Any) -> HTTPMessageDelegate:
        if not self.access.answers_to(request.host_name):
            return self._refuse(
                request, 403, "This server does not answer to that host name. See --allow-host."
            )
        origin = request.headers.get("Origin")
        if origin is not None and urlsplit(origin).netloc.lower() != request.host.lower():
            return self._refuse(request, 403, "This server takes no requests from other sites' pages.")
        if not _NEEDED.fullmatch(request.path) or ".." in request.path:
            return self._refuse(request, 404, "There is no such page.")
        if request.path == "/alive":  # A page that was cut off asks this until it may reload.
            return self._application.get_handler_delegate(request, _Alive)
        if self.access.password and not self._has_signed_in(request):
            if request.path != "/":
                return self._refuse(request, 401, "Sign in first.")
            return self._application.get_handler_delegate(request, _SignIn, {"gate": self})
        return self._application.find_handler(request, **kwargs)

    def _has_signed_in(self, request: HTTPServerRequest) -> bool:
        cookie = request.cookies.get(self.cookie_name)
        value = cookie.value if cookie else None
        return bool(decode_signed_value(self._key, self.cookie_name, value, _SIGNED_IN_DAYS, min_version=2))

    def new_cookie(self) -> bytes:
        return create_signed_value(self._key, self.cookie_name, secrets.token_hex(8))

    def _refuse(self, request: HTTPServerRequest, status: int, reason: str) -> HTTPMessageDelegate:
        return self._application.get_handler_delegate(request, _Refusal, {"status": status, "reason": reason})


class _Alive(RequestHandler):
    def get(self) -> None:
        self.set_status(204)


class _Refusal(RequestHandler):
    def initialize(self, status: int, reason: str) -> None:
        self._answer = status, reason

    def prepare(self) -> None:
        self.set_status(self._answer[0])
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish(self._answer[1] + "\n")


class _SignIn(RequestHandler):
    """The form stands at the page's own URL, so a link still leads to its view afterwards."""

    def initialize(self, gate: Gate) -> None:
        self._gate = gate

    def get(self, wrong: bool = False) -> None:
        self.set_status(401)
        self.finish(_templates.render("sign-in", wrong=wrong))

    async def post(self) -> None:
        gate, given = self._gate, self.request.body_arguments.get("password", [b""])[0]
        async with gate.guessing:  # One wrong guess a second, however many connections make them.
            if not hmac.compare_digest(given, gate.access.password.encode()):
                await asyncio.sleep(_PAUSE_SECONDS)
                return self.get(wrong=True)
        over_https = self.request.headers.get("X-Forwarded-Proto") == "https"
        self.set_cookie(gate.cookie_name, gate.new_cookie(), httponly=True, samesite="Lax", secure=over_https)
        self.redirect(f"./?{self.request.query}" if self.request.query else "./", status=303)
