"""An empirical Wiener filter in sliding cosine transforms. Arrays of planes are (Z, Y, X)."""
import numpy as np

from cython cimport view

from .common cimport real
from .denormals cimport flush_denormals, restore_denormals
from .pool cimport Range, in_parallel

cdef extern from * nogil:
    """
    #define FD_ROWS "sliding_dct_rows.h"
    #include "each_precision.h"
    #define filter_small(...) FD_CALL(filter_small, __VA_ARGS__)
    #define filter_large(...) FD_CALL(filter_large, __VA_ARGS__)
    """
    enum:
        FD_BYTES, FD_TILE_WIDTH, FD_SCRATCH_VECTORS

    ctypedef struct Planes:
        char* start
        Py_ssize_t plane, row

    ctypedef struct Filter:
        Planes data, pilot, out
        Py_ssize_t depth, height, width, tile_height
        const void* mix
        const void* unmix
        const void* variances
        const void* window
        const void* scales
        Py_ssize_t scale_rows, scale_columns
        bint keeps_mean

    void filter_small(size_t size, const Filter* f, Py_ssize_t first, void* scratch)
    void filter_large(size_t size, const Filter* f, Py_ssize_t first, void* scratch)


cdef inline Planes _planes(const real[:, :, ::view.contiguous] values) noexcept:
    return Planes(<char*>&values[0, 0, 0], values.strides[0], values.strides[1])


cdef void _filter_tiles(Range tasks, const Filter* f, const real[:, ::1] variances,
                        unsigned char[:, ::1] scratch) noexcept nogil:
    cdef Py_ssize_t task, lanes = FD_BYTES // sizeof(real)
    cdef size_t start = (<size_t>&scratch[tasks.thread, 0] + FD_BYTES - 1) // FD_BYTES * FD_BYTES
    cdef unsigned mode = flush_denormals()
    for task in range(tasks.start, tasks.stop):
        if variances.shape[0] == 8:
            filter_small(sizeof(real), f, task * lanes, <void*>start)
        else:
            filter_large(sizeof(real), f, task * lanes, <void*>start)
    restore_denormals(mode)


def add_filtered(const real[:, :, ::view.contiguous] data, const real[:, :, ::view.contiguous] pilot,
                 const real[::1] mix, const real[:, ::1] variances, const real[:, ::1] scales, bint keeps_mean,
                 const real[::1] window, const real[::1] unmix, real[:, :, ::view.contiguous] out, int workers):
    """Filter the sum of the planes of `data` under the shares `mix`, and add that to those of `out` under `unmix`.

    Blocks have the side of `variances`, 8 or 16, and lie a quarter of it apart over the mirrored image. A coefficient
    is multiplied by ``g = p^2 / (p^2 + scale variance)``, with ``p`` the pilot's; if it `keeps_mean`, that one by 1.
    The scale is the entry of `scales`, which has one for each 4 x 4 pixels, at the block's middle. Blocks are averaged
    under the `window` along each axis, over ``scale sum(g^2 variance)``. A mean that is not kept adds its variance.
    """
    cdef Py_ssize_t lanes = FD_BYTES // sizeof(real), height = data.shape[1]
    cdef Py_ssize_t across = (data.shape[2] + FD_TILE_WIDTH - 1) // FD_TILE_WIDTH
    # No pixel's sum depends on the tiles, so they may be as tall as still fills every lane of every thread.
    cdef Py_ssize_t groups = (across * ((height + 511) // 512) + lanes * workers - 1) // (lanes * workers) * workers
    cdef Py_ssize_t down = max(groups * lanes // across, 1)
    cdef Py_ssize_t tile_height = (height + 4 * down - 1) // (4 * down) * 4
    cdef Py_ssize_t tasks = (across * ((height + tile_height - 1) // tile_height) + lanes - 1) // lanes
    cdef Filter f = Filter(_planes(data), _planes(pilot), _planes[real](out), data.shape[0], height,
                           data.shape[2], tile_height, &mix[0], &unmix[0], &variances[0, 0], &window[0],
                           &scales[0, 0], scales.shape[0], scales.shape[1], keeps_mean)
    cdef unsigned char[:, ::1] scratch = np.empty((workers, (FD_SCRATCH_VECTORS + 1) * FD_BYTES), np.uint8)
    with nogil:
        _filter_tiles(in_parallel(tasks, workers), &f, variances, scratch)
