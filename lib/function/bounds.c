/* Bounds on a function and on its changes. Every function is monotone on each side of its
 * breakpoint, so its extremes lie at the ends. */
#include "function/formula.h"

double zl_magnitude(const zl_function *f, double x) {
    return fmax(fabs(f->formula->value(f, x)), f->floor);
}

double zl_greatest(const zl_function *f, double gap, double top) {
    if (zl_takes_negative(f))
        return zl_magnitude(f, f->side ? f->point : -fmax(top, DBL_MIN));
    return fmax(zl_magnitude(f, f->cutoff + gap), zl_magnitude(f, fmax(top, f->cutoff)));
}

double zl_spread(const zl_function *f, double top) {
    const double first = f->formula->value(f, f->cutoff), last = f->formula->value(f, top);
    return fmax(zl_greatest(f, 0, top), first * last < 0 ? fabs(last - first) : 0);
}

double zl_least(const zl_function *f, double gap, double top) {
    if (f->floor > 0 || f->side != 0 || f->is_cut)
        return f->floor;
    return fmin(zl_takes_negative(f) ? INFINITY : zl_magnitude(f, gap),
                zl_magnitude(f, fmax(top, DBL_MIN)));
}

double zl_variation(const zl_function *f, double top) {
    return zl_degree(f) == 0 ? 0
           : f->radius > 0   ? zl_greatest(f, 0, top) * top / f->radius
                             : INFINITY;
}

bool zl_is_step(const zl_function *f) { return f->domain == ZL_BESIDE_ZERO && !f->is_cut; }

double zl_share_limit(const zl_function *f, double gap, double norm) {
    return f->domain == ZL_ABOVE_ZERO && f->floor == 0 ? norm / zl_magnitude(f, f->cutoff + gap)
                                                       : INFINITY;
}

/* Below a cutoff, the poles' error goes with f at the cutoff, while the result goes with f at the
 * norm, or with the floor. The margin is for a result that is shorter still, because v has little
 * above the cutoff. */
double zl_dropped_share(const zl_function *f, double norm, double zero) {
    const double margin = 16, lowest = fmax(f->cutoff, zero);
    if (!f->is_cut)
        return 1;
    const double result = f->floor > 0 ? f->floor : zl_magnitude(f, fmax(norm, f->cutoff));
    return fmin(result / fmax(zl_magnitude(f, lowest), zl_magnitude(f, fmax(norm, lowest))), 1) /
           margin;
}

/* Whether f falls to 0 more steeply than a root. */
static bool is_steep(const zl_function *f) { return zl_starts_at_zero(f) && f->order < 0.5; }

/* Two products and the recurrence between them may each move a Ritz value. */
double zl_uncertain_zero(const zl_function *f, double uncertainty) {
    return is_steep(f) ? 4 * uncertainty : 0;
}

/* The poles' bound covers a kink at 0 for a root, but fades as the power nears 1. r errs at -x by
 * at most f(x). */
double zl_error_below_zero(const zl_function *f, double reach) {
    return zl_starts_at_zero(f) && f->order > 0.5 ? zl_magnitude(f, reach) : 0;
}

double zl_worst_sensitivity(const zl_function *f, double x, double gap, double uncertainty) {
    double points[2], worst = 0;
    /* A gap within a few uncertainties may be none, and a small power falls to 0 almost as a jump
     * does. */
    if (is_steep(f) && gap <= 8 * uncertainty)
        worst = zl_sensitivity(f, x, 0, uncertainty);
    gap = f->domain == ZL_ABOVE_ZERO ? gap : fmax(gap, uncertainty);
    for (int i = zl_breakpoints(f, points) - 1; i >= 0; i--) {
        worst = fmax(worst, zl_sensitivity(f, x, zl_beside(f, points[i], 1, gap), uncertainty));
        if (zl_needs_off_axis(f))
            worst =
                fmax(worst, zl_sensitivity(f, x, zl_beside(f, points[i], -1, gap), uncertainty));
    }
    /* A rising f mixes most with the mirror image of a negative eigenvalue. */
    return -x > f->cutoff + gap && f->side == 0 ? fmax(worst, zl_sensitivity(f, x, -x, uncertainty))
                                                : worst;
}

double zl_steepest(const zl_function *f, double gap, double first, double last) {
    const double at_ends =
        fmax(zl_sensitivity(f, first, first, 0), zl_sensitivity(f, last, last, 0));
    return zl_takes_negative(f) && f->side == 0 ? fmax(at_ends, zl_sensitivity(f, gap, -gap, 0))
                                                : at_ends;
}

double zl_breakpoint_error(const zl_function *f, double x, double uncertainty) {
    if (zl_distance_to_breakpoint(f, x) > uncertainty)
        return 0;
    if (zl_takes_negative(f))
        return (fabs(x - f->point) <= uncertainty - f->cutoff ? 2 : 1) * zl_greatest(f, 0, 1);
    if (f->domain == ZL_FROM_ZERO)
        return zl_magnitude(f, fmax(x + uncertainty, f->cutoff));
    return f->is_cut
               ? fmax(zl_magnitude(f, f->cutoff), zl_magnitude(f, f->cutoff + 2 * uncertainty))
               : INFINITY;
}

/* v's part on an eigenvalue x is at most uncertainty / |x|. */
double zl_null_vector_error(const zl_function *f, double uncertainty) {
    const double steepest = fmax(f->cutoff, uncertainty); /* where |f(x) - f(0)| / x is greatest */
    if (uncertainty == 0)
        return 0;
    return fmax(zl_breakpoint_error(f, 0, uncertainty),
                uncertainty * (f->radius > 0 ? zl_worst_sensitivity(f, 0, f->radius, uncertainty)
                                             : zl_magnitude(f, steepest) / steepest));
}

/* A second divided difference is at most (order + 2) times a first, over the distance from the
 * breakpoint. Beyond the first power, the derivative is Hoelder continuous at 0. */
double zl_slope_change(const zl_function *f, double gap, double top, double zero,
                       double uncertainty) {
    const double share = gap > zero ? uncertainty / gap : INFINITY;
    if (zl_degree(f) < 0 && !(zl_starts_at_zero(f) && f->order > 1))
        return share;
    const double exponent = zl_degree(f) >= 0 ? 1 : fmin(f->order - 1, 1);
    return top > 0 ? fmin(share, (double)zl_powl(uncertainty / top, exponent)) : 0;
}
