"""Sphinx's settings for the site, which docs/build makes from the README and the pages here.

What only the site needs is added as the pages are read, so that they stay plain Markdown.
"""

import re
import shutil
from functools import partial
from importlib.metadata import version as installed_version

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers import TextLexer
from sphinx.util.logging import getLogger

project = html_title = "gaborcl"
release = installed_version("gaborcl")
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*.md"]
exclude_patterns = [".*", "results", "resources", "site"]
extensions = ["myst_parser", "sphinx.ext.autodoc"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False

# Docstrings mark names with single backticks.
default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_math_renderer = "mathml"
html_show_copyright = False
html_show_sourcelink = False

_REFERENCE = """
## Reference

```{eval-rst}
.. automodule:: gaborcl
   :members:

.. autoclass:: gaborcl.cobaya.BandPowerLikelihood
```
"""


def _complete(app, page, source):
    """The README's table of pages becomes the menu, and the docstrings follow python.md."""
    if page == root_doc:
        pages = re.findall(r"(?m)^\| \[(.+?)\]\(([\w/]+)\.md\)", source[0])
        entries = "".join(f"{title} <{path}>\n" for title, path in pages)
        source[0] += f"\n```{{toctree}}\n:hidden:\n\n{entries}```\n"
    elif page == "docs/python":
        source[0] += _REFERENCE


def _write_math(writer, node, display):
    """Browsers draw MathML themselves, with no script or font to fetch."""
    mathml = convert(node.astext(), display=display)
    if unknown := re.findall(r"\\\w+", mathml):
        getLogger(__name__).warning("unknown LaTeX: %s", " ".join(unknown), location=node)
    if display == "block":
        mathml = f'<div style="overflow: auto hidden; padding: 0.5em 0">{mathml}</div>'
    writer.body.append(mathml)
    raise nodes.SkipNode


def _add_index(app, error):
    if error is None:
        shutil.copy(app.outdir / "README.html", app.outdir / "index.html")


def setup(app):
    app.connect("source-read", _complete)
    app.connect("build-finished", _add_index)
    app.add_html_math_renderer(
        "mathml",
        inline_renderers=(partial(_write_math, display="inline"), None),
        block_renderers=(partial(_write_math, display="block"), None),
    )
    # Drawing the graph would need a script from the network, and its text reads well.
    app.add_lexer("mermaid", TextLexer)
