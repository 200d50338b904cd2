"""The passes over memory of L-BFGS on x, the square root of the image.

Arrays are (Z, Y, X). `grid` is the blur's buffer, in whose corner lie x and the data. The method runs in the variable
x / scale. Its `basis` is (7, Z, Y, X): three steps, the gradient's change over each, and the gradient.

A line is cut into pieces that fit the stack, and the pieces are dealt into `PARTS` runs. Sums are taken run by run, so
they do not depend on the number of threads.
"""
from cython cimport view
from libc.string cimport memcpy, memset

from .common cimport real
from .denormals cimport flush_denormals, restore_denormals
from .pool cimport Range, in_parallel

cdef extern from * nogil:
    """
    #define FD_ROWS "square_root_rows.h"
    #include "each_precision.h"
    #define move_line(...) FD_CALL(move_line, __VA_ARGS__)
    #define divergence_line(...) FD_CALL(divergence_line, __VA_ARGS__)
    #define field_line(...) FD_CALL(field_line, __VA_ARGS__)
    #define gradient_line(...) FD_CALL(gradient_line, __VA_ARGS__)
    """
    ctypedef struct Stencil:
        const void* here
        const void* behind[2]
        const void* ahead[2]

    ctypedef struct Regulariser:
        double weight, beta
        double per_area[3]
        bint roughness

    void move_line(size_t size, void* x, void* basis, Py_ssize_t pitch, const double* coefficients, Py_ssize_t slot,
                   double share, const void* scale, void* squares, Py_ssize_t width)
    double divergence_line(size_t size, void* blurred, const void* data, const unsigned char* trust,
                           const void* background, double least, Py_ssize_t width)
    double field_line(size_t size, const Stencil* x, const Regulariser* r, void* field, Py_ssize_t width)
    void gradient_line(size_t size, const Stencil* x, const Stencil* field, const Regulariser* r, const void* pull,
                       const void* scale, void* basis, Py_ssize_t pitch, Py_ssize_t slot, Py_ssize_t width,
                       double* products)

cdef enum:
    PARTS = 32
    PIECE = 2048
    PRODUCTS = 13

cdef struct Piece:
    Py_ssize_t z, y, x, width


cdef inline Py_ssize_t _first(const Py_ssize_t* shape, Py_ssize_t part) noexcept nogil:
    """The number of the first piece of a run."""
    return shape[0] * shape[1] * ((shape[2] + PIECE - 1) // PIECE) * part // PARTS


cdef inline Piece _piece(const Py_ssize_t* shape, Py_ssize_t number) noexcept nogil:
    cdef Py_ssize_t pieces = (shape[2] + PIECE - 1) // PIECE, line = number // pieces, x = number % pieces * PIECE
    return Piece(line // shape[1], line % shape[1], x, min(PIECE, shape[2] - x))


cdef inline Py_ssize_t _clear_outside(real* line, Piece at, const Py_ssize_t* shape) noexcept nogil:
    """Zero the part of a piece of the grid that lies outside the corner, and return the width of the rest."""
    cdef Py_ssize_t inside = max(min(at.width, shape[2] - at.x), 0) if at.z < shape[0] and at.y < shape[1] else 0
    memset(line + inside, 0, (at.width - inside) * sizeof(real))
    return inside


cdef inline Py_ssize_t _offset(Py_ssize_t index, Py_ssize_t step, Py_ssize_t n, bint periodic) noexcept nogil:
    """The way to a neighbour. Beyond a border that does not wrap, a pixel is its own."""
    return step if 0 <= index + step < n else step * (1 - n) * periodic


cdef inline Stencil _stencil(const real[:, :, ::1] image, Piece at, bint periodic, real* copy) noexcept nogil:
    cdef Stencil found
    cdef const real* here = &image[at.z, at.y, at.x]
    cdef Py_ssize_t depth = image.shape[0], height = image.shape[1], width = image.shape[2], last = at.width - 1
    memcpy(copy + 1, here, at.width * sizeof(real))
    copy[0] = here[_offset(at.x, -1, width, periodic)]
    copy[at.width + 1] = here[last + _offset(at.x + last, 1, width, periodic)]
    found.here = copy + 1
    found.behind[0] = here + _offset(at.z, -1, depth, periodic) * height * width
    found.ahead[0] = here + _offset(at.z, 1, depth, periodic) * height * width
    found.behind[1] = here + _offset(at.y, -1, height, periodic) * width
    found.ahead[1] = here + _offset(at.y, 1, height, periodic) * width
    return found


cdef Regulariser _regulariser(double weight, beta, spacing):
    cdef Regulariser r
    r.weight, r.beta, r.roughness = weight, beta or 0, beta is None
    for k in range(3):
        r.per_area[k] = spacing[k] ** -2
    return r


cdef double _sum(const double* values, Py_ssize_t step) noexcept nogil:
    cdef double result = 0
    cdef Py_ssize_t part
    for part in range(PARTS):
        result += values[part * step]
    return result


cdef void _move(real[:, :, ::1] x, real[:, :, :, ::1] basis, const double* coefficients, Py_ssize_t slot, double share,
                const real[:, :, ::1] scale, real[:, :, ::view.contiguous] grid, Py_ssize_t part) noexcept nogil:
    cdef Py_ssize_t number, width, pitch = x.shape[0] * x.shape[1] * x.shape[2]
    cdef Piece at
    cdef unsigned mode = flush_denormals()
    for number in range(_first(grid.shape, part), _first(grid.shape, part + 1)):
        at = _piece(grid.shape, number)
        width = _clear_outside(&grid[at.z, at.y, at.x], at, x.shape)
        if width:
            move_line(sizeof(real), &x[at.z, at.y, at.x], &basis[0, at.z, at.y, at.x], pitch, coefficients, slot, share,
                      &scale[at.z, at.y, at.x], &grid[at.z, at.y, at.x], width)
    restore_denormals(mode)


cdef void _move_runs(Range parts, real[:, :, ::1] x, real[:, :, :, ::1] basis, const double[::1] coefficients,
                     Py_ssize_t slot, double share, const real[:, :, ::1] scale,
                     real[:, :, ::view.contiguous] grid) noexcept nogil:
    cdef Py_ssize_t part
    for part in range(parts.start, parts.stop):
        _move(x, basis, &coefficients[0], slot, share, scale, grid, part)


def move(real[:, :, ::1] x, real[:, :, :, ::1] basis, const double[::1] coefficients, Py_ssize_t slot, double share,
         const real[:, :, ::1] scale, real[:, :, ::view.contiguous] grid, int workers):
    """Make a combination of the basis the step in a slot, and move x by a share of it. The grid gets x^2 and zeros."""
    with nogil:
        _move_runs(in_parallel(PARTS, workers), x, basis, coefficients, slot, share, scale, grid)


cdef double _divergence(real[:, :, ::view.contiguous] grid, const real[:, :, ::view.contiguous] data,
                        const unsigned char[:, :, ::view.contiguous] trust,
                        const real[:, :, ::view.contiguous] background, double least, Py_ssize_t part) noexcept nogil:
    cdef Py_ssize_t number, width
    cdef Piece at
    cdef double result = 0
    cdef unsigned mode = flush_denormals()
    for number in range(_first(grid.shape, part), _first(grid.shape, part + 1)):
        at = _piece(grid.shape, number)
        width = _clear_outside(&grid[at.z, at.y, at.x], at, data.shape)
        if width:
            result += divergence_line(sizeof(real), &grid[at.z, at.y, at.x], &data[at.z, at.y, at.x],
                                      &trust[at.z, at.y, at.x], &background[at.z, at.y, at.x], least, width)
    restore_denormals(mode)
    return result


cdef void _divergence_runs(Range parts, real[:, :, ::view.contiguous] grid, const real[:, :, ::view.contiguous] data,
                           const unsigned char[:, :, ::view.contiguous] trust,
                           const real[:, :, ::view.contiguous] background, double least, double* sums) noexcept nogil:
    cdef Py_ssize_t part
    for part in range(parts.start, parts.stop):
        sums[part] = _divergence(grid, data, trust, background, least, part)


def divergence(real[:, :, ::view.contiguous] grid, const real[:, :, ::view.contiguous] data,
               const unsigned char[:, :, ::view.contiguous] trust, const real[:, :, ::view.contiguous] background,
               double least, int workers):
    """Return the Kullback-Leibler divergence, and replace ``K u`` in the grid by its derivative and zeros.

    `trust` is 1 where the data count and 0 elsewhere. The background is taken to be at least `least`.
    """
    cdef double[PARTS] sums
    with nogil:
        _divergence_runs(in_parallel(PARTS, workers), grid, data, trust, background, least, sums)
    return _sum(sums, 1)


cdef double _regularise(const real[:, :, ::1] x, real[:, :, ::1] field, const Regulariser* r, bint periodic,
                        Py_ssize_t part) noexcept nogil:
    cdef real[PIECE + 2] copy
    cdef Py_ssize_t number
    cdef Piece at
    cdef Stencil stencil
    cdef double result = 0
    cdef unsigned mode = flush_denormals()
    for number in range(_first(x.shape, part), _first(x.shape, part + 1)):
        at = _piece(x.shape, number)
        stencil = _stencil(x, at, periodic, copy)
        result += field_line(sizeof(real), &stencil, r, &field[at.z, at.y, at.x], at.width)
    restore_denormals(mode)
    return result


cdef void _regularise_runs(Range parts, const real[:, :, ::1] x, real[:, :, ::1] field, const Regulariser* r,
                           bint periodic, double* sums) noexcept nogil:
    cdef Py_ssize_t part
    for part in range(parts.start, parts.stop):
        sums[part] = _regularise(x, field, r, periodic, part)


def regularise(const real[:, :, ::1] x, real[:, :, ::1] field, beta, spacing, bint periodic, int workers):
    """Return the regulariser, and fill `field` for `gradient`.

    If `beta` is None, it is the sum of the squared Laplacian, and the field is minus the Laplacian. Otherwise it is the
    sum of ``sqrt(|grad x|^2 + beta^2) - beta``, and the field is one over that root.
    """
    cdef double[PARTS] sums
    cdef Regulariser r = _regulariser(1, beta, spacing)
    with nogil:
        _regularise_runs(in_parallel(PARTS, workers), x, field, &r, periodic, sums)
    return _sum(sums, 1)


cdef void _gradient(const real[:, :, ::1] x, const real[:, :, ::1] field, const real[:, :, ::view.contiguous] grid,
                    const real[:, :, ::1] scale, real[:, :, :, ::1] basis, Py_ssize_t slot, const Regulariser* r,
                    bint periodic, Py_ssize_t part, double* products) noexcept nogil:
    cdef real[PIECE + 2] x_copy, field_copy
    cdef double[PRODUCTS] sums
    cdef Py_ssize_t number, pitch = x.shape[0] * x.shape[1] * x.shape[2]
    cdef Piece at
    cdef Stencil root, around
    cdef unsigned mode = flush_denormals()
    memset(sums, 0, sizeof(sums))
    for number in range(_first(x.shape, part), _first(x.shape, part + 1)):
        at = _piece(x.shape, number)
        root, around = _stencil(x, at, periodic, x_copy), _stencil(field, at, periodic, field_copy)
        gradient_line(sizeof(real), &root, &around, r, &grid[at.z, at.y, at.x], &scale[at.z, at.y, at.x],
                      &basis[0, at.z, at.y, at.x], pitch, slot, at.width, sums)
    memcpy(products, sums, sizeof(sums))
    restore_denormals(mode)


cdef void _gradient_runs(Range parts, const real[:, :, ::1] x, const real[:, :, ::1] field,
                         const real[:, :, ::view.contiguous] grid, const real[:, :, ::1] scale,
                         real[:, :, :, ::1] basis, Py_ssize_t slot, const Regulariser* r, bint periodic,
                         double* sums) noexcept nogil:
    cdef Py_ssize_t part
    for part in range(parts.start, parts.stop):
        _gradient(x, field, grid, scale, basis, slot, r, periodic, part, &sums[part * PRODUCTS])


def gradient(const real[:, :, ::1] x, const real[:, :, ::1] field, const real[:, :, ::view.contiguous] grid,
             const real[:, :, ::1] scale, real[:, :, :, ::1] basis, Py_ssize_t slot, double weight, beta, spacing,
             bint periodic, int workers):
    """Put the gradient in the basis, and its change in a slot. The grid holds the data term's derivative by ``u``.

    Returns the products of the basis with the gradient, followed by those of its first six rows with the change.
    """
    cdef double[PARTS * PRODUCTS] sums
    cdef Py_ssize_t k
    cdef Regulariser r = _regulariser(weight, beta, spacing)
    with nogil:
        _gradient_runs(in_parallel(PARTS, workers), x, field, grid, scale, basis, slot, &r, periodic, sums)
    return [_sum(&sums[k], PRODUCTS) for k in range(PRODUCTS)]
