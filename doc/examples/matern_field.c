/* A Matern field of any smoothness nu, as the solution of (kappa^2 - Laplacian)^beta u = white
 * noise. In two dimensions, nu = 2 beta - 1.
 *
 * With finite elements of stiffness K and mass M, the noise is M^(-1/2) z for standard normal z,
 * and u = (M^-1 K + kappa^2)^-beta times it. The elements are bilinear, on a periodic grid. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <zolo.h>

enum { SIDE = 48, N = SIDE * SIDE, STENCIL = 9, SAMPLES = 48 };

static int32_t starts[N + 1], columns[STENCIL * N];
static double stiffness[STENCIL * N], mass[STENCIL * N], field[SAMPLES * N];

static void assemble(void) {
    static const double k[] = {-1, 2, -1}, m[] = {1.0 / 6, 4.0 / 6, 1.0 / 6};
    for (int i = 0, entry = 0; i < N; starts[++i] = entry)
        for (int s = 0; s < STENCIL; s++, entry++) {
            const int x = s % 3, y = s / 3;
            columns[entry] = (i + x + SIDE - 1) % SIDE + (i / SIDE + y + SIDE - 1) % SIDE * SIDE;
            stiffness[entry] = k[x] * m[y] + m[x] * k[y];
            mass[entry] = m[x] * m[y];
        }
}

static zolo_status apply_to_samples(const zolo_op *op, double power) {
    zolo_plan *plan;
    zolo_status status = zolo_plan_create_pow(&plan, op, power);
    status = status ? status : zolo_plan_set_tolerance(plan, 1e-6);
    status = status ? status : zolo_plan_apply(plan, SAMPLES, field, N, field, N);
    zolo_plan_destroy(plan);
    return status;
}

/* Fourier modes diagonalise both matrices. */
static double variance_of_field(double kappa, double beta) {
    double sum = 0;
    for (int x = 0; x < SIDE; x++)
        for (int y = 0; y < SIDE; y++) {
            const double cx = cos(2 * M_PI * x / SIDE), cy = cos(2 * M_PI * y / SIDE);
            const double mx = (2 + cx) / 3, my = (2 + cy) / 3;
            sum +=
                pow(kappa * kappa + (2 - 2 * cx) / mx + (2 - 2 * cy) / my, -2 * beta) / (mx * my);
        }
    return sum / N;
}

int main(void) {
    const double kappa = 0.4, beta = 0.75;
    assemble();
    unsigned short seed[3] = {19, 6, 0};
    for (int i = 0; i < SAMPLES * N; i++) {
        const double radius = sqrt(-2 * log(1 - erand48(seed)));
        field[i] = radius * cos(2 * M_PI * erand48(seed));
    }

    zolo_op *k = NULL, *m = NULL, *pencil = NULL;
    const int failed =
        zolo_op_csr(&k, ZOLO_F64, N, starts, columns, stiffness, ZOLO_INDEX32 | ZOLO_FULL) ||
        zolo_op_csr(&m, ZOLO_F64, N, starts, columns, mass, ZOLO_INDEX32 | ZOLO_FULL) ||
        zolo_op_pencil(&pencil, k, m) || zolo_op_set_shift(pencil, -kappa * kappa) ||
        apply_to_samples(m, -0.5) || apply_to_samples(pencil, -beta);
    if (failed)
        fprintf(stderr, "matern_field: %s\n", zolo_last_message());
    zolo_op_destroy(pencil);
    zolo_op_destroy(m);
    zolo_op_destroy(k);

    double variance = 0;
    for (int i = 0; i < SAMPLES * N; i++)
        variance += field[i] * field[i] / (SAMPLES * N);
    const double expected = variance_of_field(kappa, beta);
    printf("the samples' variance is %.4f; that of the field is %.4f\n", variance, expected);
    return failed || fabs(variance / expected - 1) > 0.04; /* four standard errors */
}
