/* The 7-point Laplacian on a cube with zero boundary values, which several programs share. */
#ifndef LAPLACIAN_H
#define LAPLACIAN_H

#include <stdint.h>

enum { SIDE = 100, PLANE = SIDE * SIDE, CELLS = SIDE * PLANE };

/* Writes a row's entries in ascending order, and returns their number. */
int laplacian_row(int32_t row, int32_t *columns, double *values);
double laplacian_eigenvalue(int i, int j, int k);

/* The benchmark's vector and its exact inverse root, each of CELLS entries. */
void laplacian_problem(double *v, double *exact);

#endif
