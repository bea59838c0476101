/* BLAS and LAPACK by scalar type, on column-major arrays and lower triangles. Callers keep sizes
 * within the limits below and supply the workspace, so LAPACK neither allocates nor complains. */
#ifndef ZL_LINALG_H
#define ZL_LINALG_H

#include "kernel/scalar.h"

/* The workspace of ?syevd, 2 n^2 + 6 n + 1, has to fit a 32-bit integer. */
enum { ZL_EIG_MAX_ORDER = 32000, ZL_BAND_MAX_ORDER = 1000000 };

/* C <- alpha op(A) B + beta C, with op(A) of `rows` by `depth`. Sizes have to fit BLAS's integers.
 */
typedef struct {
    bool adjoint;
    int64_t rows, columns, depth;
    double alpha, beta;
    const void *a, *b;
    void *c;
    int64_t lda, ldb, ldc;
} zl_blas_product;

void zl_multiply(zolo_scalar s, const zl_blas_product *p);

/* C <- A B or A* B, for A of order n. */
void zl_multiply_square(zolo_scalar s, bool adjoint, int64_t n, int64_t ncols, const void *a,
                        const void *b, void *c);

/* Overwrites a with eigenvectors; the eigenvalues ascend. False if it does not converge. */
double zl_eigh_work_bytes(zolo_scalar s, int64_t n);
bool zl_eigh(zolo_scalar s, int64_t n, void *a, double *values, void *work);

/* The bandwidth that zl_reduce_to_band will use: 1 where LAPACK lacks the band reduction. */
int64_t zl_bandwidth_for(int64_t n);
double zl_band_work_bytes(zolo_scalar s, int64_t n);

/* band <- Q* A Q, in kd + 1 rows; a and tau then hold Q. */
void zl_reduce_to_band(zolo_scalar s, int64_t n, void *a, void *band, void *tau, void *work);

/* B <- Q B or Q* B. */
void zl_apply_band_q(zolo_scalar s, bool adjoint, int64_t n, void *a, const void *tau,
                     int64_t ncols, void *b, void *work);

/* False if the matrix is not positive definite. */
bool zl_band_cholesky(zolo_scalar s, int64_t n, int64_t kd, void *band);
void zl_band_cholesky_solve(zolo_scalar s, int64_t n, int64_t kd, const void *band, int64_t ncols,
                            void *b);

/* Complex types only, in 3 kd + 1 rows. pivots has room for n int64_t. False if singular. */
bool zl_band_lu(zolo_scalar s, int64_t n, int64_t kd, void *band, void *pivots);
void zl_band_lu_solve(zolo_scalar s, bool adjoint, int64_t n, int64_t kd, const void *band,
                      const void *pivots, int64_t ncols, void *b);

#endif
