/* The arithmetic of margins.pyx: a line of the residual, and the product of two matrices. */
#include "packed_rows.h"

#if FD_FLOAT
#define multiply FD_NAME(multiply)
#endif

/* Replaces the right side q by K u - v, and writes the gain: how much of a change of v that residual keeps. */
FD_ROW void FD_NAME(residual_line)(const Spectrum *spectrum, double offset, const void *kernel, const void *target,
                                   void *line, void *gains) {
    const Spectrum s = *spectrum;
    for (ptrdiff_t j = 0; j < s.pitch; j += LANES) {
        const Complex k = streamed_at(kernel, s.pitch, j), v = streamed_at(target, s.pitch, j);
        const Complex blurred = times(k, complex_at(line, s.pitch, j));
        const vec stiffness = vec_all(s.penalty * offset) + vec_all(s.penalty) * vec_load(s.along, j, LANES);
        const vec inverse = 1 / (stiffness + k.re * k.re + k.im * k.im), gain = stiffness * inverse;
        vec_store(line, j, inverse * blurred.re - gain * v.re, LANES);
        vec_store(line, s.pitch + j, inverse * blurred.im - gain * v.im, LANES);
        vec_store(gains, j, gain, LANES);
    }
}

/* The columns of a product that fill `vectors` vectors, four rows at a time. A last tile repeats the last row. */
FD_INLINE void multiply(int vectors, ptrdiff_t rows, ptrdiff_t inner, const real *a, ptrdiff_t a_row,
                        ptrdiff_t a_column, const real *b, ptrdiff_t b_row, real *c, ptrdiff_t c_row, int add) {
    for (ptrdiff_t i = 0; i < rows; i += 4) {
        vec sums[4][3];
        ptrdiff_t row[4];
        FD_UNROLLED(r, 0, 4) {
            row[r] = i + r < rows ? i + r : rows - 1;
            FD_UNROLLED(v, 0, vectors) sums[r][v] = vec_all(0);
        }
        for (ptrdiff_t k = 0; k < inner; k++)
            FD_UNROLLED(r, 0, 4) FD_UNROLLED(v, 0, vectors)
                sums[r][v] += a[row[r] * a_row + k * a_column] * vec_load(b, k * b_row + v * LANES, LANES);
        if (add) FD_UNROLLED(r, 0, 4) FD_UNROLLED(v, 0, vectors)
            sums[r][v] += vec_load(c, row[r] * c_row + v * LANES, LANES);
        FD_UNROLLED(r, 0, 4) FD_UNROLLED(v, 0, vectors) vec_store(c, row[r] * c_row + v * LANES, sums[r][v], LANES);
    }
}

/* c = a b, or with `add` c += a b. Element (i, k) of a is at i * a_row + k * a_column. The rows of b and c are read and
 * written in whole vectors. Each element is one sum in the order of k, wherever it lies. */
FD_ROW void FD_NAME(product)(ptrdiff_t rows, ptrdiff_t inner, ptrdiff_t columns, const void *a, ptrdiff_t a_row,
                             ptrdiff_t a_column, const void *b, ptrdiff_t b_row, void *c, ptrdiff_t c_row, int add) {
#define MULTIPLY(vectors) \
    multiply(vectors, rows, inner, a, a_row, a_column, (const real *)b + j, b_row, (real *)c + j, c_row, add), \
        j += vectors * LANES
    for (ptrdiff_t j = 0; j < columns;) {
        const ptrdiff_t left = (columns - j + LANES - 1) / LANES;
        if (left == 1) MULTIPLY(1);
        else if (left == 2 || left == 4) MULTIPLY(2);
        else MULTIPLY(3);
    }
}
