"""Serves the page, and decides who may see it. The web stack loads only once serving starts."""

from .access import PASSWORD_VARIABLE, PUBLIC_VARIABLE, Access
from .serving import serve_forever

__all__ = ["PASSWORD_VARIABLE", "PUBLIC_VARIABLE", "Access", "serve_forever"]
