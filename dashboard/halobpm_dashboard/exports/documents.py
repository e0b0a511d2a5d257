"""HTML files that have no script and load nothing."""

from base64 import b64encode
from typing import Any

from halobpm import __version__
from halobpm.results import Templates

from .. import colours

_templates = Templates(__package__)


def document(template: str, /, title: str, **values: Any) -> str:
    return _templates.render(template, title=title, colours=colours, version=__version__, **values)


def embedded(image: bytes, kind: str) -> str:
    """The source of an image that is in the file itself. `kind` is png or svg+xml."""
    return f"data:image/{kind};base64,{b64encode(image).decode()}"
