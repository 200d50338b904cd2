/* Between the packed transform of an image and its spectrum, and the arithmetic on a line of that. packed.pyx has the
 * layouts. A line of the spectrum is `pitch` real parts and then as many imaginary ones. */
#if FD_FLOAT
typedef struct {
    ptrdiff_t half, pitch; /* half the image's width, which is at least LANES */
    const void *twist;     /* a line: -i exp(-2 pi i x / width) */
    const void *along;     /* the eigenvalue of G'G is the line's offset + along */
    double penalty;
} Spectrum;

#define Complex FD_NAME(Complex)
#define complex_at FD_NAME(complex_at)
#define streamed_at FD_NAME(streamed_at)
#define times FD_NAME(times)
#define conjugate FD_NAME(conjugate)
#define FD_EVEN_LANE(k) (2 * (k))
#define FD_ODD_LANE(k) (2 * (k) + 1)
#define FD_EVEN_BACKWARD(k) (2 * (LANES - 1 - (k)))
#define FD_ODD_BACKWARD(k) (2 * (LANES - 1 - (k)) + 1)
#define FD_ZIP_LOW(k) ((k) % 2 * LANES + (k) / 2)
#define FD_ZIP_HIGH(k) (FD_ZIP_LOW(k) + LANES / 2)
#define FD_ZIP_HIGH_BACKWARD(k) ((k) % 2 * LANES + LANES - 1 - (k) / 2)
#define FD_ZIP_LOW_BACKWARD(k) (FD_ZIP_HIGH_BACKWARD(k) - LANES / 2)
/* The vectors of half a line. The last overlaps the one before it. */
#define FD_OVER_HALF(j, half) \
    for (ptrdiff_t at = 0, j = 0; at < half; at += LANES, j = at + LANES < half ? at : half - LANES)
#endif

typedef struct {
    vec re, im;
} Complex;

FD_INLINE Complex complex_at(const void *line, ptrdiff_t pitch, ptrdiff_t j) {
    return (Complex){vec_load(line, j, LANES), vec_load(line, pitch + j, LANES)};
}

/* The same from a line of an array whose next line comes next. The processor does not foresee such short runs. */
FD_INLINE Complex streamed_at(const void *line, ptrdiff_t pitch, ptrdiff_t j) {
    __builtin_prefetch((const real *)line + 2 * (pitch + j));
    return complex_at(line, pitch, j);
}

FD_INLINE Complex times(Complex a, Complex b) {
    return (Complex){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

FD_INLINE Complex conjugate(Complex a) { return (Complex){a.re, -a.im}; }

/* With a = z(y, x) and b = conj z(-y, -x), the spectrum is a + b + twist (a - b) at x, and a + b - twist (a - b) half a
 * width further on. `mirror` is the row -y, and has a spare number at its end. */
FD_ROW void FD_NAME(unpack_line)(const Spectrum *spectrum, const void *row, void *mirror, void *line) {
    const Spectrum s = *spectrum;
    ((real *)mirror)[2 * s.half] = ((real *)mirror)[0], ((real *)mirror)[2 * s.half + 1] = ((real *)mirror)[1];
    FD_OVER_HALF(j, s.half) {
        const ptrdiff_t back = 2 * (s.half - j - LANES + 1);
        const vec a0 = vec_load(row, 2 * j, LANES), a1 = vec_load(row, 2 * j + LANES, LANES);
        const vec b0 = vec_load(mirror, back, LANES), b1 = vec_load(mirror, back + LANES, LANES);
        const Complex a = {vec_shuffle(a0, a1, FD_EVEN_LANE), vec_shuffle(a0, a1, FD_ODD_LANE)};
        const Complex b = {vec_shuffle(b0, b1, FD_EVEN_BACKWARD), vec_shuffle(b0, b1, FD_ODD_BACKWARD)};
        const Complex sum = {a.re + b.re, a.im - b.im};
        const Complex odd = times(complex_at(s.twist, s.pitch, j), (Complex){a.re - b.re, a.im + b.im});
        vec_store(line, j, sum.re + odd.re, LANES), vec_store(line, s.half + j, sum.re - odd.re, LANES);
        vec_store(line, s.pitch + j, sum.im + odd.im, LANES);
        vec_store(line, s.pitch + s.half + j, sum.im - odd.im, LANES);
    }
}

/* The inverse of unpack_line, times 4. */
FD_ROW void FD_NAME(pack_line)(const Spectrum *spectrum, void *row, void *mirror, const void *line) {
    const Spectrum s = *spectrum;
    FD_OVER_HALF(j, s.half) {
        const ptrdiff_t back = 2 * (s.half - j - LANES + 1);
        const Complex low = complex_at(line, s.pitch, j), high = complex_at(line, s.pitch, s.half + j);
        const Complex sum = {low.re + high.re, low.im + high.im}, difference = {low.re - high.re, low.im - high.im};
        const Complex odd = times(conjugate(complex_at(s.twist, s.pitch, j)), difference);
        const Complex a = {sum.re + odd.re, sum.im + odd.im}, b = {sum.re - odd.re, odd.im - sum.im};
        vec_store(row, 2 * j, vec_shuffle(a.re, a.im, FD_ZIP_LOW), LANES);
        vec_store(row, 2 * j + LANES, vec_shuffle(a.re, a.im, FD_ZIP_HIGH), LANES);
        vec_store(mirror, back, vec_shuffle(b.re, b.im, FD_ZIP_HIGH_BACKWARD), LANES);
        vec_store(mirror, back + LANES, vec_shuffle(b.re, b.im, FD_ZIP_LOW_BACKWARD), LANES);
    }
    ((real *)mirror)[0] = ((real *)mirror)[2 * s.half], ((real *)mirror)[1] = ((real *)mirror)[2 * s.half + 1];
}

/* Replaces the right side q by scale * u, where u = (q + K'v) / (K'K + penalty L). Returns |K u - v|^2. */
FD_ROW double FD_NAME(solve_line)(const Spectrum *spectrum, double offset, const void *kernel, const void *target,
                                  void *line, double scale) {
    const Spectrum s = *spectrum;
    vec misfit = {0};
    for (ptrdiff_t j = 0; j < 2 * s.half; j += LANES) {
        const Complex k = streamed_at(kernel, s.pitch, j), v = streamed_at(target, s.pitch, j);
        const Complex q = complex_at(line, s.pitch, j);
        const vec stiffness = vec_all(s.penalty * offset) + vec_all(s.penalty) * vec_load(s.along, j, LANES);
        const vec inverse = 1 / (stiffness + k.re * k.re + k.im * k.im);
        const Complex u = {inverse * (q.re + k.re * v.re + k.im * v.im), inverse * (q.im + k.re * v.im - k.im * v.re)};
        const Complex r = {k.re * u.re - v.re - k.im * u.im, k.re * u.im - v.im + k.im * u.re};
        misfit += r.re * r.re + r.im * r.im;
        vec_store(line, j, vec_all(scale) * u.re, LANES), vec_store(line, s.pitch + j, vec_all(scale) * u.im, LANES);
    }
    return vec_sum(misfit);
}
