/* The fermion force of one flavour, whose action is S = phi* (H^2)^(-1/2) phi.
 *
 * The gradient with respect to Q = H^2 comes as pairs, and dQ = H dH + dH H. So S changes by the
 * sum of Re (H a)* dH b + a* dH (H b). The links move along U -> U + t X U for a random X, and a
 * finite difference checks the result. */
#include "common.h"
#include "wilson.h"

typedef struct {
    wilson h, dh;
    int64_t n;
    vector work; /* three vectors */
    double slope;
} system_state;

static int multiply_squared(void *ctx, int64_t ncols, const void *x, int64_t ldx, void *y,
                            int64_t ldy) {
    system_state *s = ctx;
    for (int64_t c = 0; c < ncols; c++) {
        wilson_multiply(&s->h, 1, (const double complex *)x + c * ldx, s->n, s->work, s->n);
        wilson_multiply(&s->h, 1, s->work, s->n, (vector)y + c * ldy, s->n);
    }
    return 0;
}

static int add_pairs(void *ctx, int64_t count, const void *a, int64_t lda, const void *b,
                     int64_t ldb) {
    system_state *s = ctx;
    vector times_h = s->work + s->n, times_dh = times_h + s->n;
    for (int64_t k = 0; k < count; k++) {
        const double complex *sides[] = {(const double complex *)a + k * lda,
                                         (const double complex *)b + k * ldb};
        for (int side = 0; side < 2; side++) {
            wilson_multiply(&s->h, 1, sides[side], s->n, times_h, s->n);
            wilson_multiply(&s->dh, 1, sides[1 - side], s->n, times_dh, s->n);
            s->slope += creal(dot(s->n, times_h, times_dh));
        }
    }
    return 0;
}

static void move_links(gauge_field *u, double t, const gauge_field *direction) {
    add(u->sites * 4 * 9, t, direction->links[0][0].e[0], u->links[0][0].e[0]);
}

static double action(zolo_op *q, zolo_plan *plan, const double complex *phi) {
    const int64_t n = zolo_op_size(q);
    vector y = allocate(n);
    check(zolo_op_changed(q));
    check(zolo_plan_apply(plan, 1, phi, n, y, n));
    const double value = creal(dot(n, phi, y));
    free(y);
    return value;
}

int main(void) {
    const int size[] = {4, 4, 4, 4};
    const double step = 1e-4;
    gauge_field u, direction;
    if (gauge_generate(&u, size, 0.35) || gauge_generate(&direction, size, 1))
        return 2;
    for (int64_t i = 0; i < 4 * u.sites; i++)
        direction.links[i / 4][i % 4] =
            su3_product(&direction.links[i / 4][i % 4], &u.links[i / 4][i % 4]);

    /* H is linear in the links, and a mass of -4 leaves only their part. */
    const int64_t n = COMPONENTS * u.sites;
    system_state s = {{&u, 0.1}, {&direction, -4}, n, allocate(3 * n)};
    vector phi = random_vector(n);
    zolo_op *q;
    zolo_plan *plan;
    check(zolo_op_callback(&q, ZOLO_C128, n, multiply_squared, &s));
    check(zolo_plan_create_pow(&plan, q, -0.5));
    check(zolo_plan_gradient(plan, 1, phi, n, phi, n, add_pairs, &s));
    printf("force              %.8f, from %d products with H^2\n", s.slope,
           (int)zolo_report_matvecs(zolo_plan_report(plan)));

    move_links(&u, step, &direction);
    const double ahead = action(q, plan, phi);
    move_links(&u, -2 * step, &direction);
    const double difference = (ahead - action(q, plan, phi)) / (2 * step);
    printf("finite difference  %.8f\n", difference);

    zolo_plan_destroy(plan);
    zolo_op_destroy(q);
    gauge_free(&u);
    gauge_free(&direction);
    free(s.work);
    free(phi);
    return !(fabs(s.slope / difference - 1) < 1e-5);
}
