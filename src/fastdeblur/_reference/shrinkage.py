"""The reference implementation of ``_kernels/shrinkage.pyx``."""

import numpy as np

from fastdeblur._reference import Array, Index


def _terms(row: Array, factors: Array) -> list[tuple[int, int, float]]:
    return [(row[1 + 2 * j], row[2 + 2 * j], float(factors[j])) for j in range(2) if row[1 + 2 * j] >= 0]


def _term(values: Array, axis: int, shift: int, factor: float) -> Array:
    return factor * (values if axis < 0 else np.roll(values, -shift, 1 + axis) - values)


def _counted(row: Array) -> Index:
    return (..., *map(slice, row[5:]))


def shrink(
    x: Array,
    q: Array,
    b: Array,
    table: Array,
    factors: Array,
    norms: Array,
    relaxation: float,
    closed: bool,
    workers: int,
) -> Array:
    sums = np.zeros((len(norms), 4))
    for norm, (threshold, carry) in enumerate(norms.tolist()):
        members = np.flatnonzero(table[:, 0] == norm)
        squares, lengths, dots = np.zeros((3, *x.shape[2:]), x.dtype)
        for k in members:
            g = np.full(x.shape[1:], factors[k, 2], x.dtype)
            for field, axis, factor in _terms(table[k], factors[k]):
                g += _term(x[field], axis, 1, factor)
            box = _counted(table[k])
            d = q[k][box] + b[k][box]
            if not closed:
                free = g - q[k]
                q[k] += relaxation * free
                free[box] = 0
                sums[norm, 3] += np.square(free).sum(dtype=np.float64)
            g, t = g[box], b[k][box]
            t += d + relaxation * (g - d)
            squares[box] += np.square(t).sum(axis=0)
            lengths[box] += np.square(g).sum(axis=0)
            dots[box] += (t * g).sum(axis=0)
            sums[norm, 2] += np.square(g - d).sum(dtype=np.float64)
        m = threshold / np.maximum(np.sqrt(squares), threshold)
        np.sqrt(lengths, out=lengths)
        sums[norm, :2] = lengths.sum(dtype=np.float64), (lengths - m * dots / threshold).sum(dtype=np.float64)
        for k in members:
            box = _counted(table[k])
            taken = m[box] * b[k][box]
            q[k][box] = b[k][box] - (1 + carry) * taken
            b[k][box] = carry * taken
    return sums


def gather(
    x: Array, q: Array, table: Array, factors: Array, penalties: Array, extra: Array, extra_penalty: float, workers: int
) -> None:
    x[...] = 0
    if extra_penalty:
        x[0] = extra_penalty * extra
    for k, row in enumerate(table):
        for field, axis, factor in _terms(row, factors[k]):
            x[field] += _term(q[k], axis, -1, float(penalties[row[0]]) * factor)
