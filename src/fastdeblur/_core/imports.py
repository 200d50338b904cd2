"""Modules and names that load when first used. SciPy takes several times as long to load as a small image to restore.

Code that a default call loads takes SciPy from here: ``from fastdeblur._core.imports import ndimage``.
tests/test_start.py holds a default call to loading no SciPy, and none of the solvers that it does not use.
"""

from importlib import import_module
from typing import Any


class _DeferredModule:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):  # doctest and inspect look for such names in all that a module holds
            raise AttributeError(attribute)
        return getattr(import_module(self._name), attribute)


def deferred(name: str) -> Any:
    """A stand-in for a module, which imports it when one of its public names is asked for. Any thread may use it."""
    return _DeferredModule(name)


fft = deferred("scipy.fft")
ndimage = deferred("scipy.ndimage")
sparse = deferred("scipy.sparse")
special = deferred("scipy.special")
