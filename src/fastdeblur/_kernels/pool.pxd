# Parallel loops. A `cdef void ... noexcept nogil` function whose first parameter is a Range is the body of one:
#
#     cdef void _double_rows(Range rows, real[:, ::1] image) noexcept nogil:
#         for i in range(rows.start, rows.stop):
#             ...
#
#     with nogil:
#         _double_rows(in_parallel(image.shape[0], workers), image)
#
# The call runs the function on several threads, each time with a part of the range and the same other arguments.
# translate.py writes the C that hands them over. The parts differ from call to call, so no result may depend on them.
cdef extern from "thread_pool.h" nogil:
    ctypedef struct Range "fd_range":
        Py_ssize_t start, stop
        int thread  # below `workers`, and unique among the threads that run this loop: an index for scratch memory


cdef Range in_parallel(Py_ssize_t count, int workers) noexcept nogil
