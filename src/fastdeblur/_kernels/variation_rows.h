/* One line of the shrinkage of an image's gradient, and of the right side that follows. variation.pyx has the
 * equations. The directions are X and Y, in that order. */
#if FD_FLOAT
typedef struct {
    ptrdiff_t channels, width;
    ptrdiff_t u_stride, t_stride; /* from channel to channel; the right side has that of u */
    int isotropic;
    double per_length[2], threshold, relaxation;
    double carry_in, carry_out, penalty;
} Split;

typedef struct {
    void *u, *below, *t[2], *ratios[2], *out;
    void *inflow;                 /* the flux of the line above, `width` for each channel; replaced by this line's */
    ptrdiff_t first[2], stop[2];  /* the pixels at which each direction is counted */
} Line;

/* What the compiler knows of a case. `plain` is one channel with square pixels. */
typedef struct {
    int isotropic, plain;
} Case;

/* Runs `body(j, lanes, edge)` over a line. Only a vector at an edge may hold pixels that are not counted. */
#define FD_ALONG(s, line, body) do { \
        const ptrdiff_t first = line.first[0], stop = line.stop[0] < line.stop[1] ? line.stop[0] : line.stop[1]; \
        for (ptrdiff_t j = 0; j < s.width; j += LANES) { \
            if (j >= first) for (; j + LANES <= stop; j += LANES) body(j, LANES, 0); \
            if (j < s.width) body(j, s.width - j < LANES ? s.width - j : LANES, 1); \
        } \
    } while (0)
#define FD_DIRECTIONS(k) FD_UNROLLED(k, 0, 2)

#define counted FD_NAME(counted)
#define shrink FD_NAME(shrink)
#define gather FD_NAME(gather)
#define split_case FD_NAME(split_case)
#endif

/* v where a direction is counted, and zero elsewhere. */
FD_INLINE vec counted(const Line *line, int k, ptrdiff_t j, int edge, vec v) {
    return edge ? vec_select(vec_first(line->stop[k] - j) & ~vec_first(line->first[k] - j), v, vec_all(0)) : v;
}

/* Adds to the sums: |g|, |g| - p . g, and |g - old d|^2 for X, for Y, and where it is not counted. */
FD_INLINE void shrink(Case is, const Split *s, const Line *line, vec *sums, ptrdiff_t j, ptrdiff_t n, int edge) {
    vec kept[2], carried[2], squares[2] = {{0}}, lengths[2] = {{0}}, dots[2] = {{0}};
    FD_DIRECTIONS(k) {
        const vec ratio = counted(line, k, j, edge, vec_load(line->ratios[is.isotropic ? 0 : k], j, n));
        kept[k] = 1 - ratio, carried[k] = 1 + vec_all(s->carry_in - 1) * ratio;
    }
    for (ptrdiff_t c = 0; c < (is.plain ? 1 : s->channels); c++) {
        const ptrdiff_t at = c * s->u_stride + j;
        const vec u = vec_load(line->u, at, n);
        FD_DIRECTIONS(k) {
            const int norm = is.isotropic ? 0 : k, first = is.plain && k == 0;
            vec g = (k ? vec_load(line->below, at, n) : vec_load(line->u, at + 1, n)) - u;
            if (!is.plain) g *= vec_all(s->per_length[k]);
            vec t = vec_load(line->t[k], c * s->t_stride + j, n), move = g - kept[k] * t;
            t = carried[k] * t + vec_all(s->relaxation) * move;
            vec_store(line->t[k], c * s->t_stride + j, t, n);
            const vec drift = move - counted(line, k, j, edge, move);
            if (edge) sums[4] += vec_select(vec_first(n), drift * drift, vec_all(0));
            t = counted(line, k, j, edge, t), g = counted(line, k, j, edge, g), move = counted(line, k, j, edge, move);
            squares[norm] = first ? t * t : squares[norm] + t * t;
            lengths[norm] = first ? g * g : lengths[norm] + g * g;
            dots[norm] = first ? t * g : dots[norm] + t * g;
            sums[2 + k] += move * move;
        }
    }
    FD_DIRECTIONS(k) if (k == 0 || !is.isotropic) {
        const vec inverse = vec_inverse_root(vec_max(squares[k], vec_all(s->threshold * s->threshold)), 0);
        const vec length = vec_root(lengths[k]);
        vec_store(line->ratios[k], j, vec_all(s->threshold) * inverse, n);
        sums[0] += length, sums[1] += length - inverse * dots[k];
    }
}

/* Returns the flux along X. The inflow is added last, so that adding it later gives the same bits. */
FD_INLINE vec gather(Case is, const Split *s, const Line *line, ptrdiff_t c, vec left, ptrdiff_t j, ptrdiff_t n,
                     int edge) {
    vec flux[2];
    FD_DIRECTIONS(k) {
        const double penalty = s->penalty * (is.plain ? 1 : s->per_length[k]);
        const vec ratio = counted(line, k, j, edge, vec_load(line->ratios[is.isotropic ? 0 : k], j, n));
        flux[k] = vec_all(penalty) - vec_all(penalty * (1 + s->carry_out)) * ratio;
        flux[k] *= vec_load(line->t[k], c * s->t_stride + j, n);
    }
    const vec inflow = vec_load(line->inflow, c * s->width + j, n);
    vec_store(line->out, c * s->u_stride + j, vec_shift_in(flux[0], left) - flux[0] - flux[1] + inflow, n);
    vec_store(line->inflow, c * s->width + j, flux[1], n);
    return flux[0];
}

FD_INLINE void split_case(Case is, const Split s, const Line line, vec *sums) {
    const ptrdiff_t last = s.width - 1;
    for (ptrdiff_t c = 0; c < s.channels; c++)
        ((real *)line.u)[c * s.u_stride + s.width] = ((real *)line.u)[c * s.u_stride];
#define SHRINK(j, n, edge) shrink(is, &s, &line, sums, j, n, edge)
    FD_ALONG(s, line, SHRINK);
    for (ptrdiff_t c = 0; c < (is.plain ? 1 : s.channels); c++) {
        const double ratio = line.stop[0] == s.width ? ((real *)line.ratios[0])[last] : 0;
        vec left = vec_all(s.penalty * s.per_length[0] * (1 - (1 + s.carry_out) * ratio) *
                           ((real *)line.t[0])[c * s.t_stride + last]);
#define GATHER(j, n, edge) left = gather(is, &s, &line, c, left, j, n, edge)
        FD_ALONG(s, line, GATHER);
    }
}

FD_ROW void FD_NAME(split_line)(const Split *s, const Line *line, double *totals) {
    vec sums[5] = {{0}};
    const int plain = s->channels == 1 && s->per_length[0] == 1 && s->per_length[1] == 1;
    if (!s->isotropic) split_case((Case){0, 0}, *s, *line, sums);
    else if (plain) split_case((Case){1, 1}, *s, *line, sums);
    else split_case((Case){1, 0}, *s, *line, sums);
    totals[0] = vec_sum(sums[0]), totals[1] = vec_sum(sums[1]), totals[2] = vec_sum(sums[2] + sums[3]);
    totals[3] = vec_sum(sums[4]);
}
