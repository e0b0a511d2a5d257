"""How Sphinx builds the manual into site/: make docs"""

from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

from halobpm import __version__

project, release, copyright = "halobpm", __version__, "The halobpm developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click"]
html_theme, html_math_renderer = "furo", "mathml"
default_role, highlight_language = "literal", "none"
myst_heading_anchors, myst_fence_as_directive = 3, ["math"]
autodoc_default_options = {
    "members": True,
    "inherited-members": "object,tuple,BaseException,Viewer,Parameterized",
}
autodoc_typehints, autodoc_member_order = "none", "bysource"


def _write_formula(writer: Any, node: nodes.Element) -> None:
    """Typesets a formula as MathML, which browsers draw without a script or a network."""
    writer.body.append(
        convert(node.astext(), display="block" if isinstance(node, nodes.math_block) else "inline")
    )
    raise nodes.SkipNode


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", (_write_formula, None), (_write_formula, None))
