#include "function/poles.h"

#include <math.h>

/* No product resolves an eigenvalue further below the norm than the first. Beyond the second, the
 * squares of the shifted solutions would overflow. */
static const double usual_range = 1e18, widest_range = 1e120;
/* For the ends of the range, and the tails of a quadrature. */
enum { SPARE_POLES = 24 };

/* Real poles are 2 pi^2 / log(8 / delta) apart in log x. */
void zl_poles_start(zl_poles *poles, int most, zl_poles_wanted wanted) {
    const double lo = wanted.lo, hi = wanted.hi, delta = wanted.delta;
    const double range =
        fmax(zl_exp((most - SPARE_POLES) * 4 * zl_node_spacing(delta)), usual_range);
    poles->count = poles->jumps = 0;
    poles->off_axis = poles->vanishes_at_zero = poles->cancels = false;
    poles->misplacement = poles->constant = 0;
    poles->lo = fmax(lo, hi / fmin(range, widest_range));
    poles->hi = hi;
    poles->delta = delta;
    poles->height = poles->below_range = 0;
}

int zl_zolotarev_terms(zolo_function function, zl_poles_wanted wanted, zl_poles *poles,
                       zl_term *terms) {
    const int most = zl_most_poles(wanted);
    zl_poles_start(poles, function == ZOLO_SGN ? most / 2 : most, wanted);
    zl_zolotarev z = {0};
    zl_zolotarev_set_range(&z, function, poles->lo, wanted.hi);
    const int count = (zl_zolotarev_least_degree(&z, wanted.delta, 2 * most - 1) + 1) / 2;
    zl_zolotarev_set_degree(&z, 2 * count);
    poles->delta = (double)z.delta;
    for (int j = 0; j < count; j++) {
        const zl_term term = zl_zolotarev_node(&z, 2 * j + 1);
        terms[j] = (zl_term){term.shift * z.top * z.top, term.residue * z.top};
    }
    return count;
}

/* With y = x - z and distances d_j, the partial fractions of (1 - the product of d_j / (y + d_j)) /
 * y have no pole at y = 0, and that product is their relative error. */
void zl_poles_avoid_zero(zl_poles *poles, double delta, double clearance) {
    enum { MOST = 8 };
    const double first = fmax(poles->lo * zl_exp(zl_log(delta) / 3) / 4, clearance),
                 z = poles->re[0], weight = poles->weight_re[0];
    if (poles->off_axis || poles->vanishes_at_zero || poles->count == 0 || -z >= first ||
        poles->count + MOST > ZL_MAX_POLES)
        return;
    int count = 0;
    double error = 1;
    for (; count < MOST && error > delta / 4; count++)
        error *= ldexp(first, count) / (poles->lo + ldexp(first, count));
    for (int j = poles->count - 1; j > 0; j--) {
        poles->re[j + count - 1] = poles->re[j];
        poles->weight_re[j + count - 1] = poles->weight_re[j];
    }
    for (int j = 0; j < count; j++) {
        poles->re[j] = z - ldexp(first, j);
        poles->weight_re[j] = weight;
        for (int k = 0; k < count; k++)
            poles->weight_re[j] /= k == j ? 1 : 1 - ldexp(1, j - k);
        poles->im[poles->count - 1 + j] = poles->weight_im[poles->count - 1 + j] = 0;
    }
    poles->count += count - 1;
    poles->delta += error + 16 * DBL_EPSILON;
}

void zl_poles_add(zl_poles *poles, zl_complex z, zl_complex weight) {
    if (poles->count == ZL_MAX_POLES) {
        poles->delta = INFINITY;
        return;
    }
    const int j = poles->count++;
    poles->re[j] = creal(z);
    poles->im[j] = cimag(z);
    poles->weight_re[j] = creal(weight);
    poles->weight_im[j] = cimag(weight);
    poles->off_axis |= cimag(z) != 0;
}

/* The 8 allows for a degree that was rounded up. */
double zl_node_spacing(double delta) { return (double)(ZL_PI * ZL_PI) / (2 * zl_log(8 / delta)); }

double zl_error_below_range(const zl_poles *poles, double first_solution) {
    return poles->below_range * first_solution;
}

/* At a distance |t| <= u from the jump, Im 1 / (t - i s) = s / (t^2 + s^2) >= s / (u^2 + s^2). So
 * v's part within u is at most |Im x| (u^2 + s^2) / s, and f errs on it by at most its jump. */
double zl_error_at_jump(const zl_poles *poles, double uncertainty, double shift, double imaginary) {
    return poles->height * imaginary * (uncertainty * uncertainty + shift * shift) / shift;
}

static double residual_sum(const zl_poles *p, const double *re, const double *im, double x) {
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (int j = 0; j < p->count; j++) {
        const double along = x - p->re[j],
                     top_re = p->weight_re[j] * re[j] - p->weight_im[j] * im[j],
                     top_im = p->weight_re[j] * im[j] + p->weight_im[j] * re[j];
        sum += (top_re * along - top_im * p->im[j]) / (along * along + p->im[j] * p->im[j]);
    }
    return fabs(sum);
}

double zl_residual_bound(const zl_poles *p, const double *re, const double *im, double lowest) {
    /* The poles are only close to f, and samples only close to a maximum. */
    const double pole_margin = 1.02, sampling_margin = 1.1;
    double bound = 0;
    if (!p->off_axis) { /* the residuals share one sign, so the sum falls as x rises */
#pragma omp simd reduction(+ : bound)
        for (int j = 0; j < p->count; j++)
            bound += p->weight_re[j] * re[j] / (lowest - p->re[j]);
        return pole_margin * fabs(bound);
    }
    for (int j = 0; !im && j < p->count; j++)
        bound += zl_hypot(p->weight_re[j], p->weight_im[j]) * re[j] / p->im[j];
    /* The sum is smooth in the logarithm of the distance from a jump. */
    for (int side = 0; im && side < 2 * p->jumps; side++)
        for (int doubling = 0; p->side != (side % 2 ? 1 : -1) && doubling <= ilogb(p->hi / p->lo);
             doubling++) {
            const double x = p->jump[side / 2] + ldexp(side % 2 ? -p->lo : p->lo, doubling);
            bound = fmax(bound, residual_sum(p, re, im, x));
        }
    return sampling_margin * bound;
}

double zl_residual_estimate(const zl_poles *p, const double *re, const double *im) {
    /* On one side, the residuals cancel, and there are few of them. */
    if (!im || p->side != 0)
        return zl_residual_bound(p, re, im, 0);
    double largest = 0;
#pragma omp simd reduction(max : largest)
    for (int j = 0; j < p->count; j++) {
        const double weight2 =
            p->weight_re[j] * p->weight_re[j] + p->weight_im[j] * p->weight_im[j];
        const double term = weight2 * (re[j] * re[j] + im[j] * im[j]) / (p->im[j] * p->im[j]);
        largest = term > largest ? term : largest;
    }
    return sqrt(largest) * (double)ZL_PI / (4 * zl_node_spacing(p->delta));
}
