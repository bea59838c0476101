/* A function as the methods see it: its domain and breakpoints, its values and divided differences,
 * bounds on those, and its poles. It is a value, and no solve changes it. A function's own file
 * fills in a zl_formula (formula.h), which nothing outside this folder reads. */
#pragma once

#include "function/poles.h"

typedef enum {
    ZL_ABOVE_ZERO,  /* unbounded there, so an eigenvalue that v barely meets can still matter */
    ZL_FROM_ZERO,   /* where it is 0 */
    ZL_BESIDE_ZERO, /* where it jumps */
    ZL_EVERYWHERE
} zl_domain;

typedef struct zl_formula zl_formula;

typedef struct {
    const zl_formula *formula;
    const char *name;
    zl_domain domain;
    double parameter; /* the formula's own */
    double order;     /* a bound on |x f'(x)| / max(|f(x)|, floor), with x from the breakpoint */
    double floor;     /* errors are relative to max(|f(A) v|, floor |v|) */

    /* Its poles gather at a breakpoint, and at the cutoff's distance from it. */
    double point;
    double radius; /* of a breakpoint that is not sharp: f varies on no shorter a scale */
    int side;      /* 1 or -1 if `point` has to lie just below or just above the whole spectrum */
    bool is_anchored; /* there */
    bool is_cut;      /* f is 0 up to the cutoff, and its poles have to show that */
    double cutoff;    /* 0 if it is not cut, or cut only below 0 */

    /* It takes x = 2^-scale_exponent times an eigenvalue, and gives 2^-exponent times its image. */
    int scale_exponent;
    long double exponent;
} zl_function;

zl_function zl_sign(void);
zl_function zl_power(double power);
zl_function zl_logarithm(void);
zl_function zl_exponential(double t);
zl_function zl_fermi(double kt);

/* ---- New functions from old ---- */

/* For a matrix that has been divided by 2^exponent. */
zl_function zl_rescaled(zl_function f, int exponent);
/* With a cutoff of 0, it maps to 0 what rounding has taken below 0. */
zl_function zl_cut(zl_function f, double cutoff);
/* For a spectrum whose edge, on f's `side`, lies between these two. */
zl_function zl_anchored(zl_function f, double outer, double inner);

static inline bool zl_is_same(const zl_function *f, const zl_function *g) {
    return f->formula == g->formula && f->parameter == g->parameter && f->point == g->point &&
           f->cutoff == g->cutoff && f->exponent == g->exponent;
}

/* ---- The domain and the breakpoints ---- */

static inline bool zl_takes_negative(const zl_function *f) { return f->domain >= ZL_BESIDE_ZERO; }
static inline bool zl_takes_cutoff(const zl_function *f) {
    return !zl_takes_negative(f) || (f->floor == 0 && f->side == 0);
}
static inline bool zl_is_cut(const zl_function *f) { return f->is_cut; }
/* Whether the domain ends at 0, and if so whether it holds 0. A cutoff extends it below. */
static inline bool zl_starts_at_zero(const zl_function *f) {
    return f->domain == ZL_FROM_ZERO && !f->is_cut;
}
static inline bool zl_starts_above_zero(const zl_function *f) {
    return f->domain == ZL_ABOVE_ZERO && !f->is_cut;
}
static inline bool zl_fails_at_zero(const zl_function *f) {
    return (f->domain == ZL_ABOVE_ZERO || f->domain == ZL_BESIDE_ZERO) && !f->is_cut;
}
/* Whether the spectrum may lie on both sides of a breakpoint, so that the poles are complex. */
static inline bool zl_needs_off_axis(const zl_function *f) {
    return zl_takes_negative(f) || f->is_cut;
}
static inline bool zl_lacks_anchor(const zl_function *f) { return f->side != 0 && !f->is_anchored; }
/* x^degree with no cutoff is defined below 0 too. -1 if f is no such monomial. */
int zl_degree(const zl_function *f);

/* Returns their number. */
int zl_breakpoints(const zl_function *f, double points[2]);
/* At least the radius. */
double zl_distance_to_breakpoint(const zl_function *f, double x);
/* The same, but not above 0 for an x outside the domain. */
double zl_clearance(const zl_function *f, double x);
/* The x that mixes worst, of those that are at least `gap` below (-1) or above (1) a breakpoint. */
double zl_beside(const zl_function *f, double point, int side, double gap);

/* ---- Values ---- */

/* It is 0 where f is cut, and outside the domain. */
double zl_evaluate(const zl_function *f, double x);
/* The same, but a monomial holds below 0 too. */
double zl_evaluate_whole(const zl_function *f, double x);
/* f[x, y] = (f(x) - f(y)) / (x - y), accurate however near they are, given both values. */
double zl_divided_difference(const zl_function *f, double x, double y, double at_x, double at_y);

/* ---- Bounds ---- */

/* max(|f(x)|, floor), without the cutoff. */
double zl_magnitude(const zl_function *f, double x);
/* The greatest and least of that, for |x| <= top and at least `gap` from the breakpoints. */
double zl_greatest(const zl_function *f, double gap, double top);
double zl_least(const zl_function *f, double gap, double top);
/* The most that two values differ for 0 <= x <= top, with a cutoff. log may have both signs. */
double zl_spread(const zl_function *f, double top);
/* The most that f differs from f(0) for |x| <= top. */
double zl_variation(const zl_function *f, double top);
/* Whether f is constant on each side of 0, so that any point of the gap there may stand for 0. */
bool zl_is_step(const zl_function *f);
/* The most that v has of the eigenvalues near cutoff + gap, given its result's norm. */
double zl_share_limit(const zl_function *f, double gap, double norm);
/* How much more accurate a cutoff needs the poles to be; 1 without one. */
double zl_dropped_share(const zl_function *f, double norm, double zero);

/* Below, eigenvalues are known to within `uncertainty`. */

/* A bound on |f[x, y]|: how much a perturbation of A can make of a component along eigenvalue x, by
 * mixing it with y. It is greatest for the y nearest a breakpoint, or beyond the first power for
 * the greatest y. */
double zl_sensitivity(const zl_function *f, double x, double y, double uncertainty);
/* The same for the worst y that is at least `gap` from every breakpoint. */
double zl_worst_sensitivity(const zl_function *f, double x, double gap, double uncertainty);
/* The greatest |f[x, y]| on a spectrum from `first` to `last` that keeps `gap` from 0, with no
 * cutoff. */
double zl_steepest(const zl_function *f, double gap, double first, double last);
/* How far f(x) may be wrong, if x is too near a breakpoint to tell its side; otherwise 0. */
double zl_breakpoint_error(const zl_function *f, double x, double uncertainty);
/* How far f(A) v may be from f(0) v, for a unit v with |A v| <= uncertainty. */
double zl_null_vector_error(const zl_function *f, double uncertainty);
/* How near 0 an eigenvalue may really be 0, where the poles have to allow for that. A root's slope
 * covers it, but a smaller power all but jumps there. */
double zl_uncertain_zero(const zl_function *f, double uncertainty);
/* What the poles' own bound leaves out of their error on eigenvalues from -reach to 0. */
double zl_error_below_zero(const zl_function *f, double reach);
/* The relative change in the divided differences, for a spectrum that keeps `gap` from the
 * breakpoints and reaches `top`. Inf if there is no derivative within `zero` of a breakpoint. */
double zl_slope_change(const zl_function *f, double gap, double top, double zero,
                       double uncertainty);

/* ---- Poles ---- */

void zl_make_poles(const zl_function *f, zl_poles_wanted wanted, zl_poles *poles);
/* Poles for all of f at once, where a power beyond -1 or 1 would otherwise go in stages. Their
 * error is then measured: it is at most delta (|f(x)| + height Re 1 / (x - z)), for the first pole
 * z, if the `height` is not 0, and otherwise delta times the greatest |f| (contour.c). */
bool zl_needs_one_contour(const zl_function *f);
void zl_make_contour(const zl_function *f, zl_poles_wanted wanted, zl_poles *poles);
/* Whether f is log x, whose sum is a determinant's; 1 / x; or an occupation, which falls from 1 to
 * 0. */
bool zl_is_logarithm(const zl_function *f);
bool zl_is_reciprocal(const zl_function *f);
bool zl_is_occupation(const zl_function *f);
/* Whether they will have `vanishes_at_zero`. */
static inline bool zl_poles_vanish_at_zero(const zl_function *f) {
    return f->domain == ZL_FROM_ZERO;
}
/* The lo at which the first real shift is twice `zero`, clear of eigenvalues down to -zero. */
double zl_start_clear_of(const zl_function *f, double zero, double delta);
/* A new copy of the poles as a public approximation, for an H that is A / scale. */
zolo_status zl_export_poles(const zl_function *f, const zl_poles *poles, double scale,
                            zolo_rational **rational);
/* How many times delta their derivative errs by, relative to the sum of its terms' sizes. */
double zl_pole_steepness(const zl_function *f, double delta);
/* About how many poles a range of this ratio takes. */
double zl_pole_count(const zl_function *f, double ratio, double delta);
