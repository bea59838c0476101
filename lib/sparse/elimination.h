/* H - z S = L D U with no pivoting, by left-looking supernodal elimination (Ng and Peyton, "Block
 * sparse Cholesky algorithms on advanced uniprocessor computers", 1993).
 *
 * For a real z, U is L*, and positive pivots prove that the matrix is definite, as Cholesky's do.
 * Otherwise its imaginary part is definite, so no pivot is 0, and for a real H, U is L's transpose.
 *
 * The factors are exact for a matrix that differs by a few eps |L| |D| |U| (Higham, Accuracy and
 * Stability of Numerical Algorithms, theorem 9.3). With the rows scaled to 1, `growth` is the
 * greatest term of that product: about 1 if the matrix is definite, and at most about 1 / |Im z|.
 * Where it is too large, the same elimination runs in twice the precision (twofold.c). */
#pragma once

#include "kernel/simd.h"
#include "sparse/structure.h"

typedef struct {
    const zl_structure *structure;
    bool off_axis, is_twofold;
    zolo_scalar scalar;
    zl_supernodes factor;
    void *pivots;                     /* D */
    zl_complex *lows[2], *low_pivots; /* the second halves of twofold numbers */
    double *scales;                   /* powers of two, which multiply the rows and the columns */
    double growth;
    int64_t negative_pivots; /* by their real parts */

    /* The elimination in hand, and the supernodes that have yet to update each other one. */
    zl_complex of_h, of_s;
    int64_t next;
    int32_t *heads, *links, *cursors, *local, *places;
    void *work, *x, *gathered;
} zl_factor;

zl_factor zl_factor_for(const zl_structure *structure, bool off_axis, bool is_twofold);
void zl_factor_carve(zl_factor *factor, zl_carver *carver);

/* Nominal nanoseconds: for a factorisation, and for solving with one column. */
double zl_factor_cost(const zl_factor *factor);
double zl_substitution_cost(const zl_factor *factor);

/* The matrix of_h H + of_s S, with its diagonal lowered by a share of each row's scale. That scale
 * is |of_h H_ii| + (|of_s| + least_scale) S_ii. */
typedef struct {
    double of_h;
    zl_complex of_s;
    double least_scale, lowering;
} zl_combination_of_parts;

void zl_factor_start(zl_factor *factor, zl_combination_of_parts matrix);
/* Goes on for about a tenth of a second, so that the caller can cancel. Returns whether it has
 * finished. With `is_definite` it stops at the first pivot that is not positive. Large products are
 * shared among `threads`, which changes no bit. */
bool zl_factor_advance(zl_factor *factor, bool is_definite, int threads);

/* The kernels' update, or that of BLAS on a CPU that they are not tuned for. Its work has room for
 * the product too. */
void zl_run_update(zolo_scalar scalar, const zl_kernels *kernels, int threads,
                   const zl_update *update);

/* x <- the inverse, or its adjoint, times b, for columns n apart of any precision (substitution.c).
 */
void zl_factor_solve(const zl_factor *factor, bool adjoint, zolo_scalar scalar, int64_t ncols,
                     const void *b, void *x);

static inline int zl_sides_of(const zl_factor *factor) {
    return 1 + (factor->off_axis && zl_is_complex(factor->structure->scalar));
}

/* ---- twofold.c: the kernels' update, eliminate and substitute ---- */

void zl_twofold_update(const zl_factor *factor, int side, const zl_update *update);
void zl_twofold_eliminate(const zl_factor *factor, int64_t s);
void zl_twofold_substitute(const zl_factor *factor, bool transposes);
