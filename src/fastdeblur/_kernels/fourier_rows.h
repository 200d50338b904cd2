/* Real rows to and from a spectrum, products of spectra, and cosine transforms. fourier.pyx has the layouts.
 * A group is 2 * LANES real lines that go through one complex FFT, half of them as its imaginary part. */
#include "fft.h"
#include "transpose.h"

#if FD_FLOAT
#define move_rows FD_NAME(move_rows)
#define move_columns FD_NAME(move_columns)
#define cosine_twist FD_NAME(cosine_twist)
#endif

/* Between `count` rows and a line of numbers, in which pixel x lies at place[x], or at x without a `place`. */
FD_INLINE void move_rows(int back, void *const *rows, ptrdiff_t count, ptrdiff_t width, Complex *line,
                         const int *place) {
    if (back) FD_LANES(i) line[width + i] = (Complex){{0}}; /* a column of padding shares its FFT with one of pixels */
    for (int half = 0; half < 2; half++) {
        real *row[LANES];
        FD_LANES(i) row[i] = rows[half * LANES + i < count ? half * LANES + i : count - 1];
        for (ptrdiff_t x = 0; x < width; x += LANES) {
            vec v[LANES];
#define FD_PART(i) ((vec *)(line + (place ? place[x + i] : x + i)))[half]
            if (back) FD_LANES(i) v[i] = FD_PART(i);
            else FD_LANES(i) v[i] = vec_load(row[i], x, LANES);
            transpose(v);
            if (!back) FD_LANES(i) FD_PART(i) = v[i];
            else if (count == 2 * LANES) FD_LANES(i) vec_store(row[i], x, v[i], LANES);
            else FD_LANES(i) if (half * LANES + i < count) vec_store(row[i], x, v[i], LANES);
        }
    }
}

/* `lines` is the group's first line in the first block, and the blocks are `pitch` bytes apart. */
FD_ROW void FD_NAME(forward_rows)(const Plan *plan, void *const *rows, ptrdiff_t count, char *lines, ptrdiff_t pitch,
                                  void *scratch) {
    Complex *line = scratch;
    const ptrdiff_t n = plan->n;
    move_rows(0, rows, count, n, line, NULL);
    fft(plan, 0, line, 1);
    line[n] = (Complex){{0}};
    for (ptrdiff_t first = 0; first <= n / 2; first += LANES, lines += pitch) {
        const vec *here[LANES], *mirror[LANES];
        FD_LANES(i) {
            const ptrdiff_t k = first + i;
            here[i] = &line[k <= n / 2 ? plan->place[k] : n].re;
            mirror[i] = &line[k <= n / 2 ? plan->place[k ? n - k : 0] : n].re;
        }
        FD_UNROLLED(part, 0, 4) { /* the real and imaginary parts of the first half of the group, then of the second */
            vec v[LANES];
            prefetch((Complex *)(lines + pitch) + part * LANES / 2, LANES / 2);
            FD_LANES(i) {
                const vec a = here[i][part == 1 || part == 2], b = mirror[i][part == 1 || part == 2];
                v[i] = (real)0.5 * (part == 1 ? a - b : part == 3 ? b - a : a + b);
            }
            transpose(v);
            FD_LANES(i) ((vec *)lines)[2 * (part / 2 * LANES + i) + part % 2] = v[i];
        }
    }
}

FD_ROW void FD_NAME(inverse_rows)(const Plan *plan, void *const *rows, ptrdiff_t count, const char *lines,
                                  ptrdiff_t pitch, void *scratch) {
    Complex *line = scratch;
    const ptrdiff_t n = plan->n;
    for (ptrdiff_t first = 0; first <= n / 2; first += LANES, lines += pitch) {
        vec parts[4][LANES];
        FD_UNROLLED(part, 0, 4) {
            vec v[LANES];
            prefetch((const Complex *)(lines + pitch) + part * LANES / 2, LANES / 2);
            FD_LANES(i) v[i] = ((const vec *)lines)[2 * (part / 2 * LANES + i) + part % 2];
            if (count < 2 * LANES) FD_LANES(i) v[i] = part / 2 * LANES + i < count ? v[i] : (vec){0};
            transpose(v);
            FD_LANES(i) parts[part][i] = v[i];
        }
        for (ptrdiff_t i = 0, k = first; i < LANES && k <= n / 2; i++, k++) {
            if (k == 0 || 2 * k == n) {
                line[plan->place[k]] = (Complex){parts[0][i], parts[2][i]};
                continue;
            }
            line[plan->place[k]] = (Complex){parts[0][i] - parts[3][i], parts[1][i] + parts[2][i]};
            line[plan->place[n - k]] = (Complex){parts[0][i] + parts[3][i], parts[2][i] - parts[1][i]};
        }
    }
    fft(plan, 1, line, 1);
    move_rows(1, rows, count, n, line, NULL);
}

/* Transforms a block along Z and Y, multiplies it by real or complex gains, and transforms it back. */
FD_ROW void FD_NAME(filter_block)(const Plan *plans, void *block, const void *gains, int is_complex, double factor,
                                  int conjugated) {
    Complex *z = block;
    const vec by = vec_all(factor), signed_by = vec_all(conjugated ? -factor : factor), *g = gains;
    const ptrdiff_t lines = plans[0].n * plans[1].n;
    fft_planes(plans, 0, block);
    if (is_complex)
        for (ptrdiff_t j = 0; j < lines; j++) z[j] = times(z[j], (Complex){by * g[2 * j], signed_by * g[2 * j + 1]});
    else for (ptrdiff_t j = 0; j < lines; j++) z[j] = scaled(z[j], by * g[j]);
    fft_planes(plans, 1, block);
}

/* The same as move_rows for 2 * LANES neighbouring columns, whose pixels are `step` bytes apart. */
FD_INLINE void move_columns(int back, char *columns, ptrdiff_t step, ptrdiff_t n, Complex *line, const int *place) {
    for (ptrdiff_t j = 0; j < n; j++) {
        if (back) *(Complex *)(columns + j * step) = line[place ? place[j] : j];
        else line[place ? place[j] : j] = *(Complex *)(columns + j * step);
    }
}

/* Between the FFT of the reordered pixels and their cosine coefficients (Makhoul, 1980). `w` holds pairs: the
 * coefficient's scale times exp(-i pi k / 2 n) / 2. */
FD_INLINE void cosine_twist(int inverse, const Plan *plan, const real *w, Complex *spectrum, Complex *cosines) {
    const ptrdiff_t n = plan->n;
    if (inverse) spectrum[0] = scaled(cosines[0], vec_all(2 * w[0]));
    else cosines[0] = scaled(spectrum[0], vec_all(2 * w[0]));
    for (ptrdiff_t k = 1; k <= n / 2; k++) {
        const Complex turn = {vec_all(w[2 * k]), vec_all(w[2 * k + 1])};
        Complex *here = spectrum + plan->place[k], *mirror = spectrum + plan->place[n - k];
        if (inverse) {
            const Complex a = cosines[k], b = quarter_turn(cosines[n - k], 1);
            *mirror = times(turn, plus(a, b)), *here = times(conjugate(turn), minus(a, b));
        } else {
            const Complex a = times(turn, *here), b = times(conjugate(turn), *mirror);
            cosines[n - k] = quarter_turn(minus(a, b), 1), cosines[k] = plus(a, b);
        }
    }
}

/* The orthonormal DCT-II of `count` rows, or with a `step` of as many columns that start at rows[0]. */
FD_ROW void FD_NAME(cosine_group)(const Plan *plan, const void *twist, const int *reorder, int inverse,
                                  void *const *rows, ptrdiff_t count, ptrdiff_t step, void *scratch) {
    Complex *spectrum = scratch, *cosines = spectrum + plan->n + LANES + 1;
    Complex *from = inverse ? cosines : spectrum, *to = inverse ? spectrum : cosines;
    const int *identity = reorder + plan->n + 16;
    if (step) move_columns(0, rows[0], step, plan->n, from, inverse ? identity : reorder);
    else move_rows(0, rows, count, plan->n, from, inverse ? identity : reorder);
    if (inverse) cosine_twist(1, plan, twist, spectrum, cosines), fft(plan, 1, spectrum, 1);
    else fft(plan, 0, spectrum, 1), cosine_twist(0, plan, twist, spectrum, cosines);
    if (step && count < 2 * LANES) /* rounding errors would leak into the padding, and from there into the next image */
        for (ptrdiff_t j = 0; j < plan->n; j++) memset((real *)(to + j) + count, 0, (2 * LANES - count) * sizeof(real));
    if (step) move_columns(1, rows[0], step, plan->n, to, inverse ? reorder : identity);
    else move_rows(1, rows, count, plan->n, to, inverse ? reorder : identity);
}
