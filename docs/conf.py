"""The Sphinx site, from the Markdown pages and the docstrings: ``sphinx-build -W docs build/html``."""

import re

import fastdeblur

project, release = "fastdeblur", fastdeblur.__version__
copyright = "the fastdeblur developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title = "furo", f"fastdeblur {release}"
html_static_path, html_css_files = ["_static"], ["width.css"]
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
_INTERNAL = {"degree", "fitted", "ignores_constants", "rescaled", "typical_weight", "value", "weight_for"}
_INTERNAL |= {"dimensions", "iterate", "limits", "memory", "objection", "predict", "solve_grey", "trial_iterations"}
_INTERNAL |= {"trusted", "working_arrays"}


def _relink(app, *given):
    source = given[-1]
    source[0] = re.sub(rf"(?<=\]\()({'|'.join(map(re.escape, _MOVED))})", lambda found: _MOVED[found[0]], source[0])


def _skip(app, what, name, member, skip, options):
    """Leave out what models and solvers implement for each other, except where `Solver` declares it."""
    declared = getattr(member, "__qualname__", "").startswith("Solver.")
    return skip or (what == "class" and name in _INTERNAL and not declared) or None


def setup(app):
    app.connect("autodoc-skip-member", _skip)
    app.connect("source-read", _relink)
    app.connect("include-read", _relink)
