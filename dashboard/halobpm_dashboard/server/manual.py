"""Serves the manual, so that it is at hand without a network."""

import re
from itertools import pairwise
from pathlib import Path

from markdown_it import MarkdownIt
from tornado.web import HTTPError, RequestHandler

from halobpm.results.formatting import Templates

_PACKAGE = Path(__file__).parents[1]
# A wheel holds a copy. In a clone of the repository, the pages are where they are written.
_FOLDER = _PACKAGE / "manual" if (_PACKAGE / "manual").is_dir() else _PACKAGE.parents[1] / "docs"
_templates = Templates(__package__)


class Manual(RequestHandler):
    """Answers with a page of docs/ as HTML, or with one of its pictures."""

    def get(self, name: str) -> None:
        pages = {path.stem: path for path in sorted(_FOLDER.glob("*.md"))}
        pictures = {f"pictures/{path.name}": path for path in _FOLDER.glob("pictures/*.png")}
        if name in pictures:
            self.set_header("Content-Type", "image/png")
            self.finish(pictures[name].read_bytes())
        elif (name := name.removesuffix(".md")) in pages:
            self.finish(_templates.render("manual", name=name, pages=pages, body=_html(pages[name])))
        else:
            raise HTTPError(404)


def _html(path: Path) -> str:
    """Renders a Markdown page, with an anchor on each heading. A link out of the manual becomes its text."""
    text = re.sub(r"\[([^]]+)\]\(\.\./[^)]*\)", r"\1", path.read_text(encoding="utf-8"))
    markdown = MarkdownIt("js-default")
    tokens = markdown.parse(text)
    for opening, content in pairwise(tokens):
        if opening.type == "heading_open":
            opening.attrSet("id", re.sub(r"[^\w -]", "", content.content.lower()).replace(" ", "-"))
    return markdown.renderer.render(tokens, markdown.options, {})
