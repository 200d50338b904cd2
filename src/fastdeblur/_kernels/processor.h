/* The instruction sets that the processor offers. */
#if defined(__x86_64__) && !defined(_MSC_VER)
static int fd_has_avx2(void) { return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"); }
static int fd_has_avx512(void) {
    return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") &&
           __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512bw");
}
#elif defined(_M_X64)
#include <intrin.h>
static int fd_has_avx2(void) {
    const int needed = (1 << 12) | (1 << 27) | (1 << 28); /* FMA, OSXSAVE, AVX */
    int registers[4];
    __cpuid(registers, 1);
    if ((registers[2] & needed) != needed || (_xgetbv(0) & 6) != 6) return 0;
    __cpuidex(registers, 7, 0);
    return (registers[1] >> 5) & 1;
}
static int fd_has_avx512(void) { return 0; } /* MSVC does not build that set */
#else
static int fd_has_avx2(void) { return 0; }
static int fd_has_avx512(void) { return 0; }
#endif
