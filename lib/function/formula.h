/* What a function's own file supplies. Its arguments lie in the domain, and no entry knows of the
 * cutoff unless it says so. */
#pragma once

#include "function/function.h"

struct zl_formula {
    double (*value)(const zl_function *f, double x);
    /* f[x, y], with no breakpoint between them. */
    double (*difference)(const zl_function *f, double x, double y);
    /* The poles of f with its cutoff. */
    void (*make_poles)(const zl_function *f, zl_poles_wanted wanted, zl_poles *poles);

    /* The rest are optional. */

    /* Takes f from x to 2^exponent x, once `scale_exponent` has been set. */
    void (*rescale)(zl_function *f, int exponent);
    /* In place of |f[x, y]|, if that does not grow towards the breakpoint. */
    double (*slope)(const zl_function *f, double x, double y);
    /* Sets `exponent` and `floor`, once `point` is at the edge. */
    void (*anchor)(zl_function *f, double inner);
    /* In place of Zolotarev's count. */
    double (*pole_count)(double delta);
};

/* Of power.c. */
bool zl_is_power(const zl_function *f);

/* Adds the poles of gain sgn(x), with f's cutoff (sign.c). */
void zl_sign_poles(const zl_function *f, double gain, zl_poles_wanted wanted, zl_poles *poles);

/* The poles of a cut f that is analytic in the right half-plane, and there at most
 * |z|^-decay times a logarithm (contour.c). */
void zl_contour_poles(const zl_function *f,
                      zl_complex (*continued)(const zl_function *f, zl_complex z),
                      long double decay, zl_poles_wanted wanted, zl_poles *poles);
