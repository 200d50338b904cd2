/* The transpose of a square of LANES vectors. */
#if FD_FLOAT
#define transpose FD_NAME(transpose)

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
