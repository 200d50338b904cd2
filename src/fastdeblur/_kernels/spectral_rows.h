/* One line of a spectrum, with complex numbers as pairs of reals. spectral.pyx has the equations. */
#if FD_FLOAT
typedef struct {
    double data, image, first, second;
    double scale; /* of the result, for an inverse transform that leaves out its own */
    int fixed;
} Penalties;

typedef struct {
    void *u, *v, *others[3];
    const void *kernel, *along; /* the eigenvalue is offset + along */
    const void *symbols[3];     /* of the other fields: a line for the last, one number for each of the rest */
    double offset;
    int count; /* of the other fields */
} Line;

#define blend FD_NAME(blend)
#define solve FD_NAME(solve)
#define solve_case FD_NAME(solve_case)
#define FD_PAIR(k) ((k) & 1)
#endif

/* Blends a vector at each end of the range from low to high with its mirror image. The two may overlap. */
FD_INLINE void blend(real *z, const real *factors, vec scale, ptrdiff_t low, ptrdiff_t high) {
    const ptrdiff_t n = LANES;
    const vec front = vec_load(z, low, n), back = vec_load(z, high - n, n);
    const vec to_front = vec_conjugate(vec_reverse_pairs(back)), to_back = vec_conjugate(vec_reverse_pairs(front));
    vec_store(z, low, scale * to_front + vec_times(vec_load(factors, low, n), front - to_front), n);
    vec_store(z, high - n, scale * to_back + vec_times(vec_load(factors, high - n, n), back - to_back), n);
}

FD_ROW void FD_NAME(twist_line)(void *line, const void *all_factors, ptrdiff_t width, double s) {
    real *z = line, middle[LANES];
    const real *factors = all_factors, scale = (real)s;
    ptrdiff_t low = 0, high = width;
    for (; high - low >= LANES; low += LANES, high -= LANES) blend(z, factors, vec_all(s), low, high);
    for (ptrdiff_t j = low; j < high; j++) middle[j - low] = z[j];
    for (ptrdiff_t j = low; j < high; j += 2) {
        const real *mirror = middle + (high - 2 - j), re = z[j] - mirror[0], im = z[j + 1] + mirror[1];
        z[j] = scale * mirror[0] + factors[j] * re - factors[j + 1] * im;
        z[j + 1] = factors[j] * im + factors[j + 1] * re - scale * mirror[1];
    }
}

/* Returns the squares of K u - v for fixed data. */
FD_INLINE vec solve(int count, const Line *line, const Penalties *p, ptrdiff_t j, ptrdiff_t n) {
    const vec first = vec_all(p->first), second = vec_all(p->second), scale = vec_all(p->scale), zero = {0};
    vec eigen = vec_load(line->along, j, n) + vec_all(line->offset);
    if (n < LANES) eigen = vec_select(vec_first(n), eigen, vec_all(1));
    vec u = vec_load(line->u, j, n), diagonal = first * eigen, share = vec_all(1), sigma = zero, misfit = zero;
    vec symbols[3], others[3];
    for (int k = 0; k < count; k++) {
        symbols[k] = k == count - 1 ? vec_load(line->symbols[k], j, n) : vec_load(line->symbols[k], 0, 2);
        if (k < count - 1) symbols[k] = vec_shuffle(symbols[k], symbols[k], FD_PAIR);
        others[k] = vec_load(line->others[k], j, n);
        sigma += vec_times(vec_conjugate(symbols[k]), others[k]);
    }
    if (count && p->second != 0) { /* the vector field is eliminated from the equation for u */
        share = first / (first + second * eigen);
        diagonal = second * eigen * eigen * share;
    }
    if (count) u += share * sigma;
    diagonal += vec_all(p->image);
    if (p->data == 0) {
        u /= diagonal;
    } else {
        const vec kernel = vec_load(line->kernel, j, n), v = vec_load(line->v, j, n), data = vec_all(p->data);
        u = (u + data * vec_times(vec_conjugate(kernel), v)) / (diagonal + data * vec_squared_modulus(kernel));
        const vec blurred = vec_times(kernel, u);
        if (p->fixed) misfit = (blurred - v) * (blurred - v);
        else vec_store(line->v, j, scale * blurred, n);
    }
    u *= scale;
    vec_store(line->u, j, u, n);
    vec across = zero;
    if (count && p->second != 0) {
        const vec half = vec_all(p->second / 2);
        across = 1 / (first + half * eigen);
        u = across * (first * u - half * share * (eigen * u + vec_all(p->scale / p->first) * sigma));
    }
    for (int k = 0; k < count; k++)
        vec_store(line->others[k], j, scale * across * others[k] + vec_times(symbols[k], u), n);
    return misfit;
}

FD_INLINE double solve_case(int count, const Line line, const Penalties p, ptrdiff_t width, int even) {
    vec sum = {0}, misfit = {0};
    double ends = 0;
    ptrdiff_t j = 0;
    for (; j + LANES <= width; j += LANES) {
        sum += misfit = solve(count, &line, &p, j, LANES);
        if (j == 0) ends = misfit[0] + misfit[1];
    }
    if (j < width) sum += misfit = solve(count, &line, &p, j, width - j);
    if (j == 0) ends = misfit[0] + misfit[1];
    if (even) ends += misfit[(width - 2) % LANES] + misfit[(width - 1) % LANES];
    /* Parseval: every column but the first, and the last of an even width, stands for its mirror image too. */
    return 2 * vec_sum(sum) - ends;
}

FD_ROW double FD_NAME(solve_line)(const Line *line, const Penalties *p, ptrdiff_t width, int even) {
    if (line->count == 0) return solve_case(0, *line, *p, width, even);
    if (line->count == 1) return solve_case(1, *line, *p, width, even);
    return line->count == 2 ? solve_case(2, *line, *p, width, even) : solve_case(3, *line, *p, width, even);
}
