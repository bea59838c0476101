/* The rounding model: how large each kind of floating-point error is taken to be, and what counts
 * as Hermitian, zero or negative. Each method says beside its own code what those errors do to its
 * result. Figures are absolute, in A's units and for a unit vector, unless they say otherwise. */
#pragma once

#include "operator/matrix.h"

/* Errors are added to first order, which a looser tolerance would not allow. */
#define ZL_LOOSEST_TOL 0.1
/* A first-order error e stands for e / (1 - e), which is at most this many times e up to e = 1/2.
 */
#define ZL_NONLINEAR_MARGIN 2

/* Of the precision that H's entries were computed in. */
double zl_given_epsilon(const zl_matrix *m);

/* ---- Products and factorisations ---- */

/* The error of one product has two parts: its rounding, and the operator's inexactness. That is how
 * far H is from a Hermitian matrix, or a callback from a linear map, which no arithmetic of ours
 * can remove. */
double zl_arithmetic_noise(const zl_matrix *m);
double zl_inexactness(const zl_matrix *m);
/* Whether most of that is the error of a relative cutoff, and so no fault of H. */
bool zl_inexactness_is_of_cutoff(const zl_matrix *m);
static inline double zl_product_noise(const zl_matrix *m) {
    return zl_arithmetic_noise(m) + zl_inexactness(m);
}

/* The rounding of one entry of A x: relative to that of |A| |x|, and absolute where terms
 * underflow. */
double zl_entry_noise(const zl_matrix *m);
double zl_underflow_noise(const zl_matrix *m);
/* The same for a product in single precision, with the rounding of H and x to that. */
double zl_single_product_noise(const zl_matrix *m);

/* The arithmetic of an exact product, and of LAPACK's reflections in some precision. */
double zl_exact_noise(const zl_matrix *m);
double zl_reduction_noise(const zl_matrix *m, zolo_scalar scalar);
/* Of a whole eigendecomposition, in the working precision. */
double zl_decomposition_noise(const zl_matrix *m);

/* Looks for runs of equal terms in the first rows of a block that is about to be multiplied. */
enum { ZL_MOST_EXAMINED = 32 };
zolo_status zl_matrix_examine(zl_matrix *m, int64_t rows, int ncols, const void *x, int64_t ld);

/* ---- Thresholds ---- */

/* The relative rounding of a product or a factorisation, against the scales of its rows. */
double zl_relative_noise(const zl_matrix *m);
/* Eigenvalues within this of 0 are numerically zero. For a method that follows the scales of the
 * rows it is the second, which is relative to the least of those. */
double zl_numerical_zero(const zl_matrix *m);
double zl_scaled_zero(const zl_matrix *m);
/* The share of the modelled noise that is taken to be able to move an eigenvalue across 0. */
double zl_zero_share(const zl_matrix *m);
/* A deflated mode is a zero mode if its eigenvalue is within the first of 0, which is all that the
 * arithmetic resolves, or the second, which the rounding of H's entries accounts for. That depends
 * on the vector x, outside any metric, and on whether the caller has named it. The third is the
 * residual that an exact zero mode may show. */
double zl_unresolved_mode(const zl_matrix *m);
double zl_rounded_zero_mode(const zl_matrix *m, const void *x, bool is_named);
double zl_zero_mode_residual(const zl_matrix *m);
/* Eigenvalues below minus this are negative beyond the rounding of H's own computation. */
double zl_negative_limit(const zl_matrix *m);

/* H is not Hermitian if H x - H* x, or a callback's noise, is beyond this. */
double zl_inexactness_limit(const zl_matrix *m);
/* Whether `asymmetry` is only the rounding of H's own computation. */
bool zl_asymmetry_is_rounding(const zl_matrix *m);
/* Stops counting such an asymmetry, once the products use H's Hermitian part. */
void zl_admit_asymmetry(zl_matrix *m);

/* A Lanczos coupling this small is exactly 0. */
double zl_breakdown_level(const zl_matrix *m);
/* In the recurrence, x.Hy - Hx.y beyond this is more than the noise that is already known. */
double zl_expected_defect(const zl_matrix *m);

/* ---- Vectors and scalars ---- */

/* Relative errors: of adding one term to a vector; of summing `terms` Lanczos vectors; of going to
 * a band's basis and back; of the same for eigenvectors; and of splitting off `count` modes. */
double zl_addition_noise(const zl_matrix *m);
double zl_summation_noise(const zl_matrix *m, int64_t terms);
double zl_reflection_noise(const zl_matrix *m, zolo_scalar scalar);
double zl_eigenvector_noise(const zl_matrix *m);
double zl_projection_noise(const zl_matrix *m, int64_t count);

/* The relative error of going through a pencil's factor and back; 0 without one. */
double zl_transform_noise(const zl_matrix *m);

/* The relative error below which refinement promises nothing. */
double zl_refined_error(const zl_matrix *m);

/* How far the recurrences' scalars move an eigenvalue, differently for each pole. */
double zl_scalar_noise(const zl_matrix *m);
