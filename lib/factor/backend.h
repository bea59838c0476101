/* The seam between the direct method and whatever solves (A - z) x = b for it. For a pencil
 * that is (H - (mu + z) S) x = b, in A's units but the caller's coordinates.
 *
 * A back end keeps factors in numbered slots. For a real z, vectors have the back end's scalar type
 * and A - z should be positive definite; otherwise they are complex, in the same precision. factor
 * and solve may run on any thread, for different slots at once, so they set no message and leave
 * the heap alone. */
#pragma once

#include "function/poles.h"
#include "kernel/householder.h"
#include "operator/rounding.h"

/* The first slots are reused from pole to pole; slot ZL_SCRATCH_SLOTS + j keeps pole j's factor. */
enum { ZL_SCRATCH_SLOTS = 16, ZL_SLOTS = ZL_SCRATCH_SLOTS + ZL_MAX_POLES };

typedef struct zl_backend zl_backend;

typedef struct {
    int slot;
    zl_complex z;
    bool adjoint; /* solve with conj(z) instead, from the same factor */
    double tol;
    int64_t ncols;
    const void *b;
    void *x; /* columns n apart, like b */
} zl_system;

struct zl_backend {
    zl_matrix *matrix;
    const char *name;
    zolo_scalar
        scalar;    /* of its factors and systems; the working type, or that in single precision */
    bool off_axis; /* the kind of pole that it is ready for */
    bool negates;  /* for a real z, it is to take z - A in place of A - z */
    double slot_bytes;                 /* predicted */
    double factor_cost, solve_cost;    /* nominal nanoseconds, for one pole and one column */
    double norm_bound;                 /* 0 if it knows none */
    const zl_reflections *tridiagonal; /* its reduction, if the bandwidth is 1 */
    bool stable;                       /* backward stable, so residuals need no measuring */
    bool follows_scales;               /* its rounding is relative to the scales of the rows */
    bool concurrent;                   /* slots may run at once */
    const zl_structure *structure;     /* if it is sparse */
    /* Of the entries in each slot's elimination, which multiplies its rounding; 0 if it pivots. */
    double growth[ZL_SLOTS];

    /* Readies it for the other kind of pole, and drops its factors. Optional. */
    zolo_status (*retarget)(zl_backend *self, bool off_axis);
    /* Makes room for a factor, on the calling thread. Optional. */
    zolo_status (*reserve)(zl_backend *self, int slot);
    /* The same for a factor in twice the precision, whose growth does not count. Optional. */
    zolo_status (*widen)(zl_backend *self, int slot);
    /* ZOLO_NEGATIVE_EIGENVALUE if A - z is not positive definite. While it gives ZL_UNFINISHED, the
     * second goes on, with this many threads. Optional. */
    zolo_status (*factor)(zl_backend *self, int slot, zl_complex z);
    zolo_status (*resume)(zl_backend *self, int slot, int threads);
    zolo_status (*solve)(zl_backend *self, const zl_system *system);
    /* Frees a slot, on the calling thread. It comes with `reserve`. */
    void (*release)(zl_backend *self, int slot);
    /* Takes right-hand sides of the working type into the basis that the back end solves in, or
     * solutions out of it. There the metric is the identity. Optional. */
    void (*change_basis)(zl_backend *self, bool into, int64_t ncols, void *block);
    void (*close)(zl_backend *self);
};

/* Each gives a back end even when it fails, for the caller to close, unless that is NULL. */

/* Any serial operator, reduced once to a band of width kd (reduce.h). */
zolo_status zl_band_open(zl_backend **backend, zl_matrix *m, zolo_scalar scalar, int64_t kd,
                         bool off_axis);
double zl_band_bytes(const zl_space *space, int64_t kd, bool off_axis);
void zl_band_costs(const zl_space *space, int64_t width, bool off_axis, double *reduce,
                   double *factor, double *solve);

/* A stored operator, with a dense Cholesky or LU factorisation for each shift. */
zolo_status zl_full_open(zl_backend **backend, zl_matrix *m, bool off_axis);
/* Its predictions alone, and the bytes that it holds besides its slots. */
double zl_full_predict(zl_backend *backend, const zl_matrix *m, bool off_axis);

/* A CSR operator, analysed once (sparse.h). ZOLO_UNSUPPORTED in a build without SuiteSparse. */
zolo_status zl_sparse_open(zl_backend **backend, zl_matrix *m, bool off_axis);

/* With `may_decline`, an operator's solver can answer ZOLO_UNSUPPORTED. */
zolo_status zl_caller_open(zl_backend **backend, zl_matrix *m, const zl_solver *solver,
                           bool off_axis, bool may_decline);

/* A zeroed back end of `size` bytes, counted in the heap, and its undoing. */
zolo_status zl_backend_new(zl_backend **backend, zl_matrix *m, size_t size);
void zl_backend_free(zl_backend *backend, size_t size);
