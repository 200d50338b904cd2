/* One line of a step of the fused denoiser, and of its duality gap. denoising.pyx has the equations.
 *
 * Lines are transposed as in lane_layout.h. Those of one place lie `pitch` vectors apart: u, f and the components of p for
 * the directions X, Z and Y, channel after channel. Each has a spare vector before it and after it. */
#include "lane_layout.h"

#if FD_FLOAT
typedef struct {
    ptrdiff_t channels, directions, width, count, pitch;
    int isotropic, plain; /* plain is one channel with square pixels */
    double per_length[3];
} Shape;

/* The arrays are indexed by direction, and have no use for X. */
typedef struct {
    void *here, *ahead[3], *behind[3]; /* at the end of an axis, a line lies ahead of itself */
    void *inflow[3];                   /* what the line behind left for this one, a line for each channel */
    void *dual_x;                      /* the dual step along X, which is zero at the last pixel */
    void *ratios;                      /* scratch: a line for each direction */
} Line;

typedef struct {
    double dual, memory;        /* t = p + dual G u, and the flux is the new p - memory * the old */
    double data, primal, pull;  /* the residual is data (f - u) - G' flux, and moves u by primal times itself */
    int rough;                  /* whether an estimate of 1 / |t| will do */
} Step;

/* What the compiler knows of a case. */
typedef struct {
    int directions, isotropic, plain, rough;
} Case;

#define FD_DIRECTIONS(k, from) FD_UNROLLED(k, from, is.directions)
#define FD_EACH_CASE(call, s, ...) \
    switch (4 * (s->directions == 3) + 2 * s->isotropic + s->plain) { \
        case 0: call((Case){2, 0, 0}, __VA_ARGS__); break; \
        case 1: call((Case){2, 0, 1}, __VA_ARGS__); break; \
        case 2: call((Case){2, 1, 0}, __VA_ARGS__); break; \
        case 3: call((Case){2, 1, 1}, __VA_ARGS__); break; \
        case 4: call((Case){3, 0, 0}, __VA_ARGS__); break; \
        case 5: call((Case){3, 0, 1}, __VA_ARGS__); break; \
        case 6: call((Case){3, 1, 0}, __VA_ARGS__); break; \
        default: call((Case){3, 1, 1}, __VA_ARGS__); \
    }

#define Channel FD_NAME(Channel)
#define Constants FD_NAME(Constants)
#define Trail FD_NAME(Trail)
#define channel_of FD_NAME(channel_of)
#define ascend FD_NAME(ascend)
#define find_ratios FD_NAME(find_ratios)
#define project FD_NAME(project)
#define visit FD_NAME(visit)
#define step_channel FD_NAME(step_channel)
#define step_case FD_NAME(step_case)
#define measure_case FD_NAME(measure_case)
#endif

typedef struct {
    vec *u, *f, *p[3], *ahead[3], *behind[3], *inflow[3], *dual_x, *ratios[3];
} Channel;

typedef struct {
    vec per_length[3], dual[3], memory, data, primal, pull[3], moved_by_pull[3];
} Constants;

/* What the pixels to the left hand on: the next u, a flux, the last red residual, and a black pixel that waits. */
typedef struct {
    vec u, flux, red, black;
} Trail;

FD_INLINE Channel channel_of(Case is, const Shape *s, const Line *line, ptrdiff_t index) {
    const ptrdiff_t start = index * (2 + is.directions) * s->pitch;
    Channel c = {.u = (vec *)line->here + start, .dual_x = line->dual_x};
    c.f = c.u + s->pitch, c.ahead[0] = c.u + 1;
    FD_DIRECTIONS(k, 0) c.p[k] = c.u + (2 + k) * s->pitch, c.ratios[k] = (vec *)line->ratios + k * s->pitch;
    FD_DIRECTIONS(k, 1) {
        c.ahead[k] = (vec *)line->ahead[k] + start, c.behind[k] = (vec *)line->behind[k] + start;
        c.inflow[k] = (vec *)line->inflow[k] + index * s->pitch;
    }
    return c;
}

FD_INLINE vec ascend(Case is, const Channel *c, const Constants *by, int k, ptrdiff_t j, vec u, vec right) {
    return c->p[k][j] + (k ? by->dual[is.plain ? 0 : k] : c->dual_x[j]) * ((k ? c->ahead[k][j] : right) - u);
}

/* min(1, 1 / |t|) with the norm taken over the channels. */
FD_INLINE void find_ratios(Case is, const Shape *s, const Line *line, const Constants *by) {
    for (ptrdiff_t index = 0; index < s->channels; index++) {
        const Channel c = channel_of(is, s, line, index);
        const int last = index == s->channels - 1;
        for (ptrdiff_t j = 0; j < s->count; j++) {
            vec squares[3] = {{0}};
            FD_DIRECTIONS(k, 0) {
                if (index && (k == 0 || !is.isotropic)) squares[k] = c.ratios[k][j];
                const vec t = ascend(is, &c, by, k, j, c.u[j], c.u[j + 1]);
                squares[is.isotropic ? 0 : k] += t * t;
            }
            FD_DIRECTIONS(k, 0) if (k == 0 || !is.isotropic)
                c.ratios[k][j] = last ? vec_inverse_root(vec_max(squares[k], vec_all(1)), 0) : squares[k];
        }
    }
}

/* The dual step at one vector: the new p, and the flux. */
FD_INLINE void project(Case is, const Channel *c, const Constants *by, ptrdiff_t j, vec u, vec right, vec *p, vec *flux) {
    vec squares = {0};
    FD_DIRECTIONS(k, 0) {
        p[k] = ascend(is, c, by, k, j, u, right);
        squares = k ? squares + p[k] * p[k] : p[k] * p[k];
    }
    FD_DIRECTIONS(k, 0) {
        if (!is.plain) p[k] *= c->ratios[is.isotropic ? 0 : k][j];
        else if (is.isotropic) p[k] *= vec_inverse_root(vec_max(squares, vec_all(1)), is.rough);
        else p[k] = vec_min(vec_max(p[k], vec_all(-1)), vec_all(1));
        flux[k] = p[k] - by->memory * c->p[k][j];
        if (!is.plain) flux[k] *= by->per_length[k];
    }
}

/* A red pixel moves by its residual. A black one also feels the pull of its neighbours' residuals, which are all red:
 * those behind it arrive with the inflow, and those ahead are added when they are known. */
FD_INLINE void visit(Case is, int red, const Channel *c, const Constants *by, Trail *trail, ptrdiff_t j) {
    vec p[3], flux[3];
    const vec u = trail->u;
    trail->u = c->u[j + 1];
    project(is, c, by, j, u, trail->u, p, flux);
    vec residual = by->data * (c->f[j] - u) - c->inflow[1][j] - trail->flux;
    if (is.directions == 3) residual += flux[2] - c->inflow[2][j];
    residual += flux[0] + flux[1];
    trail->flux = flux[0];
    FD_DIRECTIONS(k, 0) c->p[k][j] = p[k];
    FD_DIRECTIONS(k, 1) {
        c->inflow[k][j] = red ? flux[k] - by->pull[is.plain ? 0 : k] * residual : flux[k];
        if (red) c->behind[k][j] += by->moved_by_pull[is.plain ? 0 : k] * residual;
    }
    if (red) {
        c->u[j - 1] = trail->black + by->moved_by_pull[0] * residual;
        c->u[j] = u + by->primal * residual;
        trail->red = residual;
    } else {
        trail->black = u + by->moved_by_pull[0] * trail->red + by->primal * residual;
    }
}

/* The run of each lane goes on in the next lane, so the two ends of the line of vectors need each other. */
FD_INLINE void step_channel(Case is, const Channel c, const Constants by, ptrdiff_t count, int starts_red) {
    const vec zero = {0};
    vec p[3], flux[3];
    project(is, &c, &by, count - 1, c.u[count - 1], c.u[count], p, flux);
    Trail trail = {.u = c.u[0], .flux = vec_shift_in(flux[0], zero)};
    if (starts_red) {
        for (ptrdiff_t j = 0; j < count; j += 2) visit(is, 1, &c, &by, &trail, j), visit(is, 0, &c, &by, &trail, j + 1);
        c.u[count - 1] = trail.black + vec_shift_out(c.u[-1], zero);
    } else {
        for (ptrdiff_t j = 0; j < count; j += 2) visit(is, 0, &c, &by, &trail, j), visit(is, 1, &c, &by, &trail, j + 1);
        c.u[0] += by.moved_by_pull[0] * vec_shift_in(trail.red, zero);
    }
}

FD_INLINE void step_case(Case is, const Shape *s, const Line *line, const Step *step, int starts_red) {
    const ptrdiff_t count = s->count, channels = is.plain ? 1 : s->channels;
    Constants by = {.memory = vec_all(step->memory), .data = vec_all(step->data), .primal = vec_all(step->primal)};
    FD_DIRECTIONS(k, 0) {
        const double h = is.plain ? 1 : s->per_length[k];
        by.per_length[k] = vec_all(h), by.dual[k] = vec_all(h * step->dual);
        by.pull[k] = vec_all(h * h * step->pull), by.moved_by_pull[k] = vec_all(h * h * step->pull * step->primal);
    }
    for (ptrdiff_t index = 0; index < channels; index++) {
        vec *u = channel_of(is, s, line, index).u;
        u[count] = vec_shift_out(u[0], vec_all(0));
    }
    if (!is.plain) find_ratios(is, s, line, &by);
    for (ptrdiff_t index = 0; index < channels; index++)
        step_channel(is, channel_of(is, s, line, index), by, count, starts_red);
}

/* `beyond` is the place, in reals, of the first lane past the end of the line. A pull reaches it, and is undone. */
FD_ROW void FD_NAME(step_line)(const Shape *s, const Line *line, const Step *step, int starts_red, ptrdiff_t beyond) {
    if (FD_FLOAT && step->rough && s->directions == 2 && s->isotropic && s->plain)
        step_case((Case){2, 1, 1, 1}, s, line, step, starts_red);
    else FD_EACH_CASE(step_case, s, s, line, step, starts_red);
    for (ptrdiff_t index = 0; index < s->channels; index++)
        ((real *)line->here)[index * (2 + s->directions) * s->pitch * LANES + beyond] = 0;
}

/* Adds to the sums: |G u|, |G u| - p . G u, (u - f)^2 and (u - f + weight G'p)^2. */
FD_INLINE void measure_case(Case is, const Shape *s, const Line *line, double weight, vec *sums) {
    const ptrdiff_t count = s->count, channels = is.plain ? 1 : s->channels;
    const vec zero = {0}, by_weight = vec_all(weight);
    vec h[3];
    FD_DIRECTIONS(k, 0) h[k] = vec_all(is.plain ? 1 : s->per_length[k]);
    for (ptrdiff_t index = 0; index < channels; index++) {
        const Channel c = channel_of(is, s, line, index);
        c.u[count] = vec_shift_out(c.u[0], zero);
        c.p[0][-1] = vec_shift_in(c.p[0][count - 1], zero);
        for (ptrdiff_t j = 0; j < count; j++) {
            vec squares[3] = {{0}}, dot = zero, adjoint = zero;
            FD_DIRECTIONS(k, 0) {
                const vec g = (k ? h[k] : c.dual_x[j]) * (c.ahead[k][j] - c.u[j]), p = c.p[k][j];
                const vec share = h[k] * ((k ? c.behind[k][(2 + k) * s->pitch + j] : c.p[0][j - 1]) - p);
                const int norm = is.isotropic ? 0 : k;
                squares[norm] = norm == k ? g * g : squares[norm] + g * g;
                dot = k ? dot + p * g : p * g, adjoint = k ? adjoint + share : share;
            }
            vec length = zero;
            FD_DIRECTIONS(k, 0) if (k == 0 || !is.isotropic) {
                if (index) squares[k] += c.ratios[k][j];
                if (index < channels - 1) c.ratios[k][j] = squares[k];
                else length = k ? length + vec_root(squares[k]) : vec_root(squares[k]);
            }
            const vec misfit = c.u[j] - c.f[j], defect = misfit + by_weight * adjoint;
            sums[0] += length, sums[1] += length - dot;
            sums[2] += misfit * misfit, sums[3] += defect * defect;
        }
    }
}

FD_ROW void FD_NAME(measure_line)(const Shape *s, const Line *line, double weight, double *totals) {
    vec sums[4] = {{0}};
    FD_EACH_CASE(measure_case, s, s, line, weight, sums);
    for (int k = 0; k < 4; k++) totals[k] += vec_sum(sums[k]);
}

/* A line that is `value` but for a zero at the place `last`, in reals. */
FD_ROW void FD_NAME(fill_line)(void *line, ptrdiff_t count, double value, ptrdiff_t last) {
    for (ptrdiff_t j = 0; j < count; j++) ((vec *)line)[j] = vec_all(value);
    ((real *)line)[last] = 0;
}
