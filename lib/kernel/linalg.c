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

typedef struct {
    void *triangle, *vectors, *tau, *work;
    double *real_work, *descending;
    lapack_int *pivots;
    int64_t length; /* of `work` */
} jacobi_work;

/* With `has_qr`, LAPACK gets room for blocks of 32 reflections. */
static jacobi_work carve_jacobi(zolo_scalar s, int64_t n, bool has_qr, zl_carver *carver) {
    jacobi_work w = {.length = has_qr ? 34 * (n + 1) + 4160L * (n > 32) : 2 * n + 6};
    w.triangle = zl_carve(carver, (double)(n * n), zl_size_of(s));
    w.work = zl_carve(carver, (double)w.length, zl_size_of(s));
    w.real_work = zl_carve(carver, (double)(2 * n + 6), sizeof(double));
    w.descending = zl_carve(carver, (double)n, sizeof(double));
    w.vectors = zl_carve(carver, (double)(has_qr * n * n), zl_size_of(s));
    w.tau = zl_carve(carver, (double)(has_qr * n), zl_size_of(s));
    w.pivots = zl_carve(carver, (double)(has_qr * n), sizeof(lapack_int));
    return w;
}

/* The right singular vectors of the triangle, and the squares of its singular values, ascending. As
 * products of rotations those vectors are graded as it is, which the left ones are not. */
static bool jacobi(zolo_scalar s, char shape, int64_t n, const jacobi_work *w, double *squares,
                   void *vectors) {
#define JACOBI(routine, ...)                                                                       \
    routine(LAPACK_COL_MAJOR, shape, 'U', 'V', INT(n), INT(n), w->triangle, INT(n), w->descending, \
            0, vectors, INT(n), __VA_ARGS__, INT(2 * n + 6))
    const lapack_int info =
        s == ZOLO_F64 ? JACOBI(LAPACKE_dgesvj_work, w->real_work)
                      : JACOBI(LAPACKE_zgesvj_work, w->work, INT(w->length), w->real_work);
    const size_t bytes = (size_t)n * zl_size_of(s);
    memcpy(w->triangle, vectors, (size_t)n * bytes);
    for (int64_t j = 0; j < n; j++) {
        squares[j] = zl_square(w->real_work[0] * w->descending[n - 1 - j]);
        memcpy(zl_at(s, vectors, j * n), zl_at(s, w->triangle, (n - 1 - j) * n), bytes);
    }
    return info == 0 && squares[0] > 0;
}

/* A = R* R has R's right singular vectors. The work array of zl_eigh has room for R. */
bool zl_eigh_jacobi(zolo_scalar s, int64_t n, void *a, double *values, void *work) {
    if (!zl_cholesky(s, n, a))
        return false;
    const jacobi_work w = carve_jacobi(s, n, false, &(zl_carver){work, 0});
    for (int64_t j = 0; j < n; j++)
        for (int64_t i = 0; i < n; i++)
            zl_put(s, w.triangle, i + j * n, i <= j ? conj(zl_get(s, a, j + i * n)) : 0);
    return jacobi(s, 'U', n, &w, values, a);
}

double zl_graded_svd_bytes(zolo_scalar s, int64_t n) {
    return ZL_BYTES_OF(carve_jacobi, s, n, true);
}

bool zl_graded_svd(zolo_scalar s, int64_t n, int64_t r, void *a, double *squares, void *u,
                   void *work) {
    const jacobi_work w = carve_jacobi(s, r, true, &(zl_carver){work, 0});
    memset(w.pivots, 0, (size_t)r * sizeof *w.pivots);
#define QR LAPACK_COL_MAJOR, INT(n), INT(r), a, INT(n), w.pivots, w.tau, w.work, INT(w.length)
    s == ZOLO_F64 ? LAPACKE_dgeqp3_work(QR) : LAPACKE_zgeqp3_work(QR, w.real_work);
    for (int64_t j = 0; j < r; j++)
        for (int64_t i = 0; i < r; i++)
            zl_put(s, w.triangle, i + j * r, i >= j ? conj(zl_get(s, a, j + i * n)) : 0);
    const bool converged = jacobi(s, 'L', r, &w, squares, w.vectors);
    for (int64_t j = 0; j < r; j++)
        for (int64_t i = 0; i < n; i++)
            zl_put(s, u, i + j * n, i < r ? zl_get(s, w.vectors, i + j * r) : 0);
    LAPACKE_BY_TYPE(s, ormqr, unmqr, 'L', 'N', INT(n), INT(r), INT(r), a, INT(n), w.tau, u, INT(n),
                    w.work, INT(w.length));
    return converged;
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
