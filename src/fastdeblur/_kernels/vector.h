/* A vector of floats for AVX2 and AVX-512, for the few loops that a compiler leaves bound by its divider.
 * FD_VECTOR is 0 on every other target, where callers take their portable path. */
#ifndef FD_VECTOR_H
#define FD_VECTOR_H
#include <stddef.h>

#if defined(__GNUC__) && defined(__AVX512F__)
#include <immintrin.h>
#define FD_VECTOR 16
#define FD_OP(name) _mm512_##name##_ps
typedef __m512 vec;
static inline vec vec_load_first(const float *p, ptrdiff_t n) { return _mm512_maskz_loadu_ps((1u << n) - 1, p); }
static inline void vec_store_first(float *p, vec v, ptrdiff_t n) { _mm512_mask_storeu_ps(p, (1u << n) - 1, v); }
static inline vec vec_keep_first(vec v, ptrdiff_t n) { return _mm512_maskz_mov_ps((1u << n) - 1, v); }
static inline vec vec_rough_inverse_root(vec v) { return _mm512_rsqrt14_ps(v); }
static inline vec vec_shift_in(vec v, vec previous) {
    return (vec)_mm512_alignr_epi32((__m512i)v, (__m512i)previous, 15);
}
#elif defined(__GNUC__) && defined(__AVX2__)
#include <immintrin.h>
#define FD_VECTOR 8
#define FD_OP(name) _mm256_##name##_ps
typedef __m256 vec;
static inline __m256i vec_lanes(ptrdiff_t n) {
    return _mm256_cmpgt_epi32(_mm256_set1_epi32((int)n), _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
}
static inline vec vec_load_first(const float *p, ptrdiff_t n) { return _mm256_maskload_ps(p, vec_lanes(n)); }
static inline void vec_store_first(float *p, vec v, ptrdiff_t n) { _mm256_maskstore_ps(p, vec_lanes(n), v); }
static inline vec vec_keep_first(vec v, ptrdiff_t n) { return _mm256_and_ps(v, (vec)vec_lanes(n)); }
static inline vec vec_rough_inverse_root(vec v) { return _mm256_rsqrt_ps(v); }
static inline vec vec_shift_in(vec v, vec previous) {
    return (vec)_mm256_alignr_epi8((__m256i)v, (__m256i)_mm256_permute2f128_ps(previous, v, 0x21), 12);
}
#else
#define FD_VECTOR 0
#endif

#if FD_VECTOR
#define FD_INLINE static inline __attribute__((always_inline))

/* `n` counts the lanes in use, and folds away when it is the constant FD_VECTOR. */
FD_INLINE vec vec_all(double x) { return FD_OP(set1)((float)x); }
FD_INLINE vec vec_load(const float *p, ptrdiff_t n) { return n == FD_VECTOR ? FD_OP(loadu)(p) : vec_load_first(p, n); }
FD_INLINE void vec_store(float *p, vec v, ptrdiff_t n) {
    if (n == FD_VECTOR) FD_OP(storeu)(p, v);
    else vec_store_first(p, v, n);
}

/* 2 / sqrt(max(x, floor)), to single precision by one Newton step. Callers fold the 2 into a constant. */
FD_INLINE vec vec_twice_inverse_root(vec x, vec floor) {
    x = FD_OP(max)(floor, x); /* in this order a NaN passes through */
    vec r = vec_rough_inverse_root(x);
    return r * (3.0f - x * r * r);
}

FD_INLINE double vec_sum(vec v) {
    for (int half = FD_VECTOR / 2; half >= 2; half /= 2)
        for (int k = 0; k < half; k++) v[k] += v[k + half];
    return (double)v[0] + v[1];
}

/* x = scale / sqrt(max(x, floor)) */
static inline void fd_inverse_roots(float *x, ptrdiff_t n, double scale, double floor) {
    const vec half = vec_all(scale / 2), low = vec_all(floor);
    ptrdiff_t j = 0;
    for (; j + FD_VECTOR <= n; j += FD_VECTOR)
        vec_store(x + j, half * vec_twice_inverse_root(vec_load(x + j, FD_VECTOR), low), FD_VECTOR);
    if (j < n) vec_store_first(x + j, half * vec_twice_inverse_root(vec_load_first(x + j, n - j), low), n - j);
}
#else
#define fd_inverse_roots(x, n, scale, floor) ((void)0)
#endif

/* A state that decays in a flat region reaches denormal numbers, which x86 handles a hundred times more slowly. */
#if defined(__SSE2__) || defined(_M_X64)
#include <xmmintrin.h>
static inline unsigned fd_flush_denormals(void) {
    unsigned before = _mm_getcsr();
    _mm_setcsr(before | 0x8040);
    return before;
}
static inline void fd_restore_denormals(unsigned before) { _mm_setcsr(before); }
#else
static inline unsigned fd_flush_denormals(void) { return 0; }
static inline void fd_restore_denormals(unsigned before) { (void)before; }
#endif
#endif
