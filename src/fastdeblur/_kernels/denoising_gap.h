/* The energy and the duality gap of the fused denoiser. */
#if FD_FLOAT
#define measure_channel FD_NAME(measure_channel)
#define measure_case FD_NAME(measure_case)
#endif

/* Adds |G u| and |G u| - p . G u to the sums, and leaves weight G'p in `adjoint`. The plain case measures
 * its data term on the way. */
FD_INLINE void measure_channel(Case is, const Shape *s, const Channel c, ptrdiff_t index, double weight, vec *adjoint,
                               vec *sums) {
    const ptrdiff_t count = s->count, pitch = s->pitch;
    const int last = is.plain || index == s->channels - 1;
    const vec zero = {0}, by_weight = vec_all(weight);
    vec h[3], *u = c.here.u;
    FD_DIRECTIONS(k, 0) h[k] = vec_all(is.plain ? 1 : s->per_length[k]);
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
        if (is.plain) measure_data(SQUARES, &c.here, j, by_weight * shares, sums + 2);
        else adjoint[j] = by_weight * shares;
    }
}

FD_INLINE void measure_case(Case is, const Shape *s, const Slabs *slabs, double weight, double *totals) {
    const ptrdiff_t count = s->count;
    vec *g = (vec *)slabs->ratios + 3 * s->pitch;
    FD_EACH_LINE(s, slabs, z, y) {
        vec sums[4] = {{0}}, *data = sums + 2;
        for (ptrdiff_t index = 0; index < (is.plain ? 1 : s->channels); index++) {
            const Channel c = channel_of(is, s, slabs, z, y, index);
            measure_channel(is, s, c, index, weight, g, sums);
            if (!is.plain) measure_line_of_data(s->term, c.here, count, g, data);
        }
        FD_UNROLLED(k, 0, 4) totals[4 * z + k] += vec_folded_sum(sums[k]);
    }
}

/* Adds to four totals for each slab: |G u|, |G u| - p . G u, the data term, and its share of the gap. */
FD_ROW void FD_NAME(measure_slabs)(const Shape *s, const Slabs *slabs, double weight, double *totals) {
    const int flat = s->directions == 2;
    if (flat && s->isotropic && s->plain && s->term == SQUARES)
        measure_case((Case){0, 2, 1, 1}, s, slabs, weight, totals);
    else if (flat && s->isotropic) measure_case((Case){0, 2, 0, 1}, s, slabs, weight, totals);
    else if (flat) measure_case((Case){0, 2}, s, slabs, weight, totals);
    else if (s->isotropic) measure_case((Case){0, 3, 0, 1}, s, slabs, weight, totals);
    else measure_case((Case){0, 3}, s, slabs, weight, totals);
}
