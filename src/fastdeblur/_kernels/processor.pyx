"""The processor's instruction sets, addresses, and Python functions on the pool of threads."""
from .pool cimport Range, in_parallel

cdef extern from "processor.h":
    bint fd_has_avx2()
    bint fd_has_avx512()


def instruction_sets():
    """The kernel sets beyond the baseline that this processor runs, slowest first."""
    if not fd_has_avx2():
        return ()
    return ("avx2", "avx512") if fd_has_avx512() else ("avx2",)


def address(const unsigned char[::1] memory):
    """Where some bytes start. NumPy takes longer to say so than to allocate them."""
    return <size_t>&memory[0]


cdef void _call_parts(Range parts, void* task, void* errors) noexcept nogil:
    cdef Py_ssize_t part
    with gil:
        for part in range(parts.start, parts.stop):
            try:
                (<object>task)(part)
            except BaseException as error:
                (<dict>errors)[part] = error


def run_parts(task, int parts):
    """Call ``task(0)`` to ``task(parts - 1)`` side by side, on the kernels' own threads.

    One thread may take several parts, so they must not wait for each other. When all have ended, the exception of the
    first that failed is raised.
    """
    errors = {}
    with nogil:
        _call_parts(in_parallel(parts, parts), <void*>task, <void*>errors)
    if errors:
        raise errors[min(errors)]
