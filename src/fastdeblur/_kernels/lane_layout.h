/* A line of pixels in the lane-transposed layout, over `count` vectors, so that each lane holds one run of it: pixel x is lane x / count of
 * vector x % count. Neighbours along the line are then neighbouring vectors, and with an even count every vector has
 * one colour of the chequerboard. Lanes beyond the end of the line hold zero. */
#if FD_FLOAT
#define transpose FD_NAME(transpose)
#define transpose_square FD_NAME(transpose_square)

/* Of two vectors, the even blocks of `size` lanes, and the odd ones. */
#define FD_EVEN(k, size) ((k) & (size) ? LANES + (k) - (size) : (k))
#define FD_ODD(k, size) ((k) & (size) ? LANES + (k) : (k) + (size))
#define FD_EVEN_1(k) FD_EVEN(k, 1)
#define FD_EVEN_2(k) FD_EVEN(k, 2)
#define FD_EVEN_4(k) FD_EVEN(k, 4)
#define FD_EVEN_8(k) FD_EVEN(k, 8)
#define FD_ODD_1(k) FD_ODD(k, 1)
#define FD_ODD_2(k) FD_ODD(k, 2)
#define FD_ODD_4(k) FD_ODD(k, 4)
#define FD_ODD_8(k) FD_ODD(k, 8)
/* Two vectors interleaved: the first two of every four lanes, and the last two. */
#define FD_ZIP_FIRST(k) ((k) % 2 * LANES + (k) / 4 * 4 + (k) % 4 / 2)
#define FD_ZIP_LAST(k) (FD_ZIP_FIRST(k) + 2)

#define FD_LANES(k) FD_UNROLLED(k, 0, LANES)
#define FD_MIX(v, distance, first, second) \
    FD_LANES(i) if (!(i & distance)) { \
        const vec a = v[i], b = v[i | distance]; \
        v[i] = vec_shuffle(a, b, first), v[i | distance] = vec_shuffle(a, b, second); \
    }
#endif

/* The shuffles are those that take one instruction. */
FD_INLINE void transpose(vec *v) {
#if FD_FLOAT
    FD_MIX(v, 2, FD_ZIP_FIRST, FD_ZIP_LAST)
    FD_MIX(v, 1, FD_ZIP_FIRST, FD_ZIP_LAST)
#else
    FD_MIX(v, 1, FD_EVEN_1, FD_ODD_1)
#if LANES > 2
    FD_MIX(v, 2, FD_EVEN_2, FD_ODD_2)
#endif
#endif
#if LANES > 4
    FD_MIX(v, 4, FD_EVEN_4, FD_ODD_4)
#endif
#if LANES > 8
    FD_MIX(v, 8, FD_EVEN_8, FD_ODD_8)
#endif
}

/* Moves the vectors from j to j + LANES to or from the line. `whole` promises that each of their lanes is a pixel. */
FD_INLINE void transpose_square(int back, int whole, real *line, vec *transposed, ptrdiff_t width, ptrdiff_t count, ptrdiff_t j) {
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
