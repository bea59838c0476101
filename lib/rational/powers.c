/* The public approximations to any power. With B(q) the best one to t^-q, R is B(q) and R' is
 * (1 - delta^2) / (t B(1 - q)), where q is -p for a negative power and 1 - p for a positive one. */
#include "base/modes.h"
#include "base/status.h"
#include "rational/rational.h"
#include "rational/remez.h"

#include <stdlib.h>

static zolo_function root_for(double power) { return power > 0 ? ZOLO_SQRT : ZOLO_INVSQRT; }

static zolo_status check_request(zolo_rational **rational, double power, int type, double lo,
                                 double hi) {
    ZL_TRY(zl_rational_check_request(rational, type, lo, hi));
    if (fabs(power) > 0 && fabs(power) < 1)
        return ZOLO_OK;
    return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the power to approximate must have 0 < |p| < 1, not %g",
                   power);
}

static zolo_status solve(zolo_rational *r, long double *work) {
    const long double size = fabs(r->power), q = (r->power < 0) == r->first_pole ? size : 1 - size;
    zl_remez best;
    if (!zl_remez_solve(&best, r->core, q, r->degree, work))
        return ZL_FAIL(ZOLO_OUT_OF_RANGE,
                       "degree %d for the power %g on [%g, %g] is beyond what the arithmetic "
                       "resolves, which is an error of %g; lower the degree, or widen the range",
                       r->degree, r->power, r->lo, r->hi, ZL_LEAST_POWER_ERROR);
    r->delta = best.delta;
    r->extrema = (long double *)(r->nodes + r->degree);
    for (int j = 0; j < r->degree; j++)
        r->nodes[j] =
            (zl_term){best.nodes[j], j % 2 == r->first_pole ? zl_remez_residue(&best, j) : 0};
    for (int j = 0; j <= r->degree; j++)
        r->extrema[j] = best.points[j];
    if (r->degree % 2 == r->first_pole)
        r->constant =
            r->first_pole ? best.factor : (1 - best.delta) * (1 + best.delta) / best.factor;
    return ZOLO_OK;
}

zolo_status zolo_rational_pow_from_degree(zolo_rational **rational, double power, int type,
                                          double lo, double hi, int degree) {
    ZL_DEFAULT_MODES;
    ZL_TRY(check_request(rational, power, type, lo, hi));
    if (fabs(power) == 0.5)
        return zolo_rational_from_degree(rational, root_for(power), type, lo, hi, degree);
    ZL_TRY(zl_rational_check_degree(degree));
    ZL_TRY(zl_rational_new(rational, power, type, lo, hi, degree));
    long double *work = calloc((size_t)degree + 1, ZL_REMEZ_ARRAYS * sizeof *work);
    const zolo_status status =
        work ? solve(*rational, work)
             : ZL_FAIL(ZOLO_NO_MEMORY, "out of memory for an approximation of degree %d", degree);
    free(work);
    if (status != ZOLO_OK) {
        zolo_rational_destroy(*rational);
        *rational = NULL;
    }
    return status;
}

/* Walks from a guess, until one degree meets the tolerance and the one below it does not. */
zolo_status zolo_rational_pow_from_tolerance(zolo_rational **rational, double power, int type,
                                             double lo, double hi, double tol) {
    ZL_DEFAULT_MODES;
    ZL_TRY(check_request(rational, power, type, lo, hi));
    if (fabs(power) == 0.5)
        return zolo_rational_from_tolerance(rational, root_for(power), type, lo, hi, tol);
    ZL_TRY(zl_check_tolerance(tol));
    zl_zolotarev range = {0};
    zl_zolotarev_set_range(&range, ZOLO_INVSQRT, lo, hi);
    int misses = 0, beyond = ZOLO_MAX_DEGREE + 1;
    for (int degree = zl_remez_guess_degree(&range, fabs(power), fmax(tol, ZL_LEAST_POWER_ERROR),
                                            beyond - 2);
         misses + 1 < beyond;) {
        zolo_rational *trial;
        const zolo_status status =
            zolo_rational_pow_from_degree(&trial, power, type, lo, hi, degree);
        if (status == ZOLO_OK && zolo_rational_max_error(trial) > tol) {
            zolo_rational_destroy(trial);
            misses = degree++;
            continue;
        }
        zolo_rational_destroy(*rational);
        *rational = trial;
        if (status == ZOLO_NO_MEMORY)
            return status;
        beyond = degree--;
    }
    if (*rational)
        return ZOLO_OK;
    return ZL_FAIL(ZOLO_OUT_OF_RANGE,
                   "the tolerance %g for the power %g on [%g, %g] needs a degree beyond what the "
                   "arithmetic resolves, which is an error of %g; loosen it, or widen the range",
                   tol, power, lo, hi, ZL_LEAST_POWER_ERROR);
}

/* g falls from +Inf to -Inf between two poles, as the shift falls. */
static long double zero_between(const zl_term *terms, int count, int j) {
    long double lo = terms[j].shift, hi = terms[j + 1].shift;
    for (long double middle; (middle = sqrtl(lo * hi)) > lo && middle < hi;) {
        long double sum = 0;
        for (int i = 0; i < count; i++)
            sum += terms[i].residue / (terms[i].shift - middle);
        *(sum < 0 ? &lo : &hi) = middle;
    }
    return lo;
}

zolo_status zl_rational_from_terms(zolo_rational **rational, double power, double lo, double hi,
                                   double delta, int count, const zl_term *terms) {
    ZL_TRY(zl_rational_new(rational, power, 0, lo, hi, 2 * count));
    zl_term *node = (*rational)->nodes;
    (*rational)->delta = delta;
    for (int j = 0; j < count; j++) {
        *node++ = (zl_term){j > 0 ? zero_between(terms, count, j - 1) : 0, 0};
        *node++ = terms[j];
    }
    return ZOLO_OK;
}
