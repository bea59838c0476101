#include "rational/quadrature.h"

#include <float.h>

enum { MOST_TAIL_NODES = 10 };
/* The tails start this factor beyond the range. Each Gauss node then divides their error by the
 * second. */
static const long double tail_distance = 4, tail_gain = 321;

/* The orthogonal polynomials of the weights e^(-h alpha j) at the points e^(-h j), j = 0, 1, ...
 * They are the little q-Jacobi polynomials (DLMF 18.27) with b = 1. */
typedef struct {
    int count;
    long double diagonal[MOST_TAIL_NODES], coupling2[MOST_TAIL_NODES];
} recurrence;

static long double one_less(long double h, long double exponent) {
    return -zl_expm1l(-h * exponent);
}

static recurrence tail_recurrence(long double h, long double alpha, int count) {
    recurrence r = {count};
    long double before = 0;
    for (int n = 0; n < count; n++) {
        const long double up = one_less(h, n + alpha), down = one_less(h, n),
                          middle = one_less(h, 2 * n + alpha);
        const long double a = zl_expl(-h * n) * up * up / (middle * one_less(h, 2 * n + alpha + 1));
        const long double c = n ? zl_expl(-h * (n - 1 + alpha)) * down * down /
                                      (middle * one_less(h, 2 * n - 1 + alpha))
                                : 0;
        r.diagonal[n] = a + c;
        r.coupling2[n] = before * c;
        before = a;
    }
    return r;
}

/* The last polynomial's value and slope. Returns the sum of the others' squares, once normalised.
 */
static long double evaluate(const recurrence *r, long double x, long double *value,
                            long double *slope) {
    long double earlier = 0, earlier_slope = 0, norm2 = 1, squares = 0;
    *value = 1;
    *slope = 0;
    for (int n = 0; n < r->count; n++) {
        const long double now = *value, now_slope = *slope;
        norm2 *= n ? r->coupling2[n] : 1;
        squares += now * now / norm2;
        *value = (x - r->diagonal[n]) * now - r->coupling2[n] * earlier;
        *slope = (x - r->diagonal[n]) * now_slope - r->coupling2[n] * earlier_slope + now;
        earlier = now;
        earlier_slope = now_slope;
    }
    return squares;
}

/* Newton's method rises steadily to the least root that has not been divided out. */
static void tail_rule(long double h, long double alpha, int count, zl_term *rule) {
    const recurrence r = tail_recurrence(h, alpha, count);
    for (int i = 0; i < count; i++) {
        long double x = i ? rule[i - 1].shift * 1.01L + r.diagonal[count - 1] * 1e-3L : 0, value,
                    slope, step;
        do {
            long double found = 0;
            evaluate(&r, x, &value, &slope);
            for (int j = 0; j < i; j++)
                found += 1 / (x - rule[j].shift);
            step = value / (value * found - slope);
            x += step;
        } while (step > 16 * LDBL_EPSILON * x);
        rule[i] = (zl_term){x, 1 / (evaluate(&r, x, &value, &slope) * one_less(h, alpha))};
    }
}

/* The rule for the integral of s^-q / (t + s). For q = 0 that diverges, and it serves differences
 * in t. */
static int trapezoidal_rule(long double q, long double rest, long double k, double *reached,
                            int capacity, zl_term *terms) {
    const double delta = *reached;
    const long double longest_step = 3;
    const long double first = k / tail_distance, width = zl_logl(tail_distance / first);
    const int tail = (int)fminl(ceill(zl_logl(16 / delta) / zl_logl(tail_gain)), MOST_TAIL_NODES);
    const long double wanted = fminl(2 * ZL_PI * ZL_PI / zl_logl(8.1L / delta), longest_step),
                      h = fmaxl(wanted, width / (capacity - 2 * tail));
    const int steps = (int)ceill(width / h);
    if (h > wanted)
        *reached = (double)(8.1L * zl_expl(-2 * ZL_PI * ZL_PI / h));
    if (tail == MOST_TAIL_NODES)
        *reached = fmax(*reached, (double)(16 * zl_powl(tail_gain, -tail)));
    zl_term rule[MOST_TAIL_NODES] = {{0}}, *next = terms;
    tail_rule(h, rest, tail, rule);
    for (int i = 0; i < tail; i++)
        *next++ = (zl_term){first * rule[i].shift, zl_powl(first, rest) * rule[i].residue};
    const long double ratio = zl_expl(h), weight_ratio = zl_expl(h * rest);
    zl_term node = {first * ratio, zl_powl(first, rest) * weight_ratio};
    for (int j = 1; j < steps;
         j++, node = (zl_term){node.shift * ratio, node.residue * weight_ratio})
        *next++ = node;
    /* The upper tail is the same in 1 / s. */
    tail_rule(h, q > 0 ? q : 1, tail, rule);
    for (int i = tail - 1; i >= 0; i--)
        *next++ =
            (zl_term){node.shift / rule[i].shift,
                      node.residue * rule[i].residue / rule[i].shift / (q > 0 ? 1 : rule[i].shift)};
    for (zl_term *term = terms; term < next; term++)
        term->residue *= h;
    return (int)(next - terms);
}

int zl_power_quadrature(long double q, long double rest, long double k, double *delta, int capacity,
                        zl_term *terms) {
    /* Within delta of 1 / t or of 1, a single pole does. */
    if (fminl(q, rest) * -zl_logl(k / 2) < *delta / 2) {
        terms[0] = q > rest ? (zl_term){k * *delta / 2, 1} : (zl_term){2 / *delta, 2 / *delta};
        return 1;
    }
    const int count = trapezoidal_rule(q, rest, k, delta, capacity, terms);
    const long double factor = zl_sinl(ZL_PI * fminl(q, rest)) / ZL_PI;
    for (int j = 0; j < count; j++)
        terms[j].residue *= factor;
    return count;
}

/* The rule lacks a power's factor 1 / pi, and errs both at t and at 1. */
int zl_log_quadrature(long double k, double *delta, int capacity, zl_term *terms) {
    const double multiple = 4;
    *delta /= multiple;
    const int count = trapezoidal_rule(0, 1, k, delta, capacity, terms);
    *delta *= multiple;
    return count;
}

/* tanh(y) / y is the sum of 2 / (y^2 + (pi u)^2) over u = 1/2, 3/2 and so on. That is the midpoint
 * rule in u, and stays within delta under the map g(u) = u + e sinh(h u): by Poisson's formula, the
 * poles that g adds are pi / (2 h) from the axis and cost exp(-pi^2 / h), and on the imaginary axis
 * g moves the first pole by a share e h. Beyond g = top delta^(-1/5), one term with two moments of
 * the rest stands for it. */
int zl_tanh_quadrature(long double top, double delta, int capacity, zl_term *terms, int *even) {
    const long double h = ZL_PI * ZL_PI / zl_logl(16 / (long double)delta), e = delta / 4,
                      ratio = zl_expl(h), last = top * zl_powl(delta, -0.2L);
    long double rising = sqrtl(ratio), moments[2] = {0, 0}, added = 1;
    int count = *even = 0;
    for (int j = 0; added > LDBL_EPSILON * moments[0] && count < capacity; j++, rising *= ratio) {
        const long double u = j + 0.5L, g = u + e * (rising - 1 / rising) / 2;
        const zl_term term = {ZL_PI * g * ZL_PI * g, 2 + e * h * (rising + 1 / rising)};
        *even += g < 8 * u && g < last;
        if (g < last) {
            terms[count++] = term;
            continue;
        }
        added = term.residue / term.shift;
        moments[0] += added;
        moments[1] += added / term.shift;
    }
    if (count == capacity)
        return 0;
    terms[count] = (zl_term){moments[0] / moments[1], moments[0] * moments[0] / moments[1]};
    return count + 1;
}
