"""The processor's instruction sets, addresses and the thread pool."""
from cython.parallel cimport prange

cdef extern from "processor.h":
    bint FD_OPENMP
    bint fd_has_avx2()
    bint fd_has_avx512()
    bint fd_release_threads()


def instruction_sets():
    """The kernel sets beyond the baseline that this processor runs, slowest first."""
    if not fd_has_avx2():
        return ()
    return ("avx2", "avx512") if fd_has_avx512() else ("avx2",)


def address(const unsigned char[::1] memory):
    """Where some bytes start. NumPy takes longer to say so than to allocate them."""
    return <size_t>&memory[0]


def has_openmp():
    return FD_OPENMP


def release_threads():
    """End this thread's pool before a fork. Returns whether the child may start its own."""
    return fd_release_threads()


def run_parts(task, int parts):
    """Call ``task(0)`` to ``task(parts - 1)`` side by side, on the kernels' own threads.

    An idle OpenMP thread spins for milliseconds, and would take a core from any second pool.
    """
    cdef int part
    for part in prange(parts, nogil=True, num_threads=parts, schedule="static"):
        with gil:
            task(part)
