"""The coarser levels of an image. Each of their pixels is the mean of the area that it covers."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from fastdeblur._core.problem import Array
from fastdeblur.io._boxes import Box, boxes
from fastdeblur.io._zarr.description import Json


def factors_between(finer: Sequence[int], coarser: Sequence[int]) -> list[float]:
    """How many pixels of one level a pixel of the next covers, along each axis."""
    factors: list[float] = []
    for fine, coarse in zip(finer, coarser, strict=True):
        whole = max(round(fine / coarse), 1)
        is_whole = coarse in (fine // whole, math.ceil(fine / whole))  # a last part of a block is dropped or kept
        factors.append(whole if is_whole else fine / coarse)
    return factors


def shrink(finer: Any, level: Any, factors: Sequence[float]) -> None:
    """Fill a Zarr array from that of the level before."""
    weights = [_weights(*sides) for sides in zip(finer.shape, level.shape, factors, strict=True)]
    for box in boxes(level.shape, level.chunks):
        means = _means(finer, [matrix[span] for matrix, span in zip(weights, box, strict=True)])
        level[box] = (means if level.dtype.kind == "f" else np.rint(means)).astype(level.dtype)


def _weights(fine: int, coarse: int, factor: float) -> Any:
    """The share of each fine pixel in each coarse one along an axis, as a sparse matrix."""
    coarse_edges = np.minimum(factor * np.arange(coarse + 1), fine)
    edges = np.union1d(coarse_edges, np.arange(math.ceil(coarse_edges[-1])))
    middles = (edges[:-1] + edges[1:]) / 2
    rows = np.searchsorted(coarse_edges, middles).clip(1, coarse) - 1
    columns = middles.astype(int).clip(max=fine - 1)
    shares = np.diff(edges) / np.diff(coarse_edges)[rows]
    return sparse.csr_array((shares, (rows, columns)), shape=(coarse, fine))


def _means(finer: Any, weights: list[Any]) -> Array:
    """The weighted sums for some rows of each axis's weights. The area that they cover is read a part at a time."""
    starts = [int(matrix.indices.min()) for matrix in weights]
    lengths = [int(matrix.indices.max()) + 1 - start for matrix, start in zip(weights, starts, strict=True)]
    means = np.zeros([matrix.shape[0] for matrix in weights])
    for part in boxes(lengths, finer.chunks):
        box: Box = tuple(slice(start + span.start, start + span.stop) for start, span in zip(starts, part, strict=True))
        values, covered = finer[box].astype(np.float64), []
        for axis, (matrix, span) in enumerate(zip(weights, box, strict=True)):
            columns = matrix[:, span]
            rows = np.flatnonzero(np.diff(columns.indptr))
            covered.append(slice(rows[0], rows[-1] + 1))
            values = _applied(columns[covered[-1]], values, axis)
        means[tuple(covered)] += values
    return means


def _applied(matrix: Any, values: Array, axis: int) -> Array:
    leading = np.moveaxis(values, axis, 0)
    product = matrix @ leading.reshape(len(leading), -1)
    return np.moveaxis(product.reshape(-1, *leading.shape[1:]), 0, axis)


def transformations(finest: Json, factors: Array) -> list[Json]:
    """Those of a level that is coarser than the finest by these factors. A mean lies in the middle of its area."""
    steps = {step["type"]: np.array(step[step["type"]]) for step in finest["coordinateTransformations"]}
    scale = steps["scale"] * factors
    translation = steps.get("translation", 0) + (scale - steps["scale"]) / 2
    return [{"type": "scale", "scale": scale.tolist()}, {"type": "translation", "translation": translation.tolist()}]
