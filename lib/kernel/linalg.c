#include "kernel/linalg.h"

#include "base/heap.h"

#include <lapacke.h>
#include <math.h>
#include <string.h>

/* Calls whichever of four routines, alike but for their pointer types, suits the scalar. */
#define BY_TYPE(s, f32, f64, c64, c128, ...)                                                       \
    ((s) == ZOLO_F32   ? f32(__VA_ARGS__)                                                          \
     : (s) == ZOLO_F64 ? f64(__VA_ARGS__)                                                          \
     : (s) == ZOLO_C64 ? c64(__VA_ARGS__)                                                          \
                       : c128(__VA_ARGS__))
#define LAPACKE_BY_TYPE(s, real_name, complex_name, ...)                                           \
    BY_TYPE(s, LAPACKE_s##real_name##_work, LAPACKE_d##real_name##_work,                           \
            LAPACKE_c##complex_name##_work, LAPACKE_z##complex_name##_work, LAPACK_COL_MAJOR,      \
            __VA_ARGS__)
#define INT(x) ((lapack_int)(x))

void zl_lapack_tridiagonalise(zolo_scalar s, void *a, const zl_tridiagonal *t, void *tau,
                              void *work, int64_t length) {
    const int64_t n = t->n;
    LAPACKE_BY_TYPE(s, sytrd, hetrd, 'L', INT(n), a, INT(n), (void *)t->diagonal, (void *)t->off,
                    tau, work, INT(length));
    t->off[n - 1] = 0;
    for (int64_t i = n - 1; i >= 0; i--) {
        t->diagonal[i] = creal(zl_get(zl_real_of(s), t->diagonal, i));
        if (i + 1 < n) {
            t->off[i] = creal(zl_get(zl_real_of(s), t->off, i));
            zl_put(s, a, i + 1 + i * n, 1);
        }
    }
}

/* A = R* R has R's right singular vectors. As products of rotations they are graded as A is, which
 * the left ones of R* are not. The work array of zl_eigh has room for R. */
bool zl_eigh_jacobi(zolo_scalar s, int64_t n, void *a, double *values, void *work) {
    if (!zl_cholesky(s, n, a))
        return false;
    const int64_t length = 2 * n + 6;
    zl_carver carver = {work, 0};
    void *r = zl_carve(&carver, (double)(n * n), zl_size_of(s)),
         *complex_work = zl_carve(&carver, (double)length, zl_size_of(s));
    double *real_work = zl_carve(&carver, (double)length, sizeof(double)),
           *descending = zl_carve(&carver, (double)n, sizeof(double));
    for (int64_t j = 0; j < n; j++)
        for (int64_t i = 0; i < n; i++)
            zl_put(s, r, i + j * n, i <= j ? conj(zl_get(s, a, j + i * n)) : 0);
#define JACOBI(routine, ...)                                                                       \
    routine(LAPACK_COL_MAJOR, 'U', 'U', 'V', INT(n), INT(n), r, INT(n), descending, 0, a, INT(n),  \
            __VA_ARGS__, INT(length))
    const lapack_int info = s == ZOLO_F64
                                ? JACOBI(LAPACKE_dgesvj_work, real_work)
                                : JACOBI(LAPACKE_zgesvj_work, complex_work, INT(length), real_work);
    const size_t bytes = (size_t)n * zl_size_of(s);
    memcpy(r, a, (size_t)n * bytes);
    for (int64_t j = 0; j < n; j++) {
        values[j] = zl_square(real_work[0] * descending[n - 1 - j]);
        memcpy(zl_at(s, a, j * n), zl_at(s, r, (n - 1 - j) * n), bytes);
    }
    return info == 0 && values[0] > 0;
}

/* By the singular values of Cholesky's factor, since ?bdsqr can rotate a single row of the vectors.
 */
bool zl_gauss_rule(int64_t n, double *diagonal, double *off, double *weights, double *work) {
    for (int64_t i = 0; i < n; i++) {
        diagonal[i] = sqrt(diagonal[i] - (i > 0 ? off[i - 1] * off[i - 1] : 0));
        off[i] /= diagonal[i];
        weights[i] = i == 0;
        if (!isfinite(off[i]))
            return false;
    }
    const lapack_int info = LAPACKE_dbdsqr_work(LAPACK_COL_MAJOR, 'L', INT(n), 0, 1, 0, diagonal,
                                                off, work, 1, weights, 1, work, 1, work);
    for (int64_t i = 0; i < n; i++) {
        diagonal[i] *= diagonal[i];
        weights[i] *= weights[i];
    }
    return info == 0;
}

bool zl_cholesky(zolo_scalar s, int64_t n, void *a) {
    return LAPACKE_BY_TYPE(s, potrf, potrf, 'L', INT(n), a, INT(n)) == 0;
}

bool zl_lu(zolo_scalar s, int64_t n, void *a, void *pivots) {
    return LAPACKE_BY_TYPE(s, getrf, getrf, INT(n), INT(n), a, INT(n), pivots) == 0;
}

void zl_lu_solve(zolo_scalar s, bool adjoint, int64_t n, const void *a, const void *pivots,
                 int64_t ncols, void *b) {
    LAPACKE_BY_TYPE(s, getrs, getrs, adjoint ? 'C' : 'N', INT(n), INT(ncols), a, INT(n), pivots, b,
                    INT(n));
}

void zl_reduce_pencil(zolo_scalar s, int64_t n, void *a, const void *l) {
    LAPACKE_BY_TYPE(s, sygst, hegst, 1, 'L', INT(n), a, INT(n), l, INT(n));
}

bool zl_band_cholesky(zolo_scalar s, int64_t n, int64_t kd, void *band) {
    return LAPACKE_BY_TYPE(s, pbtrf, pbtrf, 'L', INT(n), INT(kd), band, INT(kd + 1)) == 0;
}

void zl_band_cholesky_solve(zolo_scalar s, int64_t n, int64_t kd, const void *band, int64_t ncols,
                            void *b) {
    LAPACKE_BY_TYPE(s, pbtrs, pbtrs, 'L', INT(n), INT(kd), INT(ncols), band, INT(kd + 1), b,
                    INT(n));
}
