/* What follows from a function's formula: its domain, values and poles. */
#include "function/formula.h"

#include "base/status.h"
#include "rational/rational.h"

zl_function zl_rescaled(zl_function f, int exponent) {
    f.scale_exponent = exponent;
    if (f.formula->rescale)
        f.formula->rescale(&f, exponent);
    return f;
}

zl_function zl_cut(zl_function f, double cutoff) {
    f.is_cut = true;
    f.cutoff = cutoff;
    return f;
}

zl_function zl_anchored(zl_function f, double outer, double inner) {
    f.is_anchored = true;
    f.point = outer;
    f.formula->anchor(&f, inner);
    return f;
}

int zl_degree(const zl_function *f) {
    const double power = f->parameter;
    return zl_is_power(f) && !f->is_cut && power >= 0 && power == floor(power) ? (int)power : -1;
}

int zl_breakpoints(const zl_function *f, double points[2]) {
    points[0] = f->point + f->cutoff;
    points[1] = f->point - f->cutoff;
    return zl_takes_negative(f) && f->is_cut ? 2 : 1;
}

double zl_distance_to_breakpoint(const zl_function *f, double x) {
    const double distance = fabs((zl_takes_negative(f) ? fabs(x - f->point) : x) - f->cutoff);
    return distance < f->radius ? f->radius : distance;
}

double zl_clearance(const zl_function *f, double x) {
    return zl_needs_off_axis(f) ? zl_distance_to_breakpoint(f, x) : x;
}

double zl_beside(const zl_function *f, double point, int side, double gap) {
    return f->side ? point : point + side * gap;
}

static bool is_dropped(const zl_function *f, double x) {
    return zl_takes_negative(f) ? f->is_cut && fabs(x) <= f->cutoff : !(x > f->cutoff);
}

double zl_evaluate(const zl_function *f, double x) {
    return is_dropped(f, x) ? 0 : f->formula->value(f, x);
}

double zl_evaluate_whole(const zl_function *f, double x) {
    double power = 1;
    for (int k = 0; k < zl_degree(f); k++)
        power *= x;
    return zl_degree(f) >= 0 ? power : zl_evaluate(f, x);
}

bool zl_is_reciprocal(const zl_function *f) {
    return zl_is_power(f) && f->parameter == -1 && !f->is_cut;
}

static bool is_smooth_between(const zl_function *f, double x, double y) {
    return f->domain == ZL_EVERYWHERE ||
           (!is_dropped(f, x) && !is_dropped(f, y) && (x > 0 ? y > 0 : x < 0 && y < 0));
}

static double monomial_difference(int degree, double x, double y) {
    double sum = 0, power = 1;
    for (int k = 0; k < degree; k++) {
        sum = sum * y + power;
        power *= x;
    }
    return sum;
}

/* A difference this small a share of its terms would lose four bits. */
double zl_divided_difference(const zl_function *f, double x, double y, double at_x, double at_y) {
    const double near = 1.0 / 16;
    if (zl_degree(f) >= 0)
        return monomial_difference(zl_degree(f), x, y);
    if (fabs(at_x - at_y) > near * fmax(fmax(fabs(at_x), fabs(at_y)), f->floor))
        return (at_x - at_y) / (x - y);
    if (is_smooth_between(f, x, y))
        return f->formula->difference(f, x, y);
    return at_x == at_y ? 0 : (at_x - at_y) / (x - y);
}

/* To first order, f(A + E) - f(A) has the entries f[x, y] E(x, y) in A's eigenvectors (Daleckii and
 * Krein; Higham, Functions of Matrices, theorem 3.11). */
double zl_sensitivity(const zl_function *f, double x, double y, double uncertainty) {
    if (!is_smooth_between(f, x, y)) {
        const double step = fabs(zl_evaluate(f, x) - zl_evaluate(f, y));
        return step == 0 ? 0 : step / fmax(fabs(x - y), uncertainty);
    }
    y = f->domain == ZL_FROM_ZERO ? fmax(y, uncertainty - x) : y;
    return f->formula->slope ? f->formula->slope(f, x, y) : fabs(f->formula->difference(f, x, y));
}

void zl_make_poles(const zl_function *f, zl_poles_wanted wanted, zl_poles *poles) {
    f->formula->make_poles(f, wanted, poles);
    poles->floor = f->floor;
    poles->side = f->side;
}

/* On a wide range, Zolotarev's first shift is lo times the spacing squared. Any other has to be
 * looked up. */
double zl_start_clear_of(const zl_function *f, double zero, double delta) {
    const double wide = 1e16;
    if (zl_is_power(f) && fabs(f->parameter) == 0.5)
        return 2 * zero / zl_square(zl_node_spacing(delta));
    zl_poles poles;
    zl_make_poles(f, (zl_poles_wanted){1, wide, delta}, &poles);
    return 2 * zero / fmin(-poles.re[0], 1);
}

zolo_status zl_export_poles(const zl_function *f, const zl_poles *poles, double scale,
                            zolo_rational **rational) {
    const double lo = poles->lo / scale, hi = poles->hi / scale, power = f->parameter;
    if (f->floor > 0 || f->side != 0)
        return ZL_FAIL(ZOLO_UNSUPPORTED,
                       "only sgn and the powers have a best rational function to give, not %s",
                       f->name);
    if (!zl_is_power(f) || fabs(power) == 0.5)
        return zolo_rational_from_degree(rational,
                                         !zl_is_power(f) ? ZOLO_SGN
                                         : power > 0     ? ZOLO_SQRT
                                                         : ZOLO_INVSQRT,
                                         0, lo, hi, 2 * poles->count);
    zl_term terms[ZL_MAX_POLES];
    const long double unit = zl_powl(poles->hi, power) * (power > 0 ? 1 : poles->hi);
    for (int j = 0; j < poles->count; j++)
        terms[j] = (zl_term){-poles->re[j] / (long double)poles->hi,
                             poles->weight_re[j] / (power > 0 ? poles->re[j] * unit : unit)};
    return zl_rational_from_terms(rational, power, lo, hi, poles->delta, poles->count, terms);
}

/* The relative error of the poles is about delta cos(w log x), with w = 2 log(4 / delta) / pi from
 * the spacing of its extrema. So the error in x f'(x) is delta (|x f'| + w |f|). The error of a
 * contour round one end of the spectrum is steepest at that end: for 2 to 15 pairs, the ratio there
 * peaks at 34. */
double zl_pole_steepness(const zl_function *f, double delta) {
    const double turning = 2 * zl_log(4 / fmin(delta, 1)) / (double)ZL_PI, at_an_end = 40;
    return f->side != 0 ? at_an_end : 1 + turning / (zl_needs_off_axis(f) ? 1 : f->order);
}

/* Zolotarev's error for sgn is about 4 exp(-pi^2 m / log(4 ratio)) with m pairs of poles.
 * Real poles serve the square of the range that imaginary ones do. */
double zl_pole_count(const zl_function *f, double ratio, double delta) {
    if (f->formula->pole_count)
        return f->formula->pole_count(delta);
    double points[2];
    ratio = f->radius > 0 ? fmin(ratio, 1 + 1 / f->radius) : ratio;
    const double width = zl_needs_off_axis(f) ? zl_log(4 * ratio) : zl_log(16 * ratio) / 2;
    return zl_breakpoints(f, points) * width * zl_log(4 / delta) / (double)(ZL_PI * ZL_PI);
}
