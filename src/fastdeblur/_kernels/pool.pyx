"""The one module that holds the pool of threads. The kernels of every instruction set cimport it: see pool.pxd."""

cdef extern from "thread_pool.h" nogil:
    Range fd_in_parallel(Py_ssize_t count, int workers)
    const char* fd_thread_library()


cdef Range in_parallel(Py_ssize_t count, int workers) noexcept nogil:
    """The indices below `count`, to be shared by at most `workers` threads, of which the caller is one."""
    return fd_in_parallel(count, workers)


def thread_library():
    """What the pool is built on: "pthreads", "Win32", or "none" in a build without threads."""
    return fd_thread_library().decode("ascii")
