/* The density matrix in a basis whose functions overlap, where the states solve H c = e S c.
 *
 * (1 - sgn(S^-1 H - mu)) / 2 is the density matrix times S, so its diagonal holds Mulliken's
 * charges. H is the ring of density_matrix.c, and neighbouring sites overlap. */
#include <math.h>
#include <stdio.h>
#include <zolo.h>

enum { N = 600 };

static double h[N][N], s[N][N], site[N];

int main(void) {
    const double gap = 0.5, overlap = 0.2, mu = 0.1;
    for (int i = 0; i < N; i++) {
        const int next = (i + 1) % N;
        h[i][i] = i % 2 ? gap : -gap;
        h[i][next] = h[next][i] = -1;
        s[i][i] = 1;
        s[i][next] = s[next][i] = overlap;
    }
    site[0] = 1;

    zolo_op *hamiltonian = NULL, *metric = NULL, *pencil = NULL;
    const int failed =
        zolo_op_dense(&hamiltonian, ZOLO_F64, N, h[0], N, ZOLO_ROW_MAJOR | ZOLO_LOWER) ||
        zolo_op_dense(&metric, ZOLO_F64, N, s[0], N, ZOLO_ROW_MAJOR | ZOLO_LOWER) ||
        zolo_op_pencil(&pencil, hamiltonian, metric) || zolo_op_set_shift(pencil, mu) ||
        apply_sgn(pencil, site);
    if (failed)
        fprintf(stderr, "nonorthogonal: %s\n", zolo_last_message());
    zolo_op_destroy(pencil);
    zolo_op_destroy(metric);
    zolo_op_destroy(hamiltonian);

    /* At each wave number, band theory has a pencil of order 2. */
    double expected = 0;
    for (int k = 0; k < N; k++) {
        const double c = 2 * cos(2 * M_PI * k / N);
        expected += (1 + gap / sqrt(gap * gap + c * c * (1 - pow(gap * overlap, 2)))) / 2 / N;
    }
    const double charge = (1 - site[0]) / 2;
    printf("site 0 holds %.10f electrons; band theory gives %.10f\n", charge, expected);
    return failed || fabs(charge - expected) > 1e-10;
}
