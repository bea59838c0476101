/* f(A) v by one shifted solve for each pole, through a back end (backend.h).
 *
 * Inverse iteration first finds the eigenvalue nearest 0, which sets the poles' range. The poles
 * are then shared among the threads, and their factors are kept while the budget lasts. Pole z adds
 * |weight| (residual + rounding |x|) / distance(z, spectrum) to the error. */
#ifndef ZL_DIRECT_H
#define ZL_DIRECT_H

#include "method/direct/backend.h"
#include "method/method.h"

/* The poles' share of the tolerance. */
#define ZL_DIRECT_POLE_SHARE 0.25

/* The spectrum of A - centre, as inverse iteration found it. */
typedef struct {
    bool known;
    double centre;  /* sgn(A - centre) = sgn(A) */
    double nearest; /* an estimate of the least |eigenvalue|; 0 if it is numerically zero */
    double lo, hi;  /* bounds with a margin */
    double zero;    /* the probe's distance from 0 */
    bool proved;
} zl_range;

/* The part of a solve that one thread has in hand. With b the right-hand side, `even` holds
 * (A - z)^-1 b for a real z. For z = c + i s and B = A - c, it holds B (B^2 + s^2)^-1 b, and `odd`
 * holds s (B^2 + s^2)^-1 b. */
typedef struct {
    void *even, *odd, *wide_b, *wide_x;
    zolo_status status;
} zl_solve_lane;

typedef struct {
    zl_backend *backend;
    bool studied;      /* the sparse analysis has been tried */
    bool prefers_band; /* to the sparse back end, as last priced */
    zl_range range;
    zl_poles poles;
    int kept;  /* leading poles whose factors are in their own slots */
    int owned; /* poles whose own slots have memory */

    int lanes;
    int64_t panel; /* columns in one solve */
    zl_buffer memory;
    zl_solve_lane lane[ZL_SCRATCH_SLOTS];
    void *b, *y, *work; /* all the columns, twice, and two panels */
    double *sums;
    zl_column **columns; /* those in b */
    int64_t ncols_fitted;
} zl_direct;

/* Workspace besides the back end's, at its least. */
double zl_direct_bytes(const zl_task *task);

/* Finishes the pending columns. If A is singular but no column meets that, CG can do better than
 * a factorisation; under `auto`, the columns are then left pending. */
zolo_status zl_direct_run(zl_direct *direct, zl_task *task);

/* ---- Shared with range.c ---- */

/* The perturbation of A that no residual shows. */
double zl_direct_noise(const zl_direct *direct);
/* Fills a lane from the factor in a slot. It may run on any thread. */
void zl_direct_solve(const zl_direct *direct, zl_solve_lane *lane, zl_system system);
/* Gives a back end's failure its message, and shares it among the ranks. */
zolo_status zl_direct_agree(const zl_direct *direct, zolo_status status);

/* A negative eigenvalue fails every pending column, and leaves the range unknown. */
zolo_status zl_direct_find_range(zl_direct *direct, zl_task *task);
/* Fails the pending columns of `b` that meet a numerically zero eigenvalue. */
zolo_status zl_direct_find_singular(zl_direct *direct, zl_task *task);

#endif
