/* sgn of the Wilson operator, and what deflation saves. */
#include "../doc/examples/wilson.h"
#include "bench.h"

/* Lanczos at a tight tolerance gives the textbook method its bounds, and both methods a reference.
 * The example checks that result against zheevd. */
static void reference(workload *w, double *exact) {
    zolo_plan *plan;
    const int64_t n = zolo_op_size(w->op);
    require(zolo_plan_create(&plan, w->op, ZOLO_SGN));
    require(zolo_plan_set_tolerance(plan, 1e-13));
    require(zolo_plan_apply(plan, 1, (const void *)w->v, n, (void *)exact, n));
    w->lo = 0.99 * zolo_report_spectrum_lo(zolo_plan_report(plan));
    w->hi = 1.01 * zolo_report_spectrum_hi(zolo_plan_report(plan));
    zolo_plan_destroy(plan);
}

static void wilson_rows(session *s) {
    gauge_field u;
    const char *fault =
        s->gauge ? gauge_read_milc(&u, s->gauge) : gauge_generate(&u, (int[]){8, 8, 8, 8}, 0.35);
    if (fault) {
        fprintf(stderr, "bench: %s\n", fault);
        exit(2);
    }
    const product h = {wilson_multiply, &(wilson){&u, -1.4}, COMPONENTS * u.sites};
    double *v = random_reals(2 * h.n), *exact = allocate(2 * (double)h.n),
           *y = allocate(2 * (double)h.n);
    workload blind = {NULL, ZOLO_SGN, 2 * h.n, 1, v, exact};
    require(zolo_op_callback(&blind.op, ZOLO_C128, h.n, h.multiply, h.ctx));
    workload bounded = blind;
    reference(&bounded, exact);
    timing ours = never, alone = never, textbook = never;
    for (int run = 0; run < (s->full ? 12 : 3); run++) {
        ours = quicker(ours, time_zolo(&blind, y));
        alone = quicker(alone, products_alone(&blind, h, ours.products));
        textbook = quicker(textbook, textbook_cg(&bounded, h, y));
    }
    char name[64];
    (void)snprintf(name, sizeof name, "Wilson %dx%dx%dx%d, %s field, sgn", u.size[0], u.size[1],
                   u.size[2], u.size[3], s->gauge ? "MILC" : "generated");
    record(s, true, name, "the products alone", ours, alone, slower_by(ours, alone, 1.3));
    record(s, true, name, "textbook, bounds given", ours, textbook, faster_by(ours, textbook, 0));
    zolo_op_destroy(blind.op);
    gauge_free(&u);
    free(v);
    free(exact);
    free(y);
}

/* A bulk like the Wilson operator's, with low modes spread over two decades below it. */
static void deflation_row(session *s) {
    enum { N = 100000, MODES = 16 };
    int32_t *index = allocate(N);
    double *diagonal = allocate(N), *modes = allocate((double)N * MODES), *v = random_reals(N),
           *exact = allocate(N), *y = allocate(N);
    for (int i = 0; i < N; i++) {
        const double size = i < MODES ? 0.3 * pow(100, (double)i / MODES - 1) : 0.3 + 5.7 * i / N;
        diagonal[i] = i % 2 ? -size : size;
        exact[i] = i % 2 ? -v[i] : v[i];
        index[i + 1] = i + 1;
    }
    for (int64_t i = 0; i < MODES; i++)
        modes[i * N + i] = 1;
    workload w = {NULL, ZOLO_SGN, N, 1, v, exact, .method = ZOLO_METHOD_CG};
    require(zolo_op_csr(&w.op, ZOLO_F64, N, index, index, diagonal, ZOLO_INDEX32 | ZOLO_FULL));
    const timing plain = time_zolo(&w, y);
    w.deflated = MODES;
    w.modes = modes;
    const timing deflated = time_zolo(&w, y);
    char against[64];
    (void)snprintf(against, sizeof against, "undeflated, %.0f products", plain.products);
    record(s, true, "sgn, 16 low modes deflated: products", against, deflated, plain,
           (target){plain.products / deflated.products, 0, false});
    zolo_op_destroy(w.op);
    void *arrays[] = {index, diagonal, modes, v, exact, y};
    for (int i = 0; i < 6; i++)
        free(arrays[i]);
}

void bench_wilson(session *s) {
    wilson_rows(s);
    deflation_row(s);
}
