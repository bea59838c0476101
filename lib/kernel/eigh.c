#include "kernel/eigh.h"

#include "kernel/householder.h"
#include "kernel/linalg.h"

#include <lapacke.h>
#include <math.h>
#include <string.h>

#define INT(x) ((lapack_int)(x))

typedef struct {
    zl_reflections q;
    void *real_vectors, *vectors, *work, *integers;
    int64_t work_length; /* in reals */
} eigh_work;

static eigh_work carve_eigh(zolo_scalar s, int64_t n, zl_carver *carver) {
    const size_t real = zl_size_of(zl_real_of(s));
    eigh_work w = {.work_length = n * n + 4 * n + 1}; /* what ?stedc documents */
    w.real_vectors = zl_carve(carver, (double)(n * n), real);
    w.vectors =
        zl_is_complex(s) ? zl_carve(carver, (double)(n * n), zl_size_of(s)) : w.real_vectors;
    w.integers = zl_carve(carver, (double)(5 * n + 3), sizeof(lapack_int));
    /* The reflections' work comes last, and is free for ?stedc's to run on from. */
    zl_reflections_carve(&w.q, &(zl_space){s, n, zl_kernels_for(s), zl_thread_count()}, carver);
    w.work = w.q.work;
    zl_carve(carver, fmax((double)w.work_length * (double)real - w.q.work_bytes, 0), 1);
    return w;
}

/* The kernel works in double precision, on a copy if need be. Jacobi's method fits in as much. */
double zl_eigh_work_bytes(zolo_scalar s, int64_t n) {
    const double padding = 512;
    return n <= ZL_SMALL_ORDER
               ? (double)((2 * n + 8) * n) * (double)zl_size_of(zl_double_of(s)) + padding
               : ZL_BYTES_OF(carve_eigh, s, n);
}

static bool small_eigh(zolo_scalar s, int64_t n, void *a, double *values, void *work) {
    const zolo_scalar wide = zl_double_of(s);
    zl_mirror(s, n, a);
    if (s == wide)
        return zl_kernels_for(s)->eigh(n, a, values, work);
    zl_convert(n * n, 1, s, a, wide, work);
    const bool converged = zl_kernels_for(wide)->eigh(n, work, values, zl_at(wide, work, n * n));
    zl_convert(n * n, 1, wide, work, s, a);
    return converged;
}

/* The three steps of ?syevd. */
static bool eigh(zolo_scalar s, int64_t n, void *a, double *values, void *work) {
    eigh_work w = carve_eigh(s, n, &(zl_carver){work, 0});
    const zolo_scalar real = zl_real_of(s);
    void *diagonal = w.q.t.diagonal, *off = w.q.t.off;
    w.q.a = a;
    zl_tridiagonalise(&w.q);
    for (int64_t i = 0; i < n; i++) {
        zl_put(real, diagonal, i, w.q.t.diagonal[i]);
        zl_put(real, off, i, i + 1 < n ? w.q.t.off[i] : 0);
    }
#define STEDC(routine)                                                                             \
    routine(LAPACK_COL_MAJOR, 'I', INT(n), diagonal, off, w.real_vectors, INT(n), w.work,          \
            INT(w.work_length), w.integers, INT(5 * n + 3))
    if ((real == ZOLO_F32 ? STEDC(LAPACKE_sstedc_work) : STEDC(LAPACKE_dstedc_work)) != 0)
        return false;
    for (int64_t i = 0; i < n; i++)
        values[i] = creal(zl_get(real, diagonal, i));
    for (int64_t i = 0; zl_is_complex(s) && i < n * n; i++)
        zl_put(s, w.vectors, i, zl_get(real, w.real_vectors, i));
    zl_reflect(&w.q, false, n, w.vectors);
    memcpy(a, w.vectors, (size_t)(n * n) * zl_size_of(s));
    return true;
}

bool zl_eigenvalues(zolo_scalar s, int64_t n, void *a, double *values, void *work) {
    if (n <= ZL_SMALL_ORDER)
        return small_eigh(s, n, a, values, work);
    eigh_work w = carve_eigh(s, n, &(zl_carver){work, 0});
    w.q.a = a;
    zl_tridiagonalise(&w.q);
    memcpy(values, w.q.t.diagonal, (size_t)n * sizeof *values);
    return LAPACKE_dsterf_work(INT(n), values, w.q.t.off) == 0;
}

typedef struct {
    zolo_scalar s;
    int64_t n;
    void *a, *work;
    double *values;
    bool converged;
} eigh_job;

static void run_eigh(void *context, int part) {
    (void)part;
    eigh_job *job = context;
    job->converged = eigh(job->s, job->n, job->a, job->values, job->work);
}

/* OpenBLAS threads even tiny level-2 calls, which makes a small decomposition up to twice as slow.
 */
bool zl_eigh(zolo_scalar s, int64_t n, void *a, double *values, void *work) {
    if (n <= ZL_SMALL_ORDER)
        return small_eigh(s, n, a, values, work);
    eigh_job job = {s, n, a, work, values, false};
    if (n <= 160 && zl_thread_count() > 1)
        zl_alone(run_eigh, &job);
    else
        run_eigh(&job, 0);
    return job.converged;
}
