/* Functions of small pencils to 150 digits, which no scaling of the rows can spoil. Every array
 * here is n by n, by columns; fewer vectors are filled out with zeros. */
#ifndef PRECISE_H
#define PRECISE_H

#include "pencil_oracle.h"

typedef struct precise precise;

/* From the stored entries. A NULL s is the identity. */
precise *precise_solve(const fixture *h, const fixture *s);
void precise_free(precise *p);
/* Ascending. */
double precise_eigenvalue(const precise *p, int64_t index);

wide *precise_image(const precise *p, scalar_function f, const void *v);
/* The Hermitian f(S^-1 H - shift) S^-1, and the sums of f and of |f| over the eigenvalues. */
wide *precise_selection(const precise *p, scalar_function f, double shift, long double sums[2]);
/* The Hermitian part of the gradient of Re tr(u* f(H) v). With the identity for v, that is the
 * derivative along u. */
wide *precise_gradient(const precise *p, scalar_function f, const void *u, const void *v);

#endif
