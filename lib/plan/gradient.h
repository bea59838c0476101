/* The gradient of Re tr(u* f(A) v), shared by its files.
 *
 * For f = the sum of Re w / (x - z), the change is minus the sum of Re w u* R dA R v, with the
 * resolvent R = (A - z)^-1. So each pole gives a pair of shifted solutions, or two pairs if it is
 * off the axis. gradient.c finds them, and pairs.c measures and delivers them. */
#pragma once

#include "plan/plan.h"

typedef struct {
    int64_t ncols, plain; /* the first `plain` columns are one pair each, with no poles */
    int count;            /* pairs for each of the others */
    void *a, *b;          /* all of them, in the working type */
    int *exponents;       /* each column's pairs stand for 2^exponent A B* */
    int largest;          /* of those */
    void *sketch;         /* ZL_SKETCH_VECTORS random vectors, and the gradient times them */
    zl_complex *overlaps;
    void *work;
} zl_pairs;

static inline int zl_pairs_in(const zl_pairs *pairs, int64_t c) {
    return c < pairs->plain ? 1 : pairs->count;
}
/* Column c's part of A, or with `side` of B. */
void *zl_pairs_block(const zl_pairs *pairs, const zl_space *space, int side, int64_t c);

/* The columns u and v, in the operator's type. */
typedef struct {
    const void *block[2];
    int64_t ld[2];
    const double *errors[2]; /* absolute; NULL for the caller's own */
    int64_t given; /* u's first columns, which are the caller's; S^-1 has acted on the others */
} zl_sides;

/* For a product of m factors, the change is the sum over i of the first i factors, the change in
 * the next, and the rest. This replaces each pair of columns by those m pairs (product_rule.c). The
 * first `plain` are for a factor that is A itself. */
zolo_status zl_expand_sides(zolo_plan *plan, zl_sides *sides, int64_t ncols, int64_t plain,
                            double tol);

enum { ZL_SKETCH_VECTORS = 16 };

/* The failure for a column that a solve has refused. */
zolo_status zl_refuse_gradient(zolo_plan *plan, const zl_column *column);

/* Lays the pairs out in the plan's memory. */
zolo_status zl_pairs_reserve(zl_pairs *pairs, zolo_plan *plan);

/* A lower bound on the Frobenius norm of the Hermitian part of their sum, in units of 2^largest. It
 * rests on random vectors, and fails a few times in a million. */
zolo_status zl_pairs_norm(const zl_pairs *pairs, zl_matrix *m, double *norm);

/* Multiplies them by 2^exponent and their own exponents, and takes them to the operator's type.
 * Gives ZOLO_OUT_OF_RANGE if that cannot hold them. */
zolo_status zl_pairs_finish(const zl_pairs *pairs, zl_matrix *m, long double exponent);
zolo_status zl_pairs_deliver(const zl_pairs *pairs, zl_matrix *m, zolo_pairs_fn take, void *ctx);
