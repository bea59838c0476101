/* Approximations that take microseconds on any range and to any accuracy. That to t^-q on [k, 1]
 * has up to a dozen more poles than the best one.
 *
 * t^-q is sin(pi q) / pi times the integral of s^-q / (t + s) over s > 0. The trapezoidal rule in
 * log s converges as fast as Zolotarev's nodes do. Each of its two endless tails becomes a short
 * Gauss rule. */
#pragma once

#include "rational/zolotarev.h"

/* Gives at most `capacity` terms, from 32 up, with ascending shifts, for 0 <= q <= 1. `rest` is 1 -
 * q. Their relative error is at most *delta, which is raised if they are too few for it. Returns
 * their number. */
int zl_power_quadrature(long double q, long double rest, long double k, double *delta, int capacity,
                        zl_term *terms);

/* The same for log t, which is their sum at 1 less their sum at t. Its error is absolute. */
int zl_log_quadrature(long double k, double *delta, int capacity, zl_term *terms);

/* Terms in t = y^2 for tanh(y) / y up to y = top, with the relative error delta. The first `even`
 * are nearly evenly spaced in y, and the rest geometrically. Returns 0 if they do not fit. */
int zl_tanh_quadrature(long double top, double delta, int capacity, zl_term *terms, int *even);
