"""Imports run downward only."""

import ast
from pathlib import Path

import fastdeblur as fd

PACKAGE = Path(fd.__file__).parent

#: From the top down. A module imports from its own package and from later lines, never from its own line.
LAYERS = [
    "cli",
    "api",
    "_stacks",
    "tiles",
    "io",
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


def test_imports_run_downward():
    upward, seen = set(), {"__version__"}
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py", PACKAGE / "__main__.py"}:
        source = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        seen.add(source)
        for name, function in imports(ast.parse(path.read_text(encoding="utf-8"))):
            target = name.split(".")[0]
            if target not in DEPTH:  # a public name, which only the front ends may take from the package itself
                target = "api"
            if target != source and DEPTH[target] <= DEPTH[source]:
                upward.add((source, function, name))
    assert seen == set(DEPTH)
    assert upward == set()


def test_the_command_imports_at_most_three_internal_modules():
    public = {"fastdeblur", "__version__", *fd.__all__}
    internal = set()
    for path in (PACKAGE / "cli").glob("*.py"):
        for name, _ in imports(ast.parse(path.read_text(encoding="utf-8"))):
            if name not in public and not name.startswith("cli"):
                internal.add(name.rpartition(".")[0])
    assert internal == {"_core.wording", "_driver.runner", "io._paths"}
