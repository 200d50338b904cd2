/* The two sweeps of screening.pyx, which describes what they gather. */
#if FD_FLOAT
#define keep_two_greatest FD_NAME(keep_two_greatest)
#define may_change FD_NAME(may_change)
#define compare_neighbours FD_NAME(compare_neighbours)
#endif

/* best[0] and best[1] are each lane's two greatest distinct values. */
FD_INLINE void keep_two_greatest(vec v, bits usable, vec *best) {
    v = vec_select(usable & (bits)(v != best[0]), v, vec_all(-__builtin_inf()));
    best[1] = vec_max(best[1], vec_min(v, best[0]));
    best[0] = vec_max(best[0], v);
}

/* Whether any of 16 vectors lies beyond the two limits, or if `wary` may hold a NaN. Few blocks do, and the test is
 * several times as quick. */
FD_INLINE int may_change(const void *values, ptrdiff_t j, vec low, vec high, int wary) {
    vec least[2] = {low, low}, most[2] = {high, high}, sums[2] = {{0}};
    FD_UNROLLED(k, 0, 16) {
        const vec v = vec_load(values, j + k * LANES, LANES);
        least[k % 2] = vec_min(least[k % 2], v), most[k % 2] = vec_max(most[k % 2], v), sums[k % 2] += v;
        if (k * FD_BYTES % 64 == 0)
            __builtin_prefetch((const real *)values + j + k * LANES + 4096 / sizeof(real), 0, 2);
    }
    const vec beyond = (low - vec_min(least[0], least[1])) + (vec_max(most[0], most[1]) - high);
    return !(vec_folded_sum(wary ? beyond + 0 * (sums[0] + sums[1]) : beyond) == 0);
}

/* Writes the least finite value, the next above it, the next below the greatest, and the greatest. Returns whether
 * all values are finite. */
FD_ROW int FD_NAME(outer_values)(const void *values, ptrdiff_t size, double *found) {
    const vec none = vec_all(-__builtin_inf());
    vec top[2] = {none, none}, bottom[2] = {none, none}, high[2] = {none, none}, low[2] = {none, none};
    vec non_finite = {0};
    int finite = 1;
    for (ptrdiff_t block = 0; block < size; block += 16 * LANES) {
        if (block + 16 * LANES <= size && !may_change(values, block, -bottom[1], top[1], finite)) continue;
        for (ptrdiff_t j = block; j < size && j < block + 16 * LANES; j += LANES) {
            const vec v = j + LANES <= size ? vec_load(values, j, LANES) : vec_load(values, j, size - j);
            const bits usable = (bits)(v - v == 0) & vec_first(size - j);
            keep_two_greatest(v, usable, top);
            keep_two_greatest(-v, usable, bottom);
            non_finite += v - v;
        }
        finite = vec_folded_sum(non_finite) == 0;
    }
    for (int k = 0; k < 2 * LANES; k++) {
        keep_two_greatest(vec_all(top[k / LANES][k % LANES]), vec_first(LANES), high);
        keep_two_greatest(vec_all(bottom[k / LANES][k % LANES]), vec_first(LANES), low);
    }
    found[0] = -low[0][0], found[1] = -low[1][0], found[2] = high[1][0], found[3] = high[0][0];
    return finite;
}

FD_INLINE void compare_neighbours(const void *values, ptrdiff_t j, ptrdiff_t n, ptrdiff_t near, ptrdiff_t far,
                                  vec scale, vec *sums) {
    const vec zero = {0}, one = vec_all(1), v = vec_load(values, j, n);
    const vec a = vec_load(values, j - near, n), b = vec_load(values, j + near, n);
    const vec c = vec_load(values, j - far, n), d = vec_load(values, j + far, n);
    const vec most = vec_max(vec_max(a, b), vec_max(c, d)), least = vec_min(vec_min(a, b), vec_min(c, d));
    vec detail = (vec)((bits)(v - (real)0.25 * ((a + b) + (c + d))) & ~(bits)-zero);
    if (n < LANES) detail = vec_select(vec_first(n), detail, vec_all(__builtin_inf()));
    const bits usable = (bits)(detail < (real)__builtin_inf());
    const vec spike = vec_select(usable, scale * vec_max(vec_max(v - most, least - v) - (most - least), zero), zero);
    detail = vec_select(usable, detail, zero);
    sums[0] += spike * spike;
    sums[1] += scale * detail;
    sums[2] += vec_select(usable, one, zero);
    sums[3] += vec_select((bits)(detail > 0), one, zero);
}

/* Returns the squared spikes of the values from start to stop, and adds the other three sums to totals. */
FD_ROW double FD_NAME(compare_stretch)(const void *values, ptrdiff_t start, ptrdiff_t stop, ptrdiff_t near,
                                       ptrdiff_t far, double factor, double *totals) {
    const vec scale = vec_all(factor);
    vec sums[4] = {{0}};
    ptrdiff_t j = start;
    for (; j + LANES <= stop; j += LANES) compare_neighbours(values, j, LANES, near, far, scale, sums);
    if (j < stop) compare_neighbours(values, j, stop - j, near, far, scale, sums);
    FD_UNROLLED(k, 0, 3) totals[k] += vec_sum(sums[1 + k]);
    return vec_sum(sums[0]);
}
