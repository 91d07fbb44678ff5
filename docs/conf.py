"""Sphinx's settings, for `make docs`."""

from docutils import nodes
from latex2mathml.converter import convert

from tdtcli import __version__

project, author, release = "tdt", "The tdt contributors", __version__
copyright = f"2026, {author}"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False  # it would turn the two hyphens of an option into a dash
default_role = "literal"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_param = False  # or parameters that share a description would each repeat it
html_theme = "furo"
html_static_path, html_css_files = ["static"], ["tdt.css"]
html_math_renderer = "mathml"


def _typeset(display):
    def visit(translator, node):
        translator.body.append(convert(node.astext(), display=display))
        raise nodes.SkipNode

    return visit, None


def setup(app):
    # Browsers typeset MathML themselves, so the pages need no script and no network.
    app.add_html_math_renderer("mathml", _typeset("inline"), _typeset("block"))
