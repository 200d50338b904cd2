"""Real Fourier and cosine transforms, on the FFT of fft.h.

Images are (count, channels, Z, Y, X), with rows that start on a cache line and are padded with zeros to a multiple of
128 bytes. A spectrum is (count, channels, blocks, reals). A *block* holds `lanes` neighbouring
frequencies of X, from 0 to X // 2 and zeros beyond. It is (Z, Y, 2, lanes), real parts before imaginary ones, with room
for a multiple of 2 * lanes lines. So a block's transforms along Z and Y, and what lies between them, stay in cache.

`tables` and `twiddles` have a row for each of Z, Y and X. `scratch` has a row for each thread.
"""
from cython cimport view
from libc.string cimport memset

from .common cimport real
from .denormals cimport flush_denormals, restore_denormals
from .plans cimport FD_BYTES, Plan, unpack_plans
from .pool cimport Range, in_parallel

cdef extern from * nogil:
    """
    #define FD_ROWS "fourier_rows.h"
    #include "each_precision.h"
    #define forward_rows(...) FD_CALL(forward_rows, __VA_ARGS__)
    #define inverse_rows(...) FD_CALL(inverse_rows, __VA_ARGS__)
    #define transform_block(...) FD_CALL(fft_planes, __VA_ARGS__)
    #define filter_block(...) FD_CALL(filter_block, __VA_ARGS__)
    #define cosine_group(...) FD_CALL(cosine_group, __VA_ARGS__)
    """
    void forward_rows(size_t size, const Plan* plan, void** rows, Py_ssize_t count, char* lines, Py_ssize_t pitch,
                      void* scratch)
    void inverse_rows(size_t size, const Plan* plan, void** rows, Py_ssize_t count, char* lines, Py_ssize_t pitch,
                      void* scratch)
    void transform_block(size_t size, const Plan* plans, bint inverse, void* block)
    void filter_block(size_t size, const Plan* plans, void* block, const void* gains, bint is_complex, double factor,
                      bint conjugated)
    void cosine_group(size_t size, const Plan* plan, const void* twist, const int* reorder, bint inverse, void** rows,
                      Py_ssize_t count, Py_ssize_t step, void* scratch)


def lanes(Py_ssize_t itemsize):
    """The frequencies of X in a block."""
    return FD_BYTES // itemsize


cdef Py_ssize_t _group_of(real[:, :, :, :, ::view.contiguous] images, Py_ssize_t image, Py_ssize_t first,
                          void** rows) noexcept nogil:
    """Find the rows of the group that starts at line `first`, and return their number."""
    cdef Py_ssize_t height = images.shape[3], channels = images.shape[1], z = first // height, y = first % height, k
    cdef Py_ssize_t count = min(2 * FD_BYTES // <Py_ssize_t>sizeof(real), images.shape[2] * height - first)
    for k in range(count):
        rows[k] = &images[image // channels, image % channels, z, y, 0]
        y += 1
        if y == height:
            z, y = z + 1, 0
    return count


cdef void _rows(real[:, :, :, :, ::view.contiguous] images, real[:, :, :, ::view.contiguous] spectra, const Plan* plan,
                bint inverse, Py_ssize_t image, Py_ssize_t first, const Py_ssize_t* corner,
                void* scratch) noexcept nogil:
    cdef void* rows[32]
    cdef Py_ssize_t count = _group_of(images, image, first, rows), channels = images.shape[1], height = images.shape[3]
    cdef Py_ssize_t z = first // height, y = first % height, block
    cdef char* lines = <char*>&spectra[image // channels, image % channels, 0, 0] + 2 * FD_BYTES * first
    cdef unsigned mode = flush_denormals()
    if z >= corner[0] or (y >= corner[1] and y + count <= height):
        for block in range(0 if inverse else spectra.shape[2]):
            memset(lines + block * spectra.strides[2], 0, 2 * FD_BYTES * count)
    elif inverse:
        inverse_rows(sizeof(real), plan, rows, count, lines, spectra.strides[2], scratch)
    else:
        forward_rows(sizeof(real), plan, rows, count, lines, spectra.strides[2], scratch)
    restore_denormals(mode)


cdef void _row_groups(Range tasks, real[:, :, :, :, ::view.contiguous] images, real[:, :, :, ::view.contiguous] spectra,
                      const Plan* plan, bint inverse, Py_ssize_t groups, const Py_ssize_t* corner,
                      real[:, ::1] scratch) noexcept nogil:
    cdef Py_ssize_t task, size = 2 * FD_BYTES // sizeof(real)
    for task in range(tasks.start, tasks.stop):
        _rows(images, spectra, plan, inverse, task // groups, task % groups * size, corner, &scratch[tasks.thread, 0])


def rows(real[:, :, :, :, ::view.contiguous] images, real[:, :, :, ::view.contiguous] spectra,
         const int[:, ::1] tables, const real[:, ::1] twiddles, bint inverse, real[:, ::1] scratch, corner=None):
    """Transform along X, from the images to the spectra or back. The source is left as it is.

    Rows beyond a `corner` of Z and Y must be zero on the way forward, and may be left as they are on the way back.
    """
    cdef Plan[3] plans
    cdef Py_ssize_t[2] used
    cdef Py_ssize_t size = 2 * FD_BYTES // sizeof(real)
    cdef Py_ssize_t groups = (images.shape[2] * images.shape[3] + size - 1) // size
    used[0], used[1] = corner or [images.shape[2], images.shape[3]]
    unpack_plans(tables, twiddles, plans)
    with nogil:
        _row_groups(in_parallel(images.shape[0] * images.shape[1] * groups, scratch.shape[0]), images, spectra,
                    plans + 2, inverse, groups, used, scratch)


cdef void _column_blocks(Range tasks, real[:, :, :, ::view.contiguous] spectra, const Plan* plans,
                         bint inverse) noexcept nogil:
    cdef Py_ssize_t channels = spectra.shape[1], blocks = spectra.shape[2], task
    cdef unsigned mode = flush_denormals()
    for task in range(tasks.start, tasks.stop):
        transform_block(sizeof(real), plans, inverse,
                        &spectra[task // blocks // channels, task // blocks % channels, task % blocks, 0])
    restore_denormals(mode)


def columns(real[:, :, :, ::view.contiguous] spectra, const int[:, ::1] tables, const real[:, ::1] twiddles,
            bint inverse, int workers):
    """Transform the spectra along Z and Y, in place."""
    cdef Plan[3] plans
    unpack_plans(tables, twiddles, plans)
    with nogil:
        _column_blocks(in_parallel(spectra.shape[0] * spectra.shape[1] * spectra.shape[2], workers), spectra, plans,
                       inverse)


cdef void _filter_blocks(Range blocks, real[:, ::view.contiguous] spectrum, const real[:, ::view.contiguous] gains,
                         bint is_complex, double factor, bint conjugate, const Plan* plans) noexcept nogil:
    cdef Py_ssize_t block
    cdef unsigned mode = flush_denormals()
    for block in range(blocks.start, blocks.stop):
        filter_block(sizeof(real), plans, &spectrum[block, 0], &gains[block, 0], is_complex, factor, conjugate)
    restore_denormals(mode)


def filter(real[:, ::view.contiguous] spectrum, const real[:, ::view.contiguous] gains, bint is_complex, double factor,
           bint conjugate, const int[:, ::1] tables, const real[:, ::1] twiddles, int workers):
    """Transform one spectrum along Z and Y, multiply it by the factor and by gains or their conjugates, and go back.

    Complex gains are laid out as a spectrum is, and real ones with blocks of (Z, Y, lanes).
    """
    cdef Plan[3] plans
    unpack_plans(tables, twiddles, plans)
    with nogil:
        _filter_blocks(in_parallel(spectrum.shape[0], workers), spectrum, gains, is_complex, factor, conjugate, plans)


cdef void _cosines(real[:, :, :, :, ::view.contiguous] images, int axis, const Plan* plan, const real* twist,
                   const int* reorder, bint inverse, Py_ssize_t image, Py_ssize_t group, void* scratch) noexcept nogil:
    cdef void* rows[32]
    cdef Py_ssize_t size = 2 * FD_BYTES // sizeof(real), strips = (images.shape[4] + size - 1) // size, count
    cdef Py_ssize_t channels = images.shape[1], across = group // strips
    cdef unsigned mode = flush_denormals()
    if axis == 2:
        count = _group_of(images, image, group * size, rows)
    else:
        count = min(size, images.shape[4] - group % strips * size)
        rows[0] = &images[image // channels, image % channels, across * axis, across * (1 - axis),
                          group % strips * size]
    cosine_group(sizeof(real), plan, twist, reorder, inverse, rows, count, 0 if axis == 2 else images.strides[2 + axis],
                 scratch)
    restore_denormals(mode)


cdef void _cosine_groups(Range tasks, real[:, :, :, :, ::view.contiguous] images, int axis, const Plan* plans,
                         const real[::1] twist, const int[::1] reorder, bint inverse, Py_ssize_t groups,
                         real[:, ::1] scratch) noexcept nogil:
    cdef Py_ssize_t task
    for task in range(tasks.start, tasks.stop):
        _cosines(images, axis, plans + axis, &twist[0], &reorder[0], inverse, task // groups, task % groups,
                 &scratch[tasks.thread, 0])


def cosine(real[:, :, :, :, ::view.contiguous] images, int axis, const int[:, ::1] tables,
           const real[:, ::1] twiddles, const real[::1] twist, const int[::1] reorder, bint inverse,
           real[:, ::1] scratch):
    """The orthonormal DCT-II, or its inverse, in place along one axis (0 is Z, 2 is X)."""
    cdef Plan[3] plans
    cdef Py_ssize_t size = 2 * FD_BYTES // sizeof(real), groups
    if axis == 2:
        groups = (images.shape[2] * images.shape[3] + size - 1) // size
    else:
        groups = images.shape[3 - axis] * ((images.shape[4] + size - 1) // size)
    unpack_plans(tables, twiddles, plans)
    with nogil:
        _cosine_groups(in_parallel(images.shape[0] * images.shape[1] * groups, scratch.shape[0]), images, axis, plans,
                       twist, reorder, inverse, groups, scratch)
