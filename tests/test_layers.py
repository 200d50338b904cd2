"""Imports run downward only."""

import ast
from pathlib import Path

import fastdeblur as fd

PACKAGE = Path(fd.__file__).parent

#: From the top down. A module imports from its own package and from later lines, never from its own line.
LAYERS = [
    "cli",
    "tiles",
    "api io",
    "_driver",
    "solvers _refinement",
    "models preconditioners",
    "_estimation linalg",
    "operators psf metrics scenes",
    "_core",
    "_kernels _reference __version__",
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer.split()}


def imports(node, function=None):
    """Each name imported from the package, with the function in which that happens."""
    if isinstance(node, ast.Import):
        names = [alias.name for alias in node.names]
    elif isinstance(node, ast.ImportFrom):
        assert node.level == 0, "relative imports would escape this test"
        names = [f"{node.module}.{alias.name}" for alias in node.names]
    else:
        names = []
    yield from ((name.removeprefix("fastdeblur."), function) for name in names if name.split(".")[0] == "fastdeblur")
    for child in ast.iter_child_nodes(node):
        yield from imports(child, node.name if isinstance(node, ast.FunctionDef) else function)


def test_imports_run_downward_but_for_the_dask_dispatch():
    upward, seen = set(), {"__version__"}
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py", PACKAGE / "__main__.py"}:
        source = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        seen.add(source)
        for name, function in imports(ast.parse(path.read_text(encoding="utf-8"))):
            target = name.split(".")[0]
            if target != source and DEPTH[target] <= DEPTH[source]:
                upward.add((source, function, name))
    assert seen == set(DEPTH)
    assert upward == {("api", "_restored_image", "tiles.lazy.restore_lazily")}
