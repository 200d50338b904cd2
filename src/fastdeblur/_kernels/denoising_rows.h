/* One line of a step of the fused denoiser, and of its duality gap. denoising.pyx has the equations.
 *
 * Lines are transposed as in lane_layout.h. Those of one place lie `pitch` vectors apart, channel after channel: u, f,
 * the components of p for the directions X, Z and Y, and for counts the scale and the background. Each has a spare
 * vector before it and after it. */
#include "data_terms.h"
#include "lane_layout.h"

#if FD_FLOAT
typedef struct {
    ptrdiff_t channels, directions, arrays, width, count, pitch;
    int isotropic, plain, term; /* plain is one channel with square pixels */
    double per_length[3];
} Shape;

/* The arrays are indexed by direction, and have no use for X. */
typedef struct {
    void *here, *ahead[3], *behind[3]; /* at the end of an axis, a line lies ahead of itself */
    void *inflow[3];                   /* what the line behind left: for each channel its flux, and in a box its pull */
    void *dual_x;                      /* the dual step along X, which is zero at the last pixel */
    void *ratios;                      /* scratch: a line for each direction, and one more */
    void *box;                         /* a line for each end */
} Line;

typedef struct {
    double dual, memory;       /* t = p + dual G u, and the flux is the new p - memory * the old */
    double data, primal, pull; /* the residual is data (f - u) - G' flux, and moves u by primal times itself */
    double proximal;           /* in a box the residual is -G' flux alone, and this is the step of the data term */
    int rough;                 /* whether an estimate of 1 / |t| will do */
} Step;

/* What the compiler knows of a case. One that is not plain reads `isotropic` from the shape. */
typedef struct {
    int term, directions, plain, isotropic, rough;
} Case;

#define FD_DIRECTIONS(k, from) FD_UNROLLED(k, from, is.directions)

#define Channel FD_NAME(Channel)
#define Constants FD_NAME(Constants)
#define Trail FD_NAME(Trail)
#define pixels_of FD_NAME(pixels_of)
#define channel_of FD_NAME(channel_of)
#define radius_at FD_NAME(radius_at)
#define ascend FD_NAME(ascend)
#define find_ratios FD_NAME(find_ratios)
#define project FD_NAME(project)
#define descend FD_NAME(descend)
#define descend_in_box FD_NAME(descend_in_box)
#define visit FD_NAME(visit)
#define step_channel FD_NAME(step_channel)
#define step_case FD_NAME(step_case)
#define step_term FD_NAME(step_term)
#define measure_channel FD_NAME(measure_channel)
#endif

typedef struct {
    Pixels here, before; /* `before` lies behind along Z */
    vec *p[3], *ahead[3], *behind[3], *scale_ahead[3], *inflow[3], *pulls[3], *dual_x, *ratios[3];
} Channel;

typedef struct {
    vec per_length[3], dual[3], memory, data, primal, proximal, pull[3], moved_by_pull[3];
} Constants;

/* What the pixels to the left hand on: the next u, a flux, what the last red pixel pulls with, and a black pixel that
 * waits. */
typedef struct {
    vec u, flux, red, black;
} Trail;

FD_INLINE Pixels pixels_of(const Shape *s, void *place, void *box, ptrdiff_t index) {
    vec *u = (vec *)place + index * s->arrays * s->pitch, *background = u + (s->arrays - 1) * s->pitch;
    return (Pixels){u, u + s->pitch, background - s->pitch, background, box, (vec *)box + s->pitch};
}

FD_INLINE Channel channel_of(Case is, const Shape *s, const Line *line, ptrdiff_t index) {
    const ptrdiff_t start = index * s->arrays * s->pitch;
    Channel c = {pixels_of(s, line->here, line->box, index), pixels_of(s, line->behind[1], line->box, index)};
    c.dual_x = line->dual_x, c.ahead[0] = c.here.u + 1;
    FD_DIRECTIONS(k, 1) {
        c.ahead[k] = (vec *)line->ahead[k] + start, c.behind[k] = (vec *)line->behind[k] + start;
        c.inflow[k] = (vec *)line->inflow[k] + index * s->pitch, c.pulls[k] = c.inflow[k] + s->channels * s->pitch;
    }
    FD_DIRECTIONS(k, 0) {
        c.p[k] = c.here.u + (2 + k) * s->pitch, c.scale_ahead[k] = c.ahead[k] + (s->arrays - 2) * s->pitch;
        c.ratios[k] = (vec *)line->ratios + (s->isotropic ? 0 : k * s->pitch);
    }
    return c;
}

/* For counts, the dual step is divided by the largest scale that G u reads. In place of that division, t is multiplied
 * by it, and so is the radius of the ball onto which t is projected. */
FD_INLINE vec radius_at(Case is, const Channel *c, ptrdiff_t j) {
    if (is.term != COUNTS) return vec_all(1);
    vec radius = vec_max(c->here.scale[j], vec_all(1e-15));
    FD_DIRECTIONS(k, 0) radius = vec_max(radius, c->scale_ahead[k][j]);
    return radius;
}

FD_INLINE vec ascend(Case is, const Channel *c, const Constants *by, int k, ptrdiff_t j, vec u, vec right, vec radius) {
    const vec p = is.term == COUNTS ? radius * c->p[k][j] : c->p[k][j];
    return p + (k ? by->dual[is.plain ? 0 : k] : c->dual_x[j]) * ((k ? c->ahead[k][j] : right) - u);
}

/* 1 / max(radius, |t|) with the norm taken over the channels. */
FD_INLINE void find_ratios(Case is, const Shape *s, const Line *line, const Constants *by) {
    for (ptrdiff_t index = 0; index < s->channels; index++) {
        const Channel c = channel_of(is, s, line, index);
        const int last = index == s->channels - 1;
        for (ptrdiff_t j = 0; j < s->count; j++) {
            const vec radius = radius_at(is, &c, j);
            vec squares[3] = {{0}};
            FD_DIRECTIONS(k, 0) {
                if (index && (k == 0 || !is.isotropic)) squares[k] = c.ratios[k][j];
                const vec t = ascend(is, &c, by, k, j, c.here.u[j], c.here.u[j + 1], radius);
                squares[is.isotropic ? 0 : k] += t * t;
            }
            FD_DIRECTIONS(k, 0) if (k == 0 || !is.isotropic)
                c.ratios[k][j] = last ? vec_inverse_root(vec_max(squares[k], radius * radius), 0) : squares[k];
        }
    }
}

/* The dual step at one vector: the new p, and the flux. */
FD_INLINE void project(Case is, const Channel *c, const Constants *by, ptrdiff_t j, vec u, vec right, vec *p, vec *flux) {
    const vec radius = radius_at(is, c, j);
    vec squares = {0};
    FD_DIRECTIONS(k, 0) {
        p[k] = ascend(is, c, by, k, j, u, right, radius);
        squares = k ? squares + p[k] * p[k] : p[k] * p[k];
    }
    FD_DIRECTIONS(k, 0) {
        if (!is.plain) p[k] *= c->ratios[k][j];
        else if (is.isotropic) p[k] *= vec_inverse_root(vec_max(squares, radius * radius), is.rough);
        else p[k] = vec_min(vec_max(p[k], vec_all(-1)), vec_all(1));
        flux[k] = p[k] - by->memory * c->p[k][j];
        if (!is.plain) flux[k] *= by->per_length[k];
    }
}

/* A red pixel moves by its residual. A black one also feels the pull of its neighbours' residuals, which are all red:
 * those behind it arrive with the inflow, and those ahead are added when they are known. */
FD_INLINE void descend(Case is, int red, const Channel *c, const Constants *by, Trail *trail, ptrdiff_t j, vec u,
                       vec residual, const vec *flux) {
    FD_DIRECTIONS(k, 1) {
        c->inflow[k][j] = red ? flux[k] - by->pull[is.plain ? 0 : k] * residual : flux[k];
        if (red) c->behind[k][j] += by->moved_by_pull[is.plain ? 0 : k] * residual;
    }
    if (red) {
        c->here.u[j - 1] = trail->black + by->moved_by_pull[0] * residual;
        c->here.u[j] = u + by->primal * residual;
        trail->red = residual;
    } else {
        trail->black = u + by->moved_by_pull[0] * trail->red + by->primal * residual;
    }
}

/* In a box, a red pixel pulls with its move. A black one holds the argument of its proximal step until the last of its
 * neighbours has moved, which is the one ahead along Z. */
FD_INLINE void descend_in_box(Case is, int red, const Channel *c, const Constants *by, Trail *trail, ptrdiff_t j, vec u,
                              vec residual, const vec *flux) {
    const vec v = u + (is.term == COUNTS ? by->primal * c->here.scale[j] : by->primal) * residual;
    FD_DIRECTIONS(k, 1) c->inflow[k][j] = flux[k];
    if (red) {
        const vec moved = proximal_step(is.term, &c->here, j, v, by->proximal), move = moved - u;
        c->here.u[j - 1] = trail->black + by->pull[0] * move;
        c->here.u[j] = moved, trail->red = move;
        FD_DIRECTIONS(k, 1) {
            const vec pull = c->pulls[k][j] = by->pull[is.plain ? 0 : k] * move, pulled = c->behind[k][j] + pull;
            c->behind[k][j] = k == 1 ? proximal_step(is.term, &c->before, j, pulled, by->proximal) : pulled;
        }
    } else {
        trail->black = v + by->pull[0] * trail->red;
        FD_DIRECTIONS(k, 1) trail->black += c->pulls[k][j];
    }
}

FD_INLINE void visit(Case is, int red, const Channel *c, const Constants *by, Trail *trail, ptrdiff_t j) {
    vec p[3], flux[3];
    const vec u = trail->u;
    trail->u = c->here.u[j + 1];
    project(is, c, by, j, u, trail->u, p, flux);
    vec residual = is.term == SQUARES ? by->data * (c->here.f[j] - u) - c->inflow[1][j] : -c->inflow[1][j];
    residual -= trail->flux;
    if (is.directions == 3) residual += flux[2] - c->inflow[2][j];
    residual += flux[0] + flux[1];
    trail->flux = flux[0];
    FD_DIRECTIONS(k, 0) c->p[k][j] = p[k];
    if (is.term == SQUARES) descend(is, red, c, by, trail, j, u, residual, flux);
    else descend_in_box(is, red, c, by, trail, j, u, residual, flux);
}

/* The run of each lane goes on in the next lane, so the two ends of the line of vectors need each other. */
FD_INLINE void step_channel(Case is, const Channel c, const Constants by, ptrdiff_t count, int starts_red) {
    const vec zero = {0};
    vec p[3], flux[3], *u = c.here.u;
    project(is, &c, &by, count - 1, u[count - 1], u[count], p, flux);
    Trail trail = {.u = u[0], .flux = vec_shift_in(flux[0], zero)};
    if (starts_red) {
        for (ptrdiff_t j = 0; j < count; j += 2) visit(is, 1, &c, &by, &trail, j), visit(is, 0, &c, &by, &trail, j + 1);
        u[count - 1] = trail.black + vec_shift_out(u[-1], zero);
    } else {
        for (ptrdiff_t j = 0; j < count; j += 2) visit(is, 0, &c, &by, &trail, j), visit(is, 1, &c, &by, &trail, j + 1);
        u[0] += (is.term == SQUARES ? by.moved_by_pull[0] : by.pull[0]) * vec_shift_in(trail.red, zero);
    }
}

FD_INLINE void step_case(Case is, const Shape *s, const Line *line, const Step *step, int starts_red) {
    const ptrdiff_t count = s->count, channels = is.plain ? 1 : s->channels;
    Constants by = {.memory = vec_all(step->memory), .data = vec_all(step->data), .primal = vec_all(step->primal)};
    by.proximal = vec_all(step->proximal);
    FD_DIRECTIONS(k, 0) {
        const double h = is.plain ? 1 : s->per_length[k];
        by.per_length[k] = vec_all(h), by.dual[k] = vec_all(h * step->dual);
        by.pull[k] = vec_all(h * h * step->pull), by.moved_by_pull[k] = vec_all(h * h * step->pull * step->primal);
    }
    for (ptrdiff_t index = 0; index < channels; index++) {
        const Pixels at = pixels_of(s, line->here, line->box, index);
        at.u[count] = vec_shift_out(at.u[0], vec_all(0));
        if (is.term == COUNTS) at.scale[count] = vec_shift_out(at.scale[0], vec_all(0));
    }
    if (!is.plain && s->isotropic) find_ratios((Case){is.term, is.directions, 0, 1}, s, line, &by);
    else if (!is.plain) find_ratios(is, s, line, &by);
    for (ptrdiff_t index = 0; index < channels; index++)
        step_channel(is, channel_of(is, s, line, index), by, count, starts_red);
}

/* Each case that is compiled apart lengthens the build, so a box has only the commonest. */
FD_INLINE void step_term(int term, const Shape *s, const Line *line, const Step *step, int starts_red) {
    const int flat = s->directions == 2, common = flat && s->plain && s->isotropic;
    if (term != SQUARES ? !common : !s->plain) {
        if (flat) step_case((Case){term, 2}, s, line, step, starts_red);
        else step_case((Case){term, 3}, s, line, step, starts_red);
    } else if (term != SQUARES || common) {
        if (FD_FLOAT && term == SQUARES && step->rough) step_case((Case){term, 2, 1, 1, 1}, s, line, step, starts_red);
        else step_case((Case){term, 2, 1, 1}, s, line, step, starts_red);
    } else if (s->isotropic) step_case((Case){term, 3, 1, 1}, s, line, step, starts_red);
    else if (flat) step_case((Case){term, 2, 1, 0}, s, line, step, starts_red);
    else step_case((Case){term, 3, 1, 0}, s, line, step, starts_red);
}

/* `beyond` is the place, in reals, of the first lane past the end of the line. A pull reaches it, and is undone. */
FD_ROW void FD_NAME(step_line)(const Shape *s, const Line *line, const Step *step, int starts_red, ptrdiff_t beyond) {
    if (s->term == SQUARES) step_term(SQUARES, s, line, step, starts_red);
    else if (s->term == BOXED) step_term(BOXED, s, line, step, starts_red);
    else step_term(COUNTS, s, line, step, starts_red);
    for (ptrdiff_t index = 0; index < s->channels; index++)
        ((real *)line->here)[index * s->arrays * s->pitch * LANES + beyond] = 0;
}

/* The proximal step of the black pixels of a line that has none ahead of it along Z. */
FD_ROW void FD_NAME(finish_line)(const Shape *s, void *place, void *box, const Step *step, int starts_red) {
    for (ptrdiff_t index = 0; index < s->channels; index++) {
        const Pixels at = pixels_of(s, place, box, index);
        for (ptrdiff_t j = starts_red; j < s->count; j += 2)
            at.u[j] = proximal_step(s->term, &at, j, at.u[j], vec_all(step->proximal));
    }
}

/* Completes a place that has entered the window. A `fresh` one starts from the least of the data term, and p = 0.
 * `observed`, if given, is a line that is zero at the channel's unobserved pixels. */
FD_ROW void FD_NAME(enter_line)(const Shape *s, void *place, void *box, ptrdiff_t index, int fresh, void *observed) {
    const Pixels at = pixels_of(s, place, box, index);
    const ptrdiff_t count = s->count, pitch = s->pitch;
    const int term = s->term, solid = s->directions == 3;
    const vec zero = {0};
    if (fresh) for (ptrdiff_t j = 0; j < count; j++) {
        const vec f = at.f[j];
        at.u[j] = term == SQUARES ? f : into_box(&at, j, term == COUNTS ? f - at.background[j] : f);
        at.u[2 * pitch + j] = at.u[3 * pitch + j] = zero;
        if (solid) at.u[4 * pitch + j] = zero;
    }
    if (observed) for (ptrdiff_t j = 0; j < count; j++)
        at.f[j] = vec_select((bits)(((vec *)observed)[j] > 0), at.f[j], vec_all(__builtin_nan("")));
}

/* Adds |G u| and |G u| - p . G u to the sums, and leaves weight G'p in `adjoint`. */
FD_INLINE void measure_channel(Case is, const Shape *s, const Line *line, ptrdiff_t index, double weight, vec *adjoint,
                               vec *sums) {
    const Channel c = channel_of(is, s, line, index);
    const ptrdiff_t count = s->count, pitch = s->pitch;
    const int last = index == s->channels - 1;
    const vec zero = {0}, by_weight = vec_all(weight);
    vec h[3], *u = c.here.u;
    FD_DIRECTIONS(k, 0) h[k] = vec_all(s->per_length[k]);
    u[count] = vec_shift_out(u[0], zero);
    c.p[0][-1] = vec_shift_in(c.p[0][count - 1], zero);
    for (ptrdiff_t j = 0; j < count; j++) {
        vec squares[3] = {{0}}, dot = zero, shares = zero, length = zero;
        FD_DIRECTIONS(k, 0) {
            const vec g = (k ? h[k] : c.dual_x[j]) * (c.ahead[k][j] - u[j]), p = c.p[k][j];
            const vec share = h[k] * ((k ? c.behind[k][(2 + k) * pitch + j] : c.p[0][j - 1]) - p);
            const int norm = is.isotropic ? 0 : k;
            squares[norm] = norm == k ? g * g : squares[norm] + g * g;
            dot = k ? dot + p * g : p * g, shares = k ? shares + share : share;
        }
        FD_DIRECTIONS(k, 0) if (k == 0 || !is.isotropic) {
            if (index) squares[k] += c.ratios[k][j];
            if (!last) c.ratios[k][j] = squares[k];
            else length = k ? length + vec_quick_root(squares[k]) : vec_quick_root(squares[k]);
        }
        sums[0] += length, sums[1] += length - dot;
        adjoint[j] = by_weight * shares;
    }
}

/* Adds to the totals: |G u|, |G u| - p . G u, the data term, and its share of the gap. */
FD_ROW void FD_NAME(measure_line)(const Shape *s, const Line *line, double weight, double *totals) {
    const ptrdiff_t count = s->count;
    vec sums[4] = {{0}}, *g = (vec *)line->ratios + 3 * s->pitch;
    for (ptrdiff_t index = 0; index < s->channels; index++) {
        if (s->directions == 2 && s->isotropic) measure_channel((Case){0, 2, 0, 1}, s, line, index, weight, g, sums);
        else if (s->directions == 2) measure_channel((Case){0, 2}, s, line, index, weight, g, sums);
        else if (s->isotropic) measure_channel((Case){0, 3, 0, 1}, s, line, index, weight, g, sums);
        else measure_channel((Case){0, 3}, s, line, index, weight, g, sums);
        const Pixels at = pixels_of(s, line->here, line->box, index);
        if (s->term == SQUARES) for (ptrdiff_t j = 0; j < count; j++) measure_data(SQUARES, &at, j, g[j], sums + 2);
        else if (s->term == BOXED) for (ptrdiff_t j = 0; j < count; j++) measure_data(BOXED, &at, j, g[j], sums + 2);
        else for (ptrdiff_t j = 0; j < count; j++) measure_data(COUNTS, &at, j, g[j], sums + 2);
    }
    FD_UNROLLED(k, 0, 4) totals[k] += vec_sum(sums[k]);
}

/* A line that is `value` at its first `width` pixels, and zero beyond. */
FD_ROW void FD_NAME(fill_line)(void *line, ptrdiff_t count, double value, ptrdiff_t width) {
    const ptrdiff_t lanes = width / count, longer = width % count;
    for (ptrdiff_t j = 0; j < count; j++)
        ((vec *)line)[j] = vec_select(vec_first(lanes + (j < longer)), vec_all(value), vec_all(0));
}

FD_ROW void FD_NAME(widen_line)(const void *restrict flags, void *restrict line, ptrdiff_t width) {
    for (ptrdiff_t x = 0; x < width; x++) ((real *)line)[x] = ((const unsigned char *)flags)[x];
}
