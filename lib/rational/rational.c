#include "rational/rational.h"

#include "base/status.h"

#include <math.h>
#include <stdlib.h>

static zolo_status check_request(zolo_rational **rational, zolo_function function, int type,
                                 double lo, double hi) {
    if (!rational)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the pointer to the new approximation is NULL");
    *rational = NULL;
    ZL_TRY(zl_check_function(function));
    if (type != 0 && type != 1)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the type must be 0 or 1, not %d", type);
    if (!(lo > 0 && lo <= hi && isfinite(hi)))
        return ZL_FAIL(ZOLO_BAD_ARGUMENT,
                       "the range must be finite with 0 < lo <= hi, not [%g, %g]", lo, hi);
    return ZOLO_OK;
}

zolo_status zolo_rational_from_degree(zolo_rational **rational, zolo_function function, int type,
                                      double lo, double hi, int degree) {
    ZL_TRY(check_request(rational, function, type, lo, hi));
    if (degree < 1 || degree > ZOLO_MAX_DEGREE)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the degree must be from 1 to %d, not %d",
                       ZOLO_MAX_DEGREE, degree);
    zolo_rational *r = malloc(sizeof *r + (size_t)degree * sizeof r->nodes[0]);
    if (!r)
        return ZL_FAIL(ZOLO_NO_MEMORY, "out of memory for an approximation of degree %d", degree);
    r->function = function;
    r->lo = lo;
    r->hi = hi;
    /* At odd degree s R(s) grows like s^2, so sqrt takes R', which is as accurate and bounded. */
    r->first_pole = type == 0 && !(function == ZOLO_SQRT && degree % 2 == 1);
    zl_zolotarev_set_range(&r->core, function, lo, hi);
    zl_zolotarev_set_degree(&r->core, degree);
    r->constant = degree % 2 == r->first_pole ? r->core.weight / 2 : 0;
    for (int j = 0; j < degree; j++)
        r->nodes[j] = zl_zolotarev_node(&r->core, j);
    *rational = r;
    return ZOLO_OK;
}

zolo_status zolo_rational_from_tolerance(zolo_rational **rational, zolo_function function, int type,
                                         double lo, double hi, double tol) {
    ZL_TRY(check_request(rational, function, type, lo, hi));
    ZL_TRY(zl_check_tolerance(tol));
    zl_zolotarev core = {0};
    zl_zolotarev_set_range(&core, function, lo, hi);
    const int degree = zl_zolotarev_least_degree(&core, tol, ZOLO_MAX_DEGREE);
    if (degree > ZOLO_MAX_DEGREE)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the tolerance %g on [%g, %g] needs a degree above %d",
                       tol, lo, hi, ZOLO_MAX_DEGREE);
    return zolo_rational_from_degree(rational, function, type, lo, hi, degree);
}

void zolo_rational_destroy(zolo_rational *rational) { free(rational); }

int zolo_rational_degree(const zolo_rational *rational) {
    return rational ? rational->core.degree : 0;
}

double zolo_rational_max_error(const zolo_rational *rational) {
    return rational ? (double)rational->core.delta : NAN;
}

double zolo_rational_eval(const zolo_rational *rational, double x) {
    if (!rational)
        return NAN;
    const long double top = rational->core.top;
    const long double t =
        rational->function == ZOLO_SGN ? (x / top) * (x / top) : x / (long double)rational->hi;
    const int times_t = rational->function == ZOLO_SQRT;
    long double sum = times_t ? rational->constant * t : rational->constant;
    for (int j = rational->first_pole; j < rational->core.degree; j += 2) {
        const zl_term term = rational->nodes[j];
        /* For sqrt, the factor t cancels a pole at 0. */
        sum += !times_t ? term.residue / (t + term.shift)
               : j == 0 ? term.residue
                        : term.residue * t / (t + term.shift);
    }
    if (rational->function == ZOLO_SGN)
        return x == 0 && !rational->first_pole ? copysign(INFINITY, x) : (double)(x / top * sum);
    return (double)(times_t ? sum * top : sum / top);
}
