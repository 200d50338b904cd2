"""A pure-NumPy reference implementation of every compiled kernel, with the same name and signature."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Index = tuple[Any, ...]
