/* The linear system in one block of a spectrum. spectral.pyx has the equations, and fourier.pyx the layout. */
#include "fft.h"

#if FD_FLOAT
/* The `width` lines from `start` on, round the grid, whose data are unknown. margins.h reads the rest. */
typedef struct {
    ptrdiff_t start, width, stage, length;
    const void *waves;
} Band;

typedef struct {
    Plan plans[3];
    Band bands[3];
    double data, image, first, second;
    double scale; /* of the result, for an inverse transform that leaves out its own */
    int fixed, companions;
    const void *symbols; /* (axis, EIGEN to SHARE, pitch) */
    ptrdiff_t pitch;
} System;

typedef struct {
    void *u, *v, *others[3];
    const void *kernel;
    ptrdiff_t frequency; /* of X, in the first lane */
} Block;

enum { EIGEN, SYMBOL_RE, SYMBOL_IM, SHARE };

#define Penalties FD_NAME(Penalties)
#define penalties_of FD_NAME(penalties_of)
#define symbol_row FD_NAME(symbol_row)
#define symbol_at FD_NAME(symbol_at)
#define share_of FD_NAME(share_of)
#define diagonal_of FD_NAME(diagonal_of)
#define squared FD_NAME(squared)
#define coupling FD_NAME(coupling)
#define solve_lines FD_NAME(solve_lines)
#endif

typedef struct {
    vec data, image, first, second;
    int has_vector_field;
} Penalties;

FD_INLINE Penalties penalties_of(const System *s) {
    return (Penalties){vec_all(s->data), vec_all(s->image), vec_all(s->first), vec_all(s->second), s->second != 0};
}

FD_INLINE const real *symbol_row(const System *s, int axis, int row) {
    return (const real *)s->symbols + (4 * axis + row) * s->pitch;
}

FD_INLINE vec symbol_at(const System *s, int axis, int row, ptrdiff_t at) {
    return axis == 2 ? vec_load(symbol_row(s, 2, row), at, LANES) : vec_all(symbol_row(s, axis, row)[at]);
}

FD_INLINE vec squared(Complex a) { return a.re * a.re + a.im * a.im; }

/* The share of the further fields' right sides that passes to u when they are eliminated. */
FD_INLINE vec share_of(const Penalties *p, vec eigen) {
    return p->has_vector_field ? p->first / (p->first + p->second * eigen) : vec_all(1);
}

/* All of u's equation but the data term. */
FD_INLINE vec diagonal_of(const Penalties *p, vec eigen) {
    return p->image + eigen * (p->has_vector_field ? p->second * eigen * share_of(p, eigen) : p->first);
}

#include "margins.h"

/* The sum of conj(g) times each further field. It also fetches the symbols g. */
FD_INLINE Complex coupling(int count, const System *s, const Block *b, const ptrdiff_t *at, ptrdiff_t j, Complex *g) {
    Complex sum = {{0}};
    FD_UNROLLED(k, 0, count) {
        const int axis = 3 - count + k;
        g[k] = (Complex){symbol_at(s, axis, SYMBOL_RE, at[axis]), symbol_at(s, axis, SYMBOL_IM, at[axis])};
        sum = plus(sum, times(conjugate(g[k]), ((Complex *)b->others[k])[j]));
    }
    return sum;
}

/* Eliminates the further fields from u's right side, or else solves. Returns the squares of K u - v for fixed data. */
FD_INLINE vec solve_lines(int count, int eliminate, const System *s, const Block b) {
    const Penalties p = penalties_of(s);
    const int blurs = s->data != 0, fixed = s->fixed;
    const vec scale = vec_all(s->scale), along = symbol_at(s, 2, EIGEN, b.frequency), half = (real)0.5 * p.second;
    const real *down = symbol_row(s, 1, EIGEN);
    const ptrdiff_t height = s->plans[1].n;
    Complex *us = b.u, *vs = b.v, g[3];
    vec misfit = {0};
    for (ptrdiff_t z = 0; z < s->plans[0].n; z++) {
        const vec offset = along + symbol_at(s, 0, EIGEN, z);
        vec sum = {0};
        for (ptrdiff_t y = 0, j = z * height; y < height; y++, j++) {
            const vec eigen = offset + down[y];
            const Complex sigma = coupling(count, s, &b, (ptrdiff_t[]){z, y, b.frequency}, j, g);
            Complex u = us[j];
            if (eliminate) {
                us[j] = plus(u, scaled(sigma, share_of(&p, eigen)));
                continue;
            }
            if (blurs) {
                const Complex kernel = ((const Complex *)b.kernel)[j], v = vs[j];
                u = plus(u, scaled(times(conjugate(kernel), v), p.data));
                u = scaled(u, 1 / (diagonal_of(&p, eigen) + p.data * squared(kernel)));
                if (fixed) sum += squared(minus(times(kernel, u), v));
                else vs[j] = scaled(times(kernel, u), scale);
            } else {
                u = scaled(u, 1 / diagonal_of(&p, eigen));
            }
            us[j] = u = scaled(u, scale);
            vec across = {0};
            if (count && p.has_vector_field) {
                const vec pull = half * share_of(&p, eigen);
                across = 1 / (p.first + half * eigen);
                u = minus(scaled(u, across * (p.first - pull * eigen)), scaled(sigma, across * pull * scale / p.first));
            }
            FD_UNROLLED(k, 0, count) {
                Complex *other = (Complex *)b.others[k] + j;
                *other = plus(scaled(*other, scale * across), times(g[k], u));
            }
        }
        misfit += sum;
    }
    return misfit;
}

/* Transforms the block along Z and Y, and fits the margins of those axes. Returns how far that lowered the energy. */
FD_ROW double FD_NAME(begin_block)(const System *s, const Block *b, void *scratch) {
    for (int k = 0; k < s->companions; k++) fft_planes(s->plans, 0, b->others[k]);
    fft_planes(s->plans, 0, b->u);
    if (s->companions == 1) solve_lines(1, 1, s, *b);
    if (s->companions == 2) solve_lines(2, 1, s, *b);
    if (s->companions == 3) solve_lines(3, 1, s, *b);
    if (s->data != 0 && !s->fixed) fft_planes(s->plans, 0, b->v);
    const double fall = fit_columns(s, b, 0, scratch);
    return fall + fit_columns(s, b, 1, scratch);
}

/* Solves, and transforms back along Z and Y. Returns the data term of fixed data. */
FD_ROW double FD_NAME(finish_block)(const System *s, const Block *b) {
    const int count = s->companions;
    const vec misfit = count == 0 ? solve_lines(0, 0, s, *b) : count == 1 ? solve_lines(1, 0, s, *b)
                     : count == 2 ? solve_lines(2, 0, s, *b) : solve_lines(3, 0, s, *b);
    fft_planes(s->plans, 1, b->u);
    for (int k = 0; k < count; k++) fft_planes(s->plans, 1, b->others[k]);
    if (s->data != 0 && !s->fixed) fft_planes(s->plans, 1, b->v);
    return vec_sum(misfit * symbol_at(s, 2, SHARE, b->frequency)) * s->scale / 2;
}
