"""The blur ``K = sum K_i W_i`` of a field of PSFs, and its transpose. docs/methods/varying-blur.md has the method.

``W_i`` is the hat function of a node, and ``K_i`` the convolution with that node's PSF, by a small FFT.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastdeblur._core.arrays import central_part
from fastdeblur._core.placed_field import PlacedField
from fastdeblur._core.problem import Array, Problem
from fastdeblur._core.resources import threads_for
from fastdeblur._core.splines import cubic_shares, linear_shares, mixed
from fastdeblur._kernels import windows
from fastdeblur.operators.blur import Blur, mirrored, reach
from fastdeblur.operators.fft_plan import fast_length
from fastdeblur.operators.filters import SpectralFilter
from fastdeblur.operators.transforms import padded_images, three_axes

#: The hats may miss the spline by this share of a PSF's norm along each axis: in a solve, and in a single blur.
SOLVING_ERROR, SIMULATING_ERROR = 0.006, 0.002
#: In a solve, nodes are at least this share of a PSF's side apart. Closer ones would each cost as much as before.
_LEAST_SPACING = 0.5
#: An axis has at most so many intervals between nodes for each one of the given grid.
_MOST_SUBDIVISIONS = 8
#: The hats are fitted to the spline at so many places in each of their intervals.
_PLACES_IN_AN_INTERVAL = 16


class _Span(NamedTuple):
    """One node along one axis.

    Attributes
    ----------
    source, seen
        Where its hat lies in the scene, and where its light falls in the frame.
    size, shift
        The length of its FFT, and the place in that at which ``seen`` starts.
    """

    source: slice
    seen: slice
    hat: Array
    size: int
    shift: int


@dataclass(frozen=True)
class _Node:
    """All that one node's two convolutions need. Each tuple is for Z, Y and X."""

    source: tuple[slice, ...]
    seen: tuple[slice, ...]
    hats: tuple[Array, ...]
    ones: tuple[Array, ...]
    seen_shape: tuple[int, ...]
    filter: SpectralFilter
    gains: Array


def node_counts(field: PlacedField, shape: tuple[int, ...], solving: bool) -> tuple[int, ...]:
    """The nodes along each axis of a box: as close as the whole frame needs them."""
    counts = []
    for axis, (n, whole) in enumerate(zip(shape, field.whole, strict=True)):
        intervals = _intervals(field, axis, solving)
        counts.append(min(1 + math.ceil(intervals * n / whole), n))
    return tuple(counts)


def _intervals(field: PlacedField, axis: int, solving: bool) -> int:
    """The fewest intervals over the whole frame with which the hats follow the spline."""
    given, n = field.positions[axis], field.whole[axis]
    if len(given) == 1:
        return 0
    given = given - given[0] + (n - 1 - np.ptp(given)) / 2  # a tile's field is shifted, and must give the same count
    most = min(_MOST_SUBDIVISIONS * (len(given) - 1), n - 1)
    if solving:
        most = min(most, max(int(n / (_LEAST_SPACING * field.psf_shape[axis])), 2))
    lines = np.moveaxis(field.psfs, axis, 0).reshape(len(given), -1)
    products = np.einsum("ik,jk->ij", lines, lines)
    allowed = (SOLVING_ERROR if solving else SIMULATING_ERROR) ** 2 * products.diagonal().mean()
    for intervals in range(1, most):
        _, misfit = _fitted_shares(given, intervals + 1, n)
        if np.einsum("pi,ij,pj->", misfit, products, misfit) / len(misfit) <= allowed:
            return intervals
    return most


def _fitted_shares(given: Array, count: int, n: int) -> tuple[Array, Array]:
    """The shares of the given PSFs in each node's, by least squares between the hats and the spline; and the misfit."""
    places = np.linspace(0, n - 1, min(n, _PLACES_IN_AN_INTERVAL * max(count, len(given))))
    hats, spline = linear_shares(np.linspace(0, n - 1, count), places), cubic_shares(given, places)
    shares = np.linalg.solve(np.einsum("pi,pj->ij", hats, hats), np.einsum("pi,pj->ij", hats, spline))
    return shares, spline - np.einsum("pi,ij->pj", hats, shares)


class VaryingBlur:
    """``K`` for grey images of one type, with the margins of a `Blur`. It serves one thread.

    Under the reflecting and periodic boundaries, the scene is continued beyond the frame and then spread. Out there the
    PSF stays that of the border.
    """

    def __init__(self, field: PlacedField, blur: Blur, counts: Sequence[int], dtype: np.dtype) -> None:
        assert blur.psf is not None
        self.shape, self.domain, self.crop = blur.shape, blur.domain, blur.crop
        self._dtype = np.dtype(dtype)
        self._grid = SpectralFilter(self.domain, True, dtype, 1)  # it only holds values, and is never transformed
        self._frame = padded_images(three_axes(self.shape), dtype)
        self._scene, self._repeated = self._grid.values, _repeated_pixels(blur)
        if self._repeated:
            self._scene = padded_images(tuple(map(len, self._repeated)), dtype)

        spans = _spans_of(blur, counts)
        axes = zip(field.positions, counts, self.shape, strict=True)
        shares = [_fitted_shares(given, count, n)[0] for given, count, n in axes]
        psfs = mixed(central_part(field.psfs, blur.psf.shape), shares)  # a folded grid cuts the PSF's ends
        filters: dict[tuple[int, ...], SpectralFilter] = {}
        self._nodes = []
        for index, along in zip(np.ndindex(*counts), itertools.product(*spans), strict=True):
            size = tuple(span.size for span in along)
            if size not in filters:
                filters[size] = SpectralFilter(size, True, dtype, threads_for(math.prod(size), blur.workers))
            self._nodes.append(self._node(along, psfs[index], filters[size]))

    @classmethod
    def for_solving(cls, problem: Problem, workers: int) -> "VaryingBlur":
        """The blur of a problem that has a field, with the margins of `Blur.compact`."""
        assert problem.field is not None
        counts = node_counts(problem.field, problem.shape, solving=True)
        return cls(problem.field, Blur.compact(problem, workers), counts, problem.data.dtype)

    def forward(self, u: Array) -> Array:
        """``K u``, in a new array."""
        self._grid.load(u)
        self.forward_in_place(self._dtype)
        return self._grid.corner(self.shape)

    def adjoint(self, v: Array) -> Array:
        """``K' v``, in a new array."""
        self._grid.load(v)
        self.adjoint_in_place(self._dtype)
        return self._grid.corner(self.domain)

    def filter(self, dtype: np.dtype) -> SpectralFilter:
        """The buffer on which the next two methods work, as in `Blur`."""
        return self._grid

    def forward_in_place(self, dtype: np.dtype) -> None:
        """Replace ``u``, which fills `filter`, by ``K u`` in its corner."""
        if self._repeated:
            self._scene[...] = self._grid.values[np.ix_(*self._repeated)]
        self._frame.fill(0)
        for node in self._nodes:
            (z, y, x), (all_z, all_y, all_x), values = node.hats, node.ones, node.filter.values
            windows.load(self._scene[node.source], z, y, x, values)
            node.filter.convolve(node.gains, node.seen_shape)
            windows.add(values, all_z, all_y, all_x, self._frame[node.seen])
        self._grid.values[tuple(map(slice, self._frame.shape))] = self._frame

    def adjoint_in_place(self, dtype: np.dtype) -> None:
        """The same for ``K'``."""
        self._frame[...] = self._grid.values[tuple(map(slice, self._frame.shape))]
        self._scene.fill(0)
        for node in self._nodes:
            (z, y, x), (all_z, all_y, all_x), values = node.hats, node.ones, node.filter.values
            windows.load(self._frame[node.seen], all_z, all_y, all_x, values)
            node.filter.convolve(node.gains, node.seen_shape, conjugate=True)
            windows.add(values, z, y, x, self._scene[node.source])
        if self._repeated:
            self._grid.values[...] = _folded(self._scene, self._repeated, self._frame.shape)

    def _node(self, along: Sequence[_Span], psf: Array, spectral_filter: SpectralFilter) -> _Node:
        seen_shape = three_axes([span.seen.stop - span.seen.start for span in along])
        hats = three_axes([span.hat for span in along], np.ones(1))
        return _Node(
            source=three_axes([span.source for span in along], slice(None)),
            seen=three_axes([span.seen for span in along], slice(None)),
            hats=tuple(np.ascontiguousarray(hat, self._dtype) for hat in hats),
            ones=tuple(np.ones(n, self._dtype) for n in seen_shape),
            seen_shape=seen_shape,
            filter=spectral_filter,
            gains=spectral_filter.transfer_function(psf, tuple(span.shift for span in along)),
        )


def values_held(problem: Problem) -> int:
    """About how many numbers `VaryingBlur.for_solving` holds beyond those of a `Blur`."""
    assert problem.field is not None
    spans = _spans_of(Blur.compact(problem), node_counts(problem.field, problem.shape, solving=True))
    sizes = [[span.size for span in along] for along in spans]
    sizes[-1] = [size + 32 for size in sizes[-1]]  # rows are padded
    spectra = math.prod(map(sum, sizes))
    buffers = 2 * math.prod(sum(set(along)) for along in sizes)
    nodes_psfs = math.prod(map(len, spans)) * math.prod(problem.field.psf_shape)
    return spectra + buffers + 2 * 2 * nodes_psfs


def _repeated_pixels(blur: Blur) -> tuple[Array, ...]:
    """Along Z, Y and X, the frame's pixel that each of the scene's repeats. Empty if the boundary repeats none."""
    if blur.psf is None or blur.boundary in ("unknown", "zero"):
        return ()
    indices = []
    for n, (before, after) in zip(blur.shape, reach(blur.psf.shape), strict=True):
        places = np.arange(-before, n + after)
        indices.append(mirrored(places, n) if blur.boundary == "reflect" else places % n)
    return three_axes(indices, np.zeros(1, int))


def _folded(scene: Array, repeated: tuple[Array, ...], shape: tuple[int, ...]) -> Array:
    """The transpose of repeating pixels: each gets the sum of its copies."""
    for axis, (indices, n) in enumerate(zip(repeated, shape, strict=True)):
        lines = np.moveaxis(scene, axis, 0)
        sums = np.zeros((n, *lines.shape[1:]), scene.dtype)
        np.add.at(sums, indices, lines)
        scene = np.moveaxis(sums, 0, axis)
    return scene


def _spans_of(blur: Blur, counts: Sequence[int]) -> list[list[_Span]]:
    """The nodes along each axis."""
    assert blur.psf is not None
    spans = []
    for axis, (n, count, (before, after)) in enumerate(zip(blur.shape, counts, reach(blur.psf.shape), strict=True)):
        length, origin, largest = blur.domain[axis], blur.origin[axis], blur.size[axis]
        if blur.boundary in ("reflect", "periodic"):
            length, origin = before + n + after, before
            largest = fast_length(length)
        hats = linear_shares(np.linspace(0, n - 1, count), np.arange(length) - origin)
        spans.append([_span(hat, origin, n, (before, after), largest) for hat in hats.T])
    return spans


def _span(hat: Array, origin: int, n: int, psf_reach: tuple[int, int], largest: int) -> _Span:
    """A pixel reads as far before itself as light spreads after its source, and the other way round."""
    (used,) = np.nonzero(hat)
    start, stop = int(used[0]), int(used[-1]) + 1
    before, after = psf_reach
    first_lit, end_of_lit = start - origin - after, stop - origin + before
    first_seen, end_of_seen = max(first_lit, 0), min(end_of_lit, n)
    # Light may wrap round the FFT's grid as long as it then falls outside the frame.
    needed = max(end_of_seen - first_lit, end_of_lit - first_seen, stop - start)
    size = min(fast_length(needed), largest)
    return _Span(slice(start, stop), slice(first_seen, end_of_seen), hat[start:stop], size, first_seen + origin - start)
