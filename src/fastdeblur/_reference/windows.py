"""The reference implementation of ``_kernels/windows.pyx``."""

from fastdeblur._reference import Array


def load(source: Array, along_z: Array, along_y: Array, along_x: Array, target: Array) -> None:
    target[...] = 0
    target[tuple(map(slice, source.shape))] = _window(along_z, along_y, along_x) * source


def add(source: Array, along_z: Array, along_y: Array, along_x: Array, target: Array) -> None:
    target += _window(along_z, along_y, along_x) * source[tuple(map(slice, target.shape))]


def _window(along_z: Array, along_y: Array, along_x: Array) -> Array:
    return along_z[:, None, None] * along_y[:, None] * along_x
