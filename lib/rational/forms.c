/* The forms of an approximation, scaled back to the caller's range. */
#include "base/modes.h"
#include "base/status.h"
#include "rational/rational.h"

#include <float.h>
#include <math.h>
#include <stdbool.h>
#include <stdlib.h>

/* Each form is walked twice: first to see that every number fits a double, then to store them. */
typedef struct {
    bool storing, fits;
} sink;

static void put(sink *out, double *array, int index, long double value) {
    if (!array)
        return;
    if (out->storing)
        array[index] = (double)value;
    else if (value != 0 && !(fabsl(value) >= DBL_MIN && fabsl(value) <= DBL_MAX))
        out->fits = false;
}

static void put_integer(const sink *out, int *target, int value) {
    if (out->storing && target)
        *target = value;
}

static bool next_walk(sink *out, int walk) {
    *out = (sink){walk == 1, walk == 0 || out->fits};
    return walk < 2 && out->fits;
}

static zolo_status verdict(const sink *out, const zolo_rational *r, const char *form) {
    if (out->fits)
        return ZOLO_OK;
    return ZL_FAIL(ZOLO_OUT_OF_RANGE,
                   "the %s on [%g, %g] cannot be held in doubles; rescale the range", form, r->lo,
                   r->hi);
}

static zolo_status check(const zolo_rational *rational) {
    return rational ? ZOLO_OK : ZL_FAIL(ZOLO_BAD_ARGUMENT, "the approximation is NULL");
}

static zolo_status check_zolotarev(const zolo_rational *rational, const char *form) {
    ZL_TRY(check(rational));
    if (rational->is_zolotarev)
        return ZOLO_OK;
    return ZL_FAIL(ZOLO_UNSUPPORTED,
                   "the %s describes sgn, so it exists for the powers 1/2 and -1/2, but not %g",
                   form, rational->power);
}

zolo_status zolo_rational_partial_fractions(const zolo_rational *rational, double *constant,
                                            double *linear, int *count, double *shifts,
                                            double *residues) {
    ZL_DEFAULT_MODES;
    ZL_TRY(check(rational));
    const bool times_t = rational->function == ZOLO_SQRT;
    sink out = {0};
    for (int walk = 0; next_walk(&out, walk); walk++) {
        long double residue_sum = 0;
        int terms = 0;
        for (int j = rational->first_pole; j < rational->degree; j += 2) {
            const long double shift = rational->nodes[j].shift * rational->shift_unit;
            const long double residue = rational->nodes[j].residue * rational->residue_unit;
            residue_sum += residue;
            if (times_t && j == 0)
                continue;
            put(&out, shifts, terms, shift);
            /* t / (t + shift) = 1 - shift / (t + shift) */
            put(&out, residues, terms++, times_t ? -residue * shift : residue);
        }
        put(&out, constant, 0,
            times_t ? residue_sum
                    : rational->constant * rational->residue_unit / rational->shift_unit);
        put(&out, linear, 0,
            times_t ? rational->constant * rational->residue_unit / rational->shift_unit : 0);
        put_integer(&out, count, terms);
    }
    return verdict(&out, rational, "partial fractions");
}

zolo_status zolo_rational_product(const zolo_rational *rational, double *factor, int *zero_count,
                                  double *zeros, int *pole_count, double *poles) {
    ZL_DEFAULT_MODES;
    ZL_TRY(check(rational));
    sink out = {0};
    for (int walk = 0; next_walk(&out, walk); walk++) {
        long double residue_sum = 0;
        int zeros_put = 0, poles_put = 0;
        for (int j = 0; j < rational->degree; j++) {
            const long double root = j ? -rational->nodes[j].shift * rational->shift_unit : 0;
            const bool is_pole = j % 2 == rational->first_pole;
            residue_sum += is_pole ? rational->nodes[j].residue : 0;
            /* Node 0 is R's factor s, which only sqrt keeps, or the pole of R', which it cancels.
             */
            if (j == 0 && is_pole == (rational->function == ZOLO_SQRT))
                continue;
            if (is_pole)
                put(&out, poles, poles_put++, root);
            else
                put(&out, zeros, zeros_put++, root);
        }
        put(&out, factor, 0,
            rational->constant > 0
                ? rational->constant * rational->residue_unit / rational->shift_unit
                : residue_sum * rational->residue_unit);
        put_integer(&out, zero_count, zeros_put);
        put_integer(&out, pole_count, poles_put);
    }
    return verdict(&out, rational, "product form");
}

/* The sum of residue / (t + shift) as a Stieltjes fraction,
 *     mass / (t + a[0] / (1 + a[1] / (t + a[2] / ...))).
 * Terms join from the largest shift down. Each joins at t = 0, and then all move up to their true
 * distance from the next. Both steps are qd transformations that only add positive numbers, so
 * every coefficient keeps its relative accuracy. Returns the number of a. */
static int stieltjes_fraction(const zolo_rational *r, long double *a, long double *mass) {
    int terms = 0;
    *mass = 0;
    for (int j = r->degree - 1; j >= 0; j--) {
        if (j % 2 != r->first_pole)
            continue;
        const long double total = *mass + r->nodes[j].residue;
        long double kept = *mass / total, moved = r->nodes[j].residue / total;
        for (int i = 0; i < 2 * terms; i += 2) {
            const long double extra = a[i] * moved, sum = a[i + 1] + extra;
            a[i] *= kept;
            kept = a[i + 1] / sum;
            moved = extra / sum;
            a[i + 1] = sum;
        }
        *mass = total;
        terms++;
        if (j == 0)
            return 2 * terms - 2;
        const long double step = r->nodes[j].shift - (j >= 2 ? r->nodes[j - 2].shift : 0);
        long double carried = step;
        for (int i = 0; i < 2 * terms; i += 2) {
            const long double sum = a[i] + carried, ratio = a[i + 1] / sum;
            a[i + 1] = ratio * a[i];
            a[i] = sum;
            carried = carried * ratio + step;
        }
    }
    return 2 * terms - 1;
}

zolo_status zolo_rational_continued_fraction(const zolo_rational *rational, int *count, double *b) {
    ZL_DEFAULT_MODES;
    ZL_TRY(check_zolotarev(rational, "continued fraction"));
    long double *a = calloc((size_t)rational->degree + 2, sizeof *a), mass;
    if (!a)
        return ZL_FAIL(ZOLO_NO_MEMORY, "out of memory for a continued fraction of degree %d",
                       rational->degree);
    const int length = stieltjes_fraction(rational, a, &mass) + 2;
    sink out = {0};
    for (int walk = 0; next_walk(&out, walk); walk++) {
        put(&out, b, 0, rational->constant / rational->core.top);
        long double coefficient = 1;
        for (int i = 1; i < length; i++) {
            coefficient = 1 / (coefficient * (i == 1 ? mass : a[i - 2]));
            put(&out, b, i, coefficient / rational->core.top);
        }
        put_integer(&out, count, length);
    }
    free(a);
    return verdict(&out, rational, "continued fraction");
}

/* The weights are the reciprocals of the points where S = 1, one between each pair of extrema.
 * There R = (1 - delta) / dn(., lambda'), with lambda = (1 - delta) / (1 + delta). */
zolo_status zolo_rational_cayley(const zolo_rational *rational, int *power, double *weights) {
    ZL_DEFAULT_MODES;
    ZL_TRY(check_zolotarev(rational, "Cayley form"));
    const zl_zolotarev *core = &rational->core;
    const long double delta = core->delta, rest = core->one_minus_delta;
    const zl_jacobi r_is_one = {(1 + delta) * sqrtl(2 - delta) / 2, rest * sqrtl(2 + delta) / 2,
                                rest};
    const zl_jacobi r_prime_is_one = {sqrtl(2 + delta) / 2, sqrtl(2 - delta) / 2, 1 / (1 + delta)};
    zl_agm agm;
    zl_agm_run(&agm, rest / (1 + delta));
    const long double offset = zl_jacobi_inverse(rational->first_pole ? r_is_one : r_prime_is_one) /
                               zl_quarter_period(&agm);
    sink out = {0};
    for (int walk = 0; next_walk(&out, walk); walk++) {
        for (int j = 0; j < core->degree; j++) {
            const long double position = j % 2 ? j + 1 - offset : j + offset;
            put(&out, weights, j, 1 / (core->top * zl_zolotarev_point(core, position)));
        }
        put_integer(&out, power, rational->first_pole ? 1 : -1);
    }
    return verdict(&out, rational, "Cayley weights");
}

zolo_status zolo_rational_extrema(const zolo_rational *rational, double *points) {
    ZL_DEFAULT_MODES;
    ZL_TRY(check(rational));
    if (!rational->is_zolotarev && !rational->extrema)
        return ZL_FAIL(ZOLO_UNSUPPORTED,
                       "a plan's approximation to a power has no extrema on record");
    for (int j = 0; points && j <= rational->degree; j++) {
        const long double s = rational->core.top * zl_zolotarev_point(&rational->core, j);
        const double x = (double)(rational->extrema ? rational->extrema[j] * rational->hi
                                  : rational->function == ZOLO_SGN ? s
                                                                   : s * s);
        points[j] = fmin(fmax(x, rational->lo), rational->hi);
    }
    return ZOLO_OK;
}
