"""Every example in the docstrings and the manual runs, and the manual's links lead somewhere."""

import doctest
import re
from importlib import import_module
from pathlib import Path

import pytest

import fastdeblur as fd

ROOT, PACKAGE = Path(__file__).resolve().parents[1], Path(fd.__file__).parent
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
MODULES = sorted(
    ".".join(("fastdeblur", *path.relative_to(PACKAGE).with_suffix("").parts)).removesuffix(".__init__")
    for path in PACKAGE.rglob("*.py")
    if ">>> " in path.read_text(encoding="utf-8")
)


def text(page):
    return page.read_text(encoding="utf-8")


def prose(page):
    return re.sub(r"^```.*?^```|`[^`\n]*`", lambda code: code[0] * ("\n" not in code[0]), text(page), flags=re.M | re.S)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def test_the_examples_are_found():
    assert "fastdeblur.api.functions" in MODULES and ROOT / "docs" / "guide.md" in PAGES


@pytest.mark.parametrize("module", MODULES)
def test_docstring_examples(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, tried = doctest.testmod(import_module(module), verbose=False)
    assert tried and not failed


@pytest.mark.parametrize("page", [page for page in PAGES if "```python" in text(page)], ids=name_of)
def test_python_blocks(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source, namespace = text(page), {"__name__": "__main__"}
    blocks = list(re.finditer(r"^```python\n(.*?)^```", source, re.M | re.S))
    assert len(blocks) == source.count("```python")
    for block in blocks:
        lines_above = "\n" * source.count("\n", 0, block.start(1))  # so that a traceback names the page's line
        exec(compile(lines_above + block[1], str(page), "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", re.sub(r"`[^`]*`", "", prose(page))):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose(target), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
