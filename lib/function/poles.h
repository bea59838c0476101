/* Partial fractions as the solvers take them. */
#pragma once

#include "kernel/scalar.h"
#include "rational/zolotarev.h"

/* Enough for a range of 1e18 at an error of 1e-17, around one point and around two. */
enum { ZL_POLES_PER_POINT = 192, ZL_MAX_POLES = 2 * ZL_POLES_PER_POINT };

/* The sum of Re weight / (x - z) over the poles z. A pole off the real axis stands for its
 * conjugate too. Those nearest to a point where f is not smooth come first. */
typedef struct {
    int count;
    const double *re, *im, *weight_re, *weight_im;
    bool off_axis;
    bool vanishes_at_zero; /* each term has its value at 0 taken off */
    double constant;       /* that is added to the sum */
} zl_shifts;

/* The fewest poles with an error of at most delta, from lo to hi away from each breakpoint. */
typedef struct {
    double lo, hi, delta;
    bool is_wide;   /* they may reach further below the norm than a product resolves */
    bool are_cheap; /* to apply, so a few more are better than a long search */
} zl_poles_wanted;

static inline int zl_most_poles(zl_poles_wanted wanted) {
    return wanted.is_wide ? ZL_MAX_POLES : ZL_POLES_PER_POINT;
}

typedef struct {
    int count;
    double lo, hi;       /* distances from the point where f is not smooth */
    double delta, floor; /* the error there is delta max(|f|, floor) */
    double constant;
    int side; /* of the breakpoint, where they hold; 0 for both */
    bool off_axis, vanishes_at_zero;
    /* With a cutoff, the error is relative to the terms as well, which cancel below it. */
    bool cancels;
    double misplacement; /* by the rounding of their real parts, which differs from pole to pole */
    double below_range;  /* see zl_error_below_range */
    int jumps;
    double jump[2], height; /* where f jumps, and by how much at most */
    double re[ZL_MAX_POLES], im[ZL_MAX_POLES], weight_re[ZL_MAX_POLES], weight_im[ZL_MAX_POLES];
} zl_poles;

static inline zl_shifts zl_shifts_of(const zl_poles *p) {
    return (zl_shifts){
        p->count,   p->re, p->im, p->weight_re, p->weight_im, p->off_axis, p->vanishes_at_zero,
        p->constant};
}

/* Whether the terms may be far larger than their sum, so that their rounding counts. */
static inline bool zl_terms_cancel(const zl_poles *p) {
    return p->cancels || p->floor > 0 || p->side != 0;
}
/* How much more than f itself the terms make of an error. */
static inline double zl_terms_over_floor(const zl_poles *p) {
    return p->floor > 0 ? fmax(p->height / p->floor, 1) : 1;
}

static inline zl_complex zl_pole(const zl_shifts *s, int j) { return zl_make(s->re[j], s->im[j]); }
static inline zl_complex zl_weight(const zl_shifts *s, int j) {
    return zl_make(s->weight_re[j], s->weight_im[j]);
}

/* ---- For the functions ---- */

/* Empties the poles. A range that is too wide for `most` of them loses its lower end. */
void zl_poles_start(zl_poles *poles, int most, zl_poles_wanted wanted);
/* The same, and gives the terms of Zolotarev's least even degree with error at most delta
 * on [lo, hi]. Returns their number. */
int zl_zolotarev_terms(zolo_function function, zl_poles_wanted wanted, zl_poles *poles,
                       zl_term *terms);
/* Beyond their capacity, it only makes their error infinite. */
void zl_poles_add(zl_poles *poles, zl_complex z, zl_complex weight);

/* Beside a null space, replaces a real pole at or very near 0 by a few that are at least
 * `clearance` from it. */
void zl_poles_avoid_zero(zl_poles *poles, double delta, double clearance);

/* In the logarithm of the shift for sgn. */
double zl_node_spacing(double delta);

/* ---- Their part of the error ---- */

/* What real poles that vanish at 0 miss below their range, given |(A - first pole)^-1 v|. */
double zl_error_below_range(const zl_poles *poles, double first_solution);

/* What the poles make of eigenvalues within `uncertainty` of a jump, given the norm of the
 * imaginary part of (A - jump - i shift)^-1 v for a shift of about that size. */
double zl_error_at_jump(const zl_poles *poles, double uncertainty, double shift, double imaginary);

/* A bound on the sum of Re weight residual / (x - z), over every x for poles off the axis, and over
 * x >= lowest for real ones. Without `im`, the residuals are sizes, and nothing is taken to cancel.
 */
double zl_residual_bound(const zl_poles *poles, const double *re, const double *im, double lowest);
/* Roughly the same and much quicker, for poles off the axis. */
double zl_residual_estimate(const zl_poles *poles, const double *re, const double *im);
