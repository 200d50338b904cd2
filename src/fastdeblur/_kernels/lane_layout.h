/* The lane-transposed layout of a line of pixels in `count` vectors. Each lane holds one run of it: pixel x is lane
 * x / count of vector x % count. Neighbours along the line are then neighbouring vectors, and with an even count every
 * vector has one colour of the chequerboard. Lanes beyond the end of the line hold zero. */
#include "transpose.h"

#if FD_FLOAT
#define transpose_square FD_NAME(transpose_square)
#endif

/* Moves the vectors from j to j + LANES to or from the line. `whole` promises that each of their lanes is a pixel. */
FD_INLINE void transpose_square(int back, int whole, real *line, vec *transposed, ptrdiff_t width, ptrdiff_t count,
                                ptrdiff_t j) {
    vec v[LANES];
    if (back) {
        FD_LANES(i) v[i] = whole || j + i < count ? transposed[j + i] : (vec){0};
        transpose(v);
    }
    FD_LANES(lane) {
        const ptrdiff_t x = lane * count + j, left = width - x < count - j ? width - x : count - j;
        const ptrdiff_t n = whole || left > LANES ? LANES : left < 0 ? 0 : left;
        if (back) vec_store(line, n ? x : 0, v[lane], n);
        else v[lane] = vec_load(line, n ? x : 0, n);
    }
    if (!back) {
        transpose(v);
        FD_LANES(i) if (whole || j + i < count) transposed[j + i] = v[i];
    }
}

/* Copies a line to its transposed form or `back` from it. */
FD_ROW void FD_NAME(transpose_line)(void *line, void *transposed, ptrdiff_t width, ptrdiff_t count, int back) {
    const ptrdiff_t full = width - (LANES - 1) * count; /* the vectors whose last lane is a pixel */
    ptrdiff_t j = 0;
    if (back) for (; j + LANES <= full; j += LANES) transpose_square(1, 1, line, transposed, width, count, j);
    else for (; j + LANES <= full; j += LANES) transpose_square(0, 1, line, transposed, width, count, j);
    for (; j < count; j += LANES) /* the last square overlaps the one before it, which spares short stores */
        transpose_square(back, 0, line, transposed, width, count, j + LANES > count && j ? count - LANES : j);
}
