/* The proximal step of the data term and the bounds along one line. pointwise.pyx describes the arguments. */
#if FD_FLOAT
typedef struct {
    const void *a, *f;
    const unsigned char *observed;
    const void *background, *precision; /* without a precision, every square counts once */
    void *target, *v, *b;
} Line;

typedef struct {
    double penalty, carry, relaxation, free_relaxation, low, high;
    int poisson, measures;
} Prox;

enum { EQUAL_SQUARES, WEIGHTED_SQUARES, POISSON };

#define proximal FD_NAME(proximal)
#define proximal_line FD_NAME(proximal_line)
#endif

/* Adds to the sums: the data term, its Bregman distance, |a - v|^2 and |v - old v|^2. */
FD_INLINE void proximal(int term, const Line *line, const Prox *prox, vec *sums, ptrdiff_t j, ptrdiff_t n) {
    const int poisson = term == POISSON;
    const vec zero = {0}, low = vec_all(prox->low), high = vec_all(prox->high), tiny = vec_all(1e-18);
    const vec a = vec_load(line->a, j, n), old = vec_load(line->v, j, n);
    const vec f = vec_load(line->f, j, n);
    vec observed = vec_load_bytes(line->observed, j, n);
    if (term == WEIGHTED_SQUARES) observed *= vec_load(line->precision, j, n);
    const vec t = old + vec_all(prox->relaxation) * (a - old) + vec_load(line->b, j, n);
    vec v, mean = zero;
    if (poisson) { /* the mean, v + background, solves 1 - f / mean + penalty (v - t) = 0 */
        const vec reach = vec_all(1 / prox->penalty), background = vec_load(line->background, j, n);
        vec half = (real)0.5 * (t + background - reach);
        vec far = vec_max(half, -half) + vec_root(half * half + reach * f) + tiny;
        mean = vec_select((bits)(half > 0), far, reach * f / far); /* the form of the root that does not cancel */
        v = vec_min(vec_max(vec_select((bits)(observed > 0), mean - background, t), low), high);
        mean = vec_max(mean + (v - (mean - background)), tiny);
    } else if (term == WEIGHTED_SQUARES) {
        v = vec_min(vec_max(t + observed / (observed + vec_all(prox->penalty)) * (f - t), low), high);
    } else {
        v = vec_min(vec_max(t + vec_all(1 / (1 + prox->penalty)) * observed * (f - t), low), high);
    }
    if (n < LANES) v = vec_select(vec_first(n), v, zero);
    const vec primal = (a - v) * (a - v), b = vec_all(prox->carry) * (t - v);
    if (poisson && prox->measures) { /* K u itself may be negative, so its energy is taken to first order about v */
        vec linear = vec_all(prox->penalty) * (t - v) * (a - v);
        sums[0] += observed * (mean - f + f * vec_log(vec_max(f, tiny) / mean) + linear);
        sums[1] += (real)0.5 * observed * f * primal / (mean * mean + primal);
    } else if (prox->measures) {
        sums[0] += (real)0.5 * observed * (a - f) * (a - f);
        sums[1] += (real)0.5 * observed * primal;
    }
    sums[2] += primal;
    sums[3] += (v - old) * (v - old);
    vec_store(line->v, j, v, n);
    vec_store(line->b, j, b, n);
    vec_store(line->target, j, v - b, n);
}

FD_INLINE void proximal_line(int term, const Line line, const Prox prox, ptrdiff_t width, double *totals) {
    vec sums[4] = {{0}};
    ptrdiff_t j = 0;
    for (; j + LANES <= width; j += LANES) proximal(term, &line, &prox, sums, j, LANES);
    if (j < width) proximal(term, &line, &prox, sums, j, width - j);
    for (int k = 0; k < 4; k++) totals[k] = vec_sum(sums[k]);
}

FD_ROW void FD_NAME(update_line)(const Line *line, const Prox *prox, ptrdiff_t width, double *totals) {
    if (prox->poisson) proximal_line(POISSON, *line, *prox, width, totals);
    else if (line->precision) proximal_line(WEIGHTED_SQUARES, *line, *prox, width, totals);
    else proximal_line(EQUAL_SQUARES, *line, *prox, width, totals);
}
