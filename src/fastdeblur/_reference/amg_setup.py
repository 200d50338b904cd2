"""Reference for ``amg_setup.pyx``. Each choice of the splitting depends on the last, hence a loop."""

from collections import OrderedDict, defaultdict
from itertools import pairwise

import numpy as np

from fastdeblur._reference import Array
from fastdeblur._reference.csr import Csr, Triangles, from_scipy, to_scipy

ISOLATED, FINE, COARSE, UNDECIDED = -1, 0, 1, 2


def _per_entry(matrix: Csr, of_rows: Array) -> Array:
    return np.repeat(of_rows, np.diff(matrix[0]))


def _selected(matrix: Csr, keep: Array) -> Csr:
    starts, columns, values = matrix
    kept = np.flatnonzero(keep)
    return np.searchsorted(kept, starts).astype(np.int32), columns[kept], values[kept]


def _lists(matrix: Csr) -> list[list[int]]:
    columns = matrix[1].tolist()
    return [columns[start:end] for start, end in pairwise(matrix[0].tolist())]


def strength(matrix: Csr, threshold: float, dominance: float) -> Csr:
    starts, _, values = matrix
    lowest = np.minimum.reduceat(values, starts[:-1])
    diagonal = to_scipy(matrix).diagonal()
    coupled = (lowest < 0) & (np.add.reduceat(np.abs(values), starts[:-1]) - diagonal > dominance * diagonal)
    return _selected(matrix, values <= _per_entry(matrix, np.where(coupled, threshold * lowest, -np.inf)))


def _first_pass(needs: list[list[int]], dependants: list[list[int]]) -> list[int]:
    kinds = [UNDECIDED if row else ISOLATED for row in needs]
    measures = list(map(len, dependants))
    queues: defaultdict[int, OrderedDict[int, None]] = defaultdict(OrderedDict)
    for i, row in enumerate(needs):
        if row:
            queues[measures[i]][i] = None
    top = max(measures)

    def reweigh(i: int, change: int) -> None:
        nonlocal top
        for j in needs[i]:
            if kinds[j] == UNDECIDED:
                del queues[measures[j]][j]
                measures[j] = measure = measures[j] + change
                queues[measure][j] = None
                if measure > top:
                    top = measure

    while top > 0:
        if not queues[top]:
            top -= 1
            continue
        i, _ = queues[top].popitem(last=False)
        kinds[i] = COARSE
        for j in dependants[i]:
            if kinds[j] == UNDECIDED:
                del queues[measures[j]][j]
                kinds[j] = FINE
                reweigh(j, 1)
        reweigh(i, -1)
    return [FINE if kind == UNDECIDED else kind for kind in kinds]


def splitting(strong: Csr, second_pass: bool) -> Array:
    needs = _lists(strong)
    kinds = _first_pass(needs, _lists(from_scipy(to_scipy(strong).T.tocsr())))
    for i, row in enumerate(needs if second_pass else ()):
        if kinds[i] != FINE:
            continue
        serving = {j for j in row if kinds[j] == COARSE}
        tentative = None
        for j in row:
            if kinds[j] == FINE and serving.isdisjoint(needs[j]):
                if tentative is not None:
                    tentative = i
                    break
                tentative = j
                serving.add(j)
        if tentative is not None:
            kinds[tentative] = COARSE
    return np.array(kinds, np.int8)


def interpolation(matrix: Csr, strong: Csr, kinds: Array) -> Csr:
    a, coarse = to_scipy(matrix), kinds == COARSE
    of_fine, to_kind = _per_entry(strong, kinds == FINE), kinds[strong[1]]
    direct, indirect = (to_scipy(_selected(strong, of_fine & (to_kind == kind))) for kind in (COARSE, FINE))
    onward = to_scipy(_selected(matrix, (matrix[2] < 0) & coarse[matrix[1]]))
    serving = direct.astype(bool)
    totals = (serving @ onward.T).multiply(indirect.astype(bool))
    totals.data = 1 / totals.data
    weights = direct + (indirect.multiply(totals) @ onward).multiply(serving)
    counted = (kinds != ISOLATED).astype(float)
    lumped = a @ counted - to_scipy(strong) @ counted + (indirect - indirect.multiply(totals.astype(bool))) @ counted
    weights.data /= -np.repeat(np.where(lumped > 0, lumped, a.diagonal()), np.diff(weights.indptr))
    numbers = np.r_[0, np.cumsum(coarse)]
    starts, columns, values = from_scipy(weights + to_scipy((numbers, np.flatnonzero(coarse), np.ones(numbers[-1]))))
    return starts, numbers[columns].astype(np.int32), values


def galerkin(matrix: Csr, prolongation: Csr, size: int) -> Csr:
    p = to_scipy(prolongation, size)
    return from_scipy(p.T.tocsr() @ to_scipy(matrix) @ p)


def triangles(matrix: Csr) -> Triangles:
    starts, columns, values = matrix
    diagonal = to_scipy(matrix).diagonal()
    rows = _per_entry(matrix, np.arange(len(diagonal), dtype=np.int32))
    with np.errstate(divide="ignore", invalid="ignore"):  # the caller refuses a zero on the diagonal
        scaled = starts, columns, values * _per_entry(matrix, 1 / diagonal)
    return _selected(scaled, columns < rows), _selected(scaled, columns > rows), diagonal
