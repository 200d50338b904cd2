/* The arithmetic of margins.pyx: a line of the residual, and the product of two matrices. */
#include "packed_rows.h"

/* Replaces the right side q by K u - v, and writes the gain: how much of a change of v that residual keeps. */
FD_ROW void FD_NAME(residual_line)(const Spectrum *spectrum, double offset, const void *kernel, const void *target,
                                   void *line, void *gains) {
    const Spectrum s = *spectrum;
    for (ptrdiff_t j = 0; j < s.pitch; j += LANES) {
        const Complex k = complex_at(kernel, s.pitch, j), v = complex_at(target, s.pitch, j);
        const Complex blurred = times(k, complex_at(line, s.pitch, j));
        const vec stiffness = vec_all(s.penalty * offset) + vec_all(s.penalty) * vec_load(s.along, j, LANES);
        const vec inverse = 1 / (stiffness + k.re * k.re + k.im * k.im), gain = stiffness * inverse;
        vec_store(line, j, inverse * blurred.re - gain * v.re, LANES);
        vec_store(line, s.pitch + j, inverse * blurred.im - gain * v.im, LANES);
        vec_store(gains, j, gain, LANES);
    }
}

/* c = a b, or with `add` c += a b. Element (i, k) of a is at i * a_row + k * a_column. The rows of b and c are read and
 * written in whole vectors. Each element is one sum in the order of k, wherever it lies. */
FD_ROW void FD_NAME(product)(ptrdiff_t rows, ptrdiff_t inner, ptrdiff_t columns, const void *a, ptrdiff_t a_row,
                             ptrdiff_t a_column, const void *b, ptrdiff_t b_row, void *c, ptrdiff_t c_row, int add) {
    for (ptrdiff_t j = 0; j < columns; j += 2 * LANES) {
        const ptrdiff_t second = j + LANES < columns ? j + LANES : j; /* a tile that sticks out repeats its last part */
        for (ptrdiff_t i = 0; i < rows; i += 4) {
            vec sums[4][2] = {{{0}}};
            ptrdiff_t row[4];
            for (int r = 0; r < 4; r++) row[r] = i + r < rows ? i + r : rows - 1;
            for (ptrdiff_t k = 0; k < inner; k++) {
                const vec left = vec_load(b, k * b_row + j, LANES), right = vec_load(b, k * b_row + second, LANES);
                _Pragma("GCC unroll 4") for (int r = 0; r < 4; r++) {
                    const real factor = ((const real *)a)[row[r] * a_row + k * a_column];
                    sums[r][0] += factor * left, sums[r][1] += factor * right;
                }
            }
            _Pragma("GCC unroll 4") for (int r = 0; r < 4; r++) if (add) {
                sums[r][0] += vec_load(c, row[r] * c_row + j, LANES);
                sums[r][1] += vec_load(c, row[r] * c_row + second, LANES);
            }
            _Pragma("GCC unroll 4") for (int r = 0; r < 4; r++) {
                vec_store(c, row[r] * c_row + j, sums[r][0], LANES);
                vec_store(c, row[r] * c_row + second, sums[r][1], LANES);
            }
        }
    }
}
