/* The data terms of the denoiser at one vector: their proximal steps, and their share of the duality gap.
 * An unobserved pixel has NaN for f. Beyond the end of a line the box is [0, 0], which holds u at zero. */
#if FD_FLOAT
enum {
    SQUARES, /* (u - f)^2 / 2 at every pixel, with u free */
    BOXED,   /* the same at the observed pixels, with u in a box */
    SCALED,  /* the same, each square over the pixel's scale. That also multiplies its steps, as it does for counts */
    COUNTS   /* m - f + f log(f / m) with m = u + background at the observed pixels, with u in a box */
};
#define FD_HAS_SCALE(term) ((term) >= SCALED)

#define Pixels FD_NAME(Pixels)
#define into_box FD_NAME(into_box)
#define proximal_step FD_NAME(proximal_step)
#define log_excess FD_NAME(log_excess)
#define measure_data FD_NAME(measure_data)
#define measure_line_of_data FD_NAME(measure_line_of_data)
#define finish_line FD_NAME(finish_line)
#endif

/* One channel of one line. */
typedef struct {
    vec *u, *f, *scale, *background, *low, *high;
} Pixels;

FD_INLINE vec into_box(const Pixels *at, ptrdiff_t j, vec u) { return vec_min(vec_max(u, at->low[j]), at->high[j]); }

/* The u that minimises the term plus (u - v)^2 / (2 tau). With t = tau / scale, `step` is t / (1 + t), or for
 * counts t. */
FD_INLINE vec proximal_step(int term, const Pixels *at, ptrdiff_t j, vec v, vec step) {
    const vec f = at->f[j];
    vec u;
    if (term == COUNTS) {
        const vec tau = step * at->scale[j], half = (real)0.5 * (v + at->background[j] - tau);
        u = half - at->background[j] + vec_quick_root(half * half + tau * f);
    } else {
        u = v + step * (f - v);
    }
    return into_box(at, j, vec_select((bits)(f == f), u, v));
}

/* The same in place, at every other vector from `start`. */
FD_ROW void finish_line(int term, const Pixels at, ptrdiff_t start, ptrdiff_t count, double step) {
    for (ptrdiff_t j = start; j < count; j += 2) at.u[j] = proximal_step(term, &at, j, at.u[j], vec_all(step));
}

/* x - 1 - log x. Near x = 1 its rounding error shrinks with x - 1. */
FD_INLINE vec log_excess(vec x) { return (x - 1) - vec_log(x); }

/* With h the term and g = weight G'p, adds h(u) to sums[0], and to sums[1] h(u) + g u less its least value in the box,
 * which it takes at v. That is written as a Bregman distance from v plus the slope at v, since neither is negative. */
FD_INLINE void measure_data(int term, const Pixels *at, ptrdiff_t j, vec g, vec *sums) {
    const vec zero = {0}, least = vec_all(1e-18), u = at->u[j];
    const bits seen = (bits)(at->f[j] == at->f[j]);
    if (term == SQUARES) {
        const vec misfit = u - at->f[j];
        sums[0] += (real)0.5 * misfit * misfit, sums[1] += (real)0.5 * (misfit + g) * (misfit + g);
    } else if (term == BOXED) {
        const vec f = at->f[j], v = into_box(at, j, f - g);
        const vec linear = vec_max(g * (u - at->low[j]), g * (u - at->high[j]));
        sums[0] += vec_select(seen, (real)0.5 * (u - f) * (u - f), zero);
        sums[1] += vec_select(seen, (u - v) * ((real)0.5 * (u - v) + (v - (f - g))), linear);
    } else if (term == SCALED) {
        const vec f = at->f[j], best = f - at->scale[j] * g, v = into_box(at, j, best);
        const vec precision = 1 / vec_max(at->scale[j], least);
        const vec linear = vec_max(g * (u - at->low[j]), g * (u - at->high[j]));
        sums[0] += vec_select(seen, (real)0.5 * precision * (u - f) * (u - f), zero);
        sums[1] += vec_select(seen, precision * (u - v) * ((real)0.5 * (u - v) + (v - best)), linear);
    } else {
        const vec f = vec_select(seen, at->f[j], zero), slope = vec_select(seen, 1 + g, g), b = at->background[j];
        const vec v = vec_select((bits)(slope > least), into_box(at, j, f / vec_max(slope, least) - b), at->high[j]);
        const vec mean = vec_max(u + b, least), per_best = 1 / vec_max(v + b, least), count = vec_max(f, least);
        sums[0] += vec_select(seen, count * log_excess(mean / count), zero);
        sums[1] += f * log_excess(mean * per_best) + (slope - f * per_best) * (u - v);
    }
}

FD_ROW void measure_line_of_data(int term, const Pixels at, ptrdiff_t count, const vec *g, vec *restrict sums) {
    if (term == SQUARES) for (ptrdiff_t j = 0; j < count; j++) measure_data(SQUARES, &at, j, g[j], sums);
    else if (term == BOXED) for (ptrdiff_t j = 0; j < count; j++) measure_data(BOXED, &at, j, g[j], sums);
    else if (term == SCALED) for (ptrdiff_t j = 0; j < count; j++) measure_data(SCALED, &at, j, g[j], sums);
    else for (ptrdiff_t j = 0; j < count; j++) measure_data(COUNTS, &at, j, g[j], sums);
}
