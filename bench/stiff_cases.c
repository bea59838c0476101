/* Fractional powers of finite-element pencils, beside what their users do by hand. */
#include "bench.h"
#include "meshes.h"

#ifdef ZOLO_HAVE_SUITESPARSE

#include <cholmod.h>

static const double tolerance = 1e-8;

/* One factorisation for each pole of the best approximation, with CHOLMOD's defaults and one
 * analysis. It is given the spectrum, and checks nothing. It is kept from starting four threads for
 * each supernode, which on a few cores makes it several times slower. */
static timing factor_each_pole(const elements *e, double power, double lo, double hi,
                               const double *v, double *y) {
    enum { MOST_POLES = 200 };
    const size_t n = (size_t)e->n, entries = (size_t)e->starts[n];
    double shifts[MOST_POLES], residues[MOST_POLES], constant, *values = allocate((double)entries);
    int count;
    zolo_rational *r;
    cholmod_common common;
    const double start = omp_get_wtime();
    require(zolo_rational_pow_from_tolerance(&r, power, 0, lo, hi, tolerance));
    require(zolo_rational_partial_fractions(r, &constant, NULL, &count, shifts, residues));
    const int threads = omp_get_max_threads(), levels = omp_get_max_active_levels();
    omp_set_num_threads(1);
    omp_set_max_active_levels(0);
    cholmod_start(&common);
    cholmod_sparse a = {.nrow = n,
                        .ncol = n,
                        .nzmax = entries,
                        .p = e->starts,
                        .i = e->columns,
                        .x = values,
                        .stype = 1,
                        .xtype = CHOLMOD_REAL,
                        .packed = 1};
    cholmod_dense *b = cholmod_zeros(n, 1, CHOLMOD_REAL, &common);
    cholmod_factor *factor = cholmod_analyze(&a, &common);
    require(b && factor ? ZOLO_OK : ZOLO_NO_MEMORY);
    for (size_t i = 0; b && i < n; i++) {
        y[i] = constant * v[i];
        for (int32_t k = e->starts[i]; k < e->starts[i + 1]; k++)
            ((double *)b->x)[i] += e->s[k] * v[e->columns[k]];
    }
    for (int j = 0; j < count; j++) {
        for (size_t k = 0; k < entries; k++)
            values[k] = e->h[k] + shifts[j] * e->s[k];
        cholmod_factorize(&a, factor, &common);
        cholmod_dense *x = cholmod_solve(CHOLMOD_A, factor, b, &common);
        require(x ? ZOLO_OK : ZOLO_SOLVER_FAILED);
        for (size_t i = 0; x && i < n; i++)
            y[i] += residues[j] * ((double *)x->x)[i];
        cholmod_free_dense(&x, &common);
    }
    cholmod_free_dense(&b, &common);
    cholmod_free_factor(&factor, &common);
    cholmod_finish(&common);
    omp_set_max_active_levels(levels);
    omp_set_num_threads(threads);
    zolo_rational_destroy(r);
    free(values);
    return (timing){omp_get_wtime() - start, NAN, .poles = count};
}

/* The peer's error is its distance from zolo's result, and zolo's is the one that it reports. */
static timing compare(session *s, const char *work, mesh m, double power) {
    elements e = assemble_elements(m);
    double *v = random_reals(e.n), *y = allocate(2.0 * e.n), *other = y + e.n;
    zolo_op *h, *mass, *pencil;
    zolo_plan *plan;
    require(zolo_op_csr(&h, ZOLO_F64, e.n, e.starts, e.columns, e.h, ZOLO_INDEX32 | ZOLO_FULL));
    require(zolo_op_csr(&mass, ZOLO_F64, e.n, e.starts, e.columns, e.s, ZOLO_INDEX32 | ZOLO_FULL));
    require(zolo_op_pencil(&pencil, h, mass));
    const double start = omp_get_wtime();
    require(zolo_plan_create_pow(&plan, m.is_lumped ? h : pencil, power));
    require(zolo_plan_set_tolerance(plan, tolerance));
    require(zolo_plan_apply(plan, 1, v, e.n, y, e.n));
    timing ours = timing_of(plan);
    ours.error = zolo_report_error(zolo_plan_report(plan));
    const double hi = 2 * zolo_report_spectrum_hi(zolo_plan_report(plan));
    zolo_plan_destroy(plan);
    ours.seconds = omp_get_wtime() - start;
    timing theirs = factor_each_pole(&e, power, 25, hi, v, other);
    theirs.error = relative_error(e.n, other, y);
    record(s, true, work, "CHOLMOD for each pole", ours, theirs, faster_by(ours, theirs, 2));
    zolo_op_destroy(pencil);
    zolo_op_destroy(h);
    zolo_op_destroy(mass);
    elements_free(&e);
    free(v);
    free(y);
    return ours;
}

void bench_stiff(session *s) {
    enum { MFN_SIDE = 150, MFN_BASIS = 100 };
    (void)compare(s, "triangles on 300^2, to the -3/4, 1e-8", (mesh){2, 300, false, 1}, -0.75);
    (void)compare(s, "  unstructured", (mesh){2, 300, true, 1}, -0.75);
    (void)compare(s, "  with a contrast of 1e6", (mesh){2, 300, false, 1e6}, -0.75);
    (void)compare(s, "tetrahedra on 36^3, to the -3/4, 1e-8", (mesh){3, 36, false, 1}, -0.75);
    const char *work = "lumped triangles on 150^2, invsqrt, 1e-8";
    const timing ours = compare(s, work, (mesh){2, MFN_SIDE, false, 1, true}, -0.5),
                 theirs = run_helper(s, "slepc_peer", omp_get_max_threads(), MFN_BASIS, MFN_SIDE);
    if (!isnan(theirs.seconds))
        record(s, true, work, "SLEPc MFN, basis 100", ours, theirs, faster_by(ours, theirs, 1));
}

#else

void bench_stiff(session *s) {
    (void)s;
    puts("The stiff rows are skipped: they need libsuitesparse-dev at configure time");
}

#endif
