/* BLAS by scalar type, on column-major arrays and lower triangles. */
#pragma once

#include "kernel/scalar.h"

/* C <- alpha op(A) op(B) + beta C, with op(A) of `rows` by `depth`. Sizes have to fit BLAS's
 * integers. */
typedef struct {
    bool adjoint;
    int64_t rows, columns, depth;
    double alpha, beta;
    const void *a, *b;
    void *c;
    int64_t lda, ldb, ldc;
    bool b_adjoint;
} zl_blas_product;

void zl_multiply(zolo_scalar s, const zl_blas_product *p);

/* C <- alpha op(A) B + beta C, and C <- op(A) B, for A of order n and any number of columns. */
void zl_update_square(zolo_scalar s, bool adjoint, int64_t n, int64_t ncols, double alpha,
                      const void *a, const void *b, double beta, void *c);
static inline void zl_multiply_square(zolo_scalar s, bool adjoint, int64_t n, int64_t ncols,
                                      const void *a, const void *b, void *c) {
    zl_update_square(s, adjoint, n, ncols, 1, a, b, 0, c);
}

/* For square matrices: the upper triangle from the lower; C <- A B where that is Hermitian, and
 * exactly so; and B <- factor A*. */
void zl_mirror(zolo_scalar s, int64_t n, void *a);
void zl_multiply_to_hermitian(zolo_scalar s, int64_t n, const void *a, const void *b, void *c);
void zl_adjoint(zolo_scalar s, int64_t n, double factor, const void *a, void *b);

/* Whether it is the pthread build, whose threads take no notice of an OpenMP region. */
bool zl_blas_has_own_threads(void);

void zl_blas_axpy(zolo_scalar s, int64_t n, zl_complex a, const void *x, void *y);
zl_complex zl_blas_dot(zolo_scalar s, int64_t n, const void *x, const void *y);

/* Y <- A X, for a Hermitian A of which one triangle is stored. */
void zl_multiply_hermitian(zolo_scalar s, bool upper, const zl_blas_product *p);

/* The lower triangle of A <- A - V W* - W V*. */
void zl_subtract_symmetrised(zolo_scalar s, int64_t n, int64_t depth, const void *v, const void *w,
                             int64_t ld, void *a, int64_t lda);

/* The lower triangle of C <- beta C + alpha A B*, for blocks of n rows that are n apart. */
void zl_update_lower(zolo_scalar s, int64_t n, int64_t depth, double alpha, const void *a,
                     const void *b, double beta, void *c);

/* What to do with a lower triangle L. */
typedef enum { ZL_TIMES_L, ZL_TIMES_L_ADJOINT, ZL_SOLVE_L, ZL_SOLVE_L_ADJOINT } zl_triangular;
void zl_apply_triangle(zolo_scalar s, zl_triangular how, int64_t n, const void *l, int64_t ncols,
                       void *x);
