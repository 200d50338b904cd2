/* The steps of the fused denoiser. denoising.pyx has the equations. */
#include "data_terms.h"
#include "denoising_window.h"
#include "denoising_gap.h"
#include "lane_layout.h"

#if FD_FLOAT
typedef struct {
    double dual, memory;       /* t = p + dual G u, and the flux is the new p - memory * the old */
    double data, primal, pull; /* the residual is data (f - u) - G' flux, and moves u by primal times itself */
    double proximal;           /* in a box the residual is -G' flux alone, and this is the step of the data term */
    int rough;                 /* whether an estimate of 1 / |t| will do */
} Step;

/* `size` bytes of each row of one of the caller's arrays, for the slabs from `first` to `last`. */
typedef struct {
    char *start;
    ptrdiff_t strides[3], size, first, last;
} Prefetch;

/* GCC takes a loop that only prefetches for one without effect, and would delete it but for the empty statement. */
FD_INLINE void prefetch(const Prefetch *rows, ptrdiff_t channel, ptrdiff_t z, ptrdiff_t y) {
    if (z < rows->first || z >= rows->last) return;
    const char *row = rows->start + channel * rows->strides[0] + z * rows->strides[1] + y * rows->strides[2];
    for (ptrdiff_t at = 0; at < rows->size; at += 64) {
        __builtin_prefetch(row + at, 0, 2);
        __asm__ volatile("");
    }
}

#define Constants FD_NAME(Constants)
#define Projected FD_NAME(Projected)
#define Trail FD_NAME(Trail)
#define radius_at FD_NAME(radius_at)
#define ascend FD_NAME(ascend)
#define ratios_case FD_NAME(ratios_case)
#define find_ratios FD_NAME(find_ratios)
#define project FD_NAME(project)
#define flux_of FD_NAME(flux_of)
#define descend FD_NAME(descend)
#define descend_in_box FD_NAME(descend_in_box)
#define visit FD_NAME(visit)
#define step_channel FD_NAME(step_channel)
#define step_case FD_NAME(step_case)
#define FD_TAKE(name) FD_NAME(name)(s, slabs, step, rows)
#define FD_STEP(name, ...) \
    FD_ROW void FD_NAME(name)(const Shape *s, const Slabs *slabs, const Step *step, const Prefetch *rows) { \
        step_case((Case){__VA_ARGS__}, s, slabs, step, rows); \
    }
#endif

typedef struct {
    vec per_length[3], dual[3], memory, data, primal, proximal, pull[3], moved_by_pull[3];
} Constants;

/* The old u and the new p of one vector. */
typedef struct {
    vec u, p[3];
} Projected;

/* What the pixels to the left hand on: a flux, what the last red pixel pulls with, and a black pixel that waits. */
typedef struct {
    vec flux, red, black;
} Trail;

/* With a scale, the dual step is divided by the largest scale that G u reads. In place of that division, t is multiplied
 * by it, and so is the radius of the ball onto which t is projected. */
FD_INLINE vec radius_at(Case is, const Channel *c, ptrdiff_t j) {
    if (!FD_HAS_SCALE(is.term)) return vec_all(1);
    vec radius = vec_max(c->here.scale[j], vec_all(1e-15));
    FD_DIRECTIONS(k, 0) radius = vec_max(radius, c->scale_ahead[k][j]);
    return radius;
}

FD_INLINE vec ascend(Case is, const Channel *c, const Constants *by, int k, ptrdiff_t j, vec u, vec right, vec radius) {
    const vec p = FD_HAS_SCALE(is.term) ? radius * c->p[k][j] : c->p[k][j];
    return p + (k ? by->dual[is.plain ? 0 : k] : c->dual_x[j]) * ((k ? c->ahead[k][j] : right) - u);
}

/* 1 / max(radius, |t|) with the norm taken over the channels. */
FD_INLINE void ratios_case(Case is, const Shape *s, const Slabs *slabs, ptrdiff_t z, ptrdiff_t y, const Constants by) {
    for (ptrdiff_t index = 0; index < s->channels; index++) {
        const Channel c = channel_of(is, s, slabs, z, y, index);
        const int last = index == s->channels - 1;
        for (ptrdiff_t j = 0; j < s->count; j++) {
            const vec radius = radius_at(is, &c, j);
            vec squares[3] = {{0}};
            FD_DIRECTIONS(k, 0) {
                const vec t = ascend(is, &c, &by, k, j, c.here.u[j], c.here.u[j + 1], radius);
                squares[k] = t * t;
                if (k && is.isotropic) squares[0] += t * t;
            }
            FD_DIRECTIONS(k, 0) if (k == 0 || !is.isotropic) {
                if (index) squares[k] += c.ratios[k][j];
                c.ratios[k][j] = last ? vec_inverse_root(vec_max(squares[k], radius * radius), 0) : squares[k];
            }
        }
    }
}

FD_ROW void find_ratios(const Shape *s, const Slabs *slabs, ptrdiff_t z, ptrdiff_t y, const Step *step) {
    const int flat = s->directions == 2;
    Constants by;
    for (int k = 1; k < 3; k++) by.dual[k] = vec_all(s->per_length[k] * step->dual);
    if (FD_HAS_SCALE(s->term) && flat) ratios_case((Case){COUNTS, 2, 0, s->isotropic}, s, slabs, z, y, by);
    else if (FD_HAS_SCALE(s->term)) ratios_case((Case){COUNTS, 3, 0, s->isotropic}, s, slabs, z, y, by);
    else if (flat) ratios_case((Case){SQUARES, 2, 0, s->isotropic}, s, slabs, z, y, by);
    else ratios_case((Case){SQUARES, 3, 0, s->isotropic}, s, slabs, z, y, by);
}

/* The dual step at one vector. */
FD_INLINE Projected project(Case is, const Channel *c, const Constants *by, ptrdiff_t j) {
    const vec radius = radius_at(is, c, j);
    Projected at = {c->here.u[j]};
    vec squares = {0};
    FD_DIRECTIONS(k, 0) {
        at.p[k] = ascend(is, c, by, k, j, at.u, c->here.u[j + 1], radius);
        squares = k ? squares + at.p[k] * at.p[k] : at.p[k] * at.p[k];
    }
    FD_DIRECTIONS(k, 0) {
        if (!is.plain) at.p[k] *= c->ratios[k][j];
        else if (is.isotropic) at.p[k] *= vec_inverse_root(vec_max(squares, radius * radius), is.rough);
        else at.p[k] = vec_min(vec_max(at.p[k], vec_all(-1)), vec_all(1));
    }
    return at;
}

FD_INLINE vec flux_of(Case is, const Channel *c, const Constants *by, int k, ptrdiff_t j, const Projected *at) {
    const vec flux = at->p[k] - by->memory * c->p[k][j];
    return is.plain ? flux : flux * by->per_length[k];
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
    const vec v = u + (FD_HAS_SCALE(is.term) ? by->primal * c->here.scale[j] : by->primal) * residual;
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

/* Where there are registers for it, the dual step is taken two vectors early, so that its long chain of operations
 * overlaps that of the primal step. Past the end of the line its result is never used. */
FD_INLINE void visit(Case is, int red, const Channel *c, const Constants *by, Trail *trail, ptrdiff_t j,
                     Projected *next) {
    const int early = is.plain && is.directions == 2;
    const Projected at = early ? *next : project(is, c, by, j);
    const vec u = at.u;
    vec flux[3];
    if (early) *next = project(is, c, by, j + 2);
    FD_DIRECTIONS(k, 0) flux[k] = flux_of(is, c, by, k, j, &at);
    vec residual = is.term == SQUARES ? by->data * (c->here.f[j] - u) - c->inflow[1][j] : -c->inflow[1][j];
    residual -= trail->flux;
    if (is.directions == 3) residual += flux[2] - c->inflow[2][j];
    residual += flux[0] + flux[1];
    trail->flux = flux[0];
    FD_DIRECTIONS(k, 0) c->p[k][j] = at.p[k];
    if (is.term == SQUARES) descend(is, red, c, by, trail, j, u, residual, flux);
    else descend_in_box(is, red, c, by, trail, j, u, residual, flux);
}

/* The run of each lane goes on in the next lane, so the two ends of the line of vectors need each other. */
FD_INLINE void step_channel(Case is, const Channel c, const Constants by, ptrdiff_t count, int starts_red) {
    const vec zero = {0};
    vec *u = c.here.u;
    const Projected last = project(is, &c, &by, count - 1);
    Projected even = project(is, &c, &by, 0), odd = project(is, &c, &by, 1);
    Trail trail = {.flux = vec_shift_in(flux_of(is, &c, &by, 0, count - 1, &last), zero)};
    if (starts_red) {
        for (ptrdiff_t j = 0; j < count; j += 2)
            visit(is, 1, &c, &by, &trail, j, &even), visit(is, 0, &c, &by, &trail, j + 1, &odd);
        u[count - 1] = trail.black + vec_shift_out(u[-1], zero);
    } else {
        for (ptrdiff_t j = 0; j < count; j += 2)
            visit(is, 0, &c, &by, &trail, j, &even), visit(is, 1, &c, &by, &trail, j + 1, &odd);
        u[0] += (is.term == SQUARES ? by.moved_by_pull[0] : by.pull[0]) * vec_shift_in(trail.red, zero);
    }
}

FD_INLINE void step_case(Case is, const Shape *s, const Slabs *slabs, const Step *step, const Prefetch *rows) {
    const ptrdiff_t count = s->count, channels = is.plain ? 1 : s->channels;
    Constants by = {.memory = vec_all(step->memory), .data = vec_all(step->data), .primal = vec_all(step->primal)};
    by.proximal = vec_all(step->proximal);
    FD_DIRECTIONS(k, 0) {
        const double h = is.plain ? 1 : s->per_length[k];
        by.per_length[k] = vec_all(h), by.dual[k] = vec_all(h * step->dual);
        by.pull[k] = vec_all(h * h * step->pull), by.moved_by_pull[k] = vec_all(h * h * step->pull * step->primal);
    }
    FD_EACH_LINE(s, slabs, z, y) {
        if (is.directions == 3 && y == 0) __builtin_memset((vec *)slabs->stage + s->pitch, 0, s->inflow * sizeof(vec));
        for (ptrdiff_t index = 0; index < channels; index++) {
            const Pixels at = channel_of(is, s, slabs, z, y, index).here;
            at.u[count] = vec_shift_out(at.u[0], vec_all(0));
            if (FD_HAS_SCALE(is.term)) at.scale[count] = vec_shift_out(at.scale[0], vec_all(0));
        }
        if (!is.plain) find_ratios(s, slabs, z, y, step);
        for (ptrdiff_t index = 0; index < channels; index++) {
            const Channel c = channel_of(is, s, slabs, z, y, index);
            prefetch(rows, index, z, y);
            step_channel(is, c, by, count, (z + y) % 2 == 0);
            ((real *)c.here.u)[s->beyond] = 0; /* a pull has reached it */
        }
    }
}

FD_STEP(rough_image, SQUARES, 2, 1, 1, 1)
FD_STEP(plain_image, SQUARES, 2, 1, 1)
FD_STEP(plain_volume, SQUARES, 3, 1, 1)
FD_STEP(anisotropic_image, SQUARES, 2, 1, 0)
FD_STEP(anisotropic_volume, SQUARES, 3, 1, 0)
FD_STEP(any_image, SQUARES, 2)
FD_STEP(any_volume, SQUARES, 3)
/* Each case lengthens the build, so a box has only the commonest plain one. */
FD_STEP(boxed_image, BOXED, 2, 1, 1)
FD_STEP(any_boxed_image, BOXED, 2)
FD_STEP(any_boxed_volume, BOXED, 3)
FD_STEP(scaled_image, SCALED, 2, 1, 1)
FD_STEP(any_scaled_image, SCALED, 2)
FD_STEP(any_scaled_volume, SCALED, 3)
FD_STEP(counts_image, COUNTS, 2, 1, 1)
FD_STEP(any_counts_image, COUNTS, 2)
FD_STEP(any_counts_volume, COUNTS, 3)

FD_ROW void FD_NAME(step_slabs)(const Shape *s, const Slabs *slabs, const Step *step, const Prefetch *rows) {
    const int flat = s->directions == 2, common = flat && s->plain && s->isotropic;
    if (s->term == BOXED) common ? FD_TAKE(boxed_image) : flat ? FD_TAKE(any_boxed_image) : FD_TAKE(any_boxed_volume);
    else if (s->term == SCALED)
        common ? FD_TAKE(scaled_image) : flat ? FD_TAKE(any_scaled_image) : FD_TAKE(any_scaled_volume);
    else if (s->term == COUNTS)
        common ? FD_TAKE(counts_image) : flat ? FD_TAKE(any_counts_image) : FD_TAKE(any_counts_volume);
    else if (common) FD_FLOAT && step->rough ? FD_TAKE(rough_image) : FD_TAKE(plain_image);
    else if (!s->plain) flat ? FD_TAKE(any_image) : FD_TAKE(any_volume);
    else if (s->isotropic) FD_TAKE(plain_volume);
    else flat ? FD_TAKE(anisotropic_image) : FD_TAKE(anisotropic_volume);
    if (s->term == SQUARES || slabs->stop < slabs->last) return;
    /* The black pixels of the last slab have no neighbour ahead to finish them. */
    for (ptrdiff_t z = slabs->last - 1, y = 0; y < s->height; y++)
        for (ptrdiff_t index = 0; index < s->channels; index++) {
            const Pixels at = channel_of((Case){0, 3}, s, slabs, z, y, index).here;
            finish_line(s->term, at, (z + y) % 2 == 0, s->count, step->proximal);
        }
}
