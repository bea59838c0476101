/* A = Q T Q*, for a real tridiagonal T. Q is a product of reflections I - tau v v*, kept as ?sytrd
 * keeps them (Golub and Van Loan, Matrix Computations, chapters 5 and 8). */
#pragma once

#include "base/heap.h"
#include "kernel/vector.h"

typedef struct {
    zl_space space;
    void *a; /* A's lower triangle, by columns n apart; afterwards each v */
    void *tau;
    zl_tridiagonal t;
    void *work;
    double work_bytes;
} zl_reflections;

/* Sets every field but `a`. */
void zl_reflections_carve(zl_reflections *r, const zl_space *space, zl_carver *carver);
void zl_tridiagonalise(const zl_reflections *r);

/* Multiplies columns that are n apart by Q or Q*. */
void zl_reflect(const zl_reflections *r, bool adjoint, int64_t ncols, void *columns);
/* The lower triangle of a Hermitian F <- that of Q F Q*. */
void zl_reflect_both_sides(const zl_reflections *r, void *f);
