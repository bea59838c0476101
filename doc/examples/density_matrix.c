/* The density matrix P = (1 - sgn(H - mu)) / 2 of an insulator, applied to a block of vectors.
 *
 * H is a tight-binding ring with hopping -1 and on-site energies of alternately -gap and +gap. P
 * projects onto the states below mu, so P(i, i) is the charge on site i. */
#include <math.h>
#include <stdio.h>
#include <zolo.h>

enum { N = 1000, PROBES = 2 };

static double h[N][N], sites[PROBES][N], signs[PROBES][N];

int main(void) {
    const double gap = 0.5, mu = 0.1;
    for (int i = 0; i < N; i++) {
        h[i][i] = i % 2 ? gap : -gap;
        h[i][(i + 1) % N] = h[(i + 1) % N][i] = -1;
    }
    for (int p = 0; p < PROBES; p++)
        sites[p][p] = 1;

    zolo_op *op = NULL;
    zolo_plan *plan = NULL;
    const int failed = zolo_op_dense(&op, ZOLO_F64, N, h[0], N, ZOLO_ROW_MAJOR | ZOLO_LOWER) ||
                       zolo_op_set_shift(op, mu) || zolo_plan_create(&plan, op, ZOLO_SGN) ||
                       zolo_plan_apply(plan, PROBES, sites[0], N, signs[0], N);
    if (failed)
        fprintf(stderr, "density_matrix: %s\n", zolo_last_message());
    zolo_plan_destroy(plan);
    zolo_op_destroy(op);

    /* Band theory gives the same charges as a sum over wave numbers. */
    double polarisation = 0, worst = 0;
    for (int k = 0; k < N; k++)
        polarisation += gap / hypot(gap, 2 * cos(2 * M_PI * k / N)) / N;
    for (int p = 0; p < PROBES; p++) {
        const double charge = (sites[p][p] - signs[p][p]) / 2;
        const double expected = (1 + (p % 2 ? -polarisation : polarisation)) / 2;
        printf("site %d holds %.10f electrons; band theory gives %.10f\n", p, charge, expected);
        worst = fmax(worst, fabs(charge - expected));
    }
    return failed || worst > 1e-10;
}
