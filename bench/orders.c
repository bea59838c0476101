/* One vector on fresh random matrices, beside the quickest way that LAPACK has: tridiagonalise,
 * call ?stedc, and reflect only the vector. */
#include "bench.h"

#include <cblas.h>
#include <lapacke.h>

#define BY_TYPE(s, real_name, complex_name, ...)                                                   \
    ((s) == ZOLO_F32   ? LAPACKE_s##real_name##_work(LAPACK_COL_MAJOR, __VA_ARGS__)                \
     : (s) == ZOLO_F64 ? LAPACKE_d##real_name##_work(LAPACK_COL_MAJOR, __VA_ARGS__)                \
     : (s) == ZOLO_C64 ? LAPACKE_c##complex_name##_work(LAPACK_COL_MAJOR, __VA_ARGS__)             \
                       : LAPACKE_z##complex_name##_work(LAPACK_COL_MAJOR, __VA_ARGS__))

static bool is_single(zolo_scalar s) { return s == ZOLO_F32 || s == ZOLO_C64; }
static int reals_in(zolo_scalar s) { return s == ZOLO_C64 || s == ZOLO_C128 ? 2 : 1; }

static double real_at(zolo_scalar s, const void *x, int64_t i) {
    return is_single(s) ? ((const float *)x)[i] : ((const double *)x)[i];
}

static void set_real(zolo_scalar s, void *x, int64_t i, double value) {
    if (is_single(s))
        ((float *)x)[i] = (float)value;
    else
        ((double *)x)[i] = value;
}

/* The real and imaginary parts of a vector are two rows. */
static void rotate(zolo_scalar s, enum CBLAS_TRANSPOSE op, int n, const void *z, const void *x,
                   void *y) {
    const int rows = reals_in(s);
    if (is_single(s))
        cblas_sgemm(CblasColMajor, CblasNoTrans, op, rows, n, n, 1, x, rows, z, n, 0, y, rows);
    else
        cblas_dgemm(CblasColMajor, CblasNoTrans, op, rows, n, n, 1, x, rows, z, n, 0, y, rows);
}

/* Its memory is faulted in beforehand. With the least workspace, ?ormtr reflects one by one, which
 * is the quicker for one vector. */
double lapack_on_one_vector(zolo_scalar s, int n, void *a, zolo_function function, void *v) {
    const int length = n * n + 64 * n + 5000, count = 5 * n + 3;
    void *work = allocate(2.0 * length), *z = allocate((double)n * n), *values = allocate(n),
         *off = allocate(n), *tau = allocate(2.0 * n), *components = allocate(2.0 * n),
         *integers = allocate(count);
    memset(work, 1, (size_t)length * sizeof(double));
    memset(z, 1, (size_t)n * (size_t)n * sizeof(double));
    const double start = omp_get_wtime();
    BY_TYPE(s, sytrd, hetrd, 'L', n, a, n, values, off, tau, work, length);
    if (is_single(s) ? LAPACKE_sstedc_work(LAPACK_COL_MAJOR, 'I', n, values, off, z, n, work,
                                           length, integers, count)
                     : LAPACKE_dstedc_work(LAPACK_COL_MAJOR, 'I', n, values, off, z, n, work,
                                           length, integers, count)) {
        fputs("bench: LAPACK's eigendecomposition failed\n", stderr);
        exit(1);
    }
    BY_TYPE(s, ormtr, unmtr, 'L', 'L', reals_in(s) == 2 ? 'C' : 'T', n, 1, a, n, tau, v, n, work,
            1);
    rotate(s, CblasNoTrans, n, z, v, components);
    for (int i = 0; i < n * reals_in(s); i++)
        set_real(s, components, i,
                 real_at(s, components, i) *
                     function_value(function, real_at(s, values, i / reals_in(s))));
    rotate(s, CblasTrans, n, z, components, v);
    BY_TYPE(s, ormtr, unmtr, 'L', 'L', 'N', n, 1, a, n, tau, v, n, work, 1);
    const double seconds = omp_get_wtime() - start;
    void *arrays[] = {work, z, values, off, tau, components, integers};
    for (size_t i = 0; i < sizeof arrays / sizeof *arrays; i++)
        free(arrays[i]);
    return seconds;
}

static void *random_entries(zolo_scalar s, int64_t count) {
    double *entries = random_reals(count * reals_in(s));
    void *typed = allocate((double)(count * reals_in(s)));
    for (int64_t i = 0; i < count * reals_in(s); i++)
        set_real(s, typed, i, entries[i]);
    free(entries);
    return typed;
}

static void race_once(zolo_scalar s, int n, timing *ours, timing *theirs) {
    const int reals = n * reals_in(s);
    void *h = random_entries(s, (int64_t)n * n), *v = random_entries(s, n),
         *y = memcpy(allocate(reals), v, (size_t)reals * sizeof(double));
    for (int64_t i = 0; reals_in(s) == 2 && i < n; i++)
        set_real(s, h, 2 * i * (n + 1) + 1, 0);
    zolo_op *op;
    zolo_plan *plan;
    const double start = omp_get_wtime();
    require(zolo_op_dense(&op, s, n, h, n, ZOLO_COL_MAJOR | ZOLO_LOWER));
    require(zolo_plan_create(&plan, op, ZOLO_SGN));
    require(zolo_plan_apply(plan, 1, v, n, v, n));
    *ours = timing_of(plan);
    zolo_plan_destroy(plan);
    zolo_op_destroy(op);
    ours->seconds = omp_get_wtime() - start;
    *theirs = (timing){lapack_on_one_vector(s, n, h, ZOLO_SGN, y), NAN};
    double apart = 0, square = 0;
    for (int i = 0; i < reals; i++) {
        apart += pow(real_at(s, v, i) - real_at(s, y, i), 2);
        square += pow(real_at(s, y, i), 2);
    }
    ours->error = sqrt(apart / square);
    free(h);
    free(v);
    free(y);
}

static int by_time(const void *a, const void *b) {
    const double first = ((const timing *)a)->seconds, second = ((const timing *)b)->seconds;
    return (first > second) - (first < second);
}

void bench_orders(session *s) {
    enum { ORDERS = 7, MOST_DRAWS = 201 };
    const int orders[ORDERS] = {10, 50, 100, 200, 500, 1000, 2000},
              draws[ORDERS] = {201, 201, 101, 41, 11, 5, 3};
    const double targets[2][ORDERS] = {{1, 2, 2, 2, 2, 3, 4.5}, {1, 1.2, 1.2, 1.2, 1.2, 1.5, 1.5}};
    const char *const types[] = {"float", "double", "complex float", "complex double"};
    for (int i = 0; i < ORDERS; i++)
        for (zolo_scalar scalar = ZOLO_F32; scalar <= ZOLO_C128; scalar++) {
            timing ours[MOST_DRAWS], theirs[MOST_DRAWS];
            for (int draw = 0; draw < draws[i]; draw++)
                race_once(scalar, orders[i], &ours[draw], &theirs[draw]);
            qsort(ours, (size_t)draws[i], sizeof *ours, by_time);
            qsort(theirs, (size_t)draws[i], sizeof *theirs, by_time);
            char name[64];
            (void)snprintf(name, sizeof name, "random %d, sgn, %s", orders[i],
                           types[scalar - ZOLO_F32]);
            const int median = draws[i] / 2;
            record(s, true, name, "LAPACK", ours[median], theirs[median],
                   faster_by(ours[median], theirs[median], targets[is_single(scalar)][i]));
        }
}
