#include "rational/rational.h"

#include "base/modes.h"
#include "base/status.h"

#include <math.h>
#include <stdlib.h>

zolo_status zl_rational_check_request(zolo_rational **rational, int type, double lo, double hi) {
    if (!rational)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the pointer to the new approximation is NULL");
    *rational = NULL;
    if (type != 0 && type != 1)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the type must be 0 or 1, not %d", type);
    if (!(lo > 0 && lo <= hi && isfinite(hi)))
        return ZL_FAIL(ZOLO_BAD_ARGUMENT,
                       "the range must be finite with 0 < lo <= hi, not [%g, %g]", lo, hi);
    return ZOLO_OK;
}

zolo_status zl_rational_check_degree(int degree) {
    if (degree < 1 || degree > ZOLO_MAX_DEGREE)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the degree must be from 1 to %d, not %d",
                       ZOLO_MAX_DEGREE, degree);
    return ZOLO_OK;
}

zolo_status zl_rational_new(zolo_rational **rational, double power, int type, double lo, double hi,
                            int degree) {
    zolo_rational *r =
        malloc(sizeof *r + (size_t)(degree + 1) * (sizeof(zl_term) + sizeof(long double)));
    if (!r)
        return ZL_FAIL(ZOLO_NO_MEMORY, "out of memory for an approximation of degree %d", degree);
    /* At odd degree t g(t) grows like t, so a positive power takes R', which is bounded. */
    *r = (zolo_rational){power == 0  ? ZOLO_SGN
                         : power > 0 ? ZOLO_SQRT
                                     : ZOLO_INVSQRT,
                         power,
                         lo,
                         hi,
                         degree,
                         type == 0 && !(power > 0 && degree % 2 == 1),
                         .is_zolotarev = power == 0 || fabs(power) == 0.5};
    zl_zolotarev_set_range(&r->core, r->function, lo, hi);
    r->shift_unit = r->core.top * r->core.top;
    r->residue_unit = r->is_zolotarev ? r->core.top : zl_powl(hi, power) * (power < 0 ? hi : 1);
    *rational = r;
    return ZOLO_OK;
}

zolo_status zolo_rational_from_degree(zolo_rational **rational, zolo_function function, int type,
                                      double lo, double hi, int degree) {
    ZL_DEFAULT_MODES;
    ZL_TRY(zl_rational_check_request(rational, type, lo, hi));
    ZL_TRY(zl_check_function(function));
    ZL_TRY(zl_rational_check_degree(degree));
    ZL_TRY(zl_rational_new(rational, zl_power_of(function), type, lo, hi, degree));
    zolo_rational *r = *rational;
    zl_zolotarev_set_degree(&r->core, degree);
    r->delta = r->core.delta;
    r->constant = degree % 2 == r->first_pole ? r->core.weight / 2 : 0;
    for (int j = 0; j < degree; j++)
        r->nodes[j] = zl_zolotarev_node(&r->core, j);
    return ZOLO_OK;
}

zolo_status zolo_rational_from_tolerance(zolo_rational **rational, zolo_function function, int type,
                                         double lo, double hi, double tol) {
    ZL_DEFAULT_MODES;
    ZL_TRY(zl_rational_check_request(rational, type, lo, hi));
    ZL_TRY(zl_check_function(function));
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

int zolo_rational_degree(const zolo_rational *rational) { return rational ? rational->degree : 0; }

double zolo_rational_max_error(const zolo_rational *rational) {
    ZL_DEFAULT_MODES;
    return rational ? (double)rational->delta : NAN;
}

double zolo_rational_eval(const zolo_rational *rational, double x) {
    ZL_DEFAULT_MODES;
    if (!rational)
        return NAN;
    const long double top = rational->core.top;
    const long double t =
        rational->function == ZOLO_SGN ? (x / top) * (x / top) : x / (long double)rational->hi;
    const int times_t = rational->function == ZOLO_SQRT;
    long double sum = times_t ? rational->constant * t : rational->constant;
    for (int j = rational->first_pole; j < rational->degree; j += 2) {
        const zl_term term = rational->nodes[j];
        /* For sqrt, the factor t cancels a pole at 0. */
        sum += !times_t ? term.residue / (t + term.shift)
               : j == 0 ? term.residue
                        : term.residue * t / (t + term.shift);
    }
    if (rational->function == ZOLO_SGN)
        return x == 0 && !rational->first_pole ? copysign(INFINITY, x) : (double)(x / top * sum);
    return (double)(sum * rational->residue_unit / (times_t ? 1 : rational->shift_unit));
}
