#include "kernel/blas.h"

#include "base/heap.h"

#include <cblas.h>
#include <string.h>

#define INT(x) ((blasint)(x))

/* In one call, so that n times as many fits its integers. */
enum { MOST_COLUMNS = 32000 };

/* CBLAS takes a real coefficient by value, and a complex one by address. */
#define CBLAS_BY_TYPE(s, CALL, name, alpha, beta)                                                  \
    do {                                                                                           \
        zl_complex alpha_, beta_;                                                                  \
        zl_put(s, &alpha_, 0, alpha);                                                              \
        zl_put(s, &beta_, 0, beta);                                                                \
        if ((s) == ZOLO_F32)                                                                       \
            CALL(cblas_s##name, (float)(alpha), (float)(beta));                                    \
        else if ((s) == ZOLO_F64)                                                                  \
            CALL(cblas_d##name, (double)(alpha), beta);                                            \
        else                                                                                       \
            CALL(((s) == ZOLO_C64 ? cblas_c##name : cblas_z##name), &alpha_, &beta_);              \
    } while (0)

ZL_INLINE void multiply_by_loops(zolo_scalar s, const zl_blas_product *p) {
    for (int64_t j = 0; j < p->columns; j++)
        for (int64_t i = 0; i < p->rows; i++) {
            zl_complex sum = 0;
            for (int64_t k = 0; k < p->depth; k++) {
                const zl_complex a = p->adjoint ? conj(zl_get(s, p->a, k + i * p->lda))
                                                : zl_get(s, p->a, i + k * p->lda),
                                 b = p->b_adjoint ? conj(zl_get(s, p->b, j + k * p->ldb))
                                                  : zl_get(s, p->b, k + j * p->ldb);
                sum += s == ZOLO_F64 ? creal(a) * creal(b) : zl_times(a, b);
            }
            zl_put(s, p->c, i + j * p->ldc,
                   p->alpha * sum + (p->beta != 0 ? p->beta * zl_get(s, p->c, i + j * p->ldc) : 0));
        }
}

void zl_multiply(zolo_scalar s, const zl_blas_product *p) {
    enum { FEW_TERMS = 128 }; /* take less time than a call to BLAS, which locks a buffer */
    if (!zl_is_single(s) && p->rows * p->columns * zl_max(p->depth, 1) <= FEW_TERMS) {
        s == ZOLO_F64 ? multiply_by_loops(ZOLO_F64, p) : multiply_by_loops(ZOLO_C128, p);
        return;
    }
    const enum CBLAS_TRANSPOSE op = p->adjoint ? CblasConjTrans : CblasNoTrans;
    const blasint lda = INT(zl_max(p->lda, 1)), ldb = INT(zl_max(p->ldb, 1)),
                  ldc = INT(zl_max(p->ldc, 1));
#define GEMV(routine, alpha, beta)                                                                 \
    routine(CblasColMajor, op, INT(p->adjoint ? p->depth : p->rows),                               \
            INT(p->adjoint ? p->rows : p->depth), alpha, p->a, lda, p->b, 1, beta, p->c, 1)
#define GEMM(routine, alpha, beta)                                                                 \
    routine(CblasColMajor, op, p->b_adjoint ? CblasConjTrans : CblasNoTrans, INT(p->rows),         \
            INT(p->columns), INT(p->depth), alpha, p->a, lda, p->b, ldb, beta, p->c, ldc)
    if (p->rows == 0 || p->columns == 0)
        return;
    /* GEMV leaves y alone if there is nothing to sum, and some versions scale it by beta = 0, NaN
     * and all. */
    if (p->columns == 1 && p->beta == 0)
        memset(p->c, 0, (size_t)p->rows * zl_size_of(s));
    if (p->columns == 1 && !p->b_adjoint)
        CBLAS_BY_TYPE(s, GEMV, gemv, p->alpha, p->beta);
    else
        CBLAS_BY_TYPE(s, GEMM, gemm, p->alpha, p->beta);
}

bool zl_blas_has_own_threads(void) {
    return openblas_get_parallel() == OPENBLAS_THREAD && openblas_get_num_threads() > 1;
}

void zl_blas_axpy(zolo_scalar s, int64_t n, zl_complex a, const void *x, void *y) {
#define AXPY(routine, alpha, beta) routine(INT(n), alpha, x, 1, y, 1)
    CBLAS_BY_TYPE(s, AXPY, axpy, a, 0);
}

zl_complex zl_blas_dot(zolo_scalar s, int64_t n, const void *x, const void *y) {
    zl_complex dot;
    if (!zl_is_complex(s))
        return s == ZOLO_F32 ? cblas_sdot(INT(n), x, 1, y, 1) : cblas_ddot(INT(n), x, 1, y, 1);
    (s == ZOLO_C64 ? cblas_cdotc_sub : cblas_zdotc_sub)(INT(n), x, 1, y, 1, &dot);
    return zl_get(s, &dot, 0);
}

/* So that one macro names the routine for every type. */
#define cblas_shemv cblas_ssymv
#define cblas_dhemv cblas_dsymv
#define cblas_shemm cblas_ssymm
#define cblas_dhemm cblas_dsymm

/* ?hemm copies A, which a few columns do not repay. */
void zl_multiply_hermitian(zolo_scalar s, bool upper, const zl_blas_product *p) {
    enum { FEW_COLUMNS = 8 };
    const enum CBLAS_UPLO triangle = upper ? CblasUpper : CblasLower;
#define HEMV(routine, alpha, beta)                                                                 \
    routine(CblasColMajor, triangle, INT(p->rows), alpha, p->a, INT(p->lda),                       \
            zl_at(s, p->b, j * p->ldb), 1, beta, y, 1)
#define HEMM(routine, alpha, beta)                                                                 \
    routine(CblasColMajor, CblasLeft, triangle, INT(p->rows), INT(p->columns), alpha, p->a,        \
            INT(p->lda), p->b, INT(p->ldb), beta, p->c, INT(p->ldc))
    if (p->columns > FEW_COLUMNS)
        CBLAS_BY_TYPE(s, HEMM, hemm, 1, 0);
    for (int64_t j = 0; p->columns <= FEW_COLUMNS && j < p->columns; j++) {
        void *y = memset(zl_at(s, p->c, j * p->ldc), 0, (size_t)p->rows * zl_size_of(s));
        CBLAS_BY_TYPE(s, HEMV, hemv, 1, 0);
    }
}

void zl_update_square(zolo_scalar s, bool adjoint, int64_t n, int64_t ncols, double alpha,
                      const void *a, const void *b, double beta, void *c) {
    for (int64_t first = 0; first < ncols; first += MOST_COLUMNS)
        zl_multiply(s, &(zl_blas_product){adjoint, n, zl_min(ncols - first, MOST_COLUMNS), n, alpha,
                                          beta, a, zl_at(s, b, first * n), zl_at(s, c, first * n),
                                          n, n, n});
}

void zl_mirror(zolo_scalar s, int64_t n, void *a) {
    enum { TILE = 16 };
    for (int64_t first = 0; first < n; first += TILE)
        for (int64_t i = first; i < n; i++)
            for (int64_t j = first; j < zl_min(first + TILE, i + 1); j++) {
                const zl_complex entry = zl_get(s, a, i + j * n);
                zl_put(s, a, j + i * n, i == j ? creal(entry) : conj(entry));
            }
}

/* Panels this wide run at GEMM's speed, and waste little above the diagonal. */
void zl_multiply_to_hermitian(zolo_scalar s, int64_t n, const void *a, const void *b, void *c) {
    const int64_t panel = zl_max(n / 8, 64);
    for (int64_t j = 0; j < n; j += panel)
        zl_multiply(s,
                    &(zl_blas_product){false, n - j, zl_min(panel, n - j), n, 1, 0, zl_at(s, a, j),
                                       zl_at(s, b, j * n), zl_at(s, c, j * (n + 1)), n, n, n});
    zl_mirror(s, n, c);
}

void zl_update_lower(zolo_scalar s, int64_t n, int64_t depth, double alpha, const void *a,
                     const void *b, double beta, void *c) {
    const int64_t panel = zl_max(n / 8, 64);
    for (int64_t j = 0; j < n; j += panel)
        zl_multiply(s, &(zl_blas_product){false, n - j, zl_min(panel, n - j), depth, alpha, beta,
                                          zl_at(s, a, j), zl_at(s, b, j), zl_at(s, c, j * (n + 1)),
                                          n, n, n, true});
}

void zl_adjoint(zolo_scalar s, int64_t n, double factor, const void *a, void *b) {
    enum { TILE = 16 };
    for (int64_t first = 0; first < n; first += TILE)
        for (int64_t i = 0; i < n; i++)
            for (int64_t j = first; j < zl_min(first + TILE, n); j++)
                zl_put(s, b, j + i * n, factor * conj(zl_get(s, a, i + j * n)));
}

void zl_subtract_symmetrised(zolo_scalar s, int64_t n, int64_t depth, const void *v, const void *w,
                             int64_t ld, void *a, int64_t lda) {
#define HER2K(routine, alpha)                                                                      \
    routine(CblasColMajor, CblasLower, CblasNoTrans, INT(n), INT(depth), alpha, v, INT(ld), w,     \
            INT(ld), 1, a, INT(lda))
    const float single[2] = {-1};
    const double wide[2] = {-1};
    if (s == ZOLO_F32)
        HER2K(cblas_ssyr2k, -1);
    else if (s == ZOLO_F64)
        HER2K(cblas_dsyr2k, -1);
    else if (s == ZOLO_C64)
        HER2K(cblas_cher2k, single);
    else
        HER2K(cblas_zher2k, wide);
}

void zl_apply_triangle(zolo_scalar s, zl_triangular how, int64_t n, const void *l, int64_t ncols,
                       void *x) {
    const enum CBLAS_TRANSPOSE op = how % 2 ? CblasConjTrans : CblasNoTrans;
    const bool solves = how >= ZL_SOLVE_L;
#define TRXV(routine, alpha, beta)                                                                 \
    routine(CblasColMajor, CblasLower, op, CblasNonUnit, INT(n), l, INT(n), x, 1)
#define TRXM(routine, alpha, beta)                                                                 \
    routine(CblasColMajor, CblasLeft, CblasLower, op, CblasNonUnit, INT(n), INT(ncols), alpha, l,  \
            INT(n), x, INT(n))
    if (ncols == 1 && solves)
        CBLAS_BY_TYPE(s, TRXV, trsv, 1, 0);
    else if (ncols == 1)
        CBLAS_BY_TYPE(s, TRXV, trmv, 1, 0);
    else if (solves)
        CBLAS_BY_TYPE(s, TRXM, trsm, 1, 0);
    else
        CBLAS_BY_TYPE(s, TRXM, trmm, 1, 0);
}
