/* One vector register of `real`, in the vector extensions of GCC and Clang. each_precision.h includes this twice.
 * Intrinsics appear only where x86 has a shortcut; the portable form stands beside each. */
#undef LANES
#undef FD_EACH
#undef FD_OP
#if FD_FLOAT
typedef float real;
typedef int32_t bits __attribute__((vector_size(FD_BYTES)));
#define LANES (FD_BYTES / 4)
#define FD_OP(name) FD_X86(name##_ps)
#else
typedef double real;
typedef int64_t bits __attribute__((vector_size(FD_BYTES)));
#define LANES (FD_BYTES / 8)
#define FD_OP(name) FD_X86(name##_pd)
#endif
typedef real vec __attribute__((vector_size(FD_BYTES)));

#if LANES == 2
#define FD_EACH(f) FD_EACH_2(f, 0)
#elif LANES == 4
#define FD_EACH(f) FD_EACH_4(f, 0)
#elif LANES == 8
#define FD_EACH(f) FD_EACH_8(f, 0)
#else
#define FD_EACH(f) FD_EACH_16(f, 0)
#endif

#if FD_FLOAT /* these macros serve both precisions */
#define vec_all FD_NAME(vec_all)
#define vec_first FD_NAME(vec_first)
#define vec_select FD_NAME(vec_select)
#define vec_load FD_NAME(vec_load)
#define vec_load_bytes FD_NAME(vec_load_bytes)
#define vec_store FD_NAME(vec_store)
#define vec_max FD_NAME(vec_max)
#define vec_min FD_NAME(vec_min)
#define vec_root FD_NAME(vec_root)
#define vec_inverse_root FD_NAME(vec_inverse_root)
#define vec_quick_root FD_NAME(vec_quick_root)
#define vec_log FD_NAME(vec_log)
#define vec_sum FD_NAME(vec_sum)
#define vec_folded_sum FD_NAME(vec_folded_sum)

/* Lane k of the result is lane source(k) of a and b laid end to end. */
#ifdef __clang__
#define vec_shuffle(a, b, source) __builtin_shufflevector(a, b, FD_EACH(source))
#else
#define vec_shuffle(a, b, source) __builtin_shuffle(a, b, (bits){FD_EACH(source)})
#endif
#define FD_LANE(k) (k)
#define FD_FIRST_LANE(k) 0
#define FD_LANE_BEFORE(k) (LANES - 1 + (k))
#define FD_LANE_AFTER(k) (1 + (k))
#define FD_OTHER_PAIR(k) ((k) ^ 2)
#define FD_OTHER_FOUR(k) ((k) ^ 4)
#define FD_OTHER_EIGHT(k) ((k) ^ 8)

/* v moved up one lane, with the last lane of `before` in front. */
#define vec_shift_in(v, before) vec_shuffle(before, v, FD_LANE_BEFORE)
/* v moved down one lane, with the first lane of `after` at the end. */
#define vec_shift_out(v, after) vec_shuffle(v, after, FD_LANE_AFTER)
#endif

FD_INLINE vec vec_all(double x) {
    vec v = {(real)x};
    return vec_shuffle(v, v, FD_FIRST_LANE);
}

/* A mask of the first n lanes; n may be negative, or more than there are. */
FD_INLINE bits vec_first(ptrdiff_t n) { return (bits)((vec){FD_EACH(FD_LANE)} < (real)n); }

FD_INLINE vec vec_select(bits mask, vec a, vec b) {
#if FD_BYTES == 16 && defined(FD_X86) /* GCC 12 crashes on the portable form for doubles with SSE2 alone */
    return FD_OP(or)(FD_OP(and)((vec)mask, a), FD_OP(andnot)((vec)mask, b));
#else
    return (vec)((mask & (bits)a) | (~mask & (bits)b));
#endif
}

/* n, from 0 to LANES, counts the lanes in use; the others load as zero. The test folds away for a constant n. */
FD_INLINE vec vec_load(const void *from, ptrdiff_t j, ptrdiff_t n) {
    const real *p = (const real *)from + j;
    vec v = {0};
    if (n == LANES) __builtin_memcpy(&v, p, sizeof v);
#if FD_BYTES == 64
    else v = FD_OP(maskz_loadu)((1u << n) - 1, p);
#elif FD_BYTES == 32
    else v = FD_OP(maskload)(p, (__m256i)vec_first(n));
#else
    else for (int k = 0; k < LANES - 1; k++) v[k] = k < n ? p[k] : 0;
#endif
    return v;
}

FD_INLINE vec vec_load_bytes(const unsigned char *from, ptrdiff_t j, ptrdiff_t n) {
#if FD_FLOAT && FD_BYTES == 32
    if (n == LANES) return _mm256_cvtepi32_ps(_mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i *)(from + j))));
#elif FD_FLOAT && FD_BYTES == 64
    if (n == LANES) return _mm512_cvtepi32_ps(_mm512_cvtepu8_epi32(_mm_loadu_si128((const __m128i *)(from + j))));
#endif
    vec v = {0};
    for (int k = 0; k < LANES; k++) v[k] = k < n ? from[j + k] : 0;
    return v;
}

FD_INLINE void vec_store(void *to, ptrdiff_t j, vec v, ptrdiff_t n) {
    real *p = (real *)to + j;
    typedef real unaligned __attribute__((vector_size(FD_BYTES), aligned(sizeof(real))));
    if (n == LANES) *(unaligned *)p = v;
#if FD_BYTES == 64
    else FD_OP(mask_storeu)(p, (1u << n) - 1, v);
#else /* the masked store of AVX2 is microcode on AMD */
    else for (int k = 0; k < LANES - 1; k++) if (k < n) p[k] = v[k];
#endif
}

/* A NaN in x passes through both. */
#ifdef FD_X86
FD_INLINE vec vec_max(vec x, vec low) { return FD_OP(max)(low, x); }
FD_INLINE vec vec_min(vec x, vec high) { return FD_OP(min)(high, x); }
FD_INLINE vec vec_root(vec x) { return FD_OP(sqrt)(x); }
#else
FD_INLINE vec vec_max(vec x, vec low) { return vec_select((bits)(low > x), low, x); }
FD_INLINE vec vec_min(vec x, vec high) { return vec_select((bits)(high < x), high, x); }
FD_INLINE vec vec_root(vec x) {
    for (int k = 0; k < LANES; k++) x[k] = FD_FLOAT ? __builtin_sqrtf((float)x[k]) : (real)__builtin_sqrt(x[k]);
    return x;
}
#endif

/* 1 / sqrt(x). For floats on x86 it is the processor's estimate, good to 4e-4, and unless `rough` one Newton step. */
FD_INLINE vec vec_inverse_root(vec x, int rough) {
#if FD_FLOAT && defined(FD_X86)
#if FD_BYTES == 64
    vec r = FD_OP(rsqrt14)(x);
#else
    vec r = FD_OP(rsqrt)(x);
#endif
    return rough ? r : (real)0.5 * r * (3 - x * r * r);
#else
    return 1 / vec_root(x);
#endif
}

/* sqrt(x) to within a few rounding errors. A wide vector of floats takes half as long so as by the instruction. */
FD_INLINE vec vec_quick_root(vec x) {
#if FD_FLOAT && FD_BYTES == 64
    const vec r = vec_inverse_root(vec_max(x, vec_all(__FLT_MIN__)), 1), root = x * r;
    return root + (real)0.5 * r * (x - root * root);
#else
    return vec_root(x);
#endif
}

/* The logarithm of a positive normal number x = 2^e m, with m near 1, from the series of 2 atanh((m - 1) / (m + 1)). */
FD_INLINE vec vec_log(vec x) {
    const int digits = FD_FLOAT ? 23 : 52;
    bits exponent = ((bits)x - (bits)vec_all(0.7071067811865476)) >> digits;
    vec m = (vec)((bits)x - exponent * (((bits){0} + 1) << digits)), s = (m - 1) / (m + 1), series = {0};
    for (int k = FD_FLOAT ? 9 : 21; k > 0; k -= 2) series = series * (s * s) + (real)(2.0 / k);
    return s * series + __builtin_convertvector(exponent, vec) * (real)0.6931471805599453;
}

FD_INLINE double vec_sum(vec v) {
    double sum = 0;
    for (int k = 0; k < LANES; k += 2) sum += v[k] + v[k + 1];
    return sum;
}

/* The same in the vector's own precision, which is several times as quick. */
FD_INLINE real vec_folded_sum(vec v) {
#if LANES > 8
    v += vec_shuffle(v, v, FD_OTHER_EIGHT);
#endif
#if LANES > 4
    v += vec_shuffle(v, v, FD_OTHER_FOUR);
#endif
#if LANES > 2
    v += vec_shuffle(v, v, FD_OTHER_PAIR);
#endif
    return v[0] + v[1];
}
