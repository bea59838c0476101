/* Kernel and mobility matrices, beside eigendecomposition and Cholesky. */
#include "bench.h"

#include <cblas.h>
#include <complex.h>
#include <lapacke.h>

static double *random_points(int64_t count, double side) {
    double *points = allocate(3 * (double)count);
    unsigned short seed[3] = {1877, 1969, 3};
    for (int64_t i = 0; i < 3 * count; i++)
        points[i] = side * erand48(seed);
    return points;
}

static double distance(const double *x, const double *y) {
    return sqrt(pow(x[0] - y[0], 2) + pow(x[1] - y[1], 2) + pow(x[2] - y[2], 2));
}

matrix kernel_matrix(int64_t n, bool is_rbf, double jitter) {
    const matrix h = {n, n, false, allocate((double)n * (double)n)};
    double *points = random_points(n, 1 / 0.3);
#pragma omp parallel for
    for (int64_t e = 0; e < n * n; e++) {
        const double r = distance(points + e % n * 3, points + e / n * 3), s = sqrt(5) * r;
        h.values[e] = (is_rbf ? exp(-r * r / 2) : (1 + s + s * s / 3) * exp(-s)) +
                      (e % (n + 1) == 0) * jitter;
    }
    free(points);
    return h;
}

/* The Rotne-Prager-Yamakawa tensor of beads of radius 1, placed at random at a volume fraction of
 * 0.1. */
static matrix mobility_matrix(int64_t beads) {
    const int64_t n = 3 * beads;
    const matrix h = {n, n, false, allocate((double)n * (double)n)};
    double *points = random_points(beads, cbrt(4 * M_PI / 3 * (double)beads / 0.1));
    for (int64_t e = 0; e < n * n; e++) {
        const int64_t i = e % n, j = e / n;
        const double *x = points + i / 3 * 3, *y = points + j / 3 * 3, r = distance(x, y);
        const double along = r > 0 ? (x[i % 3] - y[i % 3]) * (x[j % 3] - y[j % 3]) / (r * r) : 0,
                     same = i % 3 == j % 3;
        h.values[e] = r > 2 ? 0.75 / r * ((1 + 2 / (3 * r * r)) * same + (1 - 2 / (r * r)) * along)
                            : (1 - 9 * r / 32) * same + 3 * r / 32 * along;
    }
    free(points);
    return h;
}

int multiply_dense(void *h, int64_t ncols, const void *x, int64_t ldx, void *y, int64_t ldy) {
    const int n = (int)((matrix *)h)->rows;
    const double *a = ((matrix *)h)->values;
    if (ncols == 1)
        cblas_dgemv(CblasColMajor, CblasNoTrans, n, n, 1, a, n, x, 1, 0,
                    memset(y, 0, (size_t)n * sizeof *a), 1);
    else
        cblas_dgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, n, (int)ncols, n, 1, a, n, x,
                    (int)ldx, 0, y, (int)ldy);
    return 0;
}

typedef struct {
    const char *name;
    zolo_function function;
    int64_t ncols;
    double tol, bound;
} covariance_row;

static timing best_of(int runs, const workload *w, double *y) {
    timing best = never;
    for (int run = 0; run < runs; run++)
        best = quicker(best, time_zolo(w, y));
    return best;
}

/* Without a decomposition, it is compared with Cholesky alone. */
static void run_row(session *s, const matrix *h, const decomposition *eig, covariance_row row) {
    const int64_t n = h->rows, reals = n * (h->is_complex ? 2 : 1), count = reals * row.ncols;
    double *v = random_reals(count), *y = allocate((double)count),
           *exact = eig ? allocate((double)count) : NULL;
    const timing theirs = eig ? apply_decomposition(eig, row.function, row.ncols, v, exact) : never;
    zolo_op *op;
    require(zolo_op_dense(&op, h->is_complex ? ZOLO_C128 : ZOLO_F64, n, (void *)h->values, n,
                          ZOLO_COL_MAJOR | ZOLO_LOWER));
    const timing ours = best_of(
        eig ? 4 : 1, &(workload){op, row.function, reals, row.ncols, v, exact, .tol = row.tol}, y);
    char name[96];
    (void)snprintf(name, sizeof name, "%s, %s, %g%s", row.name, name_of_function(row.function),
                   row.tol, row.ncols > 1 ? ", 16 columns" : "");
    if (eig)
        record(s, true, name, "LAPACK", ours, theirs, faster_by(ours, theirs, row.bound));
    if (!h->is_complex) {
        const timing factored = cholesky(h, row.ncols, v);
        record(s, true, name, "Cholesky", ours, factored, faster_by(ours, factored, 0));
    }
    if (!eig)
        record(s, true, "  its workspace, in MB", "", ours, (timing){NAN, NAN},
               (target){ours.workspace / 1e6});
    zolo_op_destroy(op);
    free(v);
    free(y);
    free(exact);
}

static void run_rows(session *s, matrix h, const covariance_row *rows) {
    decomposition eig = decompose(&h);
    for (; rows->name; rows++)
        run_row(s, &h, &eig, *rows);
    decomposition_free(&eig);
    matrix_free(&h);
}

/* A random phase at each point. */
static matrix with_phases(matrix real) {
    const int64_t n = real.rows;
    const matrix h = {n, n, true, allocate(2 * (double)n * (double)n)};
    double *angles = random_reals(n);
    for (int64_t e = 0; e < n * n; e++)
        ((double complex *)h.values)[e] =
            real.values[e] * cexp(I * (angles[e % n] - angles[e / n]));
    free(angles);
    matrix_free(&real);
    return h;
}

/* The error is against the stored single entries, decomposed in double. */
static void single_row(session *s) {
    enum { N = 2000 };
    matrix h = kernel_matrix(N, false, 0.1);
    float *narrow = allocate((double)N * N), *x = allocate(N), *values = allocate(N);
    double *v = random_reals(N), *exact = allocate(N);
    for (int e = 0; e < N * N; e++)
        h.values[e] = narrow[e] = (float)h.values[e];
    for (int i = 0; i < N; i++)
        v[i] = (float)v[i];
    decomposition eig = decompose(&h);
    apply_decomposition(&eig, ZOLO_SQRT, 1, v, exact);
    zolo_op *op;
    require(zolo_op_dense(&op, ZOLO_F32, N, narrow, N, ZOLO_COL_MAJOR | ZOLO_LOWER));
    timing ours = never, theirs = {0, NAN};
    for (int run = 0; run < 4; run++) {
        for (int i = 0; i < N; i++)
            x[i] = (float)v[i];
        const double start = omp_get_wtime();
        require(apply_sqrt(op, x));
        ours = quicker(ours, (timing){omp_get_wtime() - start});
    }
    for (int i = 0; i < N; i++)
        v[i] = x[i];
    ours.error = relative_error(N, v, exact);
    theirs.seconds = -omp_get_wtime();
    LAPACKE_ssyevd(LAPACK_COL_MAJOR, 'V', 'L', N, narrow, N, values);
    theirs.seconds += omp_get_wtime();
    record(s, true, "single Matern 2000 + 0.1, sqrt, 0.0001", "ssyevd", ours, theirs,
           faster_by(ours, theirs, 0));
    zolo_op_destroy(op);
    decomposition_free(&eig);
    matrix_free(&h);
    void *arrays[] = {narrow, x, values, v, exact};
    for (int i = 0; i < 5; i++)
        free(arrays[i]);
}

static void matrix_free_row(session *s) {
    enum { N = 3000 };
    matrix h = kernel_matrix(N, false, 1e-2);
    double *v = random_reals(N), *y = allocate(N);
    zolo_op *op;
    require(zolo_op_callback(&op, ZOLO_F64, N, multiply_dense, &h));
    const timing ours = time_zolo(&(workload){op, ZOLO_INVSQRT, N, 1, v, .tol = 1e-8}, y);
    record(s, true, "matrix-free Matern 3000, invsqrt: products", "", ours, (timing){NAN, NAN},
           (target){ours.products, 300, true});
    zolo_op_destroy(op);
    matrix_free(&h);
    free(v);
    free(y);
}

void bench_covariance(session *s) {
    run_rows(s, kernel_matrix(4000, false, 1e-2),
             (covariance_row[]){{"Matern 4000 + 1e-2", ZOLO_INVSQRT, 1, 1e-6, 25},
                                {"Matern 4000 + 1e-2", ZOLO_SQRT, 16, 1e-6, 18},
                                {0}});
    run_rows(s, kernel_matrix(4000, true, 1e-4),
             (covariance_row[]){{"RBF 4000 + 1e-4", ZOLO_SQRT, 1, 1e-6, 25},
                                {"RBF 4000 + 1e-4", ZOLO_SQRT, 16, 1e-6, 18},
                                {0}});
    run_rows(s, mobility_matrix(1300),
             (covariance_row[]){{"mobility of 1300 beads", ZOLO_SQRT, 1, 1e-8, 40}, {0}});
    run_rows(s, with_phases(kernel_matrix(2000, false, 1e-2)),
             (covariance_row[]){{"complex Matern 2000 + 1e-2", ZOLO_SQRT, 1, 1e-6, 0}, {0}});
    single_row(s);
    matrix_free_row(s);
    matrix large = kernel_matrix(12000, false, 1e-2);
    run_row(s, &large, NULL, (covariance_row){"Matern 12000 + 1e-2", ZOLO_SQRT, 1, 1e-6, 0});
    matrix_free(&large);
}
