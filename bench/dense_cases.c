/* Dense matrices against eigendecomposition. */
#include "../tools/formats/svg.h"
#include "bench.h"

#include <cblas.h>

/* A kappa of 0 stands for the Gaussian ensemble. */
typedef struct {
    zolo_function function;
    int64_t n;
    double kappa;
    bool is_complex;
} dense_case;

typedef struct {
    dense_case c;
    matrix h;
    double *spectrum, *reflectors; /* H = Q diag(spectrum) Q*, where they are known */
    zolo_op *op;
    decomposition eig;
} dense_problem;

enum { REFLECTORS = 8 };

/* x <- Q x or Q* x, for the rows or the columns of a block. */
static void reflect(const dense_problem *p, bool adjoint, bool rows, int count, double *x) {
    const int n = (int)p->c.n;
    const enum CBLAS_ORDER order = rows ? CblasRowMajor : CblasColMajor;
    double *overlaps = allocate(count);
    for (int r = 0; r < REFLECTORS; r++) {
        const double *u = p->reflectors + (ptrdiff_t)(adjoint ? REFLECTORS - 1 - r : r) * n;
        cblas_dgemv(order, CblasTrans, n, count, 1, x, n, u, 1, 0, overlaps, 1);
        cblas_dger(order, n, count, -2 / cblas_ddot(n, u, 1, u, 1), u, 1, overlaps, 1, x, n);
    }
    free(overlaps);
}

/* |eigenvalues| spread evenly from 1 / kappa to 1 up to kappa = 100, and geometrically beyond. */
static void prescribe(dense_problem *p) {
    const int64_t n = p->c.n;
    const double lo = 1 / p->c.kappa;
    p->h.values = allocate((double)n * (double)n);
    p->spectrum = allocate((double)n);
    p->reflectors = random_reals(REFLECTORS * n);
    for (int64_t i = 0; i < n; i++) {
        const double share = (double)i / fmax((double)n - 1, 1);
        const double size = p->c.kappa <= 100 ? lo + share * (1 - lo) : pow(lo, 1 - share);
        p->h.values[i + i * n] = p->spectrum[i] = p->c.function == ZOLO_SGN && i % 2 ? -size : size;
    }
    reflect(p, false, false, (int)n, p->h.values);
    reflect(p, false, true, (int)n, p->h.values);
}

/* For the roots, the ensemble is shifted until kappa is about 40. */
static void randomise(dense_problem *p) {
    const int64_t n = p->c.n, parts = p->c.is_complex ? 2 : 1;
    p->h.values = random_reals(n * n * parts);
    for (int64_t i = 0; i < n; i++) {
        double *diagonal = p->h.values + (i + i * n) * parts;
        diagonal[parts - 1] *= (double)(2 - parts);
        diagonal[0] = sqrt(2) * diagonal[0] +
                      (p->c.function == ZOLO_SGN ? 0 : 2.1 * sqrt((double)(n * parts)) + 4);
    }
}

static dense_problem set_up(dense_case c) {
    dense_problem p = {c, {.rows = c.n, .columns = c.n, .is_complex = c.is_complex}};
    (c.kappa > 0 ? prescribe : randomise)(&p);
    require(zolo_op_dense(&p.op, c.is_complex ? ZOLO_C128 : ZOLO_F64, c.n, (void *)p.h.values, c.n,
                          ZOLO_COL_MAJOR | ZOLO_LOWER));
    p.eig = decompose(&p.h);
    return p;
}

static void tear_down(dense_problem *p) {
    zolo_op_destroy(p->op);
    matrix_free(&p->h);
    decomposition_free(&p->eig);
    free(p->spectrum);
    free(p->reflectors);
}

static void name_case(char *name, size_t size, dense_case c, int64_t ncols) {
    int used = snprintf(name, size, "%s %d, %s",
                        c.kappa > 0    ? "dense"
                        : c.is_complex ? "random Hermitian"
                                       : "random symmetric",
                        (int)c.n, name_of_function(c.function));
    if (c.kappa > 0)
        used += snprintf(name + used, size - (size_t)used, ", kappa %g", c.kappa);
    if (ncols > 1)
        (void)snprintf(name + used, size - (size_t)used, ", %d columns", (int)ncols);
}

/* Errors are against the construction, or against the eigendecomposition where there is none. */
static void compare(const dense_problem *p, int64_t ncols, double patience, timing *ours,
                    timing *theirs) {
    const int64_t n = p->c.n, reals = n * (p->c.is_complex ? 2 : 1), count = reals * ncols;
    double *v = random_reals(count), *y = allocate((double)count), *exact = allocate((double)count);
    *theirs = apply_decomposition(&p->eig, p->c.function, ncols, v, p->spectrum ? y : exact);
    if (p->spectrum) {
        reflect(p, true, false, (int)ncols, memcpy(exact, v, (size_t)count * sizeof *v));
        for (int64_t i = 0; i < count; i++)
            exact[i] *= function_value(p->c.function, p->spectrum[i % n]);
        reflect(p, false, false, (int)ncols, exact);
        theirs->error = relative_error(count, y, exact);
    }
    const workload w = {p->op, p->c.function, reals, ncols, v, exact};
    *ours = never;
    const double start = omp_get_wtime();
    for (int run = 0; run < 20 && omp_get_wtime() - start < patience; run++)
        *ours = quicker(*ours, time_zolo(&w, y));
    free(v);
    free(y);
    free(exact);
}

/* Both sides run again, in turn, and keep their best. */
static void rerun(dense_problem *p, int64_t ncols, double patience, timing *ours, timing *theirs) {
    timing our_next, their_next;
    decomposition_free(&p->eig);
    p->eig = decompose(&p->h);
    compare(p, ncols, patience, &our_next, &their_next);
    *ours = quicker(*ours, our_next);
    *theirs = quicker(*theirs, their_next);
}

/* The band reduction's 4 n^3 / 3 flops in single precision, four times that if complex, at the rate
 * of OpenBLAS's GEMM. */
static timing reduction_limit(dense_case c) {
    enum { ORDER = 2000, ENTRIES = 2 * ORDER * ORDER };
    static const float one[2] = {1}, zero[2] = {0};
    float *a = allocate(ENTRIES), *square = a + ENTRIES;
    for (int i = 0; i < ENTRIES; i++)
        a[i] = (float)(i % 7 - 3);
    timing least = {INFINITY, NAN};
    for (int run = 0; run < 5; run++) {
        const double start = omp_get_wtime();
        if (c.is_complex)
            cblas_cgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, ORDER, ORDER, ORDER, one, a,
                        ORDER, a, ORDER, zero, square, ORDER);
        else
            cblas_sgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, ORDER, ORDER, ORDER, 1, a, ORDER,
                        a, ORDER, 0, square, ORDER);
        least.seconds =
            fmin(least.seconds, (omp_get_wtime() - start) * 2 / 3 * pow((double)c.n / ORDER, 3));
    }
    free(a);
    return least;
}

/* With a target for it, a second row sets the time beside its limit. */
static void one_row(session *s, dense_problem *p, double bound, double most_over_limit) {
    char name[96];
    timing ours, theirs;
    name_case(name, sizeof name, p->c, 1);
    compare(p, 1, bound == 0 ? 0.3 : most_over_limit > 0 ? 4 : 1, &ours, &theirs);
    for (int again = 0; s->full && again < 2; again++)
        rerun(p, 1, 1, &ours, &theirs);
    record(s, true, name, "LAPACK", ours, theirs, faster_by(ours, theirs, bound));
    if (most_over_limit == 0)
        return;
    const timing limit = reduction_limit(p->c);
    record(s, true, "  over its limit",
           p->c.is_complex ? "the reduction at cgemm's rate" : "the reduction at sgemm's rate",
           ours, limit, slower_by(ours, limit, most_over_limit));
}

static timing single_calls(workload w, double *y) {
    const int64_t columns = w.ncols;
    timing total = {0};
    w.ncols = 1;
    for (int64_t c = 0; c < columns; c++, w.v += w.reals, w.exact += w.reals) {
        const timing one = time_zolo(&w, y);
        total.seconds += one.seconds;
        total.error = fmax(total.error, one.error);
    }
    return total;
}

static void block_row(session *s, const dense_problem *p) {
    enum { COLUMNS = 32 };
    const int64_t n = p->c.n;
    double *v = random_reals(n * COLUMNS), *y = allocate((double)n * COLUMNS),
           *exact = allocate((double)n * COLUMNS);
    apply_decomposition(&p->eig, p->c.function, COLUMNS, v, exact);
    const workload w = {p->op, p->c.function, n, COLUMNS, v, exact, .method = ZOLO_METHOD_CG};
    timing block = never, singles = never;
    for (int run = 0; run < (s->full ? 3 : 1); run++) {
        block = quicker(block, time_zolo(&w, y));
        singles = quicker(singles, single_calls(w, y));
    }
    char name[96];
    name_case(name, sizeof name, p->c, COLUMNS);
    record(s, true, name, "32 single calls", block, singles, faster_by(block, singles, 4));
    free(v);
    free(y);
    free(exact);
}

void bench_dense(session *s) {
    const dense_case cases[] = {{ZOLO_SGN, 4000, 10, false},
                                {ZOLO_INVSQRT, 4000, 100, false},
                                {ZOLO_SGN, 4000, 0, false},
                                {ZOLO_SGN, 2000, 0, true}};
    const double bounds[] = {18, 30, 6, 6}, over_limit[] = {0, 0, 1.5, 1.8};
    for (int i = 0; i < 4; i++) {
        dense_problem p = set_up(cases[i]);
        one_row(s, &p, bounds[i], over_limit[i]);
        if (i == 1)
            block_row(s, &p);
        tear_down(&p);
    }
}

void bench_size(session *s, int64_t n) {
    for (int i = 0; i < 6; i++) {
        dense_problem p = set_up((dense_case){(zolo_function)(ZOLO_SGN + i / 2), n, 0, i % 2});
        one_row(s, &p, 0, 0);
        tear_down(&p);
    }
}

void bench_file(session *s, const char *path, zolo_function function) {
    dense_problem p = {.c.function = function};
    matrix stored;
    problem why;
    const read_options options = {.memory = available_memory()};
    if (!read_file(path, options, &stored, &why) || !read_file(path, options, &p.h, &why)) {
        fprintf(stderr, "bench: %s\n", why.text);
        exit(2);
    }
    p.c.n = stored.rows;
    p.c.is_complex = stored.is_complex;
    require(make_operator(&stored, &p.op));
    timing ours, theirs = {NAN, NAN};
    const bool fits = p.c.n > 0 && p.c.n <= 12000 && make_dense(&p.h, INFINITY);
    if (fits) {
        p.eig = decompose(&p.h);
        compare(&p, 1, 1, &ours, &theirs);
    } else {
        const int64_t reals = p.c.n * (p.c.is_complex ? 2 : 1);
        double *v = random_reals(reals), *y = allocate((double)reals);
        ours = time_zolo(&(workload){p.op, function, reals, 1, v}, y);
        free(v);
        free(y);
    }
    char name[96];
    (void)snprintf(name, sizeof name, "%s, %s", strrchr(path, '/') ? strrchr(path, '/') + 1 : path,
                   name_of_function(function));
    record(s, true, name, fits ? "LAPACK" : "nothing: too large", ours, theirs,
           faster_by(ours, theirs, 0));
    tear_down(&p);
    matrix_free(&stored);
}

/* ---- The grid behind "never slower", and the plots ---- */

enum { SIZES = 7, KAPPAS = 7, PLOTTED_SIZE = 4 };
static const double sizes[SIZES] = {50, 100, 200, 500, 1000, 2000, 4000};
static const double kappas[KAPPAS] = {0, 3, 10, 100, 1e3, 1e4, 1e6};

typedef struct {
    char name[96];
    timing ours, theirs;
    double ratio;
} worst_case;

typedef struct {
    worst_case any, single;
    double ours[2][KAPPAS][SIZES], theirs[2][KAPPAS][SIZES]; /* one column; sgn, then invsqrt */
} grid;

static void keep_worst(worst_case *worst, const worst_case *candidate) {
    if (worst->ratio == 0 || candidate->ratio < worst->ratio)
        *worst = *candidate;
}

static void grid_point(session *s, grid *g, int root, int k, int i) {
    const int64_t n = (int64_t)sizes[i], columns[] = {1, 8, n / 5, n};
    dense_problem p = set_up((dense_case){root ? ZOLO_INVSQRT : ZOLO_SGN, n, kappas[k], false});
    for (int c = 0; c < (s->full || n < 1000 || (n == 1000 && k == KAPPAS - 1) ? 4 : 1); c++) {
        worst_case point;
        name_case(point.name, sizeof point.name, p.c, columns[c]);
        compare(&p, columns[c], s->full ? 0.5 : 0.1, &point.ours, &point.theirs);
        /* A close race is mostly noise. */
        for (int again = 0;
             again < 3 && n < 4000 && point.ours.seconds > 1.1 * point.theirs.seconds; again++)
            rerun(&p, columns[c], 0.3, &point.ours, &point.theirs);
        const target t = faster_by(point.ours, point.theirs, c == 0 && n >= 500 ? 1 : 0.8);
        record(s, false, point.name, "LAPACK", point.ours, point.theirs, t);
        point.ratio = t.value;
        keep_worst(&g->any, &point);
        if (c == 0 && n >= 500)
            keep_worst(&g->single, &point);
        if (c == 0) {
            g->ours[root][k][i] = point.ours.seconds;
            g->theirs[root][k][i] = point.theirs.seconds;
        }
    }
    tear_down(&p);
}

static void save_plot(const session *s, const char *name, const char *title, const char *x_label,
                      int count, const series *curves) {
    FILE *file = open_output(s, name);
    write_svg(file, &(plot){title, machine_description(), x_label, "seconds, set-up included", true,
                            count, curves});
    (void)fclose(file);
}

static void draw(const session *s, const grid *g) {
    const series by_size[] = {{"LAPACK", SIZES, sizes, g->theirs[0][0], true, true},
                              {"sgn, random matrix", SIZES, sizes, g->ours[0][0], true, true},
                              {"sgn, \xce\xba = 10", SIZES, sizes, g->ours[0][2], true, true},
                              {"invsqrt, \xce\xba = 100", SIZES, sizes, g->ours[1][3], true, true}};
    save_plot(s, "time-n.svg", "One vector, dense real matrix, tolerance 1e-10", "n", 4, by_size);
    double times[3][KAPPAS - 1];
    for (int k = 1; k < KAPPAS; k++) {
        times[0][k - 1] = g->theirs[0][k][PLOTTED_SIZE];
        times[1][k - 1] = g->ours[0][k][PLOTTED_SIZE];
        times[2][k - 1] = g->ours[1][k][PLOTTED_SIZE];
    }
    const series by_kappa[] = {{"LAPACK", KAPPAS - 1, kappas + 1, times[0], true, true},
                               {"sgn", KAPPAS - 1, kappas + 1, times[1], true, true},
                               {"invsqrt", KAPPAS - 1, kappas + 1, times[2], true, true}};
    save_plot(s, "time-kappa.svg", "One vector, dense real matrix of order 1000, tolerance 1e-10",
              "condition number \xce\xba", 3, by_kappa);
}

/* The quick set has the plotted points below the largest size, and the largest kappa up to 1000. */
void bench_grid(session *s) {
    grid g = {0};
    for (int i = 0; i < SIZES; i++)
        for (int root = 0; root < 2; root++)
            for (int k = root; k < KAPPAS; k++) {
                const bool plotted = root ? k == 3 : k == 0 || k == 2;
                if (s->full ? i < SIZES - 1 || plotted || k == KAPPAS - 1
                            : i == PLOTTED_SIZE || (plotted && i < SIZES - 1) ||
                                  (i < PLOTTED_SIZE && k == KAPPAS - 1))
                    grid_point(s, &g, root, k, i);
            }
    record(s, true, g.any.name, "LAPACK, grid's worst", g.any.ours, g.any.theirs,
           (target){g.any.ratio, 0.8, false});
    record(s, true, g.single.name, "LAPACK, worst from n = 500", g.single.ours, g.single.theirs,
           (target){g.single.ratio, 1, false});
    draw(s, &g);
}

void bench_coefficients(session *s) {
    enum { N = 1000, REPEATS = 200 };
    double *h = random_reals((int64_t)N * N), *y = allocate(N), shifts[41], residues[41];
    timing ours = {INFINITY, NAN}, theirs = {INFINITY, NAN};
    for (int run = 0; run < 5; run++) {
        const double start = omp_get_wtime();
        for (int i = 0; i < REPEATS; i++) {
            zolo_rational *r;
            require(zolo_rational_from_degree(&r, ZOLO_SGN, 0, 1e-3 * (1 + 1e-3 * i), 1, 40));
            require(zolo_rational_partial_fractions(r, NULL, NULL, NULL, shifts, residues));
            zolo_rational_destroy(r);
        }
        const double middle = omp_get_wtime();
        for (int i = 0; i < REPEATS; i++)
            cblas_dsymv(CblasColMajor, CblasLower, N, 1, h, N, h, 1, 0, y, 1);
        ours.seconds = fmin(ours.seconds, (middle - start) / REPEATS);
        theirs.seconds = fmin(theirs.seconds, (omp_get_wtime() - middle) / REPEATS);
    }
    record(s, true, "20 poles, in microseconds", "one dsymv at n = 1000", ours, theirs,
           (target){ours.seconds * 1e6, 20, true});
    free(h);
    free(y);
}
