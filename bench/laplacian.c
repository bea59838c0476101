#include "laplacian.h"

#include <cblas.h>
#include <math.h>
#include <stdlib.h>

int laplacian_row(int32_t row, int32_t *columns, double *values) {
    static const int32_t offsets[7] = {-PLANE, -SIDE, -1, 0, 1, SIDE, PLANE};
    int count = 0;
    for (int i = 0; i < 7; i++) {
        const int32_t stride = abs(offsets[i]);
        if (stride > 0 && row / stride % SIDE == (offsets[i] < 0 ? 0 : SIDE - 1))
            continue;
        columns[count] = row + offsets[i];
        values[count++] = stride > 0 ? -1 : 6;
    }
    return count;
}

static double angle(int i) { return M_PI * (i + 1) / (SIDE + 1); }

double laplacian_eigenvalue(int i, int j, int k) {
    return 4 * (pow(sin(angle(i) / 2), 2) + pow(sin(angle(j) / 2), 2) + pow(sin(angle(k) / 2), 2));
}

/* The sine transform, which is its own inverse. Each round does one axis and moves it to the back.
 */
static void transform(double *from, double *to) {
    double sines[PLANE];
    for (int i = 0; i < PLANE; i++)
        sines[i] = sqrt(2.0 / (SIDE + 1)) * sin(angle(i % SIDE) * (i - i % SIDE + SIDE) / SIDE);
    for (int axis = 0; axis < 3; axis++)
        cblas_dgemm(CblasColMajor, CblasTrans, CblasNoTrans, PLANE, SIDE, SIDE, 1,
                    axis == 1 ? to : from, SIDE, sines, SIDE, 0, axis == 1 ? from : to, PLANE);
}

static void randomise(double *v) {
    unsigned short seed[3] = {7, 100, 3};
    for (int i = 0; i < CELLS; i++)
        v[i] = 2 * erand48(seed) - 1;
}

void laplacian_problem(double *v, double *exact) {
    randomise(exact);
    transform(exact, v);
    for (int i = 0; i < CELLS; i++)
        v[i] /= sqrt(laplacian_eigenvalue(i % SIDE, i / SIDE % SIDE, i / PLANE));
    transform(v, exact);
    randomise(v);
}
