"""Serves the manual, so that it is at hand without a network."""

import re
from itertools import pairwise
from pathlib import Path

from markdown_it import MarkdownIt
from tornado.web import HTTPError, RequestHandler

from halobpm.results.formatting import Templates

from ..page.markup import MANUAL

_templates = Templates(__package__)


class Manual(RequestHandler):
    """Answers with a page of docs/ as HTML, or with one of its pictures."""

    def get(self, name: str) -> None:
        pages = {path.stem: path for path in sorted(MANUAL.glob("*.md"))}
        pictures = {f"pictures/{path.name}": path for path in MANUAL.glob("pictures/*.png")}
        if name in pictures:
            self.set_header("Content-Type", "image/png")
            self.finish(pictures[name].read_bytes())
        elif (name := name.removesuffix(".md")) in pages:
            self.finish(_templates.render("manual", name=name, pages=pages, body=_html(pages[name])))
        else:
            raise HTTPError(404)


def _html(path: Path) -> str:
    """Renders a Markdown page, with an anchor on each heading. A link to what is not served is text."""
    from latex2mathml.converter import convert  # Only the manual needs it.

    text = re.sub(r"\[([^]]+)\]\((\.\./[^)]*|\w+\.rst)\)", r"\1", path.read_text(encoding="utf-8"))
    markdown = MarkdownIt("js-default")
    tokens = markdown.parse(text)
    for opening, content in pairwise(tokens):
        if opening.type == "heading_open":
            opening.attrSet("id", re.sub(r"[^\w -]", "", content.content.lower()).replace(" ", "-"))
    for token in tokens:
        if token.type == "fence" and token.info == "math":
            token.type, token.content = "html_block", convert(token.content, display="block")
    return markdown.renderer.render(tokens, markdown.options, {})
