/* Eigendecomposition of a dense Hermitian matrix, from its lower triangle. */
#pragma once

#include "kernel/linalg.h"

/* Overwrites a with eigenvectors; the eigenvalues ascend. False if it does not converge. */
double zl_eigh_work_bytes(zolo_scalar s, int64_t n);
bool zl_eigh(zolo_scalar s, int64_t n, void *a, double *values, void *work);
/* The eigenvalues alone, in double precision and with the same work. */
bool zl_eigenvalues(zolo_scalar s, int64_t n, void *a, double *values, void *work);
