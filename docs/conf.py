"""The Sphinx site, from the Markdown pages and the docstrings: ``sphinx-build -W docs build/html``."""

import re

import fastdeblur

project, release = "fastdeblur", fastdeblur.__version__
copyright = "the fastdeblur developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title = "furo", f"fastdeblur {release}"
myst_heading_anchors = 4
default_role = "py:obj"
autodoc_typehints, autodoc_member_order = "none", "bysource"
napoleon_google_docstring, napoleon_use_ivar, napoleon_use_rtype = False, True, False

#: The pages outside this folder link as they must in the repository. These are their places in the site.
_MOVED = {
    "docs/": "",
    "../CONTRIBUTING.md": "contributing.md",
    "CONTRIBUTING.md": "contributing.md",
    "LICENSE": "../LICENSE",
}


def _relink(app, *given):
    source = given[-1]
    source[0] = re.sub(rf"(?<=\]\()({'|'.join(map(re.escape, _MOVED))})", lambda found: _MOVED[found[0]], source[0])


def setup(app):
    app.connect("source-read", _relink)
    app.connect("include-read", _relink)
