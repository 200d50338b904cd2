/* Levinson's recursion for a batch of Hermitian Toeplitz systems, one in each lane. */
#if FD_FLOAT
#define FD_BATCH(b) _Pragma("omp simd") for (int b = 0; b < LANES; b++)
#define Batch FD_NAME(Batch)
#define toeplitz_solve FD_NAME(toeplitz_solve)
#endif

typedef struct {
    double re[LANES], im[LANES];
} Batch;

/* Solves sum_j t(i - j) x(j) = y(i) for i, j < n, with t(0) raised by the share `damping` of itself. The matrices are
 * positive definite, and t(-k) = conj t(k). `work` holds 2 n batches. */
FD_ROW void toeplitz_solve(ptrdiff_t n, const Batch *restrict t, const Batch *restrict y, Batch *restrict x,
                           Batch *restrict work, double damping) {
    Batch *old = work, *a = work + n; /* the solution for the right side (pivot, 0, 0, ...), with a(0) = 1 */
    double pivot[LANES], least[LANES];
    FD_BATCH(b) {
        least[b] = damping * t[0].re[b] + 1e-300, pivot[b] = t[0].re[b] + least[b];
        a[0].re[b] = 1, a[0].im[b] = 0;
        x[0].re[b] = y[0].re[b] / pivot[b], x[0].im[b] = y[0].im[b] / pivot[b];
    }
    for (ptrdiff_t k = 1; k < n; k++) {
        Batch turn = {{0}}, rest = y[k], *spare = old;
        old = a, a = spare;
        for (ptrdiff_t j = 0; j < k; j++)
            FD_BATCH(b) {
                const double re = t[k - j].re[b], im = t[k - j].im[b];
                turn.re[b] -= re * old[j].re[b] - im * old[j].im[b];
                turn.im[b] -= re * old[j].im[b] + im * old[j].re[b];
                rest.re[b] -= re * x[j].re[b] - im * x[j].im[b], rest.im[b] -= re * x[j].im[b] + im * x[j].re[b];
            }
        FD_BATCH(b) {
            turn.re[b] /= pivot[b], turn.im[b] /= pivot[b];
            pivot[b] *= 1 - turn.re[b] * turn.re[b] - turn.im[b] * turn.im[b];
            pivot[b] = pivot[b] > least[b] ? pivot[b] : least[b];
            rest.re[b] /= pivot[b], rest.im[b] /= pivot[b];
            old[k].re[b] = old[k].im[b] = x[k].re[b] = x[k].im[b] = 0;
        }
        for (ptrdiff_t j = 0; j <= k; j++)
            FD_BATCH(b) {
                const double re = old[j].re[b] + turn.re[b] * old[k - j].re[b] + turn.im[b] * old[k - j].im[b];
                const double im = old[j].im[b] + turn.im[b] * old[k - j].re[b] - turn.re[b] * old[k - j].im[b];
                a[j].re[b] = re, a[j].im[b] = im;
                x[k - j].re[b] += rest.re[b] * re + rest.im[b] * im;
                x[k - j].im[b] += rest.im[b] * re - rest.re[b] * im;
            }
    }
}
