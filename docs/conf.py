"""Sphinx's settings. The site needs no network: equations become MathML, which browsers draw themselves."""

import sys
from importlib.metadata import version as installed
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

sys.path.append(str(Path(__file__).parent))
from generated import fill_in

project, release = "ebusplan", installed("ebusplan")
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = myst_dmath_allow_digits = False  # so that $5 stays an amount
myst_heading_anchors = 3
nb_execution_mode = "off"  # the tests run them
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
smartquotes = False  # a docstring's "text" is code
default_role = "literal"
html_theme = "furo"
html_title = f"ebusplan {release}"
html_static_path = html_css_files = ["style.css"]
html_math_renderer = "mathml"
html_show_copyright = html_show_sourcelink = False


def as_mathml(writer, node):
    is_block = isinstance(node, nodes.math_block)
    markup = convert(node.astext(), display="block" if is_block else "inline")
    writer.body.append(f'<div class="math-wrapper">{markup}</div>' if is_block else markup)
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (as_mathml, None), (as_mathml, None))
    app.connect("source-read", lambda app, name, source: source.append(fill_in(source.pop())))
