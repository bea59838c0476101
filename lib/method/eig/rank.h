/* The rank of a dense semidefinite matrix C whose diagonal is near 1, and the factor of the nearest
 * matrix of that rank: C = L L* + E.
 *
 * Cholesky's method with diagonal pivoting stops where the next pivot is rounding (Higham, Accuracy
 * and Stability of Numerical Algorithms, section 10.3). With Q an orthonormal basis of L and
 * P = I - Q Q*, the eigenvalues that are left out are those of P E P, and adding (I + P) E Q Q*
 * L^+* / 2 to L takes up the rest of E, to first order. Where the spectrum has no gap at the
 * threshold, an eigendecomposition decides instead. */
#pragma once

#include "base/heap.h"
#include "kernel/simd.h"

typedef struct {
    zolo_scalar scalar; /* in double precision */
    const zl_kernels *kernels;
    double epsilon; /* of the precision that the entries were computed in */
    double tol;
    /* The eigenvalues up to zl_rank_threshold are dropped. Otherwise only those that double
     * arithmetic cannot resolve are left out, and they count as errors. */
    bool is_pseudo;
    /* A shift, or the mean of two triangles, has rounded the entries. That they are exactly
     * singular then shows nothing. */
    bool is_rounded;
} zl_rank_problem;

static inline bool zl_is_exact_difference(double a, double b) {
    const double difference = a - b;
    return difference + b == a && a - difference == b;
}

typedef struct {
    int64_t n, rank;
    void *c, *l; /* n by n; the first is given, with both triangles, and is lost */
    void *work;  /* zl_rank_work_bytes */

    double
        entry_error; /* the typical size of an entry of L L* less the matrix that it stands for */
    double left_out; /* a bound on the eigenvalues that it leaves out */
} zl_rank;

/* Entries that err by a few epsilons, independently, move an eigenvalue by this much. For Wigner's
 * semicircle the radius is 2 sqrt(terms) times their deviation. */
static inline double zl_rank_threshold(double epsilon, double terms) {
    return epsilon * (8 + 2 * sqrt(terms));
}

double zl_rank_work_bytes(zolo_scalar scalar, int64_t n);
/* False if C is indefinite beyond the rounding of its own computation. */
bool zl_find_rank(const zl_rank_problem *problem, zl_rank *rank);
/* A quicker test that no eigenvalue is near the threshold. It keeps C. */
bool zl_has_full_rank(const zl_rank_problem *problem, const zl_rank *rank);
