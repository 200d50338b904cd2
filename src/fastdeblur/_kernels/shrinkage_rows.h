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
#define ratio_of FD_NAME(ratio_of)
#define advance FD_NAME(advance)
#define shrink_parts FD_NAME(shrink_parts)
#define gather_terms FD_NAME(gather_terms)
#endif

typedef struct {
    vec threshold, carry, keep, take, relaxation;
} Steps;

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

/* min(1, threshold / |t|) */
FD_INLINE vec ratio_of(const Part *parts, ptrdiff_t count, vec threshold, ptrdiff_t j, int edge) {
    vec squares = {0};
    FD_PARTS(k) {
        const vec t = within(parts[k].counted, j, edge, vec_load(parts[k].t, j, LANES));
        squares = k ? squares + t * t : t * t;
    }
    return threshold * vec_inverse_root(vec_max(squares, threshold * threshold), 0);
}

/* Without `sums`, t stays as it is and only the fluxes are written. */
FD_INLINE void advance(const Part *parts, ptrdiff_t count, int terms, const Shrink *s, const Steps *by, vec *sums,
                       ptrdiff_t j, ptrdiff_t width, int edge) {
    vec ratio = ratio_of(parts, count, by->threshold, j, edge);
    if (sums) {
        vec squares = {0}, lengths = {0}, dots = {0};
        FD_PARTS(k) {
            const Part *part = parts + k;
            vec g = component(part, terms, j, width, edge), t = vec_load(part->t, j, LANES);
            vec move = g - (t - within(part->counted, j, edge, ratio) * t);
            const vec free = vec_select(vec_first(s->closed ? 0 : width - j) & ~vec_first(part->counted - j), move, (vec){0});
            t += by->relaxation * within(part->counted, j, edge, move);
            vec_store(part->t, j, edge ? t + vec_all(s->free_relaxation) * free : t, LANES);
            if (edge) sums[3] += free * free;
            t = within(part->counted, j, edge, t);
            g = within(part->counted, j, edge, g), move = within(part->counted, j, edge, move);
            squares = k ? squares + t * t : t * t, lengths = k ? lengths + g * g : g * g, dots = k ? dots + t * g : t * g;
            sums[2] += move * move;
        }
        const vec inverse = vec_inverse_root(vec_max(squares, by->threshold * by->threshold), 0);
        lengths = vec_root(lengths), ratio = by->threshold * inverse;
        sums[0] += lengths, sums[1] += lengths - inverse * dots;
    }
    FD_PARTS(k) {
        const vec t = vec_load(parts[k].t, j, LANES), m = within(parts[k].counted, j, edge, ratio);
        vec_store(parts[k].flux, j, (by->keep - by->take * m) * t, LANES);
        if (sums) vec_store(parts[k].t, j, (1 + by->carry * m) * t, LANES);
    }
}

/* `count` and `terms` are constants in the common cases; 0 terms means that each part has its own number. */
FD_INLINE void shrink_parts(const Part *restrict parts, ptrdiff_t count, int terms, const Shrink *s, ptrdiff_t width,
                            vec *sums, ptrdiff_t inner) {
    const Steps by = {vec_all(s->threshold), vec_all(s->carry - 1), vec_all(s->keep), vec_all(s->take),
                      vec_all(s->relaxation)};
    ptrdiff_t j = 0;
    for (; j + LANES <= inner; j += LANES) advance(parts, count, terms, s, &by, sums, j, width, 0);
    for (; j < width; j += LANES) advance(parts, count, terms, s, &by, sums, j, width, 1);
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
        FD_PARTS(k) sum += vec_all(terms[k].factor) * (vec_load(terms[k].plus, at, n) - vec_load(terms[k].minus, at, n));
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
