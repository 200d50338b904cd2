/* Compiles the header named by FD_ROWS twice, with `real` as float and as double, on the vectors of vector.h.
 * A function defined there as FD_NAME(f) is called from Cython as FD_CALL(f, sizeof(real), ...). */
#include <stddef.h>
#include <stdint.h>

#if defined(__AVX512F__)
#define FD_BYTES 64
#define FD_X86(name) _mm512_##name
#elif defined(__AVX2__)
#define FD_BYTES 32
#define FD_X86(name) _mm256_##name
#elif defined(__SSE2__)
#define FD_BYTES 16
#define FD_X86(name) _mm_##name
#else
#define FD_BYTES 16
#endif
#ifdef FD_X86
#include <immintrin.h>
#endif

#define FD_INLINE static inline __attribute__((always_inline))
#define FD_ROW static __attribute__((noinline, unused)) /* so that each loop has all the registers to itself */
#define FD_CALL(name, size, ...) ((size) == 4 ? name##_float(__VA_ARGS__) : name##_double(__VA_ARGS__))

/* A loop of a few turns, whose number is known once its function is inlined. Its arrays then live in registers. */
#ifdef __clang__
#define FD_UNROLLED(k, from, to) _Pragma("clang loop unroll(full)") for (int k = from; k < to; k++)
#else
#define FD_UNROLLED(k, from, to) _Pragma("GCC unroll 16") for (int k = from; k < to; k++)
#endif

/* f(0), f(1), ... for each lane. */
#define FD_EACH_2(f, k) f(k), f(k + 1)
#define FD_EACH_4(f, k) FD_EACH_2(f, k), FD_EACH_2(f, k + 2)
#define FD_EACH_8(f, k) FD_EACH_4(f, k), FD_EACH_4(f, k + 4)
#define FD_EACH_16(f, k) FD_EACH_8(f, k), FD_EACH_8(f, k + 8)

#define real FD_NAME(fd_real)
#define vec FD_NAME(fd_vec)
#define bits FD_NAME(fd_bits)

#define FD_FLOAT 1
#define FD_NAME(name) name##_float
#include "vector.h"
#include FD_ROWS
#undef FD_FLOAT
#undef FD_NAME

#define FD_FLOAT 0
#define FD_NAME(name) name##_double
#include "vector.h"
#include FD_ROWS

#undef real
#undef vec
#undef bits
