/* auto against the best forced method, and our own loops against BLAS. */
#include "bench.h"

/* The Laplacian of a square grid: of the graph, or with Dirichlet's boundary. */
static matrix grid_laplacian(int64_t side, bool of_graph) {
    const int64_t n = side * side, steps[] = {-side, -1, 1, side};
    const matrix h = {
        n, n, false, allocate(5 * (double)n), allocate((double)n + 1), allocate(5 * (double)n)};
    for (int64_t i = 0, count = 0; i < n; h.row_starts[++i] = (int32_t)count) {
        const bool inside[] = {i >= side, i % side > 0, i % side + 1 < side, i + side < n};
        h.column_indices[count] = (int32_t)i;
        h.values[count++] = of_graph ? inside[0] + inside[1] + inside[2] + inside[3] : 4;
        for (int d = 0; d < 4; d++)
            if (inside[d]) {
                h.column_indices[count] = (int32_t)(i + steps[d]);
                h.values[count++] = -1;
            }
    }
    return h;
}

static matrix random_symmetric(int64_t n) {
    const matrix h = {n, n, false, random_reals(n * n)};
    for (int64_t e = 0; e < n * n; e++)
        h.values[e] = e % n < e / n ? h.values[e / n + e % n * n] : h.values[e];
    return h;
}

static void choice_row(session *s, const char *name, matrix h, bool as_callback, workload w) {
    static const char *const against[] = {"", "forced cg", "forced direct", "forced eig"};
    require(as_callback ? zolo_op_callback(&w.op, ZOLO_F64, h.rows, multiply_dense, &h)
                        : make_operator(&h, &w.op));
    double *v = random_reals(h.rows * w.ncols), *y = allocate((double)(h.rows * w.ncols));
    timing times[4] = {never, never, never, never};
    w.reals = h.rows;
    w.v = v;
    int best = ZOLO_METHOD_CG;
    for (int run = 0; run < 3; run++)
        for (w.method = ZOLO_METHOD_AUTO;
             w.method <= (h.row_starts ? ZOLO_METHOD_DIRECT : ZOLO_METHOD_EIG); w.method++) {
            if (run == 0 || w.method == ZOLO_METHOD_AUTO ||
                times[w.method].seconds < 2 * times[best].seconds)
                times[w.method] = quicker(times[w.method], time_zolo(&w, y));
            best = w.method != ZOLO_METHOD_AUTO && times[w.method].seconds < times[best].seconds
                       ? (int)w.method
                       : best;
        }
    record(s, true, name, against[best], times[0], times[best],
           slower_by(times[0], times[best], w.applies > 1 ? 2.5 : 1.5));
    zolo_op_destroy(w.op);
    matrix_free(&h);
    free(v);
    free(y);
}

void bench_choice(session *s) {
#ifdef ZOLO_HAVE_SUITESPARSE
    choice_row(s, "auto: graph 100^2, sqrt, 1e-6", grid_laplacian(100, true), false,
               (workload){.function = ZOLO_SQRT, .ncols = 1, .tol = 1e-6});
    choice_row(s, "auto: grid 200^2, invsqrt, 16 columns", grid_laplacian(200, false), false,
               (workload){.function = ZOLO_INVSQRT, .ncols = 16, .tol = 1e-8});
    choice_row(s, "auto: grid 100^2, invsqrt, 100 applies", grid_laplacian(100, false), false,
               (workload){.function = ZOLO_INVSQRT, .ncols = 1, .tol = 1e-8, .applies = 100});
#else
    (void)grid_laplacian;
#endif
    choice_row(s, "auto: Matern 1500, invsqrt, 1e-8", kernel_matrix(1500, false, 1e-2), false,
               (workload){.function = ZOLO_INVSQRT, .ncols = 1, .tol = 1e-8});
    choice_row(s, "auto: Matern 1500, invsqrt, 100 applies", kernel_matrix(1500, false, 0.1), false,
               (workload){.function = ZOLO_INVSQRT, .ncols = 1, .tol = 1e-8, .applies = 100});
    choice_row(s, "auto: random symmetric 1500, sgn", random_symmetric(1500), false,
               (workload){.function = ZOLO_SGN, .ncols = 1});
    choice_row(s, "auto: the same as a callback", random_symmetric(1500), true,
               (workload){.function = ZOLO_SGN, .ncols = 1});
    choice_row(s, "auto: Matern 1500 as a callback, sqrt", kernel_matrix(1500, false, 1e-2), true,
               (workload){.function = ZOLO_SQRT, .ncols = 1, .tol = 1e-8});
}

static void kernels_row(session *s, const char *name, matrix h, workload w) {
    require(make_operator(&h, &w.op));
    double *v = random_reals(h.rows * w.ncols), *y = allocate((double)(h.rows * w.ncols));
    timing ours = never, theirs = never;
    w.reals = h.rows;
    w.v = v;
    for (int run = 0; run < 3; run++) {
        setenv("ZOLO_SIMD", "blas", 1);
        theirs = quicker(theirs, time_zolo(&w, y));
        unsetenv("ZOLO_SIMD");
        ours = quicker(ours, time_zolo(&w, y));
    }
    record(s, true, name, "the kernels on BLAS", ours, theirs, faster_by(ours, theirs, 1));
    zolo_op_destroy(w.op);
    matrix_free(&h);
    free(v);
    free(y);
}

void bench_kernels(session *s) {
    if (getenv("ZOLO_SIMD"))
        return;
    kernels_row(s, "own loops: grid 300^2, invsqrt", grid_laplacian(300, false),
                (workload){.function = ZOLO_INVSQRT, .ncols = 1, .method = ZOLO_METHOD_CG});
    kernels_row(
        s, "own loops: Matern 3000, sqrt", kernel_matrix(3000, false, 1e-2),
        (workload){.function = ZOLO_SQRT, .ncols = 1, .method = ZOLO_METHOD_CG, .tol = 1e-6});
    kernels_row(
        s, "own loops: the same, 16 columns", kernel_matrix(3000, false, 1e-2),
        (workload){.function = ZOLO_SQRT, .ncols = 16, .method = ZOLO_METHOD_CG, .tol = 1e-6});
    kernels_row(s, "own loops: random symmetric 2000, direct", random_symmetric(2000),
                (workload){.function = ZOLO_SGN, .ncols = 1, .method = ZOLO_METHOD_DIRECT});
}
