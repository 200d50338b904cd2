"""The setup of Ruge-Stueben multigrid. The size of each result depends on the matrix, so these kernels allocate it.

Tests on sparse entries defeat branch prediction. Hence the idiom here: write an entry in any case, and advance
the count only if it is wanted.
"""
from cpython.exc cimport PyErr_CheckSignals

import numpy as np

from .common cimport larger, magnitude, smaller
from .csr cimport Csr, doubles, integers, view

cdef enum:
    ISOLATED = -1  # depends on no point, so relaxation alone removes its error
    FINE = 0
    COARSE = 1
    UNDECIDED = 2

ctypedef struct Node:
    int before
    int after
    int measure
    int kind


cdef tuple _allocate(Py_ssize_t rows, Py_ssize_t entries):
    if entries >= 2147483647:
        raise MemoryError("a level of the multigrid hierarchy needs more than 2**31 entries")
    starts = np.empty(rows + 1, np.int32)
    starts[0] = 0
    return starts, np.empty(entries + 1, np.int32), np.empty(entries + 1)


cdef tuple _trimmed(tuple matrix):
    starts, columns, values = matrix
    entries = starts[len(starts) - 1]
    return starts, columns[:entries], values[:entries]


def strength(matrix, double threshold, double dominance):
    """The entries with ``-a_ij >= threshold * max(-a_ik) > 0``; none in a row that its diagonal dominates."""
    cdef Csr a = view(matrix)
    result = _allocate(a.rows, a.starts[a.rows])
    cdef Csr s = view(result)
    cdef Py_ssize_t i, k, count = 0
    cdef double lowest, size, diagonal
    with nogil:
        for i in range(a.rows):
            lowest = size = diagonal = 0
            for k in range(a.starts[i], a.starts[i + 1]):
                lowest = smaller(lowest, a.values[k])
                size += magnitude(a.values[k])
                diagonal += a.values[k] * (a.columns[k] == i)
            if lowest < 0 and size - diagonal > dominance * diagonal:
                lowest *= threshold
                for k in range(a.starts[i], a.starts[i + 1]):
                    s.columns[count], s.values[count] = a.columns[k], a.values[k]
                    count += a.values[k] <= lowest
            s.starts[i + 1] = count
    return _trimmed(result)


cdef tuple _transposed(Csr a, Py_ssize_t width, bint with_values):
    cdef Py_ssize_t i, k, place, entries = a.starts[a.rows]
    # Counting two places ahead leaves the starts right once the entries have been placed.
    starts = np.zeros(width + 2, np.int32)
    result = starts[:width + 1], np.empty(entries, np.int32), np.empty(entries if with_values else 0)
    cdef Csr t = view(result)
    with nogil:
        for k in range(entries):
            t.starts[a.columns[k] + 2] += 1
        for i in range(width):
            t.starts[i + 2] += t.starts[i + 1]
        for i in range(a.rows):
            for k in range(a.starts[i], a.starts[i + 1]):
                place = t.starts[a.columns[k] + 1]
                t.starts[a.columns[k] + 1] += 1
                t.columns[place] = i
                if with_values:
                    t.values[place] = a.values[k]
    return result


cdef inline int _heed_signals(Py_ssize_t done) except -1 nogil:
    """Let Ctrl-C end a long loop."""
    if done & 0x1FFFF == 0x1FFFF:
        with gil:
            PyErr_CheckSignals()
    return 0


cdef inline void _unlink(Node* nodes, int i) noexcept nogil:
    nodes[nodes[i].before].after = nodes[i].after
    nodes[nodes[i].after].before = nodes[i].before


cdef inline void _enqueue(Node* nodes, int i, Py_ssize_t n) noexcept nogil:
    """Put a point last in the ring of its measure; ``nodes[n + measure]`` is that ring's head."""
    cdef int head = n + nodes[i].measure
    nodes[i].before, nodes[i].after = nodes[head].before, head
    nodes[nodes[head].before].after = i
    nodes[head].before = i


cdef inline int _reweigh(Csr s, int i, int change, Node* nodes, int top) noexcept nogil:
    """Change the measure of the undecided points that ``i`` depends on. Returns a bound on all measures."""
    cdef int j
    cdef Py_ssize_t k
    for k in range(s.starts[i], s.starts[i + 1]):
        j = s.columns[k]
        if nodes[j].kind == UNDECIDED:
            _unlink(nodes, j)
            nodes[j].measure += change
            _enqueue(nodes, j, s.rows)
            top = max(top, nodes[j].measure)
    return top


cdef int _first_pass(Csr s, Csr dependants, Node* nodes, int top) except -1 nogil:
    """Make coarse the point that most others need, and fine those that depend on it, until none is needed."""
    cdef Py_ssize_t k, n = s.rows, chosen = 0
    cdef int i, j
    for i in range(n, n + top + 1):
        nodes[i].before = nodes[i].after = i
    for i in range(n):
        nodes[i].measure = dependants.starts[i + 1] - dependants.starts[i]
        nodes[i].kind = UNDECIDED if s.starts[i + 1] > s.starts[i] else ISOLATED
        if nodes[i].kind == UNDECIDED:
            _enqueue(nodes, i, n)
    while top > 0:
        i = nodes[n + top].after
        if i >= n:
            top -= 1
            continue
        _unlink(nodes, i)
        nodes[i].kind = COARSE
        for k in range(dependants.starts[i], dependants.starts[i + 1]):
            j = dependants.columns[k]
            if nodes[j].kind == UNDECIDED:
                _unlink(nodes, j)
                nodes[j].kind = FINE
                top = _reweigh(s, j, 1, nodes, top)
        top = _reweigh(s, i, -1, nodes, top)
        chosen += 1
        _heed_signals(chosen)
    return 0


cdef void _second_pass(Csr s, signed char* kinds, int* serves, int* fine) noexcept nogil:
    """Add coarse points until each fine point shares one with every fine point that it depends on."""
    cdef Py_ssize_t i, j, k, m, tentative, count
    cdef bint shared
    for i in range(s.rows):
        if kinds[i] != FINE:
            continue
        count = 0
        for k in range(s.starts[i], s.starts[i + 1]):
            j = s.columns[k]
            serves[j] = (i + 1) * (kinds[j] == COARSE)
            fine[count] = j
            count += kinds[j] == FINE
        tentative = -1
        for k in range(count):
            j, shared = fine[k], False
            for m in range(s.starts[j], s.starts[j + 1]):
                shared |= serves[s.columns[m]] == i + 1
            if shared:
                continue
            if tentative >= 0:  # one new coarse point is cheaper than two
                tentative = i
                break
            tentative, serves[j] = j, i + 1
        if tentative >= 0:
            kinds[tentative] = COARSE


def splitting(strong, bint second_pass):
    """For each point: 1 if coarse, 0 if fine, -1 if it depends on no other."""
    cdef Csr s = view(strong)
    transpose = _transposed(s, s.rows, False)
    cdef Csr dependants = view(transpose)
    cdef int top = 2 * np.diff(transpose[0]).max()
    storage, result = np.empty(4 * (s.rows + top + 1), np.int32), np.empty(s.rows, np.int8)
    marks = np.zeros(s.rows, np.int32)
    cdef int* scratch = integers(storage)
    cdef int* serves = integers(marks)
    cdef Node* nodes = <Node*>scratch
    cdef signed char[::1] kinds = result
    cdef Py_ssize_t i
    with nogil:
        _first_pass(s, dependants, nodes, top)
        for i in range(s.rows):
            kinds[i] = FINE if nodes[i].kind == UNDECIDED else nodes[i].kind
        if second_pass:
            _second_pass(s, &kinds[0], serves, scratch)
    return result


cdef Py_ssize_t _weights(Csr a, Csr s, const signed char* kinds, Py_ssize_t i, int* columns, double* weights,
                         int* slots, int* fine) noexcept nogil:
    """The interpolation of one fine point; returns its length. ``slots`` comes and leaves as zeros.

    The coarse points of the row are numbered from 1 in ``slots``, and ``weights[0]`` takes what belongs to none.
    """
    cdef Py_ssize_t j, k, m, q, count = 0, fines = 0
    cdef double share, diagonal = 0, lumped = 0
    for k in range(a.starts[i], a.starts[i + 1]):
        lumped += a.values[k] * (kinds[a.columns[k]] != ISOLATED)
    for k in range(s.starts[i], s.starts[i + 1]):
        j = s.columns[k]
        lumped -= s.values[k] * (kinds[j] != ISOLATED)
        columns[count], weights[count + 1], fine[fines] = j, s.values[k], k
        count += kinds[j] == COARSE
        fines += kinds[j] == FINE
    for k in range(count):
        slots[columns[k]] = k + 1
    weights[0] = 0
    for q in range(fines):
        j, share = s.columns[fine[q]], 0
        for m in range(a.starts[j], a.starts[j + 1]):
            share += smaller(a.values[m], 0.0) * (slots[a.columns[m]] > 0)
        if share == 0:  # no coarse point in common
            lumped += s.values[fine[q]]
            continue
        share = s.values[fine[q]] / share
        for m in range(a.starts[j], a.starts[j + 1]):
            weights[slots[a.columns[m]]] += share * smaller(a.values[m], 0.0)
    if lumped <= 0:  # the lumped couplings outweigh the diagonal, which an M-matrix rules out
        for k in range(a.starts[i], a.starts[i + 1]):
            diagonal = larger(diagonal, a.values[k] * (a.columns[k] == i))
        lumped = diagonal
    share = -1 / lumped
    for k in range(count):
        slots[columns[k]] = 0
        weights[k] = share * weights[k + 1]
    return count


def interpolation(matrix, strong, const signed char[::1] kinds):
    """Classical interpolation: a strong fine neighbour is shared out among the coarse ones, a weak one is lumped."""
    cdef Csr a = view(matrix), s = view(strong)
    result = _allocate(a.rows, s.starts[a.rows] + 1)
    cdef Csr p = view(result)
    storage = np.zeros(3 * a.rows + 1, np.int32)
    cdef int* numbers = integers(storage)
    cdef Py_ssize_t i, k, count = 0
    with nogil:
        for i in range(a.rows):
            numbers[i] = count
            count += kinds[i] == COARSE
        count = 0
        for i in range(a.rows):
            if kinds[i] == COARSE:
                p.columns[count], p.values[count] = i, 1
                count += 1
            elif kinds[i] == FINE:
                count += _weights(a, s, &kinds[0], i, p.columns + count, p.values + count,
                                  numbers + a.rows, numbers + 2 * a.rows)
            p.starts[i + 1] = count
        for k in range(count):
            p.columns[k] = numbers[p.columns[k]]
    return _trimmed(result)


ctypedef struct Sum:
    # A sparse row that is being added up. ``values`` is dense, and zero outside ``columns``.
    double* values
    int* marks
    int* columns


cdef inline Py_ssize_t _add_row(Csr a, Py_ssize_t i, double factor, Sum row, int mark,
                                Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t j, k
    for k in range(a.starts[i], a.starts[i + 1]):
        j = a.columns[k]
        row.columns[count] = j
        count += row.marks[j] != mark
        row.marks[j] = mark
        row.values[j] += factor * a.values[k]
    return count


cdef Py_ssize_t _triple_product(Csr r, Csr a, Csr p, Csr c, Py_ssize_t first, Py_ssize_t room, Sum fine,
                                Sum coarse) except -1 nogil:
    """Rows of ``c = r a p`` from ``first`` on, for as long as a full row would fit. Returns the next row."""
    cdef Py_ssize_t i, j, k, reached, count = c.starts[first]
    coarse.columns = c.columns
    for i in range(first, r.rows):
        if count + r.rows > room:
            return i
        _heed_signals(i)
        reached = 0
        for k in range(r.starts[i], r.starts[i + 1]):
            reached = _add_row(a, r.columns[k], r.values[k], fine, i + 1, reached)
        for k in range(reached):
            j = fine.columns[k]
            count = _add_row(p, j, fine.values[j], coarse, i + 1, count)
            fine.values[j] = 0
        for k in range(c.starts[i], count):
            c.values[k] = coarse.values[c.columns[k]]
            coarse.values[c.columns[k]] = 0
        c.starts[i + 1] = count
    return r.rows


def galerkin(matrix, prolongation, Py_ssize_t size):
    """``P' A P``, where ``P`` has ``size`` columns. The entries of a row come in no particular order."""
    cdef Csr a = view(matrix), p = view(prolongation)
    restriction = _transposed(p, size, True)
    cdef Csr c, r = view(restriction)
    sums, indices = np.zeros(a.rows + size), np.zeros(2 * a.rows + size + 1, np.int32)
    cdef Sum fine = Sum(doubles(sums), integers(indices), integers(indices) + a.rows + size)
    cdef Sum coarse = Sum(fine.values + a.rows, fine.marks + a.rows, NULL)
    cdef Py_ssize_t row = 0, room = 3 * <Py_ssize_t>a.starts[a.rows] // 2 + size
    result = _allocate(size, room)
    while True:
        c = view(result)
        with nogil:
            row = _triple_product(r, a, p, c, row, room, fine, coarse)
        if row == size:
            return _trimmed(result)
        room *= 2
        full, result = result, _allocate(size, room)
        for old, new in zip(full, result):
            new[:len(old)] = old


def triangles(matrix):
    """``(L, U, d)`` with ``A = diag(d) (L + I + U)``, the form in which `amg_cycle` takes a matrix."""
    cdef Csr a = view(matrix)
    cdef Py_ssize_t i, j, k, below = 0, above = 0
    lower, upper = _allocate(a.rows, a.starts[a.rows]), _allocate(a.rows, a.starts[a.rows])
    result = np.empty(a.rows)
    cdef Csr low = view(lower), up = view(upper)
    cdef double* diagonal = doubles(result)
    cdef double found, scale
    with nogil:
        for i in range(a.rows):
            found = 0
            for k in range(a.starts[i], a.starts[i + 1]):
                found += a.values[k] * (a.columns[k] == i)
            diagonal[i], scale = found, 1 / found
            for k in range(a.starts[i], a.starts[i + 1]):
                j = a.columns[k]
                low.columns[below] = up.columns[above] = j
                low.values[below] = up.values[above] = scale * a.values[k]
                below += j < i
                above += j > i
            low.starts[i + 1], up.starts[i + 1] = below, above
    return _trimmed(lower), _trimmed(upper), result
