"""The manual as a site: python -m sphinx -W docs build/site"""

import re
import runpy
from collections.abc import Callable
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

from jaxchar import __version__

project, release = "jaxchar", __version__
copyright = "The jaxchar developers"
extensions = ["myst_parser"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False  # Or a flag's two hyphens would become a dash.
html_theme, html_title = "furo", "jaxchar"
html_search_scorer = str(Path(__file__).with_name("scorer.js"))
html_show_search_summary = False  # It would fetch each page, which a file:// address cannot.
html_math_renderer = "mathml"  # Browsers draw it themselves, so the site needs no internet.


def _equation(display: str) -> tuple[Callable, None]:
    def visit(translator: HTML5Translator, node: nodes.Element) -> None:
        latex = re.sub(r"(?<=\{)aligned(?=\})", "align*", node.astext())
        markup = convert(latex, display=display)
        markup = re.sub(r'columnalign="(\w+)"', r'style="text-align: -webkit-\1"', markup)
        wide = f'<div style="overflow-x: auto; padding: .5em 0">{markup}</div>'
        translator.body.append(wide if display == "block" else markup)
        raise nodes.SkipNode

    return visit, None


def setup(app: Sphinx) -> None:
    for name, page in runpy.run_path(str(app.srcdir / "reference.py"))["PAGES"].items():
        (app.srcdir / name).write_text(page(), encoding="utf-8")
    app.add_html_math_renderer("mathml", _equation("inline"), _equation("block"))
