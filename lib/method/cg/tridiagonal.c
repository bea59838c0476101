#include "method/cg/tridiagonal.h"

#include <math.h>

/* A Sturm count, which also gives the carry into a further row. */
static int64_t count_below(const zl_tridiagonal *t, double x, double *carry_out) {
    int64_t count = 0;
    double carry = 0;
    for (int64_t i = 0; i < t->k; i++) {
        double pivot = t->alpha[i] - x - carry;
        if (fabs(pivot) < ZL_NEGLIGIBLE)
            pivot = ZL_NEGLIGIBLE;
        count += pivot < 0;
        carry = t->beta[i] * t->beta[i] / pivot;
    }
    *carry_out = carry;
    return count;
}

/* With `corner` not NaN, T gains a last row with that diagonal entry. */
static int64_t count_extended(const zl_tridiagonal *t, double corner, double x) {
    double carry;
    const int64_t count = count_below(t, x, &carry);
    return count + (corner - x - carry < 0);
}

int64_t zl_ritz_count(const zl_tridiagonal *t, double x) { return count_extended(t, NAN, x); }

static double bisect(const zl_tridiagonal *t, double corner, int64_t index, double lo, double hi,
                     double precision) {
    while (hi - lo > precision * fmin(fabs(lo), fabs(hi))) {
        const double middle = copysign(sqrt(fabs(lo)) * sqrt(fabs(hi)), lo);
        if (!(middle > lo && middle < hi))
            break;
        if (count_extended(t, corner, middle) > index)
            hi = middle;
        else
            lo = middle;
    }
    return lo;
}

double zl_ritz_value(const zl_tridiagonal *t, int64_t index, double lo, double hi,
                     double precision) {
    return bisect(t, NAN, index, lo, hi, precision);
}

/* T^2 - x^2 has a negative eigenvalue for each Ritz value within x of 0. Adding the coupling
 * beta^2 e_k e_k^T removes at most one, and does so if it changes the determinant's sign. */
bool zl_has_singular_value_below(const zl_tridiagonal *t, double x) {
    double upper_carry, lower_carry;
    const int64_t within = count_below(t, x, &upper_carry) - count_below(t, -x, &lower_carry);
    return within > 1 || (within == 1 && 2 * x + upper_carry - lower_carry > 0);
}

/* The corner that makes the extended matrix singular makes its other eigenvalues the harmonic Ritz
 * values. */
void zl_gap_edges(const zl_tridiagonal *t, double zero, double top, double precision, double *below,
                  double *above) {
    double corner;
    count_below(t, 0, &corner);
    const int64_t negative = count_extended(t, corner, -zero),
                  inside = count_extended(t, corner, zero);
    const bool has_below = negative > count_extended(t, corner, -top);
    const bool has_above = inside < count_extended(t, corner, top);
    *below = has_below ? -bisect(t, corner, negative - 1, -top, -zero, precision) : INFINITY;
    *above = has_above ? bisect(t, corner, inside, zero, top, precision) : INFINITY;
}

zl_resolvent zl_resolve(const zl_tridiagonal *t, zl_complex z, zl_complex *x) {
    zl_complex carry = 0;
    for (int64_t i = t->k - 1; i >= 0; i--) {
        x[i] = zl_reciprocal(t->alpha[i] - z - carry);
        carry = i > 0 ? t->beta[i - 1] * t->beta[i - 1] * x[i] : 0;
    }
    double real = 0, imaginary = 0;
    for (int64_t i = 0; i < t->k; i++) {
        if (i > 0)
            x[i] *= zl_abs2(x[i - 1]) > ZL_NEGLIGIBLE * ZL_NEGLIGIBLE * zl_abs2(x[0])
                        ? -t->beta[i - 1] * x[i - 1]
                        : 0;
        real += creal(x[i]) * creal(x[i]);
        imaginary += cimag(x[i]) * cimag(x[i]);
    }
    return (zl_resolvent){sqrt(real + imaginary), sqrt(imaginary),
                          t->beta[t->k - 1] * cabs(x[t->k - 1])};
}

void zl_add_rational(const zl_tridiagonal *t, const zl_shifts *r, double sign, zl_complex *work,
                     double *y) {
    for (int j = 0; j < r->count; j++) {
        zl_resolve(t, zl_shift_point(r, j), work);
        /* x - e1 / shift = -T x / shift, which does not cancel when the shift is large. */
        if (r->vanishes_at_zero)
            work[0] =
                -(t->alpha[0] * work[0] + (t->k > 1 ? t->beta[0] * work[1] : 0)) / r->shift[j];
        for (int64_t i = 0; i < t->k; i++)
            y[i] += sign * r->weight[j] * creal(work[i]);
    }
}
