/* The loops of blind.pyx that are written on vectors. It has the layouts. Only float32 is used. */
#if FD_FLOAT
/* Returns the sum of L / (|K|^2 + penalty L). */
FD_ROW double deconvolve_block(const void *kernel, const void *data, const void *prior, const void *laplacian,
                               void *out, ptrdiff_t lines, float penalty, float factor, int reblurs) {
    const vec *k = kernel, *y = data, *z = prior, *l = laplacian;
    vec *u = out, sum = {0};
    for (ptrdiff_t j = 0; j < lines; j++, k += 2, y += 2, z += 2, u += 2) {
        const vec inverse = 1 / (k[0] * k[0] + k[1] * k[1] + penalty * l[j]), by = factor * inverse;
        const vec re = by * (k[0] * y[0] + k[1] * y[1] + penalty * z[0]);
        const vec im = by * (k[0] * y[1] - k[1] * y[0] + penalty * z[1]);
        u[0] = reblurs ? k[0] * re - k[1] * im : re;
        u[1] = reblurs ? k[0] * im + k[1] * re : im;
        sum += l[j] * inverse;
    }
    return vec_sum(sum);
}

/* out = conj(a) b gains, and with `adds` the sum of that and `out`. */
FD_ROW void correlate_block(const void *first, const void *second, const void *gains, void *out, ptrdiff_t lines,
                            int adds) {
    const vec *a = first, *b = second, *g = gains;
    vec *c = out;
    for (ptrdiff_t j = 0; j < lines; j++, a += 2, b += 2, c += 2) {
        const vec by = g ? g[j] : vec_all(1);
        const vec re = by * (a[0] * b[0] + a[1] * b[1]), im = by * (a[0] * b[1] - a[1] * b[0]);
        c[0] = adds ? c[0] + re : re;
        c[1] = adds ? c[1] + im : im;
    }
}

FD_ROW void scale_block(void *spectrum, const void *gains, ptrdiff_t lines) {
    const vec *g = gains;
    vec *z = spectrum;
    for (ptrdiff_t j = 0; j < lines; j++) z[2 * j] *= g[j], z[2 * j + 1] *= g[j];
}

FD_ROW void whitening_block(const void *kernel, const void *laplacian, void *out, ptrdiff_t lines, float penalty) {
    const vec *k = kernel, *l = laplacian;
    for (ptrdiff_t j = 0; j < lines; j++, k += 2) ((vec *)out)[j] = l[j] / (k[0] * k[0] + k[1] * k[1] + penalty * l[j]);
}

/* Line j goes to row frequencies[j] of `misfit`, whose rows are `pitch` apart. */
FD_ROW void misfit_block(const void *kernel, const void *data, const void *prior, const void *laplacian,
                         void *precision, ptrdiff_t lines, float variance, float noise, float *misfit,
                         const int *frequencies, ptrdiff_t pitch) {
    const vec *k = kernel, *y = data, *z = prior, *l = laplacian;
    vec *p = precision;
    for (ptrdiff_t j = 0; j < lines; j++, k += 2, y += 2, z += 2) {
        const vec inverse = 1 / l[j];
        const vec re = y[0] - inverse * (k[0] * z[0] - k[1] * z[1]), im = y[1] - inverse * (k[0] * z[1] + k[1] * z[0]);
        p[j] = 1 / (variance * (k[0] * k[0] + k[1] * k[1]) * inverse + noise);
        vec_store(misfit, frequencies[j] * pitch, (re * re + im * im) * p[j], LANES);
    }
}

/* Divides by the sums of seven neighbours along rows of `misfit`, where they exceed 1 after the `factor`. */
FD_ROW void discount_block(void *precision, ptrdiff_t lines, const float *misfit, const int *frequencies,
                           ptrdiff_t pitch, float factor) {
    vec *p = precision;
    for (ptrdiff_t j = 0; j < lines; j++) {
        vec sum = {0};
        FD_UNROLLED(i, -3, 4) sum += vec_load(misfit, frequencies[j] * pitch + i, LANES);
        p[j] /= vec_max(factor * sum, vec_all(1));
    }
}

/* out = the sum over `count` terms of values[t] times the window of `a` that starts at offsets[t].
 * The window has n rows, and it and `out` have whole vectors in a row and a multiple of four rows. */
FD_ROW void sum_windows(const float *a, ptrdiff_t pitch, const int *offsets, const float *values, ptrdiff_t count,
                        ptrdiff_t n, float *out, ptrdiff_t out_pitch) {
    for (ptrdiff_t i = 0; i < n; i += 4)
        for (ptrdiff_t j = 0; j < n; j += LANES) {
            vec sums[4] = {{0}};
            for (ptrdiff_t t = 0; t < count; t++)
                FD_UNROLLED(r, 0, 4) sums[r] += values[t] * vec_load(a + offsets[t], (i + r) * pitch + j, LANES);
            FD_UNROLLED(r, 0, 4) vec_store(out, (i + r) * out_pitch + j, sums[r], LANES);
        }
}
#endif
