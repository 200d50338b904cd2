/* One line of a step of the fused denoiser, and of its duality gap. The directions are Z, X and Y, in that order.
 *
 * With t = relaxation * G u + state and m = min(1, threshold / |t|), the Bregman variable is b = m t and d = t - b.
 * So whatever is stored or passed on is t times a linear function of m. A line takes two loops, one for m and one
 * for the rest: channels share m, and two short chains of dependent instructions run faster than one long one. */
#if FD_FLOAT
typedef struct {
    void *f, *u, *ahead[3], *state[3];
    void *flux[3];                     /* of the line before in that direction; replaced by this line's own */
    void *e, *e_above, *e_before;      /* residual over diagonal, in this slab and in the two before it */
    void *u_above;                     /* the line that gets relaxed */
} Line;

typedef struct {
    ptrdiff_t channels, directions, width, stride; /* the stride is that of scratch rows */
    int isotropic;
    double per_length[3];
} Shape;

typedef struct {
    double relaxation, threshold;
    double keep, keep_m, flux_m; /* the next state is (keep + keep_m m) t, and the flux (1 + flux_m m) t - G u */
    double penalty, per_diagonal;
} Step;

/* What the compiler knows of a case. `plain` is one channel with square pixels. */
typedef struct {
    int directions, isotropic, plain;
} Case;

#define FD_EACH_CASE(call, s, ...) \
    if (s->directions == 3 && s->isotropic) call((Case){3, 1, 0}, __VA_ARGS__); \
    else if (s->directions == 3) call((Case){3, 0, 0}, __VA_ARGS__); \
    else if (!s->isotropic) call((Case){2, 0, 0}, __VA_ARGS__); \
    else if (s->channels == 1 && s->per_length[0] == 1 && s->per_length[1] == 1) call((Case){2, 1, 1}, __VA_ARGS__); \
    else call((Case){2, 1, 0}, __VA_ARGS__)

/* Runs `body(j, lanes, last)` over a line. The last vector holds the pixel that has no neighbour along X. */
#define FD_ALONG(width, body) do { \
        ptrdiff_t j = 0; \
        for (; j + LANES < width; j += LANES) body(j, LANES, 0); \
        body(j, width - j, 1); \
    } while (0)
#define FD_DIRECTIONS(k) _Pragma("GCC unroll 3") for (int k = 0; k < is.directions; k++)

#define Constants FD_NAME(Constants)
#define constants FD_NAME(constants)
#define slope FD_NAME(slope)
#define inflow FD_NAME(inflow)
#define relax FD_NAME(relax)
#define find_ratios FD_NAME(find_ratios)
#define update FD_NAME(update)
#define certify FD_NAME(certify)
#define step_case FD_NAME(step_case)
#endif

/* The ratios are kept as 2 m / threshold, which is what the inverse root gives. */
typedef struct {
    vec per_length[3], pull[3], relaxation, floor, keep, keep_m, flux_m, penalty, per_diagonal;
} Constants;

FD_INLINE Constants constants(const Shape *s, const Step *step, const void *black) {
    Constants c = {
        .relaxation = vec_all(step->relaxation), .floor = vec_all(step->threshold * step->threshold),
        .keep = vec_all(step->keep), .keep_m = vec_all(step->keep_m * step->threshold / 2),
        .flux_m = vec_all(step->flux_m * step->threshold / 2),
        .penalty = vec_all(step->penalty), .per_diagonal = vec_all(step->per_diagonal),
    };
    for (int k = 0; k < 3; k++) {
        c.per_length[k] = vec_all(s->per_length[k]);
        c.pull[k] = c.penalty * c.per_diagonal * c.per_length[k] * c.per_length[k] * vec_load(black, 0, LANES);
    }
    return c;
}

FD_INLINE vec slope(Case is, const Line *line, const Constants *c, int k, ptrdiff_t j, ptrdiff_t n, int last) {
    vec u = vec_load(line->u, j, n), g;
    if (k != 1) g = vec_load(line->ahead[k], j, n) - u;
    else if (!last) g = vec_load(line->u, j + 1, n) - u;
    else g = vec_select(vec_first(n - 1), vec_load(line->u, j + 1, n - 1) - u, vec_all(0));
    return is.plain ? g : c->per_length[k] * g;
}

/* One direction's share of G' flux. Scratch rows are padded, so they take whole vectors. */
FD_INLINE vec inflow(Case is, const Line *line, const Constants *c, int k, ptrdiff_t j, vec flux, vec *left) {
    if (!is.plain) flux *= c->per_length[k];
    vec before = k == 1 ? vec_shift_in(flux, *left) : vec_load(line->flux[k], j, LANES);
    if (k == 1) *left = flux;
    else vec_store(line->flux[k], j, flux, LANES);
    return before - flux;
}

/* A red pixel moves by its e. A black one moves by its e and the pull of its neighbours' moves, which are all red. */
FD_INLINE void relax(Case is, const Line *line, const Constants *c, ptrdiff_t stride, ptrdiff_t j, ptrdiff_t n, vec e) {
    vec across = vec_load(line->e_before, j, LANES) + e;
    vec along = vec_load(line->e_above, j - 1, LANES) + vec_load(line->e_above, j + 1, LANES);
    vec u = vec_load(line->u_above, j, n) + vec_load(line->e_above, j, LANES);
    if (is.directions == 3)
        u += c->pull[2] * (vec_load(line->e_above, j - stride, LANES) + vec_load(line->e_above, j + stride, LANES));
    u = is.plain ? u + c->pull[0] * (along + across) : u + c->pull[1] * along + c->pull[0] * across;
    vec_store(line->u_above, j, u, n);
}

/* Stores the ratios. Given `sums`, also adds |G u| and |G u| - p . G u to them, with p = m t / threshold. */
FD_INLINE void find_ratios(Case is, const Shape *s, const Line *lines, const Constants *c, void *ratios, vec *sums,
                           ptrdiff_t j, ptrdiff_t n, int last) {
    vec squares[3] = {{0}}, lengths[3] = {{0}}, dots[3] = {{0}};
    for (ptrdiff_t channel = 0; channel < (is.plain ? 1 : s->channels); channel++)
        FD_DIRECTIONS(k) {
            const int norm = is.isotropic ? 0 : k, first = is.plain && k == 0;
            vec g = slope(is, lines + channel, c, k, j, n, last);
            vec t = c->relaxation * g + vec_load(lines[channel].state[k], j, n);
            squares[norm] = first ? t * t : squares[norm] + t * t;
            lengths[norm] = first ? g * g : lengths[norm] + g * g;
            dots[norm] = first ? t * g : dots[norm] + t * g;
        }
    FD_DIRECTIONS(k) if (k == 0 || !is.isotropic) {
        vec ratio = vec_twice_inverse_root(vec_max(squares[k], c->floor));
        vec_store(ratios, k * s->stride + j, ratio, LANES);
        if (sums) {
            vec length = vec_root(lengths[k]);
            sums[0] += length;
            sums[1] += length - (real)0.5 * ratio * dots[k];
        }
    }
}

FD_INLINE void update(Case is, const Line *line, const Constants *c, const void *ratios, ptrdiff_t stride, vec *left,
                      ptrdiff_t j, ptrdiff_t n, int last) {
    vec g[3], t[3], total, misfit = vec_load(line->f, j, n) - vec_load(line->u, j, n);
    FD_DIRECTIONS(k) {
        g[k] = slope(is, line, c, k, j, n, last);
        t[k] = c->relaxation * g[k] + vec_load(line->state[k], j, n);
    }
    vec ratio = vec_load(ratios, j, LANES);
    FD_DIRECTIONS(k) {
        if (k && !is.isotropic) ratio = vec_load(ratios, k * stride + j, LANES);
        vec_store(line->state[k], j, (c->keep + c->keep_m * ratio) * t[k], n);
        vec share = inflow(is, line, c, k, j, (1 + c->flux_m * ratio) * t[k] - g[k], left);
        total = k ? total + share : share;
    }
    vec e = c->per_diagonal * (misfit + c->penalty * total);
    vec_store(line->e, j, e, LANES);
    relax(is, line, c, stride, j, n, e);
}

/* Adds (u - f)^2 and (u - f + penalty G'p)^2 to the sums. */
FD_INLINE void certify(Case is, const Line *line, const Constants *c, const void *ratios, ptrdiff_t stride, vec *left,
                       vec *sums, ptrdiff_t j, ptrdiff_t n, int last) {
    vec misfit = vec_load(line->u, j, n) - vec_load(line->f, j, n), defect = misfit;
    FD_DIRECTIONS(k) {
        vec t = c->relaxation * slope(is, line, c, k, j, n, last) + vec_load(line->state[k], j, n);
        vec p = (real)0.5 * vec_load(ratios, is.isotropic ? j : k * stride + j, LANES) * t;
        defect += c->penalty * inflow(is, line, c, k, j, p, left);
    }
    sums[2] += misfit * misfit;
    sums[3] += defect * defect;
}

/* With `sums` this measures the line; without, it takes a step. Local copies tell the compiler that no store
 * changes a pointer or a constant. */
FD_INLINE void step_case(Case is, const Shape *shape, const Line *lines, const Constants *c, void *ratios, vec *sums) {
    const Shape s = *shape;
    const Line first = lines[0];
#define RATIOS(j, n, last) find_ratios(is, &s, is.plain ? &first : lines, c, ratios, sums, j, n, last)
    FD_ALONG(s.width, RATIOS);
    for (ptrdiff_t channel = 0; channel < (is.plain ? 1 : s.channels); channel++) {
        const Line line = lines[channel];
        vec left = {0};
#define UPDATE(j, n, last) update(is, &line, c, ratios, s.stride, &left, j, n, last)
#define CERTIFY(j, n, last) certify(is, &line, c, ratios, s.stride, &left, sums, j, n, last)
        if (sums) FD_ALONG(s.width, CERTIFY);
        else FD_ALONG(s.width, UPDATE);
    }
}

/* Shrinks a line of each channel and relaxes the line above it. `black` is 1 at that line's black pixels. */
FD_ROW void FD_NAME(step_line)(const Shape *s, const Line *lines, const Step *step, const void *black, void *ratios) {
    const Constants c = constants(s, step, black);
    FD_EACH_CASE(step_case, s, s, lines, &c, ratios, NULL);
}

/* Relaxes a line of the last slab, which has no slab below it. */
FD_ROW void FD_NAME(finish_line)(const Shape *s, const Line *lines, const Step *step, const void *black) {
    const Constants c = constants(s, step, black);
#define RELAX(j, n, last) relax((Case){s->directions}, lines + channel, &c, s->stride, j, n, vec_all(0))
    for (ptrdiff_t channel = 0; channel < s->channels; channel++) FD_ALONG(s->width, RELAX);
}

FD_ROW void FD_NAME(measure_line)(const Shape *s, const Line *lines, const Step *step, void *ratios, double *totals) {
    const Constants c = constants(s, step, ratios);
    vec sums[4] = {{0}};
    FD_EACH_CASE(step_case, s, s, lines, &c, ratios, sums);
    for (int k = 0; k < 4; k++) totals[k] += vec_sum(sums[k]);
}
