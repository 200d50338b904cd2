/* The fused denoiser's window: where its lines lie, and how they are filled.
 *
 * Lines are transposed as in lane_layout.h. Those of one place lie `pitch` vectors apart, channel after channel: u, f,
 * the components of p for the directions X, Z and Y, any scale, and for counts the background. Each has a spare
 * vector before it and after it. */
#if FD_FLOAT
typedef struct {
    ptrdiff_t channels, directions, arrays, height, width, count, pitch, slots;
    ptrdiff_t place, inflow;    /* the vectors of a place, and of what it leaves for the next one along Z or Y */
    ptrdiff_t beyond;           /* where, in reals, the first lane past the end of a line is */
    int isotropic, plain, term; /* plain is one channel with square pixels */
    double per_length[3];
} Shape;

/* The slabs from `start` to `stop`, of those from `first` to `last` that one step covers. */
typedef struct {
    ptrdiff_t start, stop, first, last, slot; /* `slot` is that of `start` in the window, which is a ring */
    void *window, *zeros;                     /* `zeros` is the place behind the first, whose u nothing reads */
    void *stage;  /* the dual step along X, zero at the last pixel; any inflow along Y; a slab of that along Z */
    void *ratios; /* scratch: a line for each direction, and one more */
    void *box;    /* a line for each end */
} Slabs;

/* What the compiler knows of a case. The step of one that is not plain reads `isotropic` from the shape. */
typedef struct {
    int term, directions, plain, isotropic, rough;
} Case;

#define FD_DIRECTIONS(k, from) FD_UNROLLED(k, from, is.directions)
#define FD_EACH_LINE(s, slabs, z, y) \
    for (ptrdiff_t z = slabs->start; z < slabs->stop; z++) \
        for (ptrdiff_t y = 0; y < (is.directions == 3 ? s->height : 1); y++)

#define Channel FD_NAME(Channel)
#define pixels_of FD_NAME(pixels_of)
#define channel_of FD_NAME(channel_of)
#endif

/* One channel of one line. The arrays are indexed by direction. */
typedef struct {
    Pixels here, before;                          /* `before` lies behind along Z */
    vec *ahead[3], *behind[3], *scale_ahead[3];   /* at the end of Z or Y, a line lies ahead of itself */
    vec *inflow[3], *pulls[3];                    /* what the line behind left: its flux, and in a box its pull */
    vec *p[3], *dual_x, *ratios[3];
} Channel;

FD_INLINE Pixels pixels_of(const Shape *s, vec *u, void *box) {
    vec *scale = u + (2 + s->directions) * s->pitch;
    return (Pixels){u, u + s->pitch, scale, scale + s->pitch, box, (vec *)box + s->pitch};
}

FD_INLINE Channel channel_of(Case is, const Shape *s, const Slabs *slabs, ptrdiff_t z, ptrdiff_t y, ptrdiff_t index) {
    const ptrdiff_t pitch = s->pitch, slab = is.directions == 3 ? s->height * s->place : s->place;
    const ptrdiff_t round = s->slots * slab;
    const ptrdiff_t unwound = slabs->slot + z - slabs->start, slot = unwound < s->slots ? unwound : unwound - s->slots;
    vec *u = (vec *)slabs->window + slot * slab + y * s->place + index * s->arrays * pitch;
    vec *zeros = (vec *)slabs->zeros + index * s->arrays * pitch;
    Channel c = {pixels_of(s, u, slabs->box), .dual_x = slabs->stage};
    c.ahead[0] = u + 1;
    c.ahead[1] = z + 1 == slabs->last ? u : u + slab - (slot + 1 == s->slots ? round : 0);
    c.ahead[2] = y + 1 == s->height ? u : u + s->place;
    c.behind[1] = z == slabs->first ? zeros : u - slab + (slot == 0 ? round : 0);
    c.behind[2] = y == 0 ? zeros : u - s->place;
    c.before = pixels_of(s, c.behind[1], slabs->box);
    c.inflow[2] = c.dual_x + (1 + index) * pitch, c.inflow[1] = c.inflow[2] + (y + s->directions - 2) * s->inflow;
    FD_DIRECTIONS(k, 1) c.pulls[k] = c.inflow[k] + s->channels * pitch;
    FD_DIRECTIONS(k, 0) {
        c.p[k] = u + (2 + k) * pitch, c.scale_ahead[k] = c.ahead[k] + (2 + s->directions) * pitch;
        c.ratios[k] = (vec *)slabs->ratios + (s->isotropic ? 0 : k * pitch);
    }
    return c;
}

/* Completes a channel of a place that has entered the window. A `fresh` one starts from the least of the data term,
 * and p = 0. `observed`, if given, is a line that is zero at the channel's unobserved pixels. */
FD_ROW void FD_NAME(enter_line)(const Shape *s, void *u, void *box, int fresh, void *observed) {
    const Pixels at = pixels_of(s, u, box);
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

/* A line that is `value` at its first `width` pixels, and zero beyond. */
FD_ROW void FD_NAME(fill_line)(void *line, ptrdiff_t count, double value, ptrdiff_t width) {
    const ptrdiff_t lanes = width / count, longer = width % count;
    for (ptrdiff_t j = 0; j < count; j++)
        ((vec *)line)[j] = vec_select(vec_first(lanes + (j < longer)), vec_all(value), vec_all(0));
}

/* A line of bytes as reals. */
FD_ROW void FD_NAME(widen_line)(const void *restrict flags, void *restrict line, ptrdiff_t width) {
    const unsigned char *from = flags;
    real *to = line;
    ptrdiff_t x = 0;
    for (; x + 64 <= width; x += 64) /* a fixed length, which GCC vectorises even at -O2 */
        for (int k = 0; k < 64; k++) to[x + k] = from[x + k];
    for (; x < width; x++) to[x] = from[x];
}
