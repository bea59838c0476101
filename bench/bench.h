/* The benchmarks: each row times zolo and something else in the same run. */
#ifndef BENCH_H
#define BENCH_H

#include "../tools/program/commands.h"

#include <math.h>
#include <omp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define TOLERANCE 1e-10

typedef struct {
    bool full;             /* the whole dense grid, more repeats, and more basis sizes for SLEPc */
    const char *directory; /* for the CSV file and the plots */
    const char *gauge;     /* a MILC file in place of the generated field */
    const char *helpers;   /* where the MPI programs are */
    FILE *csv;
    int met, missed;
} session;

typedef struct {
    double seconds, error; /* NaN if there is none to give */
    double products, poles, workspace;
    zolo_method method;
} timing;

/* A ratio and what it has to be. A bound of 0 sets no target. */
typedef struct {
    double value, bound;
    bool at_most;
} target;

static inline target faster_by(timing ours, timing theirs, double bound) {
    return (target){theirs.seconds / ours.seconds, bound, false};
}
static inline target slower_by(timing ours, timing theirs, double bound) {
    return (target){ours.seconds / theirs.seconds, bound, true};
}

void print_header(session *s);
/* To the CSV file, and if `shown` to the table as well. */
void record(session *s, bool shown, const char *work, const char *against, timing ours,
            timing theirs, target t);
const char *machine_description(void);
FILE *open_output(const session *s, const char *name);

/* These stop the program if they fail. */
void require(zolo_status status);
void *allocate(double count);
double *random_reals(int64_t count);

double relative_error(int64_t count, const double *y, const double *exact);

typedef struct {
    zolo_op *op;
    zolo_function function;
    int64_t reals, ncols; /* reals in one column */
    const double *v, *exact;
    double lo, hi; /* bounds to give, or 0 */
    zolo_method method;
    double tol;  /* 0 for the default */
    int applies; /* of the one plan; 0 for one */
} workload;

/* Of its latest call. */
timing timing_of(const zolo_plan *plan);
/* One run from a new plan, into y. */
timing time_zolo(const workload *w, double *y);
/* Noise only ever adds time, so the least of several runs is kept. */
timing quicker(timing a, timing b);
static const timing never = {.seconds = INFINITY};

/* ---- Peers ---- */

/* Eigendecomposition of a dense lower triangle, kept to be applied to any number of columns. */
typedef struct {
    int64_t n;
    bool is_complex;
    double *vectors, *values, seconds;
    double one_vector_seconds;
} decomposition;

/* v <- f(A) v without forming A's eigenvectors (orders.c). It overwrites a, and returns seconds. */
double lapack_on_one_vector(zolo_scalar s, int n, void *a, zolo_function function, void *v);

decomposition decompose(const matrix *h);
/* For one column, the time is the lesser of the two ways. */
timing apply_decomposition(const decomposition *d, zolo_function function, int64_t ncols,
                           const double *v, double *y);
void decomposition_free(decomposition *d);
double function_value(zolo_function function, double x);

typedef struct {
    zolo_matvec_fn multiply;
    void *ctx;
    int64_t n;
} product;

/* The factorisation and one multiplication: a root, though not the symmetric one. */
timing cholesky(const matrix *h, int64_t ncols, const double *v);

/* Needs the workload's bounds. */
timing textbook_cg(const workload *w, product h, double *y);
timing products_alone(const workload *w, product h, double count);

/* ---- Matrices that users compute (covariance.c); both triangles are stored ---- */

/* On random points in the unit cube, with length 0.3. */
matrix kernel_matrix(int64_t n, bool is_rbf, double jitter);
/* A callback for a dense real matrix. */
int multiply_dense(void *h, int64_t ncols, const void *x, int64_t ldx, void *y, int64_t ldy);

/* That of laplacian.h (sparse_cases.c). */
typedef struct {
    int32_t *starts, *columns;
    double *values;
    zolo_op *op;
} laplacian;

laplacian laplacian_in_csr(void);
void laplacian_free(laplacian *a);

/* Runs an MPI helper with one thread on each rank. It prints seconds, error and products. */
timing run_helper(const session *s, const char *name, int ranks, int first, int second);

/* ---- The groups of rows ---- */

void bench_reading(session *s);
void bench_coefficients(session *s);
void bench_dense(session *s);
void bench_orders(session *s);
void bench_covariance(session *s);
void bench_choice(session *s);
void bench_kernels(session *s);
void bench_grid(session *s);
void bench_laplacian(session *s);
void bench_callback(session *s);
void bench_wilson(session *s);
void bench_powers(session *s);
void bench_stiff(session *s);
void bench_factors(session *s);
void bench_mpi(session *s);
/* All three functions at one size, and on one file. */
void bench_size(session *s, int64_t n);
void bench_file(session *s, const char *path, zolo_function function);

#endif
