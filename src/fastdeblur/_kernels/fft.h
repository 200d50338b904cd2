/* A complex FFT made for convolution. Each vector lane is a line of its own, with the real and imaginary parts in
 * separate vectors, so a butterfly needs no shuffle. It decimates in frequency forward and in time backward, in place,
 * so nothing is reordered: the spectrum lies in digit-reversed order. Neither direction is scaled. */
#if FD_FLOAT
/* operators/fft_plan.py makes the tables. A plan with no stage leaves its lines as they are. */
typedef struct {
    ptrdiff_t n, stages;
    const int *radices, *place; /* frequency k lies at place[k] */
    const void *twiddles;       /* n pairs for the stages, then the n roots of unity */
} Plan;

static inline Plan plan_of(const int *table, const void *twiddles) {
    return (Plan){table[0], table[1], table + 2 + table[0], table + 2, twiddles};
}

/* Shorter transforms stay in the first-level cache, and go stage by stage. */
#define FD_CACHED_BYTES 16384
#define FD_LARGEST_RADIX 383

#define Complex FD_NAME(Complex)
#define prefetch FD_NAME(prefetch)
#define plus FD_NAME(plus)
#define minus FD_NAME(minus)
#define scaled FD_NAME(scaled)
#define times FD_NAME(times)
#define conjugate FD_NAME(conjugate)
#define quarter_turn FD_NAME(quarter_turn)
#define butterfly_4 FD_NAME(butterfly_4)
#define butterfly FD_NAME(butterfly)
#define twiddled FD_NAME(twiddled)
#define stage_of FD_NAME(stage_of)
#define stage_forward FD_NAME(stage_forward)
#define stage_inverse FD_NAME(stage_inverse)
#define prime_stage FD_NAME(prime_stage)
#define stages_from FD_NAME(stages_from)
#define fft FD_NAME(fft)
#define fft_planes FD_NAME(fft_planes)
#endif

typedef struct {
    vec re, im;
} Complex;

/* The processor foresees no jump from one block of a spectrum to the next. */
FD_INLINE void prefetch(const void *start, ptrdiff_t count) {
    for (size_t at = 0; at < count * sizeof(Complex); at += 64) __builtin_prefetch((const char *)start + at, 0, 2);
}

FD_INLINE Complex plus(Complex a, Complex b) { return (Complex){a.re + b.re, a.im + b.im}; }
FD_INLINE Complex minus(Complex a, Complex b) { return (Complex){a.re - b.re, a.im - b.im}; }
FD_INLINE Complex scaled(Complex a, vec by) { return (Complex){a.re * by, a.im * by}; }
FD_INLINE Complex times(Complex a, Complex b) {
    return (Complex){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}
FD_INLINE Complex conjugate(Complex a) { return (Complex){a.re, -a.im}; }
FD_INLINE Complex quarter_turn(Complex a, int inverse) {
    return inverse ? (Complex){-a.im, a.re} : (Complex){a.im, -a.re};
}

FD_INLINE void butterfly_4(Complex *x, int step, int inverse) {
    const Complex p = plus(x[0], x[2 * step]), q = minus(x[0], x[2 * step]);
    const Complex r = plus(x[step], x[3 * step]), s = quarter_turn(minus(x[step], x[3 * step]), inverse);
    x[0] = plus(p, r), x[step] = plus(q, s), x[2 * step] = minus(p, r), x[3 * step] = minus(q, s);
}

FD_INLINE void butterfly(Complex *x, int radix, int inverse) {
    if (radix == 2) {
        const Complex first = x[0];
        x[0] = plus(first, x[1]), x[1] = minus(first, x[1]);
    } else if (radix == 3) {
        const Complex sum = plus(x[1], x[2]), middle = minus(x[0], scaled(sum, vec_all(0.5)));
        const Complex side = scaled(quarter_turn(minus(x[1], x[2]), inverse), vec_all(0.86602540378443865));
        x[0] = plus(x[0], sum), x[1] = plus(middle, side), x[2] = minus(middle, side);
    } else if (radix == 4) {
        butterfly_4(x, 1, inverse);
    } else if (radix == 5) {
        const vec cos_1 = vec_all(0.30901699437494742), cos_2 = vec_all(-0.80901699437494742);
        const vec sin_1 = vec_all(0.95105651629515357), sin_2 = vec_all(0.58778525229247313);
        const Complex a = plus(x[1], x[4]), b = plus(x[2], x[3]), c = minus(x[1], x[4]), d = minus(x[2], x[3]);
        const Complex p = plus(plus(x[0], scaled(a, cos_1)), scaled(b, cos_2));
        const Complex q = plus(plus(x[0], scaled(a, cos_2)), scaled(b, cos_1));
        const Complex r = quarter_turn(plus(scaled(c, sin_1), scaled(d, sin_2)), inverse);
        const Complex s = quarter_turn(minus(scaled(c, sin_2), scaled(d, sin_1)), inverse);
        x[0] = plus(x[0], plus(a, b)), x[1] = plus(p, r), x[4] = minus(p, r), x[2] = plus(q, s), x[3] = minus(q, s);
    } else {
        const vec half_root = vec_all(0.70710678118654752);
        butterfly_4(x, 2, inverse), butterfly_4(x + 1, 2, inverse);
        const Complex even[4] = {x[0], x[2], x[4], x[6]};
        const Complex odd[4] = {x[1], scaled(plus(x[3], quarter_turn(x[3], inverse)), half_root),
                                quarter_turn(x[5], inverse),
                                scaled(minus(quarter_turn(x[7], inverse), x[7]), half_root)};
        FD_UNROLLED(k, 0, 4) x[k] = plus(even[k], odd[k]), x[k + 4] = minus(even[k], odd[k]);
    }
}

/* One butterfly on numbers that lie `step` apart. `w` holds its twiddles as pairs; NULL stands for ones. */
FD_INLINE void twiddled(Complex *x, ptrdiff_t step, const real *w, int has_twiddles, int radix, int inverse) {
    Complex t[8];
    FD_UNROLLED(k, 0, radix) {
        t[k] = x[k * step];
        if (inverse && k && has_twiddles) t[k] = times(t[k], (Complex){vec_all(w[2 * k - 2]), -vec_all(w[2 * k - 1])});
    }
    butterfly(t, radix, inverse);
    FD_UNROLLED(k, 0, radix) {
        if (!inverse && k && has_twiddles) t[k] = times(t[k], (Complex){vec_all(w[2 * k - 2]), vec_all(w[2 * k - 1])});
        x[k * step] = t[k];
    }
}

/* One stage over `count` transforms of `length` elements, each element being a run of `run` numbers. */
FD_INLINE void stage_of(int radix, int inverse, Complex *x, ptrdiff_t count, ptrdiff_t length, ptrdiff_t run,
                        const real *w) {
    const ptrdiff_t step = length / radix * run;
    if (step == 1) {
        for (ptrdiff_t i = 0; i < count; i++) twiddled(x + i * radix, 1, w, 0, radix, inverse);
        return;
    }
    for (ptrdiff_t i = 0; i < count; i++, x += radix * step) {
        const real *own = w;
        for (ptrdiff_t j = 0, left = run; j < step; j++) {
            twiddled(x + j, step, own, 1, radix, inverse);
            if (--left == 0) left = run, own += 2 * radix - 2;
        }
    }
}

#define FD_STAGE(name, inverse) \
    FD_ROW void name(int radix, Complex *x, ptrdiff_t count, ptrdiff_t length, ptrdiff_t run, const real *w) { \
        switch (radix) { \
            case 2: stage_of(2, inverse, x, count, length, run, w); break; \
            case 3: stage_of(3, inverse, x, count, length, run, w); break; \
            case 4: stage_of(4, inverse, x, count, length, run, w); break; \
            case 5: stage_of(5, inverse, x, count, length, run, w); break; \
            default: stage_of(8, inverse, x, count, length, run, w); \
        } \
    }
FD_STAGE(stage_forward, 0)
FD_STAGE(stage_inverse, 1)

/* The same for a prime radix above 5, by the sums of the definition. */
FD_ROW void prime_stage(const Plan *plan, int radix, int inverse, Complex *x, ptrdiff_t count, ptrdiff_t length,
                        ptrdiff_t run, const real *w) {
    const ptrdiff_t step = length / radix * run, n = plan->n, stride = n / radix;
    const real *roots = (const real *)plan->twiddles + 2 * n;
    Complex t[FD_LARGEST_RADIX];
    for (ptrdiff_t i = 0; i < count * step; i++) {
        Complex *own = x + i / step * radix * step + i % step;
        const real *turns = w + i % step / run * (2 * radix - 2);
#define FD_TURN(k) (Complex){vec_all(turns[2 * (k) - 2]), vec_all(turns[2 * (k) - 1])}
        Complex total = t[0] = own[0];
        for (int k = 1; 2 * k < radix; k++) {
            Complex a = own[k * step], b = own[(radix - k) * step];
            if (inverse) a = times(a, conjugate(FD_TURN(k))), b = times(b, conjugate(FD_TURN(radix - k)));
            t[k] = plus(a, b), t[radix - k] = minus(b, a), total = plus(total, t[k]);
        }
        own[0] = total;
        for (int q = 1; 2 * q < radix; q++) {
            Complex even = t[0], odd = {{0}};
            for (ptrdiff_t k = 1, at = q * stride; 2 * k < radix; k++, at += q * stride, at -= at >= n ? n : 0) {
                even = plus(even, scaled(t[k], vec_all(roots[2 * at])));
                odd = plus(odd, scaled(t[radix - k], vec_all(roots[2 * at + 1])));
            }
            const Complex a = plus(even, quarter_turn(odd, 0)), b = minus(even, quarter_turn(odd, 0));
            own[q * step] = inverse ? b : times(a, FD_TURN(q));
            own[(radix - q) * step] = inverse ? a : times(b, FD_TURN(radix - q));
        }
    }
}

/* The stages from one on, for `count` transforms of the length that is left. `w` holds that stage's twiddles. */
FD_ROW void stages_from(const Plan *plan, ptrdiff_t stage, int inverse, Complex *x, ptrdiff_t count, ptrdiff_t length,
                        ptrdiff_t run, const real *w) {
    if (stage == plan->stages) return;
    const int radix = plan->radices[stage];
    const ptrdiff_t part = length / radix, parts = count * radix;
    const ptrdiff_t at_once = count * length * run * sizeof(Complex) > FD_CACHED_BYTES && part > 8 ? 1 : parts;
    const int is_prime = radix > 5 && radix != 8;
    if (!inverse && is_prime) prime_stage(plan, radix, 0, x, count, length, run, w);
    else if (!inverse) stage_forward(radix, x, count, length, run, w);
    for (ptrdiff_t i = 0; i < parts; i += at_once)
        stages_from(plan, stage + 1, inverse, x + i * part * run, at_once, part, run, w + 2 * (length - part));
    if (inverse && is_prime) prime_stage(plan, radix, 1, x, count, length, run, w);
    else if (inverse) stage_inverse(radix, x, count, length, run, w);
}

FD_INLINE void fft(const Plan *plan, int inverse, Complex *x, ptrdiff_t run) {
    stages_from(plan, 0, inverse, x, 1, plan->n, run, plan->twiddles);
}

/* The transform along Z and Y of one block of a spectrum. `plans` are those of Z, Y and X. */
FD_ROW void fft_planes(const Plan *plans, int inverse, void *block) {
    if (!inverse) fft(plans, 0, block, plans[1].n);
    for (ptrdiff_t z = 0; z < plans[0].n; z++) fft(plans + 1, inverse, (Complex *)block + z * plans[1].n, 1);
    if (inverse) fft(plans, 1, block, plans[1].n);
}
