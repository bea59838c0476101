/* Treats the caller's approximate eigenvectors Q exactly, and leaves the solvers the rest.
 *
 * Only the span of Q matters. Its Ritz pairs' residuals are what the error counts. */
#ifndef ZL_DEFLATION_H
#define ZL_DEFLATION_H

#include "method/task.h"

typedef struct {
    const void *borrowed; /* the vectors as given */
    zolo_scalar borrowed_scalar;
    int64_t borrowed_ld;
    zl_buffer copy;  /* stands in for them, if they are skewed or the plan has widened */
    bool is_outside; /* they are a pencil's own eigenvectors, which L* has yet to act on */
    bool is_own;     /* the plan has found them */
    bool in_place;   /* it must make no such copy */
    zl_subspace modes;
    bool scouted;    /* a random vector has searched the rest of the spectrum */
    zl_buffer given; /* the caller's eigenvalues, sorted; empty without them */
    bool ready;
    bool is_doubtful; /* a mode counts as 0 only because the arithmetic cannot resolve it */
    zl_buffer memory;
    double conditioning; /* how much making Q orthonormal amplifies rounding */
} zl_deflation;

zolo_status zl_deflation_prepare(zl_deflation *d, zl_matrix *m, const zl_function *function);
/* x <- given vector j, in the working type. */
void zl_deflation_load(const zl_deflation *d, const zl_matrix *m, int64_t j, void *x);
void zl_deflation_release(zl_deflation *d, zl_heap *heap);

/* Projects the task's scaled columns, which are in x, and keeps their Ritz components in `parts`.
 */
zolo_status zl_deflation_split(zl_deflation *d, const zl_task *task, void *x, zl_complex *parts);
/* Whether the column's error rests on eigenvalues that its own remainder need not have met. */
bool zl_deflation_needs_scout(const zl_deflation *d, const zl_task *task, const zl_column *column,
                              const zl_complex *parts);
/* Adds the modes' error to the column's, and turns its parts into those of its result. Returns
 * false if there is no result, or it is 0. */
bool zl_deflation_evaluate(const zl_deflation *d, const zl_task *task, zl_column *column,
                           zl_complex *parts);
/* Gives `width` results of the solver these parts, in place of what has crept into them. */
zolo_status zl_deflation_join(zl_deflation *d, int64_t width, const zl_complex *parts, void *y);

/* The error of splitting a unit vector, and the least residual that a mode counts as having. */
double zl_split_noise(const zl_deflation *d);
double zl_mode_noise(const zl_deflation *d);
/* Adds an error that comes from the residuals, under the right cause. */
void zl_deflation_add_error(const zl_deflation *d, zl_column *column, double error);
/* The distance from the breakpoints to all of the rest of the spectrum; 0 if it is not known. */
double zl_deflation_gap(const zl_deflation *d, const zl_task *task);
/* Residuals at the level of rounding are like any product's error: they reach an eigenvalue that v
 * avoids only as faintly as the solver's own rounding does. */
bool zl_deflation_is_exact(const zl_deflation *d);

/* ---- terms.c ---- */

/* zl_deflation_evaluate for the task's terms. The column's parts become those of each result in
 * turn. It may fail the column. */
void zl_deflation_evaluate_terms(const zl_deflation *d, const zl_task *task, zl_complex *parts);

#endif
