"""Fourier and cosine transforms in place, on the kernels' own threads."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from fastdeblur._core.problem import Array
from fastdeblur._core.workspace import aligned
from fastdeblur._kernels import processor, spectral

#: Rows are transformed in pieces of about this size, which stay in cache from one stage to the next.
_PIECE_BYTES = 1 << 19
#: A piece holds a multiple of this many lines, so that each line meets the same vector code for any thread count.
_LINES = 16


def three_axes(values: Sequence[Any], fill: Any = 1) -> tuple[Any, ...]:
    """Values for the last axes, filled up in front to Z, Y and X."""
    return (fill,) * (3 - len(values)) + tuple(values)


def fast_size(shape: Sequence[int]) -> tuple[int, ...]:
    """The smallest grid at least this large that transforms quickly and in place."""
    return (*(fft.next_fast_len(n, real=True) for n in shape[:-1]), 2 * fft.next_fast_len((shape[-1] + 1) // 2, True))


def _stride(width: int, dtype: DTypeLike) -> int:
    """The length of a row with room for its transform.

    An odd number of cache lines spreads a column over the whole cache; with a power of two the transform of the
    columns takes twice as long.
    """
    line = 64 // np.dtype(dtype).itemsize
    return (-(-(width + 2) // line) | 1) * line


class Packed:
    """An image of even width whose pixels, taken in pairs as complex numbers, can be replaced by their FFT.

    Attributes
    ----------
    values
        Of shape ``(channels, Y, X + 2)``: each row has a spare pair.
    numbers
        The pairs that are not spare.
    """

    def __init__(self, channels: int, size: Sequence[int], dtype: np.dtype, workers: int) -> None:
        height, width = size
        buffer = aligned((channels, height, _stride(width, dtype)), dtype)
        self.values = buffer[..., : width + 2]
        self.numbers = buffer.view(np.complex64 if dtype.itemsize == 4 else np.complex128)[..., : width // 2]
        self._transform = _in_place if workers == 1 else partial(_on_threads, workers)

    def forward(self, columns_only: bool = False) -> None:
        """The FFT along X, unless that is done, and along Y."""
        if not columns_only:
            self._transform(fft.fft, self.numbers, 2, "backward")
        self._transform(fft.fft, self.numbers, 1, "backward")

    def inverse(self) -> None:
        """The inverse of `forward`, times the number of pairs."""
        self._transform(fft.ifft, self.numbers, 1, "forward")
        self._transform(fft.ifft, self.numbers, 2, "forward")


class FFTBuffer:
    """A stack of images, laid out so that each can be replaced by its own transform.

    Attributes
    ----------
    values
        The images, of shape ``(count, channels, Z, Y, X)``.
    pairs
        The same memory after `forward`: the layout of ``rfftn``, with complex numbers as pairs of reals.
    """

    def __init__(self, count: int, channels: int, size: Sequence[int], dtype: DTypeLike, workers: int) -> None:
        depth, height, width = three_axes(size)
        self.workers = workers
        shape = count, channels, depth, height | (depth > 1), _stride(width, dtype)  # planes of an odd height too
        self._buffer = aligned(shape, dtype)[:, :, :, :height]
        self._buffer[..., width:] = 0
        self.values = self._buffer[..., :width]
        self.pairs = self._buffer[..., : width // 2 * 2 + 2]
        self.spectrum = self.pairs.view(np.result_type(dtype, np.complex64))
        half = (1 - 1j * np.exp(-2j * np.pi / width * np.arange(width // 2 + 1))) / 2
        self._twists = np.array([half, 2 * half.conj()], self.spectrum.dtype).view(dtype)
        self._plans: dict[tuple[Any, ...], list[list[Callable[[], None]]]] = {}

    def forward(self, count: int) -> None:
        """The real FFT of the first ``count`` images."""
        self._run(self._fourier_plan, count, True)

    def inverse(self, count: int) -> None:
        """The inverse of `forward`, times the number of pixels."""
        self._run(self._fourier_plan, count, False)

    def cosine(self, start: int, stop: int, axis: int, forward: bool) -> None:
        """The orthonormal DCT-II, or its inverse, of some images along one axis (0 is Z, 2 is X)."""
        self._run(self._cosine_plan, start, stop, axis, forward)

    def _run(self, planner: Callable[..., list[list[Callable[[], None]]]], *arguments: Any) -> None:
        if arguments not in self._plans:
            self._plans[arguments] = planner(*arguments)
        for tasks in self._plans[arguments]:
            parts = min(self.workers, len(tasks))
            if parts == 1:
                _run_share(tasks, 1, 0)
            else:
                processor.run_parts(partial(_run_share, tasks, parts), parts)

    def _fourier_plan(self, count: int, forward: bool) -> list[list[Callable[[], None]]]:
        depth, height, width = self.values.shape[2:]
        engine, norm = (fft.fft, "backward") if forward else (fft.ifft, "forward")
        twist = self._twists[0 if forward else 1]
        rows = _pieces(self.pairs[:count], 2 if depth > 1 else 3, _PIECE_BYTES, self.workers)
        stages: list[list[Callable[[], None]]] = [
            [partial(_real_rows, piece, width, self.spectrum.dtype, twist, forward) for piece in rows]
        ]
        for axis, across in ((3, 2 if depth > 1 else 4), (2, 3)):
            if (height, depth)[3 - axis] > 1:
                pieces = _pieces(self.spectrum[:count], across, math.inf, self.workers)
                stages.append([partial(_in_place, engine, piece, axis, norm) for piece in pieces])
        return stages if forward else stages[::-1]

    def _cosine_plan(self, start: int, stop: int, axis: int, forward: bool) -> list[list[Callable[[], None]]]:
        images = self.values[start:stop]
        across = max((other for other in (2, 3, 4) if other != 2 + axis), key=lambda other: images.shape[other])
        engine = fft.dct if forward else fft.idct
        pieces = _pieces(images, across, math.inf, self.workers)
        return [[partial(_in_place, engine, piece, 2 + axis, "ortho") for piece in pieces]]


def _pieces(array: Array, axis: int, most_bytes: float, workers: int) -> list[Array]:
    groups = array.shape[axis] // _LINES
    count = max(1, min(groups, workers * max(1, round(array.nbytes / most_bytes / workers))))
    edges = [groups * part // count * _LINES for part in range(count)] + [array.shape[axis]]
    return [array[(slice(None),) * axis + (slice(edges[part], edges[part + 1]),)] for part in range(count)]


def _run_share(tasks: list[Callable[[], None]], parts: int, part: int) -> None:
    for task in tasks[len(tasks) * part // parts : len(tasks) * (part + 1) // parts]:
        task()


def _in_place(engine: Callable[..., Array], piece: Array, axis: int, norm: str) -> None:
    # Overwriting is a permission, and another back end may not take it.
    result = engine(piece, axis=axis, norm=norm, overwrite_x=True, workers=1)
    if result.base is not piece.base:
        piece[...] = result


def _on_threads(workers: int, engine: Callable[..., Array], image: Array, axis: int, norm: str) -> None:
    pieces = _pieces(image, 3 - axis, math.inf, workers)
    processor.run_parts(lambda part: _in_place(engine, pieces[part], axis, norm), len(pieces))


def _real_rows(pairs: Array, width: int, complex_type: np.dtype, twist: Array, forward: bool) -> None:
    """The real FFT along X. SciPy's own cannot work in place, so an even row goes as half as many complex numbers."""
    spectrum = pairs.view(complex_type)
    if width % 2 and forward:
        spectrum[...] = fft.rfft(pairs[..., :width], workers=1)
    elif width % 2:
        pairs[..., :width] = fft.irfft(spectrum, width, norm="forward", workers=1)
    elif forward:
        _in_place(fft.fft, spectrum[..., :-1], -1, "backward")
        spectral.twist(pairs, twist, True)
    else:
        spectral.twist(pairs, twist, False)
        _in_place(fft.ifft, spectrum[..., :-1], -1, "forward")
