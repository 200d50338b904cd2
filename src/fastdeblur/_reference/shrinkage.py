"""The reference implementation of ``_kernels/shrinkage.pyx``."""

import numpy as np

from fastdeblur._reference import Array, Index


def _terms(row: Array, factors: Array) -> list[tuple[int, int, float]]:
    return [(row[1 + 2 * j], row[2 + 2 * j], float(factors[j])) for j in range(2) if row[1 + 2 * j] >= 0]


def _term(values: Array, axis: int, shift: int, factor: float) -> Array:
    return factor * (values if axis < 0 else np.roll(values, -shift, 1 + axis) - values)


def _counted(row: Array) -> Index:
    return (..., *map(slice, row[5:]))


def scratch_size(shape: tuple[int, ...], components: int, itemsize: int, workers: int) -> int:
    return 0


def shrink(
    x: Array,
    t: Array,
    table: Array,
    factors: Array,
    steps: Array,
    relaxations: tuple[float, float] | None,
    closed: bool,
    extra: Array,
    extra_penalty: float,
    scratch: Array,
    sums: Array,
    workers: int,
) -> None:
    out, t = np.zeros_like(x), t[..., : x.shape[-1]]
    if extra_penalty:
        out[0] = extra_penalty * extra
    for norm, (threshold, carry, keep, take) in enumerate(steps.tolist()):
        members = np.flatnonzero(table[:, 0] == norm)
        own, counted = t[members[0] : members[-1] + 1], np.zeros((len(members), 1, *x.shape[2:]), bool)
        for marks, k in zip(counted, members, strict=True):
            marks[_counted(table[k])] = True
        if relaxations:
            g = np.empty_like(own)
            for part, k in zip(g, members, strict=True):
                terms = _terms(table[k], factors[k])
                part[...] = sum(
                    (_term(x[field], axis, 1, factor) for field, axis, factor in terms), factors[k, 2].item()
                )
            move = g - (1 - _ratios(own, counted, threshold)) * own
            inside, outside = move * counted, move * ~(counted | closed)
            own += relaxations[0] * inside + relaxations[1] * outside
        ratios = _ratios(own, counted, threshold)
        if relaxations:
            lengths = np.sqrt(np.square(g * counted).sum(axis=(0, 1)))
            slack = lengths - (ratios / threshold * own * g).sum(axis=(0, 1))
            sums[0, norm] = [part.sum(dtype=np.float64) for part in (lengths, slack, inside**2, outside**2)]
        for flux, k in zip((keep - take * ratios) * own, members, strict=True):
            for field, axis, factor in _terms(table[k], factors[k]):
                out[field] += _term(flux, axis, -1, factor)
        if relaxations:
            own *= 1 + (carry - 1) * ratios
    x[...] = out


def _ratios(t: Array, counted: Array, threshold: float) -> Array:
    return counted * (threshold / np.maximum(np.sqrt(np.square(t * counted).sum(axis=(0, 1))), threshold))
