/* The passes of L-BFGS on the square root, along one line. square_root.pyx describes the arguments. */
#if FD_FLOAT
#define FD_MEMORY 3
#define FD_BASIS (2 * FD_MEMORY + 1)

/* A line with its neighbours along Z and Y. `here` is a copy that has a neighbour beyond each end, too. */
typedef struct {
    const void *here, *behind[2], *ahead[2];
} Stencil;

typedef struct {
    double weight, beta, per_area[3]; /* the last is 1 / spacing^2 along Z, Y and X */
    int roughness;
} Regulariser;

/* Runs a statement for the `n` lanes from `j` on, over a whole line. */
#define FD_ALONG(width, statement) { \
        ptrdiff_t j = 0; \
        for (const ptrdiff_t n = LANES; j + n <= (width); j += n) statement; \
        const ptrdiff_t n = (width) - j; \
        if (n) statement; \
    }

#define Factors FD_NAME(Factors)
#define factors_of FD_NAME(factors_of)
#define in_use FD_NAME(in_use)
#define move_at FD_NAME(move_at)
#define divergence_at FD_NAME(divergence_at)
#define laplacian_at FD_NAME(laplacian_at)
#define field_at FD_NAME(field_at)
#define gradient_at FD_NAME(gradient_at)
#define products_at FD_NAME(products_at)
#endif

typedef struct {
    vec per_area[3], weight, beta;
} Factors;

FD_INLINE Factors factors_of(const Regulariser *r) {
    const Factors by = {{vec_all(r->per_area[0]), vec_all(r->per_area[1]), vec_all(r->per_area[2])},
                        vec_all(r->weight * (r->roughness ? 2 : 1)), vec_all(r->beta)};
    return by;
}

FD_INLINE vec in_use(vec v, ptrdiff_t n) { return n == LANES ? v : vec_select(vec_first(n), v, vec_all(0)); }

FD_INLINE void move_at(real *x, real *basis, ptrdiff_t pitch, const vec *by, ptrdiff_t slot, const real *scale,
                       real *squares, ptrdiff_t j, ptrdiff_t n) {
    vec step = {0};
    FD_UNROLLED(k, 0, FD_BASIS) step += by[k] * vec_load(basis + k * pitch, j, n);
    const vec moved = vec_load(x, j, n) + by[FD_BASIS] * vec_load(scale, j, n) * step;
    vec_store(basis + slot * pitch, j, step, n), vec_store(x, j, moved, n), vec_store(squares, j, moved * moved, n);
}

FD_ROW void FD_NAME(move_line)(void *x, void *basis, ptrdiff_t pitch, const double *coefficients, ptrdiff_t slot,
                               double share, const void *scale, void *squares, ptrdiff_t width) {
    vec by[FD_BASIS + 1];
    FD_UNROLLED(k, 0, FD_BASIS) by[k] = vec_all(coefficients[k]);
    by[FD_BASIS] = vec_all(share);
    FD_ALONG(width, move_at(x, basis, pitch, by, slot, scale, squares, j, n))
}

FD_INLINE vec divergence_at(real *blurred, const real *data, const unsigned char *trust, const real *background,
                            vec least, ptrdiff_t j, ptrdiff_t n) {
    const vec f = vec_load(data, j, n), seen = vec_load_bytes(trust, j, n);
    const vec mean = vec_max(vec_load(blurred, j, n), vec_all(0)) + vec_max(vec_load(background, j, n), least);
    const vec ratio = f / mean;
    vec_store(blurred, j, seen * (1 - ratio), n);
    return seen * mean * ((1 - ratio) + ratio * vec_log(vec_max(ratio, vec_all(1e-30))));
}

FD_ROW double FD_NAME(divergence_line)(void *blurred, const void *data, const unsigned char *trust,
                                       const void *background, double least, ptrdiff_t width) {
    const vec floor = vec_all(least);
    vec sum = {0};
    FD_ALONG(width, sum += divergence_at(blurred, data, trust, background, floor, j, n))
    return vec_sum(sum);
}

/* Minus the Laplacian. */
FD_INLINE vec laplacian_at(const Stencil *s, const Factors *by, ptrdiff_t j, ptrdiff_t n) {
    const vec twice = 2 * vec_load(s->here, j, n);
    vec sum = by->per_area[2] * (twice - vec_load(s->here, j - 1, n) - vec_load(s->here, j + 1, n));
    FD_UNROLLED(k, 0, 2) sum += by->per_area[k] * (twice - vec_load(s->behind[k], j, n) - vec_load(s->ahead[k], j, n));
    return sum;
}

FD_INLINE vec field_at(int roughness, const Stencil *x, const Factors *by, real *field, ptrdiff_t j, ptrdiff_t n) {
    if (roughness) {
        const vec laplacian = laplacian_at(x, by, j, n);
        vec_store(field, j, laplacian, n);
        return laplacian * laplacian;
    }
    const vec here = vec_load(x->here, j, n);
    vec squares = {0};
    FD_UNROLLED(k, 0, 3) {
        const vec step = (k == 2 ? vec_load(x->here, j + 1, n) : vec_load(x->ahead[k], j, n)) - here;
        squares += by->per_area[k] * step * step;
    }
    const vec norm = vec_root(squares + by->beta * by->beta);
    vec_store(field, j, 1 / norm, n);
    return in_use(norm - by->beta, n);
}

FD_ROW double FD_NAME(field_line)(const Stencil *stencil, const Regulariser *r, void *field, ptrdiff_t width) {
    const Stencil x = *stencil;
    const Factors by = factors_of(r);
    vec sum = {0};
    if (r->roughness) FD_ALONG(width, sum += field_at(1, &x, &by, field, j, n))
    else FD_ALONG(width, sum += field_at(0, &x, &by, field, j, n))
    return vec_sum(sum);
}

FD_INLINE void gradient_at(int roughness, const Stencil *x, const Stencil *field, const Factors *by, const real *pull,
                           const real *scale, real *gradient, real *change, ptrdiff_t j, ptrdiff_t n) {
    const vec here = vec_load(x->here, j, n);
    vec sum = {0};
    if (roughness) sum = laplacian_at(field, by, j, n);
    else FD_UNROLLED(k, 0, 3) {
        const vec ahead = k == 2 ? vec_load(x->here, j + 1, n) : vec_load(x->ahead[k], j, n);
        const vec behind = k == 2 ? vec_load(x->here, j - 1, n) : vec_load(x->behind[k], j, n);
        const vec before = k == 2 ? vec_load(field->here, j - 1, n) : vec_load(field->behind[k], j, n);
        sum += by->per_area[k] * ((here - ahead) * vec_load(field->here, j, n) + (here - behind) * before);
    }
    const vec g = vec_load(scale, j, n) * (2 * here * vec_load(pull, j, n) + by->weight * sum);
    vec_store(change, j, g - vec_load(gradient, j, n), n), vec_store(gradient, j, g, n);
}

FD_INLINE void products_at(const real *basis, ptrdiff_t pitch, const real *change, vec *sums, ptrdiff_t j, ptrdiff_t n) {
    const vec g = vec_load(basis + (FD_BASIS - 1) * pitch, j, n), y = vec_load(change, j, n);
    FD_UNROLLED(k, 0, FD_BASIS) {
        const vec row = vec_load(basis + k * pitch, j, n);
        sums[k] += row * g;
        if (k < FD_BASIS - 1) sums[FD_BASIS + k] += row * y;
    }
}

/* Adds to `products` those of the basis with the gradient, and then those of its other rows with the change. */
FD_ROW void FD_NAME(gradient_line)(const Stencil *root, const Stencil *of_field, const Regulariser *r, const void *pull,
                                   const void *scale, void *basis, ptrdiff_t pitch, ptrdiff_t slot, ptrdiff_t width,
                                   double *products) {
    const Stencil x = *root, field = *of_field;
    const Factors by = factors_of(r);
    real *gradient = (real *)basis + (FD_BASIS - 1) * pitch, *change = (real *)basis + (FD_MEMORY + slot) * pitch;
    if (r->roughness) FD_ALONG(width, gradient_at(1, &x, &field, &by, pull, scale, gradient, change, j, n))
    else FD_ALONG(width, gradient_at(0, &x, &field, &by, pull, scale, gradient, change, j, n))
    vec sums[2 * FD_BASIS - 1] = {{0}};
    FD_ALONG(width, products_at(basis, pitch, change, sums, j, n))
    FD_UNROLLED(k, 0, 2 * FD_BASIS - 1) products[k] += vec_folded_sum(sums[k]);
}
