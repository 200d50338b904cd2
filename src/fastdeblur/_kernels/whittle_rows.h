/* The sums of one Fisher-scoring step. whittle.pyx has the model. Only float32 is used. */
#if FD_FLOAT
/* exp(x) = 2^n exp(r) with |r| <= log(2) / 2, by Taylor's series. x is kept within 60 of 0. */
FD_INLINE vec exponential(vec x) {
    x = vec_min(vec_max(x, vec_all(-60)), vec_all(60));
    const bits n = __builtin_convertvector(x * 1.442695041f + 127.5f, bits);
    const vec r = x - __builtin_convertvector(n - 127, vec) * 0.6931471806f;
    vec series = vec_all(1);
    FD_UNROLLED(k, 0, 6) series = 1 + series * r * (1.0f / (6 - k));
    return series * (vec)(n << 23);
}

/* `features` has five rows of n numbers, and n is a multiple of 16. `sums` gets the cost, the 7 scores, and the lower
 * triangle of the information matrix by rows. */
FD_ROW void fisher_sums(const float *power, const float *blur, const float *features, ptrdiff_t n, const double *theta,
                        float noise, double *sums) {
    vec total[36] = {{0}};
    float t[6];
    for (int k = 0; k < 6; k++) t[k] = theta[k];
    for (ptrdiff_t j = 0; j < n; j += LANES) {
        vec x[7] = {vec_all(1)}, exponent = vec_all(t[0]);
        FD_UNROLLED(k, 1, 6) exponent += t[k] * (x[k] = vec_load(features + (k - 1) * n, j, LANES));
        const vec scene = vec_load(blur, j, LANES) * exponential(exponent), inverse = 1 / (scene + noise);
        const vec ratio = vec_load(power, j, LANES) * inverse, share = scene * inverse;
        FD_UNROLLED(k, 0, 6) x[k] *= share;
        x[6] = noise * inverse;
        total[0] += ratio + vec_log(scene + noise);
        FD_UNROLLED(k, 0, 7) {
            total[1 + k] += x[k] * (ratio - 1);
            FD_UNROLLED(m, 0, 7) if (m <= k) total[8 + k * (k + 1) / 2 + m] += x[k] * x[m];
        }
    }
    for (int k = 0; k < 36; k++) sums[k] = vec_sum(total[k]) / n;
}
#endif
