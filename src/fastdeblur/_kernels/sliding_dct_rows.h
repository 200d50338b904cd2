/* Wiener's filter in sliding cosine transforms. sliding_dct.pyx describes the arguments.
 * Each lane of a vector works on a tile of its own, so a transform needs no shuffle. The blocks of one row share their
 * transforms down the columns, forward and back. */
#include "transpose.h"

#if FD_FLOAT
typedef struct {
    char *start;
    ptrdiff_t plane, row; /* strides in bytes */
} Planes;

typedef struct {
    Planes data, pilot, out;
    ptrdiff_t depth, height, width, tile_height;
    const void *mix, *unmix, *variances, *window, *scales;
    ptrdiff_t scale_rows, scale_columns;
    int keeps_mean;
} Filter;

#define FD_TILE_WIDTH 64
/* A tile reads up to 12 columns beyond each side, in whole vectors. Two more spread the rows over the cache. */
#define FD_READ_WIDTH 98
#define FD_SCRATCH_VECTORS (7 * 16 * FD_READ_WIDTH + FD_READ_WIDTH)

static inline ptrdiff_t mirrored(ptrdiff_t i, ptrdiff_t n) {
    while (i < 0 || i >= n) i = i < 0 ? -1 - i : 2 * n - 1 - i;
    return i;
}

static inline ptrdiff_t within(ptrdiff_t i, ptrdiff_t n) { return i < 0 ? 0 : i < n ? i : n - 1; }

/* cos(pi k / 32), from k = 0 to 16. */
static const double fd_cosines[17] = {
    1.0, 0.9951847266721969, 0.9807852804032304, 0.9569403357322088, 0.9238795325112867, 0.881921264348355,
    0.8314696123025452, 0.773010453362737, 0.7071067811865476, 0.6343932841636455, 0.5555702330196023,
    0.4713967368259978, 0.38268343236508984, 0.29028467725446233, 0.19509032201612833, 0.09801714032956077, 0.0};

FD_INLINE double cosine_of(int k) {
    k %= 64, k = k > 32 ? 64 - k : k;
    return k > 16 ? -fd_cosines[32 - k] : fd_cosines[k];
}

#define dct FD_NAME(dct)
#define inverse_dct FD_NAME(inverse_dct)
#define mirrored_load FD_NAME(mirrored_load)
#define read_row FD_NAME(read_row)
#define add_row FD_NAME(add_row)
#define filter_blocks FD_NAME(filter_blocks)
#define filter_tiles FD_NAME(filter_tiles)
#endif

/* The DCT-II without its factors. The differences of mirrored pairs give the odd coefficients, and their sums the rest. */
FD_INLINE void dct(const int n, vec *x, vec *out) {
    FD_UNROLLED(level, 0, 4) {
        const int m = n >> level, half = m / 2;
        vec odd[8];
        FD_UNROLLED(i, 0, 8) if (i < half) odd[i] = x[i] - x[m - 1 - i], x[i] += x[m - 1 - i];
        FD_UNROLLED(k, 0, 8) if (k < half) {
            vec sum = (real)cosine_of((2 * k + 1) * 16 / m) * odd[0];
            FD_UNROLLED(i, 1, 8) if (i < half) sum += (real)cosine_of((2 * i + 1) * (2 * k + 1) * 16 / m) * odd[i];
            out[(2 * k + 1) << level] = sum;
        }
    }
    out[0] = x[0];
}

/* Its transpose, which inverts it once the coefficients have their factors. */
FD_INLINE void inverse_dct(const int n, const vec *in, vec *x) {
    x[0] = in[0];
    FD_UNROLLED(back, 0, 4) {
        const int level = 3 - back, m = n >> level, half = m / 2;
        FD_UNROLLED(i, 0, 8) if (i < half) {
            vec sum = (real)cosine_of((2 * i + 1) * 16 / m) * in[1 << level];
            FD_UNROLLED(k, 1, 8)
                if (k < half) sum += (real)cosine_of((2 * i + 1) * (2 * k + 1) * 16 / m) * in[(2 * k + 1) << level];
            x[m - 1 - i] = x[i] - sum, x[i] += sum;
        }
    }
}

FD_ROW vec mirrored_load(const real *line, ptrdiff_t at, ptrdiff_t width) {
    vec v;
    for (int k = 0; k < LANES; k++) v[k] = line[mirrored(at + k, width)];
    return v;
}

/* The mixed planes at `row` below each lane's top, from `margin` before its left side. */
FD_ROW void read_row(const Filter *f, const Planes *planes, const ptrdiff_t *tops, const ptrdiff_t *lefts,
                     ptrdiff_t row, ptrdiff_t margin, vec *out) {
    const char *lines[LANES];
    for (int i = 0; i < LANES; i++) lines[i] = planes->start + mirrored(tops[i] + row, f->height) * planes->row;
    for (ptrdiff_t x = 0; x < FD_TILE_WIDTH + 2 * margin; x += LANES) {
        vec v[LANES] = {{0}};
        for (ptrdiff_t z = 0; z < f->depth; z++) {
            const real share = ((const real *)f->mix)[z];
            FD_UNROLLED(i, 0, LANES) {
                const real *line = (const real *)(lines[i] + z * planes->plane);
                const ptrdiff_t at = lefts[i] - margin + x;
                const int inside = at >= 0 && at + LANES <= f->width;
                v[i] += share * (inside ? vec_load(line, at, LANES) : mirrored_load(line, at, f->width));
            }
        }
        transpose(v);
        FD_UNROLLED(i, 0, LANES) out[x + i] = v[i];
    }
}

/* Adds sums / weights to the output of the first `count` lanes, and clears both. */
FD_ROW void add_row(const Filter *f, const ptrdiff_t *tops, const ptrdiff_t *lefts, int count, ptrdiff_t row, vec *sums,
                    vec *weights) {
    for (ptrdiff_t x = 0; x < FD_TILE_WIDTH; x += LANES) {
        vec v[LANES];
        FD_UNROLLED(i, 0, LANES) v[i] = sums[x + i] / weights[x + i], sums[x + i] = weights[x + i] = (vec){0};
        transpose(v);
        for (int i = 0; row >= 0 && i < count; i++) {
            const ptrdiff_t at = lefts[i] + x, n = f->width - at < LANES ? f->width - at : LANES;
            for (ptrdiff_t z = 0; n > 0 && tops[i] + row < f->height && z < f->depth; z++) {
                char *line = f->out.start + z * f->out.plane + (tops[i] + row) * f->out.row;
                const vec more = ((const real *)f->unmix)[z] * v[i];
                if (n == LANES) vec_store(line, at, vec_load(line, at, LANES) + more, LANES);
                else vec_store(line, at, vec_load(line, at, n) + more, n);
            }
        }
    }
}

/* One block in each lane. `z`, `p` and `sums` have a row of FD_READ_WIDTH for each frequency down the columns. */
FD_INLINE void filter_blocks(const int n, const Filter *f, const vec *z, const vec *p, vec scale, vec *sums,
                             vec *weights) {
    const real *variances = f->variances, *window = f->window;
    vec filtered[16][16], noise = {0};
    for (int k = 0; k < n; k++) {
        vec x[16], data[16], pilot[16];
        FD_UNROLLED(j, 0, n) x[j] = p[k * FD_READ_WIDTH + j];
        dct(n, x, pilot);
        FD_UNROLLED(j, 0, n) x[j] = z[k * FD_READ_WIDTH + j];
        dct(n, x, data);
        FD_UNROLLED(j, 0, n) {
            const real factor = (real)((k ? 2.0 : 1.0) * (j ? 2.0 : 1.0) / (n * n)), variance = variances[k * n + j];
            const vec power = factor * pilot[j] * pilot[j];
            const vec gain = !j && !k && f->keeps_mean ? vec_all(1) : power / (power + variance * scale);
            noise += gain * gain * variance;
            data[j] *= factor * gain;
        }
        inverse_dct(n, data, filtered[k]);
    }
    const vec weight = 1 / (scale * (noise + (f->keeps_mean ? 0 : variances[0])));
    FD_UNROLLED(j, 0, n) {
        const vec by = weight * window[j];
        for (int k = 0; k < n; k++) sums[k * FD_READ_WIDTH + j] += by * filtered[k][j];
        weights[j] += by;
    }
}

FD_INLINE void filter_tiles(const int n, const Filter *f, ptrdiff_t first, vec *scratch) {
    const int stride = n / 4, margin = n - stride, plane = n * FD_READ_WIDTH;
    const ptrdiff_t across = (f->width + FD_TILE_WIDTH - 1) / FD_TILE_WIDTH;
    const ptrdiff_t left = across * ((f->height + f->tile_height - 1) / f->tile_height) - first;
    const int count = left < LANES ? left : LANES;
    /* The rings hold row r of the tile at r modulo n. */
    vec *rings[2] = {scratch, scratch + plane}, *columns[2] = {scratch + 2 * plane, scratch + 3 * plane};
    vec *out = scratch + 4 * plane, *out_weights = out + plane, *sums = out + 2 * plane, *weights = out + 3 * plane;
    ptrdiff_t tops[LANES], lefts[LANES];
    for (int i = 0; i < LANES; i++) {
        const ptrdiff_t tile = first + (i < count ? i : 0);
        tops[i] = tile / across * f->tile_height, lefts[i] = tile % across * FD_TILE_WIDTH;
    }
    __builtin_memset(out, 0, 2 * plane * sizeof(vec));
    for (ptrdiff_t y = -margin; y < f->tile_height; y += stride) {
        for (int which = 0; which < 2; which++) {
            vec *ring = rings[which];
            for (ptrdiff_t r = y == -margin ? y : y + margin; r < y + n; r++)
                read_row(f, which ? &f->pilot : &f->data, tops, lefts, r, margin, ring + (r & (n - 1)) * FD_READ_WIDTH);
            for (int x = 0; x < FD_TILE_WIDTH + 2 * margin; x++) {
                vec values[16], cosines[16];
                FD_UNROLLED(i, 0, n) values[i] = ring[((y + i) & (n - 1)) * FD_READ_WIDTH + x];
                dct(n, values, cosines);
                FD_UNROLLED(k, 0, n) columns[which][k * FD_READ_WIDTH + x] = cosines[k];
            }
        }
        vec scales[FD_TILE_WIDTH / 4 + 3]; /* from four pixels before the tile */
        for (int i = 0; i < LANES; i++) {
            const real *row = (const real *)f->scales + within((tops[i] + y + n / 2) / 4, f->scale_rows) * f->scale_columns;
            for (int c = 0; c < FD_TILE_WIDTH / 4 + 3; c++) scales[c][i] = row[within(lefts[i] / 4 + c - 1, f->scale_columns)];
        }
        __builtin_memset(sums, 0, (plane + FD_READ_WIDTH) * sizeof(vec));
        for (int x = 0; x < FD_TILE_WIDTH + margin; x += stride) {
            const vec scale = scales[(x - margin + n / 2 + 4) / 4];
            filter_blocks(n, f, columns[0] + x, columns[1] + x, scale, sums + x, weights + x);
        }
        for (int x = 0; x < FD_TILE_WIDTH; x++) {
            vec cosines[16], values[16];
            FD_UNROLLED(k, 0, n) cosines[k] = sums[k * FD_READ_WIDTH + margin + x];
            inverse_dct(n, cosines, values);
            FD_UNROLLED(i, 0, n) {
                const ptrdiff_t at = ((y + i) & (n - 1)) * FD_READ_WIDTH + x;
                out[at] += ((const real *)f->window)[i] * values[i];
                out_weights[at] += ((const real *)f->window)[i] * weights[margin + x];
            }
        }
        for (ptrdiff_t r = y; r < y + stride; r++) {
            const ptrdiff_t at = (r & (n - 1)) * FD_READ_WIDTH;
            add_row(f, tops, lefts, count, r, out + at, out_weights + at);
        }
    }
}

FD_ROW void FD_NAME(filter_small)(const Filter *f, ptrdiff_t first, void *scratch) { filter_tiles(8, f, first, scratch); }
FD_ROW void FD_NAME(filter_large)(const Filter *f, ptrdiff_t first, void *scratch) { filter_tiles(16, f, first, scratch); }
