/* The sparse factorisation, beside SuiteSparse's own. */
#include "bench.h"

#ifdef ZOLO_HAVE_SUITESPARSE

#include <cholmod.h>
#include <umfpack.h>

typedef struct {
    int32_t n, *starts, *columns;
    double *values;
    zolo_op *op;
} lattice;

/* Hopping on a square, with a diagonal of `level` plus uniform disorder. */
static lattice make_lattice(int32_t side, double level, double disorder) {
    const int32_t n = side * side;
    lattice a = {n, allocate(n), allocate(3.0 * n), allocate(5.0 * n)};
    unsigned short seed[3] = {1, 2, 3};
    int32_t count = 0;
    for (int32_t i = 0; i < n; i++) {
        const int32_t neighbours[] = {i - side, i % side ? i - 1 : -1, i,
                                      (i + 1) % side ? i + 1 : -1, i + side};
        a.starts[i] = count;
        for (int k = 0; k < 5; k++)
            if (neighbours[k] >= 0 && neighbours[k] < n) {
                a.columns[count] = neighbours[k];
                a.values[count++] = k == 2 ? level + disorder * (erand48(seed) - 0.5) : -1;
            }
    }
    a.starts[n] = count;
    require(
        zolo_op_csr(&a.op, ZOLO_F64, n, a.starts, a.columns, a.values, ZOLO_INDEX32 | ZOLO_FULL));
    return a;
}

static void lattice_free(lattice *a) {
    zolo_op_destroy(a->op);
    free(a->starts);
    free(a->columns);
    free(a->values);
}

/* x / (x^2 + s) is the real part of 1 / (x - i sqrt(s)). The peer is given the spectrum. */
static timing umfpack_for_each_pole(const lattice *a, double lo, double hi, const double *v,
                                    double *y) {
    enum { MOST_POLES = 200 };
    double shifts[MOST_POLES], residues[MOST_POLES], linear,
        *imaginary = allocate(a->starts[a->n]), *x = allocate(3.0 * a->n), *zeros = x + 2L * a->n;
    int count;
    zolo_rational *r;
    void *symbolic = NULL, *numeric = NULL;
    const double start = omp_get_wtime();
    require(zolo_rational_from_tolerance(&r, ZOLO_SGN, 0, lo, hi, TOLERANCE));
    require(zolo_rational_partial_fractions(r, NULL, &linear, &count, shifts, residues));
    memset(zeros, 0, (size_t)a->n * sizeof *zeros);
    for (int j = 0; j < count; j++) {
        for (int32_t i = 0; i < a->n; i++) {
            y[i] = j == 0 ? 0 : y[i];
            for (int32_t k = a->starts[i]; k < a->starts[i + 1]; k++) {
                imaginary[k] = a->columns[k] == i ? -sqrt(shifts[j]) : 0;
                y[i] += j == 0 ? linear * a->values[k] * v[a->columns[k]] : 0;
            }
        }
        const bool failed =
            (!symbolic && umfpack_zi_symbolic(a->n, a->n, a->starts, a->columns, a->values,
                                              imaginary, &symbolic, NULL, NULL)) ||
            umfpack_zi_numeric(a->starts, a->columns, a->values, imaginary, symbolic, &numeric,
                               NULL, NULL) ||
            umfpack_zi_solve(UMFPACK_A, a->starts, a->columns, a->values, imaginary, x, x + a->n, v,
                             zeros, numeric, NULL, NULL);
        require(failed ? ZOLO_SOLVER_FAILED : ZOLO_OK);
        for (int32_t i = 0; i < a->n; i++)
            y[i] += residues[j] * x[i];
        umfpack_zi_free_numeric(&numeric);
    }
    umfpack_zi_free_symbolic(&symbolic);
    zolo_rational_destroy(r);
    free(imaginary);
    free(x);
    return (timing){omp_get_wtime() - start, NAN, .poles = count};
}

static void compare_sign(session *s) {
    lattice a = make_lattice(250, 0.3, 2);
    double *v = random_reals(a.n), *y = allocate(2.0 * a.n);
    zolo_plan *plan;
    require(zolo_plan_create(&plan, a.op, ZOLO_SGN));
    require(zolo_plan_apply(plan, 1, v, a.n, y, a.n));
    const zolo_report *report = zolo_plan_report(plan);
    timing ours = timing_of(plan),
           theirs = umfpack_for_each_pole(&a, zolo_report_spectrum_lo(report) / 2, 6, v, y + a.n);
    ours.error = zolo_report_error(report);
    theirs.error = relative_error(a.n, y + a.n, y);
    record(s, true, "disordered 250^2, sgn in the band", "UMFPACK for each pole", ours, theirs,
           faster_by(ours, theirs, 2));
    zolo_plan_destroy(plan);
    lattice_free(&a);
    free(v);
    free(y);
}

/* CHOLMOD is kept from starting threads, as in stiff_cases.c. */
static timing logdet_by_cholmod(const lattice *a, double *logdet) {
    cholmod_common common;
    cholmod_sparse h = {.nrow = (size_t)a->n,
                        .ncol = (size_t)a->n,
                        .nzmax = (size_t)a->starts[a->n],
                        .p = a->starts,
                        .i = a->columns,
                        .x = a->values,
                        .stype = 1,
                        .xtype = CHOLMOD_REAL,
                        .packed = 1,
                        .sorted = 1};
    const int threads = omp_get_max_threads(), levels = omp_get_max_active_levels();
    omp_set_num_threads(1);
    omp_set_max_active_levels(0);
    const double start = omp_get_wtime();
    cholmod_start(&common);
    common.supernodal = CHOLMOD_SUPERNODAL;
    cholmod_factor *l = cholmod_analyze(&h, &common);
    require(l && cholmod_factorize(&h, l, &common) ? ZOLO_OK : ZOLO_SOLVER_FAILED);
    *logdet = 0;
    for (size_t k = 0; l && k < l->nsuper; k++) {
        const int *first = l->super, *rows = l->pi, *values = l->px;
        for (int j = 0; j < first[k + 1] - first[k]; j++)
            *logdet += 2 * log(((double *)l->x)[values[k] + j * (rows[k + 1] - rows[k] + 1)]);
    }
    cholmod_free_factor(&l, &common);
    cholmod_finish(&common);
    omp_set_max_active_levels(levels);
    omp_set_num_threads(threads);
    return (timing){omp_get_wtime() - start, NAN};
}

static void compare_logdet(session *s) {
    lattice a = make_lattice(400, 4.01, 0);
    timing ours = never, theirs = never;
    double own = 0, other = 0;
    for (int run = 0; run < 5; run++) {
        const double start = omp_get_wtime();
        require(zolo_logdet(a.op, &own));
        ours = quicker(ours, (timing){omp_get_wtime() - start, NAN, .method = ZOLO_METHOD_DIRECT});
        theirs = quicker(theirs, logdet_by_cholmod(&a, &other));
    }
    theirs.error = fabs(other / own - 1);
    record(s, true, "Laplacian on 400^2, logdet", "CHOLMOD", ours, theirs,
           faster_by(ours, theirs, 1));
    lattice_free(&a);
}

void bench_factors(session *s) {
    compare_sign(s);
    compare_logdet(s);
}

#else

void bench_factors(session *s) {
    (void)s;
    puts("The factors' rows are skipped: they need libsuitesparse-dev at configure time");
}

#endif
