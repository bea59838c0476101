/* exp(t x), as 2^exponent times a function that is near 1 at the edge of the spectrum, and falls
 * from there. Its poles are the trapezoidal rule for Cauchy's integral on Talbot's contour, with
 * the parameters of Trefethen, Weideman and Schmelzer, "Talbot quadratures and rational
 * approximations", BIT 46 (2006). N nodes err by about 3.89^-N on the whole half-line, however
 * stiff H is. */
#include "function/formula.h"

static const long double ln2 = 0.693147180559945309417232121458176568L;

/* A result beyond 2^(+-this) is out of every type's range, whatever v is. */
static const long double widest_exponent = 1e5;

static long double exponent_at(const zl_function *f, double x) {
    return (long double)f->parameter * x / ln2;
}

static long double argument(const zl_function *f, double x) {
    const long double at_point =
        fmaxl(fminl(exponent_at(f, f->point), widest_exponent), -widest_exponent);
    return f->parameter * ((long double)x - f->point) + (at_point - f->exponent) * ln2;
}

static double value(const zl_function *f, double x) { return (double)zl_expl(argument(f, x)); }

static double difference(const zl_function *f, double x, double y) {
    const long double apart = -fabsl(f->parameter * ((long double)x - y));
    return (double)(f->parameter * zl_expl(fmaxl(argument(f, x), argument(f, y))) *
                    (apart == 0 ? 1 : zl_expm1l(apart) / apart));
}

static void rescale(zl_function *f, int exponent) {
    const double fastest = 1e100, slowest = 1e-300;
    f->parameter = fmax(fmin(ldexp(f->parameter, exponent), fastest), -fastest);
    f->radius = 1 / fmax(fabs(f->parameter), slowest);
}

static void anchor(zl_function *f, double inner) {
    f->exponent = ceill(fmaxl(fminl(exponent_at(f, f->point), widest_exponent), -widest_exponent));
    f->floor = value(f, inner);
}

/* The error with `count` pairs of nodes is at most error_scale gain^-count. With more than the
 * most, their rounding would be the larger. */
static const double gain = 15.1, error_scale = 4;
enum { MOST_PAIRS = 15 };

static double pole_count(double delta) {
    return fmin(ceil(zl_log(error_scale / fmax(delta, DBL_MIN)) / zl_log(gain)), MOST_PAIRS);
}

/* e^u = the integral of e^z / (z - u) dz / (2 pi i), on z = N (a theta cot(b theta) - c + i d
 * theta). */
static void make_poles(const zl_function *f, zl_poles_wanted wanted, zl_poles *poles) {
    const long double a = 0.5017L, b = 0.6407L, c = 0.6122L, d = 0.2645L, t = f->parameter;
    const double height = value(f, f->point), floor = fmax(f->floor, DBL_MIN);
    const int count = (int)fmax(pole_count(wanted.delta * floor / height), 2);
    zl_poles_start(poles, count, wanted);
    poles->lo = f->radius / 16;
    poles->hi = fmax(wanted.hi + fabs(f->point), 64 * f->radius);
    poles->delta = fmin(error_scale * (double)zl_powl(gain, -count) * height / floor, DBL_MAX);
    poles->jumps = 1;
    poles->jump[0] = f->point;
    poles->misplacement = DBL_EPSILON * fabs(f->point) / 2;
    for (int j = 0; j < count; j++) {
        const long double theta = ZL_PI * (j + 0.5L) / count, sine = zl_sinl(b * theta),
                          cotangent = zl_cosl(b * theta) / sine,
                          re = 2 * count * (a * theta * cotangent - c), im = 2 * count * d * theta,
                          angle = remainderl(im, 2 * ZL_PI),
                          slope = a * (cotangent - b * theta / (sine * sine)),
                          size = -2 * height * zl_expl(re) / t,
                          weight_re = size * (zl_cosl(angle) * d + zl_sinl(angle) * slope),
                          weight_im = size * (zl_sinl(angle) * d - zl_cosl(angle) * slope);
        zl_poles_add(poles, zl_make((double)(f->point + re / t), (double)(im / fabsl(t))),
                     zl_make((double)weight_re, (double)(t > 0 ? weight_im : -weight_im)));
        poles->height += zl_hypot((double)(weight_re * t), (double)(weight_im * t)) /
                         zl_hypot((double)re, (double)im);
    }
    /* The terms cancel, so the rounding of each pole and weight counts. */
    poles->delta = fmin(poles->delta + DBL_EPSILON * poles->height / floor, DBL_MAX);
}

static const zl_formula formula = {value, difference, make_poles, rescale,
                                   NULL,  anchor,     pole_count};

zl_function zl_exponential(double t) {
    return (zl_function){&formula,
                         "exp",
                         ZL_EVERYWHERE,
                         t,
                         .order = 1,
                         .radius = 1 / fabs(t),
                         .side = t > 0 ? -1 : 1};
}
