#include "rational/gauss.h"

#include "base/maths.h"

#include <float.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_NODES = 44, MOST_SWEEPS = 30 };

typedef struct {
    const zl_term *fine;
    int count, nodes;
    long double first, last,
        top; /* u = (t + first) / (t + last) takes the shifts below 0, and hi to top */
    zl_zolotarev z;
    long double *basis; /* each column ends in its overlap with b */
} projection;

long double zl_sum_of_terms(const zl_term *terms, int count, long double t) {
    long double sum = 0;
    for (int j = 0; j < count; j++)
        sum += terms[j].residue / (t + terms[j].shift);
    return sum;
}

/* Zolotarev's points. The odd ones are the nodes, and the error peaks near the even
 * ones. */
static long double point(const projection *p, int j) {
    const long double root = zl_zolotarev_point(&p->z, j), u = p->top * root * root;
    return (p->last * u - p->first) / (1 - u);
}

static long double *column(const projection *p, int i) {
    return p->basis + (size_t)i * (size_t)(p->count + 1);
}

static long double dot(const projection *p, const long double *x, const long double *y) {
    long double sum = 0;
    for (int k = 0; k < p->count; k++)
        sum += x[k] * y[k];
    return sum;
}

/* Gram-Schmidt, twice. Then the rows take the roots of the shifts. */
static void make_basis(const projection *p) {
    long double *b = column(p, p->nodes);
    for (int k = 0; k < p->count; k++)
        b[k] = sqrtl(p->fine[k].residue);
    for (int i = 0; i < p->nodes; i++) {
        long double *v = column(p, i);
        const long double t = point(p, 2 * i + 1);
        for (int k = 0; k < p->count; k++)
            v[k] = b[k] / (p->fine[k].shift + t);
        for (int j = 0; j < 2 * i; j++) {
            const long double *earlier = column(p, j % i), overlap = dot(p, earlier, v);
            for (int k = 0; k < p->count; k++)
                v[k] -= overlap * earlier[k];
        }
        const long double length = sqrtl(dot(p, v, v));
        for (int k = 0; k < p->count; k++)
            v[k] /= length;
        v[p->count] = dot(p, v, b);
    }
    for (int k = 0; k < p->count; k++)
        for (int i = 0; i < p->nodes; i++)
            column(p, i)[k] *= sqrtl(p->fine[k].shift);
}

/* A sweep of one-sided Jacobi, which finds small shifts to full relative accuracy. */
static bool sweep(const projection *p, zl_term *rule) {
    bool moved = false;
    for (int i = 0; i < p->nodes; i++)
        rule[i].shift = dot(p, column(p, i), column(p, i));
    for (int i = 0; i < p->nodes; i++)
        for (int j = i + 1; j < p->nodes; j++) {
            long double *x = column(p, i), *y = column(p, j);
            const long double off = dot(p, x, y), gap = (rule[j].shift - rule[i].shift) / 2;
            if (fabsl(off) <= 16 * LDBL_EPSILON * sqrtl(rule[i].shift * rule[j].shift))
                continue;
            const long double t = off / (gap + copysignl(sqrtl(gap * gap + off * off), gap)),
                              c = 1 / sqrtl(1 + t * t), s = t * c;
            for (int k = 0; k <= p->count; k++) {
                const long double old = x[k];
                x[k] = c * old - s * y[k];
                y[k] = s * old + c * y[k];
            }
            rule[i].shift -= t * off;
            rule[j].shift += t * off;
            moved = true;
        }
    return moved;
}

static int by_shift(const void *a, const void *b) {
    const long double x = ((const zl_term *)a)->shift, y = ((const zl_term *)b)->shift;
    return (x > y) - (x < y);
}

/* Returns the relative error, with a margin for the peaks between its samples. */
static double project(const projection *p, long double lo, long double hi, zl_term *rule) {
    const double margin = 1.25;
    long double worst = 0;
    make_basis(p);
    for (int sweeps = 0; sweeps < MOST_SWEEPS && sweep(p, rule); sweeps++)
        continue;
    for (int i = 0; i < p->nodes; i++)
        rule[i].residue = column(p, i)[p->count] * column(p, i)[p->count];
    qsort(rule, (size_t)p->nodes, sizeof *rule, by_shift);
    for (int j = 0; j <= p->nodes; j++) {
        const long double t = j == 0          ? lo
                              : j == p->nodes ? hi
                                              : point(p, 2 * j),
                          error = fabsl(zl_sum_of_terms(rule, p->nodes, t) /
                                            zl_sum_of_terms(p->fine, p->count, t) -
                                        1);
        worst = error <= worst ? worst : isnan(error) ? INFINITY : error;
    }
    return margin * (double)worst;
}

bool zl_gauss_terms(zl_term *terms, int *count, long double lo, long double hi, double *delta) {
    /* The interval is a little wider than the shifts, so that no range is a single point. */
    projection p = {terms, *count, 0, terms[0].shift / 2, 2 * terms[*count - 1].shift};
    p.top = fminl((hi + p.first) / (hi + p.last), 1 - DBL_EPSILON);
    const long double ratio = fminl((lo + p.first) / (lo + p.last) / p.top, 0.5L);
    if (!(*delta > 4 * LDBL_EPSILON))
        return false;
    zl_zolotarev_set_range(&p.z, ZOLO_INVSQRT, (double)ratio, 1);
    const int expected =
        (int)ceill(zl_logl(5 / *delta) * zl_logl(16 / ratio) / (2 * ZL_PI * ZL_PI));
    for (p.nodes = expected > 1 ? expected : 1;
         p.nodes <= expected + 1 && p.nodes <= MOST_NODES && p.nodes < *count; p.nodes++) {
        zl_term rule[MOST_NODES];
        zl_zolotarev_set_degree(&p.z, 2 * p.nodes);
        p.basis = malloc((size_t)(p.nodes + 1) * (size_t)(p.count + 1) * sizeof *p.basis);
        const double error = p.basis ? project(&p, lo, hi, rule) : INFINITY;
        free(p.basis);
        if (error <= *delta) {
            *delta = error;
            *count = p.nodes;
            memcpy(terms, rule, (size_t)p.nodes * sizeof *rule);
            return true;
        }
    }
    return false;
}
