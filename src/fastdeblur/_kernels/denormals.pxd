cdef extern from "denormals.h" nogil:
    unsigned flush_denormals "fd_flush_denormals"()
    void restore_denormals "fd_restore_denormals"(unsigned before)
