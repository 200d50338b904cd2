# A sparse matrix by rows. Python holds it as a tuple (starts, columns, values) of int32, int32 and float64 arrays.
ctypedef struct Csr:
    Py_ssize_t rows
    int* starts
    int* columns
    double* values


cdef inline int* integers(const int[::1] array) except? NULL:
    """The memory of an array that outlives the pointer."""
    return <int*>&array[0] if array.shape[0] else NULL


cdef inline double* doubles(const double[::1] array) except? NULL:
    return <double*>&array[0] if array.shape[0] else NULL


cdef inline Csr view(matrix) except *:
    return Csr(len(matrix[0]) - 1, integers(matrix[0]), integers(matrix[1]), doubles(matrix[2]))


cdef inline double row_product(Csr a, Py_ssize_t i, const double* x) noexcept nogil:
    cdef double result = 0
    cdef Py_ssize_t k
    for k in range(a.starts[i], a.starts[i + 1]):
        result += a.values[k] * x[a.columns[k]]
    return result
