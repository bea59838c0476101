/* What zolo is compared with. */
#include "bench.h"

#include <cblas.h>
#include <lapacke.h>

double function_value(zolo_function function, double x) {
    return function == ZOLO_SGN    ? copysign(1, x)
           : function == ZOLO_SQRT ? sqrt(fmax(x, 0))
                                   : 1 / sqrt(x);
}

/* With the workspace that its own query returns, ?heevd applies its reflections one by one.
 * ?unmqr's blocks take this much more. */
static int workspace_for(int n, int squares) { return squares * n * n + 6 * n + 1 + 64 * n + 4160; }

/* The copy that LAPACK overwrites is not timed. */
decomposition decompose(const matrix *h) {
    const int n = (int)h->rows;
    const double reals = (double)n * n * (h->is_complex ? 2 : 1);
    decomposition d = {n, h->is_complex, allocate(reals), allocate(n), INFINITY, INFINITY};
    const int length = workspace_for(n, h->is_complex ? 1 : 2), real_length = workspace_for(n, 2),
              count = 5 * n + 3;
    void *work = allocate(2.0 * length), *real_work = allocate(h->is_complex ? real_length : 1),
         *integers = allocate(count);
    for (double spent = 0, runs = 0; spent < 0.3 && runs < 20; runs++) {
        double *v = random_reals(2 * (int64_t)n);
        d.one_vector_seconds =
            fmin(d.one_vector_seconds,
                 lapack_on_one_vector(h->is_complex ? ZOLO_C128 : ZOLO_F64, n,
                                      memcpy(d.vectors, h->values, (size_t)reals * sizeof(double)),
                                      ZOLO_SGN, v));
        free(v);
        void *a = memcpy(d.vectors, h->values, (size_t)reals * sizeof(double));
        const double start = omp_get_wtime();
        if (h->is_complex ? LAPACKE_zheevd_work(LAPACK_COL_MAJOR, 'V', 'L', n, a, n, d.values, work,
                                                length, real_work, real_length, integers, count)
                          : LAPACKE_dsyevd_work(LAPACK_COL_MAJOR, 'V', 'L', n, a, n, d.values, work,
                                                length, integers, count)) {
            fputs("bench: LAPACK's eigendecomposition failed\n", stderr);
            exit(1);
        }
        const double seconds = omp_get_wtime() - start;
        d.seconds = fmin(d.seconds, seconds);
        spent += seconds;
    }
    free(work);
    free(real_work);
    free(integers);
    return d;
}

static void rotate(const decomposition *d, enum CBLAS_TRANSPOSE op, int ncols, const double *x,
                   double *y) {
    const int n = (int)d->n;
    const double one[2] = {1, 0}, zero[2] = {0, 0};
    if (d->is_complex)
        cblas_zgemm(CblasColMajor, op, CblasNoTrans, n, ncols, n, one, d->vectors, n, x, n, zero, y,
                    n);
    else if (ncols == 1)
        cblas_dgemv(CblasColMajor, op, n, n, 1, d->vectors, n, x, 1, 0, y, 1);
    else
        cblas_dgemm(CblasColMajor, op, CblasNoTrans, n, ncols, n, 1, d->vectors, n, x, n, 0, y, n);
}

timing apply_decomposition(const decomposition *d, zolo_function function, int64_t ncols,
                           const double *v, double *y) {
    const int64_t parts = d->is_complex ? 2 : 1, reals = d->n * parts;
    double *components = allocate((double)(reals * ncols)), *image = allocate((double)reals);
    const double start = omp_get_wtime();
    rotate(d, CblasConjTrans, (int)ncols, v, components);
    for (int64_t i = 0; i < reals; i++)
        image[i] = function_value(function, d->values[i / parts]);
    for (int64_t c = 0; c < ncols; c++)
        for (int64_t i = 0; i < reals; i++)
            components[c * reals + i] *= image[i];
    rotate(d, CblasNoTrans, (int)ncols, components, y);
    const timing t = {.seconds = fmin(d->seconds + omp_get_wtime() - start,
                                      ncols == 1 ? d->one_vector_seconds : INFINITY),
                      .error = NAN};
    free(components);
    free(image);
    return t;
}

void decomposition_free(decomposition *d) {
    free(d->vectors);
    free(d->values);
}

timing products_alone(const workload *w, product h, double count) {
    double *x = memcpy(allocate((double)w->reals), w->v, (size_t)w->reals * sizeof *x),
           *y = allocate((double)w->reals);
    h.multiply(h.ctx, 1, x, h.n, y, h.n);
    const double start = omp_get_wtime();
    for (int i = 0; i < (int)count; i++)
        h.multiply(h.ctx, 1, x, h.n, y, h.n);
    const timing t = {.seconds = omp_get_wtime() - start, .error = NAN, .products = count};
    free(x);
    free(y);
    return t;
}

enum { MOST_POLES = 200 };

/* Jegerlehner's multi-shift CG on level-1 BLAS, for invsqrt on H and for sgn on H^2. It is given
 * every fair advantage: one summed solution, and each shift dropped as soon as the spectrum's
 * bounds show that the rest of its term cannot matter. */
timing textbook_cg(const workload *w, product h, double *y) {
    const double start = omp_get_wtime();
    const bool is_sgn = w->function == ZOLO_SGN;
    const int n = (int)w->reals;
    zolo_rational *rational;
    double constant, shifts[MOST_POLES], residues[MOST_POLES], zeta[MOST_POLES] = {0},
                                                               zeta_before[MOST_POLES] = {0};
    int poles;
    require(zolo_rational_from_tolerance(&rational, w->function, 0, w->lo, w->hi, TOLERANCE / 4));
    require(zolo_rational_partial_fractions(rational, &constant, NULL, &poles, shifts, residues));
    zolo_rational_destroy(rational);

    double *r = allocate((double)n * (4 + poles)), *q = r + n, *half = q + n, *sum = half + n,
           *p = sum + n;
    cblas_dcopy(n, w->v, 1, r, 1);
    cblas_daxpy(n, constant, r, 1, sum, 1);
    for (int j = 0; j < poles; j++) {
        cblas_dcopy(n, r, 1, p + (ptrdiff_t)j * n, 1);
        zeta[j] = zeta_before[j] = 1;
    }
    double rr = cblas_ddot(n, r, 1, r, 1), alpha_before = 1, beta = 0, products = is_sgn;
    const double allowed = TOLERANCE * sqrt(rr) * (is_sgn ? 1 : 1 / sqrt(w->hi / 2));
    for (int active = poles; active > 0;) {
        h.multiply(h.ctx, 1, p, h.n, is_sgn ? half : q, h.n);
        if (is_sgn)
            h.multiply(h.ctx, 1, half, h.n, q, h.n);
        products += 1 + is_sgn;
        cblas_daxpy(n, shifts[0], p, 1, q, 1);
        const double alpha = rr / cblas_ddot(n, p, 1, q, 1), rr_before = rr, beta_before = beta;
        cblas_daxpy(n, -alpha, q, 1, r, 1);
        rr = cblas_ddot(n, r, 1, r, 1);
        beta = rr / rr_before;
        double bound = 0;
        for (int j = 0; j < active; j++) {
            const double ratio =
                zeta_before[j] * alpha_before /
                (alpha * beta_before * (zeta_before[j] - zeta[j]) +
                 zeta_before[j] * alpha_before * (1 + (shifts[j] - shifts[0]) * alpha));
            double *direction = p + (ptrdiff_t)j * n;
            zeta_before[j] = zeta[j];
            zeta[j] *= ratio;
            cblas_daxpy(n, residues[j] * alpha * ratio, direction, 1, sum, 1);
            cblas_dscal(n, beta * ratio * ratio, direction, 1);
            cblas_daxpy(n, zeta[j], r, 1, direction, 1);
            const double x = is_sgn ? fmax(w->lo, sqrt(shifts[j])) : w->lo;
            const double rest = residues[j] * zeta[j] * sqrt(rr) *
                                (is_sgn ? x / (x * x + shifts[j]) : 1 / (x + shifts[j]));
            bound += rest;
            active -= j == active - 1 && rest < allowed / (4 * poles);
        }
        alpha_before = alpha;
        active = bound < allowed * 0.7 ? 0 : active;
    }
    if (is_sgn)
        h.multiply(h.ctx, 1, sum, h.n, y, h.n);
    else
        cblas_dcopy(n, sum, 1, y, 1);
    free(r);
    const double seconds = omp_get_wtime() - start;
    return (timing){
        .seconds = seconds, .error = relative_error(n, y, w->exact), .products = products};
}

timing cholesky(const matrix *h, int64_t ncols, const double *v) {
    const int n = (int)h->rows;
    double *factor =
        memcpy(allocate((double)n * n), h->values, (size_t)n * (size_t)n * sizeof *factor);
    double *y = memcpy(allocate((double)n * (double)ncols), v, (size_t)(n * ncols) * sizeof *y);
    const double start = omp_get_wtime();
    const bool definite = LAPACKE_dpotrf_work(LAPACK_COL_MAJOR, 'L', n, factor, n) == 0;
    cblas_dtrmm(CblasColMajor, CblasLeft, CblasLower, CblasNoTrans, CblasNonUnit, n, (int)ncols, 1,
                factor, n, y, n);
    const timing t = {definite ? omp_get_wtime() - start : NAN, NAN};
    free(factor);
    free(y);
    return t;
}
