/* Rational Gauss quadrature: few terms residue / (t + shift) in place of many.
 *
 * The sum is b' (t + S)^-1 b, for a diagonal S and b = sqrt(residues). Projecting S on the m
 * vectors (S + t_i)^-1 b gives m terms, with positive shifts and residues, that interpolate the sum
 * and its slope at each t_i. At Zolotarev's points, the relative error is about 4 exp(-2 pi^2 m /
 * log(16 g)), where g is the cross ratio of the range and the shifts' interval. That is the rate of
 * the best approximation to 1 / sqrt(t). */
#pragma once

#include "rational/zolotarev.h"

#include <stdbool.h>

long double zl_sum_of_terms(const zl_term *terms, int count, long double t);

/* Replaces terms with ascending shifts by fewer, which are within the relative error *delta for
 * lo <= t <= hi, and lowers *delta to what they reach. It returns false and changes nothing if that
 * would take milliseconds, gain nothing, or need memory that it cannot get. */
bool zl_gauss_terms(zl_term *terms, int *count, long double lo, long double hi, double *delta);
