/* Shrinkage of one norm along one line, and the right side that follows. shrinkage.pyx describes the splitting.
 * The lines of t and of the fluxes are padded to whole vectors. */
#if FD_FLOAT
/* factor * (plus - minus) */
typedef struct {
    const void *plus, *minus;
    double factor;
    int wraps; /* a difference along X wraps round at the last pixel */
} Term;

/* One component in one channel: g is the constant plus its terms. */
typedef struct {
    Term terms[2];
    int count;
    double constant;
    void *t, *flux;
    ptrdiff_t counted;
} Part;

typedef struct {
    double threshold, carry, keep, take;
    double relaxation, free_relaxation;
    int closed;
} Shrink;

#define FD_PARTS(k) _Pragma("GCC unroll 6") for (ptrdiff_t k = 0; k < count; k++)

#define Steps FD_NAME(Steps)
#define component FD_NAME(component)
#define within FD_NAME(within)
#define inverse_norm FD_NAME(inverse_norm)
#define advance FD_NAME(advance)
#define Norms FD_NAME(Norms)
#define write_fluxes FD_NAME(write_fluxes)
#define shrink_parts FD_NAME(shrink_parts)
#define gather_terms FD_NAME(gather_terms)
#endif

typedef struct {
    vec threshold, carry, keep, take, relaxation;
} Steps;

/* 1 / max(|t|, threshold), |g| and t . g */
typedef struct {
    vec inverse, length, dot;
} Norms;

/* `edge` marks the vectors that hold the last pixel, or pixels at which some component is not counted. */
FD_INLINE vec component(const Part *part, int terms, ptrdiff_t j, ptrdiff_t width, int edge) {
    const ptrdiff_t n = edge && width - j < LANES ? width - j : LANES;
    const int count = terms ? terms : part->count;
    vec g = vec_all(part->constant);
    FD_UNROLLED(k, 0, 2) if (k < count) {
        const Term *term = part->terms + k;
        const int wraps = edge && term->wraps && j + n == width;
        vec plus = vec_load(term->plus, j, n - wraps);
        if (wraps) plus = vec_select(vec_first(n - 1), plus, vec_all(*(const real *)term->minus));
        const vec value = vec_all(term->factor) * (plus - vec_load(term->minus, j, n));
        g = k ? g + value : value;
    }
    return g;
}

FD_INLINE vec within(ptrdiff_t stop, ptrdiff_t j, int edge, vec v) {
    return edge ? vec_select(vec_first(stop - j), v, (vec){0}) : v;
}

/* 1 / max(|t|, threshold) */
FD_INLINE vec inverse_norm(const Part *parts, ptrdiff_t count, vec threshold, ptrdiff_t j, int edge) {
    vec squares = {0};
    FD_PARTS(k) {
        const vec t = within(parts[k].counted, j, edge, vec_load(parts[k].t, j, LANES));
        squares = k ? squares + t * t : t * t;
    }
    return vec_inverse_root(vec_max(squares, threshold * threshold), 0);
}

/* Moves t towards g, and adds to the sums that need no more than that. */
FD_INLINE Norms advance(const Part *parts, ptrdiff_t count, int terms, const Shrink *s, const Steps *by, vec *sums,
                        vec ratio, ptrdiff_t j, ptrdiff_t width, int edge) {
    vec squares = {0}, lengths = {0}, dots = {0};
    FD_PARTS(k) {
        const Part *part = parts + k;
        vec g = component(part, terms, j, width, edge), t = vec_load(part->t, j, LANES);
        vec move = g - (t - within(part->counted, j, edge, ratio) * t);
        const bits uncounted = vec_first(s->closed ? 0 : width - j) & ~vec_first(part->counted - j);
        const vec free = vec_select(uncounted, move, (vec){0});
        t += by->relaxation * within(part->counted, j, edge, move);
        vec_store(part->t, j, edge ? t + vec_all(s->free_relaxation) * free : t, LANES);
        if (edge) sums[3] += free * free;
        t = within(part->counted, j, edge, t);
        g = within(part->counted, j, edge, g), move = within(part->counted, j, edge, move);
        squares = k ? squares + t * t : t * t, lengths = k ? lengths + g * g : g * g, dots = k ? dots + t * g : t * g;
        sums[2] += move * move;
    }
    return (Norms){vec_inverse_root(vec_max(squares, by->threshold * by->threshold), 0), vec_root(lengths), dots};
}

/* Without `sums`, t stays as it is. */
FD_INLINE void write_fluxes(const Part *parts, ptrdiff_t count, const Steps *by, vec *sums, Norms norms, ptrdiff_t j,
                            int edge) {
    if (sums) sums[0] += norms.length, sums[1] += norms.length - norms.inverse * norms.dot;
    FD_PARTS(k) {
        const vec t = vec_load(parts[k].t, j, LANES);
        const vec m = within(parts[k].counted, j, edge, by->threshold * norms.inverse);
        vec_store(parts[k].flux, j, (by->keep - by->take * m) * t, LANES);
        if (sums) vec_store(parts[k].t, j, (1 + by->carry * m) * t, LANES);
    }
}

/* `count` and `terms` are constants in the common cases; 0 terms means that each part has its own number.
 * One vector's work is a long chain of dependent operations, so each turn takes a third of it for three vectors. */
FD_INLINE void shrink_parts(const Part *restrict parts, ptrdiff_t count, int terms, const Shrink *s, ptrdiff_t width,
                            vec *sums, ptrdiff_t inner) {
    const Steps by = {vec_all(s->threshold), vec_all(s->carry - 1), vec_all(s->keep), vec_all(s->take),
                      vec_all(s->relaxation)};
    const ptrdiff_t whole = inner / LANES * LANES;
    vec inverse = {0};
    Norms norms = {{0}};
    for (ptrdiff_t j = 0; j < whole + 2 * LANES; j += LANES) {
        if (j >= 2 * LANES) write_fluxes(parts, count, &by, sums, norms, j - 2 * LANES, 0);
        if (!sums) norms.inverse = inverse;
        else if (j && j <= whole)
            norms = advance(parts, count, terms, s, &by, sums, by.threshold * inverse, j - LANES, width, 0);
        if (j < whole) inverse = inverse_norm(parts, count, by.threshold, j, 0);
    }
    for (ptrdiff_t j = whole; j < width; j += LANES) {
        norms.inverse = inverse_norm(parts, count, by.threshold, j, 1);
        if (sums) norms = advance(parts, count, terms, s, &by, sums, by.threshold * norms.inverse, j, width, 1);
        write_fluxes(parts, count, &by, sums, norms, j, 1);
    }
}

/* Adds to the four sums of shrinkage.pyx, if they are given. Each flux is led by a copy of its last pixel. */
FD_ROW void FD_NAME(shrink_line)(const Part *parts, ptrdiff_t count, const Shrink *s, ptrdiff_t width, double *totals) {
    vec sums[4] = {{0}};
    ptrdiff_t inner = width - 1;
    int single = 1;
    FD_PARTS(k) inner = parts[k].counted < inner ? parts[k].counted : inner, single &= parts[k].count == 1;
    if (!totals) shrink_parts(parts, count, 0, s, width, NULL, inner);
    else if (count == 2 && single) shrink_parts(parts, 2, 1, s, width, sums, inner);
    else if (count == 3 && single) shrink_parts(parts, 3, 1, s, width, sums, inner);
    else if (count == 6 && single) shrink_parts(parts, 6, 1, s, width, sums, inner);
    else if (count == 2) shrink_parts(parts, 2, 0, s, width, sums, inner);
    else if (count == 3) shrink_parts(parts, 3, 0, s, width, sums, inner);
    else shrink_parts(parts, count, 0, s, width, sums, inner);
    for (int k = 0; k < 4 && totals; k++) totals[k] += vec_sum(sums[k]);
    FD_PARTS(k) ((real *)parts[k].flux)[-1] = ((real *)parts[k].flux)[width - 1];
}

FD_INLINE void gather_terms(const Term *restrict terms, ptrdiff_t count, void *out, ptrdiff_t width) {
    for (ptrdiff_t j = 0; j < width; j += LANES) {
        const ptrdiff_t n = width < LANES ? width : LANES, at = j + n > width ? width - n : j;
        vec sum = {0};
        FD_PARTS(k)
            sum += vec_all(terms[k].factor) * (vec_load(terms[k].plus, at, n) - vec_load(terms[k].minus, at, n));
        vec_store(out, at, sum, n);
    }
}

FD_ROW void FD_NAME(gather_line)(const Term *terms, ptrdiff_t count, void *out, ptrdiff_t width) {
    if (width < LANES) gather_terms(terms, count, out, width);
    else if (count == 1) gather_terms(terms, 1, out, width);
    else if (count == 2) gather_terms(terms, 2, out, width);
    else if (count == 3) gather_terms(terms, 3, out, width);
    else gather_terms(terms, count, out, width);
}
