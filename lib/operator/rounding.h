/* The rounding model: every assumption about floating-point error that an error figure rests on.
 * Figures are absolute, in A's units and for a unit vector, unless they say otherwise. */
#ifndef ZL_ROUNDING_H
#define ZL_ROUNDING_H

#include "operator/matrix.h"

/* The error of one product. */
double zl_product_noise(const zl_matrix *m);
/* The same after LAPACK has reduced the matrix by reflections. */
double zl_reduction_noise(const zl_matrix *m);

/* Eigenvalues within this of 0 are numerically zero. */
double zl_numerical_zero(const zl_matrix *m);
/* Eigenvalues below minus this are negative beyond rounding. */
double zl_negative_limit(const zl_matrix *m);

/* Relative errors: of adding one term to a vector; of summing `terms` Lanczos vectors; of going to
 * a band's basis and back; of the same for eigenvectors; and of splitting off `count` modes. */
double zl_addition_noise(const zl_matrix *m);
double zl_summation_noise(const zl_matrix *m, int64_t terms);
double zl_reflection_noise(const zl_matrix *m);
double zl_eigenvector_noise(const zl_matrix *m);
double zl_projection_noise(const zl_matrix *m, int64_t count);

/* The recurrences' scalars are rounded in double, differently for each pole. */
double zl_scalar_noise(const zl_matrix *m);

/* A Lanczos coupling this small is exactly 0. */
double zl_breakdown_level(const zl_matrix *m);

/* In the recurrence, x.Hy - Hx.y beyond the first of these is the callback's own noise, and beyond
 * the second it is not noise at all. */
double zl_defect_of_rounding(const zl_matrix *m);
double zl_defect_limit(const zl_matrix *m);

/* Triangles that differ by more than this, where our own products round by `noise`, are not
 * Hermitian. */
double zl_skew_limit(const zl_matrix *m, double noise);

#endif
