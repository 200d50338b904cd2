/* A whole step of the fused denoiser on one row, in one loop: isotropic TV, grey, float32, square pixels.
 * denoising_rows.pxd has the same stages one by one, for every other case and processor. */
#include "vector.h"

/* With t = relaxation * G u + s and m = min(1, threshold / |t|), the Bregman variable is b = m t and d = t - b.
 * So whatever is stored or passed on is t times a linear function of m. */
typedef struct {
    double relaxation, threshold;
    double keep, keep_m;          /* the next state is (keep + keep_m * m) t */
    double flux, flux_m, against; /* the flux is (flux + flux_m * m) t - against * G u */
} Shrink;

typedef struct {
    float *f, *u, *below, *state_x, *state_z, *flux_z;
    float *e, *e_above, *e_before, *u_above, *black; /* the row above is the one that gets relaxed */
} GreyRow;

#if FD_VECTOR
typedef struct {
    vec u, gx, gz, tx, tz, inverse; /* inverse = 2 m / threshold */
} Shrunk;

FD_INLINE Shrunk grey_shrink(const GreyRow *row, ptrdiff_t j, ptrdiff_t n, int last, vec relaxation, vec floor) {
    Shrunk s;
    s.u = vec_load(row->u + j, n);
    if (last) s.gx = vec_keep_first(vec_load_first(row->u + j + 1, n - 1) - s.u, n - 1);
    else s.gx = vec_load(row->u + j + 1, n) - s.u;
    s.gz = vec_load(row->below + j, n) - s.u;
    s.tx = relaxation * s.gx + vec_load(row->state_x + j, n);
    s.tz = relaxation * s.gz + vec_load(row->state_z + j, n);
    s.inverse = vec_twice_inverse_root(s.tx * s.tx + s.tz * s.tz, floor);
    return s;
}

/* G' of the flux. The fluxes from the left and from above are replaced by this vector's own. */
FD_INLINE vec grey_inflow(const GreyRow *row, ptrdiff_t j, ptrdiff_t n, vec flux_x, vec flux_z, vec *left) {
    vec inflow = (vec_shift_in(flux_x, *left) - flux_x) + (vec_load(row->flux_z + j, n) - flux_z);
    vec_store(row->flux_z + j, flux_z, n);
    *left = flux_x;
    return inflow;
}

typedef struct {
    vec relaxation, floor, keep, keep_m, flux, flux_m, penalty, per_diagonal, pull;
} GreyStep;

FD_INLINE void grey_step(const GreyRow *row, ptrdiff_t j, ptrdiff_t n, int last, const GreyStep *k, vec *left) {
    Shrunk s = grey_shrink(row, j, n, last, k->relaxation, k->floor);
    vec kept = k->keep + k->keep_m * s.inverse, passed = k->flux + k->flux_m * s.inverse;
    vec_store(row->state_x + j, kept * s.tx, n);
    vec_store(row->state_z + j, kept * s.tz, n);
    vec inflow = grey_inflow(row, j, n, passed * s.tx - s.gx, passed * s.tz - s.gz, left);
    vec e = k->per_diagonal * (vec_load(row->f + j, n) - s.u + k->penalty * inflow);
    vec_store(row->e + j, e, n);
    vec around = vec_load(row->e_above + j - 1, n) + vec_load(row->e_above + j + 1, n) + vec_load(row->e_before + j, n);
    vec above = vec_load(row->u_above + j, n) + vec_load(row->e_above + j, n);
    vec_store(row->u_above + j, above + k->pull * (around + e), n);
}

static __attribute__((noinline)) void fd_grey_step(GreyRow rows, ptrdiff_t n, const Shrink *step, double penalty,
                                                    double diagonal) {
    const GreyRow row = rows;
    const GreyStep k = {
        vec_all(step->relaxation), vec_all(step->threshold * step->threshold),
        vec_all(step->keep), vec_all(step->keep_m * step->threshold / 2),
        vec_all(step->flux), vec_all(step->flux_m * step->threshold / 2),
        vec_all(penalty), vec_all(1 / diagonal), vec_all(penalty / diagonal) * vec_load(row.black, FD_VECTOR),
    };
    vec left = vec_all(0);
    ptrdiff_t j = 0;
    for (; j + FD_VECTOR < n; j += FD_VECTOR) grey_step(&row, j, FD_VECTOR, 0, &k, &left);
    grey_step(&row, j, n - j, 1, &k, &left);
}

typedef struct {
    vec left, length, slack, misfit, defect;
} GreySums;

FD_INLINE void grey_measure(const GreyRow *row, ptrdiff_t j, ptrdiff_t n, int last, vec relaxation, vec floor,
                            vec weight, GreySums *sum) {
    Shrunk s = grey_shrink(row, j, n, last, relaxation, floor);
    vec px = 0.5f * s.inverse * s.tx, pz = 0.5f * s.inverse * s.tz;
    vec length = FD_OP(sqrt)(s.gx * s.gx + s.gz * s.gz);
    vec misfit = s.u - vec_load(row->f + j, n);
    vec defect = misfit + weight * grey_inflow(row, j, n, px, pz, &sum->left);
    sum->length += length;
    sum->slack += length - px * s.gx - pz * s.gz;
    sum->misfit += misfit * misfit;
    sum->defect += defect * defect;
}

/* Adds the row's share of |G u|, |G u| - p . G u, (u - f)^2 and (u - f + weight G'p)^2. */
static __attribute__((noinline)) void fd_grey_measure(GreyRow rows, ptrdiff_t n, const Shrink *step, double weight,
                                                       double *sums) {
    const GreyRow row = rows;
    const vec relaxation = vec_all(step->relaxation), floor = vec_all(step->threshold * step->threshold);
    const vec zero = vec_all(0), w = vec_all(weight);
    GreySums sum = {zero, zero, zero, zero, zero};
    ptrdiff_t j = 0;
    for (; j + FD_VECTOR < n; j += FD_VECTOR) grey_measure(&row, j, FD_VECTOR, 0, relaxation, floor, w, &sum);
    grey_measure(&row, j, n - j, 1, relaxation, floor, w, &sum);
    sums[0] += vec_sum(sum.length);
    sums[1] += vec_sum(sum.slack);
    sums[2] += vec_sum(sum.misfit);
    sums[3] += vec_sum(sum.defect);
}
#else
#define fd_grey_step(rows, n, step, penalty, diagonal) ((void)(rows))
#define fd_grey_measure(rows, n, step, weight, sums) ((void)(rows))
#endif
