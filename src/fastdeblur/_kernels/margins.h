/* Chooses the data in the margins of a periodic grid, a band of lines at a time, so that K u fits them exactly.
 *
 * A change c of the data v changes the residual r = K u - v by -gain c, where the gain is diagonal in the spectrum. So
 * for each frequency along a band, the c that clears r on it solves a Toeplitz system as small as the band is wide.
 *
 * Only a few pixels of each line are wanted, so its FFT is pruned: the stages from `stage` on make transforms of
 * `length` points, and plain sums join those. `waves` is (2, width, n / length) pairs for these sums: for the pixels of
 * the band, and for the lags from 0. */
#include "toeplitz.h"
#include "transpose.h"

#if FD_FLOAT
/* It keeps the Toeplitz matrices positive definite in spite of rounding, and does not move the fixed point. */
#define FD_DAMPING 3e-5

#define short_transforms FD_NAME(short_transforms)
#define fit_line FD_NAME(fit_line)
#define residual_at FD_NAME(residual_at)
#define fit_columns FD_NAME(fit_columns)
#endif

FD_INLINE void short_transforms(const Plan *plan, const Band *band, int inverse, Complex *line) {
    const real *twiddles = (const real *)plan->twiddles + 2 * (plan->n - band->length);
    stages_from(plan, band->stage, inverse, line, plan->n / band->length, band->length, 1, twiddles);
}

/* `line` holds the spectrum of r, then that of the gain, then room for 5 * width batches. The change replaces r.
 * Returns its product with r on the band, each lane counting `shares` times. */
FD_ROW double fit_line(const Plan *plan, const Band *band, Complex *line, vec shares) {
    const ptrdiff_t n = plan->n, m = band->width, length = band->length, count = n / length;
    const real *waves = band->waves, *lags = waves + 2 * m * count;
    Batch *t = (Batch *)(line + 2 * (n + 1)), *y = t + m, *x = y + m;
    short_transforms(plan, band, 1, line), short_transforms(plan, band, 1, line + n + 1);
    for (ptrdiff_t i = 0, at = band->start % length, lag = 0; i < m; i++) {
        const Complex *r = line + at, *gain = line + n + 1 + lag;
        Complex sums[4] = {{{0}}};
        for (ptrdiff_t c = 0, w = 2 * i * count; c < count; c++, w += 2, r += length, gain += length) {
            sums[0] = plus(sums[0], scaled(*r, vec_all(waves[w]))),
            sums[1] = plus(sums[1], scaled(*r, vec_all(waves[w + 1])));
            sums[2] = plus(sums[2], scaled(*gain, vec_all(lags[w])));
            sums[3] = plus(sums[3], scaled(*gain, vec_all(lags[w + 1])));
        }
        const Complex pixel = plus(sums[0], quarter_turn(sums[1], 1)), entry = plus(sums[2], quarter_turn(sums[3], 1));
        FD_BATCH(b) y[i].re[b] = pixel.re[b], y[i].im[b] = pixel.im[b];
        FD_BATCH(b) t[i].re[b] = entry.re[b], t[i].im[b] = entry.im[b];
        at = at + 1 < length ? at + 1 : 0, lag = lag + 1 < length ? lag + 1 : 0;
    }
    toeplitz_solve(m, t, y, x, x + m, FD_DAMPING);

    double products[LANES] = {0}, fall = 0;
    for (ptrdiff_t j = 0; j < n; j++) line[j] = (Complex){{0}};
    for (ptrdiff_t i = 0, at = band->start % length; i < m; i++, at = at + 1 < length ? at + 1 : 0) {
        real parts[2][LANES];
        FD_BATCH(b) {
            products[b] += x[i].re[b] * y[i].re[b] + x[i].im[b] * y[i].im[b];
            parts[0][b] = (real)x[i].re[b], parts[1][b] = (real)x[i].im[b];
        }
        const Complex change = {vec_load(parts[0], 0, LANES), vec_load(parts[1], 0, LANES)};
        Complex *to = line + at;
        for (ptrdiff_t c = 0, w = 2 * i * count; c < count; c++, w += 2, to += length)
            *to = plus(plus(*to, scaled(change, vec_all(waves[w]))),
                       scaled(quarter_turn(change, 0), vec_all(waves[w + 1])));
    }
    short_transforms(plan, band, 0, line);
    for (int b = 0; b < LANES; b++) fall += products[b] * shares[b];
    return fall;
}

FD_INLINE Complex residual_at(const Penalties *p, const Block *b, ptrdiff_t j, vec eigen, vec *gain) {
    const Complex kernel = ((const Complex *)b->kernel)[j];
    const vec diagonal = diagonal_of(p, eigen), inverse = 1 / (diagonal + p->data * squared(kernel));
    *gain = diagonal * inverse;
    return minus(scaled(times(kernel, ((Complex *)b->u)[j]), inverse), scaled(((Complex *)b->v)[j], *gain));
}

/* Fits the band of Z (0) or of Y (1) within one block. Returns how far the energy fell. */
FD_ROW double fit_columns(const System *s, const Block *block, int axis, void *scratch) {
    const Penalties p = penalties_of(s);
    const Block b = *block;
    const ptrdiff_t n = s->plans[axis].n, height = s->plans[1].n, step = axis ? 1 : height;
    const real *along = symbol_row(s, axis, EIGEN);
    Complex *line = scratch, *v = b.v;
    double fall = 0;
    for (ptrdiff_t across = 0; across < s->plans[1 - axis].n && s->bands[axis].width; across++) {
        const ptrdiff_t first = axis ? across * height : across;
        const vec offset = symbol_at(s, 2, EIGEN, b.frequency) + symbol_at(s, 1 - axis, EIGEN, across);
        for (ptrdiff_t k = 0; k < n; k++) {
            Complex gain = {{0}};
            line[k] = residual_at(&p, &b, first + k * step, offset + along[k], &gain.re), line[n + 1 + k] = gain;
        }
        fall += fit_line(s->plans + axis, s->bands + axis, line, symbol_at(s, 2, SHARE, b.frequency));
        for (ptrdiff_t k = 0; k < n; k++) v[first + k * step] = plus(v[first + k * step], line[k]);
    }
    return fall * s->data * s->scale / 2;
}

/* Fits the band of X for up to LANES lines. `pairs` has each line and its mirror image, which holds the conjugates of
 * the line's negative frequencies. `first` is the first block, and the others follow `pitch` numbers apart. */
FD_ROW double FD_NAME(fit_rows)(const System *s, const Block *first, ptrdiff_t pitch, const int *pairs, ptrdiff_t count,
                                void *scratch) {
    const Penalties p = penalties_of(s);
    const Block b = *first;
    const Plan *plan = s->plans + 2;
    const ptrdiff_t n = plan->n, height = s->plans[1].n;
    Complex *line = scratch, *v = b.v;
    ptrdiff_t rows[2][LANES], places[LANES];
    real offsets[LANES];
    vec shares = {0};
    for (int i = 0; i < LANES; i++) {
        const int *pair = pairs + 2 * (i < count ? i : count - 1);
        rows[0][i] = pair[0], rows[1][i] = pair[1], shares[i] = i >= count ? 0 : pair[0] == pair[1] ? 1 : 2;
        offsets[i] = symbol_row(s, 0, EIGEN)[pair[0] / height] + symbol_row(s, 1, EIGEN)[pair[0] % height];
    }
    /* Lanes beyond the last frequency go to the spare place n. */
#define FD_PLACES(mirror) \
    FD_LANES(i) places[i] = 2 * (k + i) > n ? n : plan->place[mirror && k + i ? n - k - i : k + i];
    Complex *ends[2] = {line + plan->place[0], line + plan->place[n / 2]}, unmirrored[2] = {{{0}}};
    for (ptrdiff_t k = 0, at = 0; k <= n / 2; k += LANES, at += pitch)
        for (int mirror = 0; mirror < 2; mirror++) {
            const vec along = symbol_at(s, 2, EIGEN, k), sign = vec_all(mirror ? -1 : 1);
            vec re[LANES], im[LANES], gain[LANES];
            if (mirror && k == 0) unmirrored[0] = *ends[0];
            if (mirror && k + LANES > n / 2 && n % 2 == 0) unmirrored[1] = *ends[1];
            FD_PLACES(mirror)
            FD_LANES(i) {
                const ptrdiff_t next = at + pitch + rows[mirror][i];
                prefetch(v + next, 1), prefetch((Complex *)b.u + next, 1),
                prefetch((const Complex *)b.kernel + next, 1);
                const Complex r = residual_at(&p, &b, at + rows[mirror][i], along + offsets[i], gain + i);
                re[i] = r.re, im[i] = sign * r.im;
            }
            transpose(re);
            FD_LANES(i) line[places[i]].re = re[i];
            transpose(im);
            FD_LANES(i) line[places[i]].im = im[i];
            transpose(gain);
            FD_LANES(i) line[n + 1 + places[i]] = (Complex){gain[i]};
        }
    /* The first and the middle frequency are stored twice. Their rounding errors would grow if only one were read. */
    for (int k = 0; k < 2 - n % 2; k++) *ends[k] = scaled(plus(*ends[k], unmirrored[k]), vec_all(0.5));
    const double fall = fit_line(plan, s->bands + 2, line, shares);
    line[n] = (Complex){{0}};
    for (ptrdiff_t k = 0, at = 0; k <= n / 2; k += LANES, at += pitch)
        for (int mirror = 0; mirror < 2; mirror++) {
            FD_PLACES(mirror)
            FD_LANES(i) prefetch(v + at + pitch + rows[mirror][i], 1);
            FD_UNROLLED(part, 0, 2) {
                const vec sign = vec_all(mirror && part ? -1 : 1);
                vec change[LANES];
                FD_LANES(i) change[i] = (&line[places[i]].re)[part];
                transpose(change);
                FD_LANES(i) if (shares[i] > mirror) (&v[at + rows[mirror][i]].re)[part] += sign * change[i];
            }
        }
    return fall * s->data * s->scale / 2;
}
