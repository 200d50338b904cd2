/* A state that decays in a flat region reaches denormal numbers, which x86 handles a hundred times more slowly. */
#ifdef __SSE2__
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
