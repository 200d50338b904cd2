/* Shrinkage of one norm along one line. shrinkage.pyx describes the splitting. */
#if FD_FLOAT
/* One component in one channel: g = constant + the sum over its terms of factor * (plus - minus). */
typedef struct {
    const void *plus[2], *minus[2];
    double factor[2], constant;
    int terms, wraps[2]; /* a difference along X wraps round at the last pixel */
    void *q, *b;
    ptrdiff_t counted;
} Part;

typedef struct {
    double relaxation, threshold, carry;
    int closed;
} Shrink;

#define component FD_NAME(component)
#define advance FD_NAME(advance)
#define shrink_parts FD_NAME(shrink_parts)
#endif

/* `edge` marks the vectors that hold the last pixel, or pixels at which some component is not counted. */
FD_INLINE vec component(const Part *part, int terms, ptrdiff_t j, ptrdiff_t n, ptrdiff_t width, int edge) {
    vec g = vec_all(part->constant);
    for (int k = 0; k < terms; k++) {
        const int wraps = edge && part->wraps[k] && j + n == width;
        vec plus = vec_load(part->plus[k], j, n - wraps);
        if (wraps) plus = vec_select(vec_first(n - 1), plus, vec_all(*(const real *)part->minus[k]));
        g += vec_all(part->factor[k]) * (plus - vec_load(part->minus[k], j, n));
    }
    return g;
}

/* Replaces b by t = d + relaxation * (g - d) + b, and stores m = min(1, threshold / |t|). */
FD_INLINE void advance(const Part *parts, ptrdiff_t count, int terms, const Shrink *s, void *ratios, vec *sums,
                       ptrdiff_t j, ptrdiff_t n, ptrdiff_t width, int edge) {
    const vec zero = {0};
    vec squares = zero, lengths = zero, dots = zero;
    for (const Part *part = parts; part < parts + count; part++) {
        vec g = component(part, terms ? terms : part->terms, j, n, width, edge);
        vec b = vec_load(part->b, j, n), d = vec_load(part->q, j, n) + b, move = g - d;
        vec t = d + b + vec_all(s->relaxation) * move;
        if (edge) { /* where nothing is counted, d follows g on a periodic grid and stays zero on a closed grid */
            const bits counted = vec_first(part->counted - j);
            vec_store(part->b, j, s->closed ? vec_select(counted, t, zero) : t, n);
            if (!s->closed) sums[3] += vec_select(~counted & vec_first(n), move * move, zero);
            t = vec_select(counted, t, zero), g = vec_select(counted, g, zero), move = vec_select(counted, move, zero);
        } else {
            vec_store(part->b, j, t, n);
        }
        squares += t * t, lengths += g * g, dots += t * g, sums[2] += move * move;
    }
    vec inverse = vec_inverse_root(vec_max(squares, vec_all(s->threshold * s->threshold)), 0);
    vec_store(ratios, j, vec_all(s->threshold) * inverse, LANES);
    lengths = vec_root(lengths);
    sums[0] += lengths;
    sums[1] += lengths - inverse * dots;
}

/* `count` and `terms` are constants in the common cases; 0 terms means that each part has its own number. */
FD_INLINE void shrink_parts(const Part *parts, ptrdiff_t count, int terms, const Shrink *s, ptrdiff_t width,
                            void *ratios, vec *sums) {
    ptrdiff_t inner = width - 1, j = 0;
    for (ptrdiff_t k = 0; k < count; k++) inner = parts[k].counted < inner ? parts[k].counted : inner;
    for (; j + LANES <= inner; j += LANES) advance(parts, count, terms, s, ratios, sums, j, LANES, width, 0);
    for (; j < width; j += LANES)
        advance(parts, count, 0, s, ratios, sums, j, width - j < LANES ? width - j : LANES, width, 1);
}

/* Writes the four sums of shrinkage.pyx. `ratios` is a padded scratch row. */
FD_ROW void FD_NAME(shrink_line)(const Part *parts, ptrdiff_t count, const Shrink *shrink, ptrdiff_t width,
                                 void *ratios, double *totals) {
    const Shrink s = *shrink;
    vec sums[4] = {{0}};
    if (count == 2 && parts[0].terms == 1 && parts[1].terms == 1) {
        const Part pair[2] = {parts[0], parts[1]};
        shrink_parts(pair, 2, 1, &s, width, ratios, sums);
    } else {
        shrink_parts(parts, count, 0, &s, width, ratios, sums);
    }
    for (int k = 0; k < 4; k++) totals[k] = vec_sum(sums[k]);

    /* From t to b = carry * m t and q = d - b, with d = (1 - m) t. */
    const real carry = (real)s.carry, *restrict m = ratios;
    for (const Part *part = parts; part < parts + count; part++) {
        real *restrict q = part->q, *restrict b = part->b;
        for (ptrdiff_t j = 0; j < part->counted; j++) {
            real taken = m[j] * b[j];
            q[j] = b[j] - (1 + carry) * taken;
            b[j] = carry * taken;
        }
        for (ptrdiff_t j = part->counted; j < width; j++) q[j] = b[j], b[j] = 0;
    }
}
