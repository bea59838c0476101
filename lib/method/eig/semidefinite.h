/* f of a dense semidefinite matrix, from its rank (rank.h). With D^2 its diagonal, H = G G* for
 * G = D L, and the eigenpairs that are not null are G's left singular vectors U and the squares of
 * its singular values. Rows that no entry joins are taken apart first, so that none is mixed with
 * another's rounding. It needs no plan, so it also serves the small matrices of a stack.
 *
 * G G* errs by D E D, where E's entries are independent and of size e. Let a_j = |D u_j|, let P be
 * the projector on the null space, c = U* v, and g = f(x) / x. By the formula at zl_sensitivity,
 * the square of the error in f(H) v is then e^2 times
 *
 *     sum_j a_j^2 |c_j|^2 (sum_i f[x_i, x_j]^2 a_i^2 + g_j^2 |P D|_F^2) + |D P v|^2 sum_i g_i^2
 * a_i^2.
 *
 * Without `pseudo`, eigenvalues of C up to rho have been left out as well. They are those of a
 * matrix M with |M^(1/2) v|^2 <= rho |D P v|^2, which bounds |f(M) v| by Jensen's inequality. */
#pragma once

#include "function/function.h"
#include "method/column.h"
#include "method/eig/rank.h"

typedef struct {
    int64_t first_row, rows, first_mode, modes; /* the first is a place in `order` */
    double entry_error, left_out, greatest_scale;
    double null_reach;  /* |P D|_F */
    double gram_noise;  /* of its eigenvalues, if they come from G* G */
    double null_weight; /* what a unit of |D P v| adds to the error */
} zl_block;

typedef struct {
    zl_rank_problem problem;
    int64_t n;
    const zl_function *function;
    bool is_for_slopes;
    const zl_matrix *pencil; /* if there is one, the modes are those of its standard form */

    /* Given: both triangles of H, which are lost, and the size that each diagonal entry is rounded
     * to. The second becomes D. */
    void *h;
    double *scales;
    void *work;

    int64_t rank, count;
    zl_block *blocks;
    int64_t *order; /* the rows, block by block */
    void *u;        /* n by rank */
    double *values, *images, *reaches,
        *weights; /* x, f(x), a, and what a unit of |c_j| adds to the error */
    double *lengths;
} zl_semidefinite;

/* What lasts, and what only the decomposition needs. */
void zl_semidefinite_carve(zl_semidefinite *d, zl_carver *carver);
void zl_semidefinite_carve_work(zl_semidefinite *d, zl_carver *carver);

typedef enum { ZL_UNTRIED, ZL_REGULAR, ZL_DEFICIENT, ZL_UNFIT } zl_finding;

/* ZL_UNFIT if H is indefinite. It has modes only if H is deficient. */
zl_finding zl_semidefinite_make(zl_semidefinite *d);

/* ---- semidefinite_apply.c ---- */

/* A lower bound on the eigenvalues that are not null. It is not positive if one of them has no
 * correct digit, as in a graded pencil. */
double zl_below_modes(const zl_semidefinite *d);

/* Sets a block's images and weights for the function. Returns the greatest relative error that the
 * noise of G* G would make in a column. */
double zl_weigh_block(const zl_semidefinite *d, zl_block *block);

/* All of f(H) times `factor`, with as much again for work. */
void zl_semidefinite_compose(const zl_semidefinite *d, double factor, void *f, void *work);
/* The norm and error of the column in this place of the block, for a unit vector. */
zl_column zl_judge_unit_column(const zl_semidefinite *d, const zl_block *block, int64_t place);
/* Columns <- f(H) times them, with twice as much for work. Sets each outcome's norm and error. */
void zl_semidefinite_apply(const zl_semidefinite *d, int64_t ncols, void *v, void *work,
                           zl_column *outcomes);
