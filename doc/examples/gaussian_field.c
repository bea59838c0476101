/* Samples of a Gaussian field with a sparse precision matrix Q. If z is white noise, Q^(-1/2) z has
 * covariance Q^-1.
 *
 * Q = kappa^2 - Laplacian on a periodic grid, where correlations decay over about 1 / kappa cells.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <zolo.h>

enum { SIDE = 128, N = SIDE * SIDE, SAMPLES = 16 };

static int32_t starts[N + 1], columns[5 * N];
static double values[5 * N], field[SAMPLES * N];

static void build_precision(double kappa) {
    static const int step[5][2] = {{0, 0}, {1, 0}, {SIDE - 1, 0}, {0, 1}, {0, SIDE - 1}};
    for (int i = 0, entry = 0; i < N; starts[++i] = entry)
        for (int s = 0; s < 5; s++, entry++) {
            columns[entry] = (i + step[s][0]) % SIDE + (i / SIDE + step[s][1]) % SIDE * SIDE;
            values[entry] = s == 0 ? 4 + kappa * kappa : -1;
        }
}

int main(void) {
    const double kappa = 0.2;
    build_precision(kappa);
    unsigned short seed[3] = {17, 7, 7};
    for (int i = 0; i < SAMPLES * N; i++) {
        const double radius = sqrt(-2 * log(1 - erand48(seed)));
        field[i] = radius * cos(2 * M_PI * erand48(seed));
    }

    /* Sampling needs few digits, and the known bounds make the error a certified one. */
    zolo_op *q = NULL;
    zolo_plan *plan = NULL;
    const int failed =
        zolo_op_csr(&q, ZOLO_F64, N, starts, columns, values, ZOLO_INDEX32 | ZOLO_FULL) ||
        zolo_plan_create(&plan, q, ZOLO_INVSQRT) || zolo_plan_set_tolerance(plan, 1e-6) ||
        zolo_plan_set_spectrum(plan, kappa * kappa, 8 + kappa * kappa) ||
        zolo_plan_apply(plan, SAMPLES, field, N, field, N);
    if (failed)
        fprintf(stderr, "gaussian_field: %s\n", zolo_last_message());
    else
        printf("%d samples of %d cells in %.3f s\n", SAMPLES, N,
               zolo_report_seconds(zolo_plan_report(plan)));
    zolo_plan_destroy(plan);
    zolo_op_destroy(q);

    double variance = 0, expected = 0;
    for (int i = 0; i < SAMPLES * N; i++)
        variance += field[i] * field[i] / (SAMPLES * N);
    for (int x = 0; x < SIDE; x++)
        for (int y = 0; y < SIDE; y++)
            expected +=
                1 /
                (kappa * kappa + 4 - 2 * cos(2 * M_PI * x / SIDE) - 2 * cos(2 * M_PI * y / SIDE)) /
                N;
    printf("the samples' variance is %.4f; that of the field is %.4f\n", variance, expected);
    return failed || fabs(variance / expected - 1) > 0.03; /* four standard errors */
}
