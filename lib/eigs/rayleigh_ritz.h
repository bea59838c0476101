/* Turns approximate eigenvectors Q into orthonormal Ritz pairs, and measures their residuals. Only
 * the span of Q matters. */
#pragma once

#include "function/function.h"
#include "krylov/subspace.h"

typedef struct {
    const void *borrowed; /* the vectors as given */
    zolo_scalar borrowed_scalar;
    int64_t borrowed_ld;
    zl_buffer copy;  /* stands in for them, if they are skewed or the plan has widened */
    bool is_outside; /* they are a pencil's own eigenvectors, which L* has yet to act on */
    bool is_own;     /* the plan has found them */
    bool in_place;   /* it must make no such copy */
    zl_subspace modes;
    bool is_rest_surveyed; /* a random vector has searched the rest of the spectrum */
    zl_buffer given;       /* the caller's eigenvalues, sorted; empty without them */
    bool ready;
    bool is_unresolved;  /* a mode counts as 0 only because the arithmetic cannot resolve it */
    bool may_be_nonzero; /* and it is the plan's own, in small rows or an ill-conditioned S */
    zl_buffer memory;
    double conditioning; /* how much making Q orthonormal amplifies rounding */
} zl_ritz_pairs;

zolo_status zl_rayleigh_ritz(zl_ritz_pairs *d, zl_matrix *m, const zl_function *function);
/* x <- given vector j, in the working type. */
void zl_ritz_load(const zl_ritz_pairs *d, const zl_matrix *m, int64_t j, void *x);
void zl_ritz_release(zl_ritz_pairs *d, zl_heap *heap);
