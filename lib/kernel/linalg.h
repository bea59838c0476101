/* LAPACK by scalar type, on column-major arrays and lower triangles. Callers keep sizes
 * within the limits below and supply the workspace, so LAPACK neither allocates nor complains. */
#pragma once

#include "kernel/blas.h"
#include "kernel/simd.h"

/* LAPACK's indices into a workspace of 2 n^2 entries have to fit a 32-bit integer. */
enum { ZL_EIG_MAX_ORDER = 32000, ZL_BAND_MAX_ORDER = 1000000 };

/* ?sytrd, with each v's leading 1 stored, and work for `length` entries. */
void zl_lapack_tridiagonalise(zolo_scalar s, void *a, const zl_tridiagonal *t, void *tau,
                              void *work, int64_t length);

/* zl_eigh for a positive definite matrix in double precision, by Cholesky and one-sided Jacobi.
 * Each eigenvalue is then accurate relative to itself, whatever the scales of the rows (Demmel and
 * Veselic, "Jacobi's method is more accurate than QR", 1992). False if it is not definite. */
bool zl_eigh_jacobi(zolo_scalar s, int64_t n, void *a, double *values, void *work);

/* The squares of the singular values of an n by r matrix in double precision, ascending, and its
 * left singular vectors. It is overwritten. If its rows are in descending order of size, each value
 * is accurate relative to itself, whatever their scales: by QR with column pivoting and one-sided
 * Jacobi (Drmac and Veselic, "New fast and accurate Jacobi SVD algorithm I", 2008). */
double zl_graded_svd_bytes(zolo_scalar s, int64_t n);
bool zl_graded_svd(zolo_scalar s, int64_t n, int64_t r, void *a, double *squares, void *u,
                   void *work);

/* The Gauss rule of a positive definite tridiagonal matrix. `diagonal` becomes the nodes,
 * descending, and `off` is lost. The work array has 4 n entries. False if it does not converge. */
bool zl_gauss_rule(int64_t n, double *diagonal, double *off, double *weights, double *work);

/* False if the matrix is not positive definite. */
bool zl_cholesky(zolo_scalar s, int64_t n, void *a);
/* LU with partial pivoting. pivots has room for n int64_t. False if singular. */
bool zl_lu(zolo_scalar s, int64_t n, void *a, void *pivots);
void zl_lu_solve(zolo_scalar s, bool adjoint, int64_t n, const void *a, const void *pivots,
                 int64_t ncols, void *b);
/* A <- L^-1 A L^-*. */
void zl_reduce_pencil(zolo_scalar s, int64_t n, void *a, const void *l);

/* False if the matrix is not positive definite. */
bool zl_band_cholesky(zolo_scalar s, int64_t n, int64_t kd, void *band);
void zl_band_cholesky_solve(zolo_scalar s, int64_t n, int64_t kd, const void *band, int64_t ncols,
                            void *b);
