"""Reference for ``processor.pyx``: NumPy has no instruction sets to choose from and no threads."""

from collections.abc import Callable

from fastdeblur._reference import Array


def instruction_sets() -> tuple[str, ...]:
    return ()


def run_parts(task: Callable[[int], object], parts: int) -> None:
    for part in range(parts):
        task(part)


def address(memory: Array) -> int:
    return memory.ctypes.data
