/* A self-consistent metal: electrons hop on a square with one impurity, and repel on each site.
 *
 * Each step finds the chemical potential that holds the electrons, and the charges there. The
 * charges then change H's diagonal. The plan keeps its last potential as the next search's start.
 */
#include <math.h>
#include <stdio.h>
#include <zolo.h>

enum { SIDE = 20, N = SIDE * SIDE, MOST_STEPS = 60 };

static int32_t starts[N + 1], columns[5 * N];
static double values[5 * N], charges[N], next[N];

int main(void) {
    const double electrons = 0.4 * N, kt = 0.05, repulsion = 1.5, impurity = -1, mixing = 0.8;
    for (int i = 0; i < N; i++) {
        const int x = i % SIDE, row = i - x;
        const int32_t own[] = {i, row + (x + 1) % SIDE, row + (x + SIDE - 1) % SIDE, (i + SIDE) % N,
                               (i + N - SIDE) % N};
        for (int k = 0; k < 5; k++) {
            columns[5 * i + k] = own[k];
            values[5 * i + k] = -1;
        }
        starts[i + 1] = 5 * (i + 1);
        charges[i] = electrons / N;
    }

    zolo_op *h = NULL;
    zolo_plan *plan = NULL;
    int failed = zolo_op_csr(&h, ZOLO_F64, N, starts, columns, values, ZOLO_INDEX32 | ZOLO_FULL) ||
                 zolo_plan_create_fermi(&plan, h, kt) || zolo_plan_set_tolerance(plan, 1e-9) ||
                 zolo_plan_set_states(plan, electrons);
    double change = 1, total = 0;
    int steps = 0;
    for (; !failed && change > 1e-7 && steps < MOST_STEPS; steps++) {
        for (int i = 0; i < N; i++)
            values[starts[i]] = (i == 0) * impurity + repulsion * charges[i];
        failed = zolo_op_changed(h) || zolo_plan_diagonal(plan, next);
        change = total = 0;
        for (int i = 0; i < N; i++) {
            change = fmax(change, fabs(next[i] - charges[i]));
            charges[i] += mixing * (next[i] - charges[i]);
            total += next[i];
        }
    }
    if (failed)
        fprintf(stderr, "metal: %s\n", zolo_last_message());
    else
        printf("after %d steps, mu = %.6f and the impurity holds %.6f of %.6f electrons\n", steps,
               zolo_report_shift(zolo_plan_report(plan)), charges[0], total);
    zolo_plan_destroy(plan);
    zolo_op_destroy(h);
    /* The same loop around LAPACK's eigendecomposition gives this charge. */
    return failed || fabs(total - electrons) > 1e-6 || fabs(charges[0] - 0.5764169) > 1e-6;
}
