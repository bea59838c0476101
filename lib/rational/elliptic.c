#include "rational/elliptic.h"

#include "base/modes.h"
#include "base/status.h"

#include <float.h>
#include <math.h>

void zl_agm_run(zl_agm *agm, long double k_prime) {
    long double a = 1, b = k_prime;
    agm->steps = 0;
    while (b > 0 && a - b > LDBL_EPSILON * a && agm->steps < ZL_AGM_STEPS) {
        const long double next = (a + b) / 2;
        agm->above[agm->steps] = a / next;
        agm->below[agm->steps++] = b / next;
        b = sqrtl(a * b);
        a = next;
    }
    agm->mean = b > 0 ? (a + b) / 2 : 0;
}

long double zl_quarter_period(const zl_agm *agm) {
    return agm->mean > 0 ? ZL_PI / (2 * agm->mean) : HUGE_VALL;
}

zl_jacobi zl_jacobi_at(const zl_agm *agm, long double u) {
    if (agm->mean == 0)
        return (zl_jacobi){tanhl(u), 1 / coshl(u), 1 / coshl(u)};
    const long double phase = agm->mean * u;
    /* Only a caller's own argument goes round the circle. */
    zl_jacobi f = fabsl(phase) <= ZL_PI / 4 * 1.01L ? (zl_jacobi){zl_sinl(phase), zl_cosl(phase), 1}
                                                    : (zl_jacobi){sinl(phase), cosl(phase), 1};
    /* Gauss's transformation, with each 1 written as sn^2 + cn^2 so that nothing is subtracted. */
    for (int i = agm->steps - 1; i >= 0; i--) {
        const long double sn2 = f.sn * f.sn, cn2 = f.cn * f.cn;
        const long double inverse = 1 / (cn2 + agm->above[i] * sn2);
        f = (zl_jacobi){agm->above[i] * f.sn * inverse, f.cn * f.dn * inverse,
                        (cn2 + agm->below[i] * sn2) * inverse};
    }
    const long double length = sqrtl(f.sn * f.sn + f.cn * f.cn);
    return (zl_jacobi){f.sn / length, f.cn / length, f.dn};
}

/* sn R_F(cn^2, dn^2, 1). Carlson's duplication quarters the spread of the arguments, and their
 * mean is then right to the square of that spread. */
long double zl_jacobi_inverse(zl_jacobi at) {
    long double x = at.cn, y = at.dn, z = 1; /* square roots of the arguments */
    for (int i = 0; i < 100 && z - fminl(x, y) > sqrtl(LDBL_EPSILON) * z; i++) {
        const long double xy = x + y, yz = y + z, zx = z + x;
        x = sqrtl(xy * zx) / 2;
        y = sqrtl(xy * yz) / 2;
        z = sqrtl(yz * zx) / 2;
    }
    return at.sn * 3 / (x + y + z);
}

/* A modulus brought into [0, 1]. For k > 1 it is 1 / k, and `stretch` is the original k. */
typedef struct {
    long double k, k_prime, stretch;
} reduced_modulus;

static zolo_status reduce(zolo_modulus given, double modulus, double largest_k,
                          reduced_modulus *out) {
    if (given != ZOLO_K && given != ZOLO_K_PRIME)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "a modulus is ZOLO_K or ZOLO_K_PRIME, not %d",
                       (int)given);
    const double largest = given == ZOLO_K ? largest_k : 1;
    if (!(modulus >= 0 && modulus <= largest))
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the modulus %g is not in [0, %g]", modulus, largest);
    const long double m = modulus, other = sqrtl(fabsl(1 - m)) * sqrtl(1 + m);
    if (m > 1)
        *out = (reduced_modulus){1 / m, fminl(other / m, 1), m};
    else if (given == ZOLO_K)
        *out = (reduced_modulus){m, fminl(other, 1), 1};
    else
        *out = (reduced_modulus){fminl(other, 1), m, 1};
    return ZOLO_OK;
}

static void store(double *out, long double value) {
    if (out)
        *out = (double)value;
}

static zl_jacobi jacobi(long double u, long double k_prime) {
    zl_agm agm;
    zl_agm_run(&agm, k_prime);
    return zl_jacobi_at(&agm, u);
}

zolo_status zolo_agm(double a, double b, double *mean) {
    ZL_DEFAULT_MODES;
    if (!(a >= 0 && b >= 0 && isfinite(a) && isfinite(b)))
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the AGM needs finite a, b >= 0, not %g and %g", a, b);
    const long double larger = fmax(a, b);
    zl_agm agm;
    zl_agm_run(&agm, larger > 0 ? fmin(a, b) / larger : 0);
    store(mean, larger * agm.mean);
    return ZOLO_OK;
}

zolo_status zolo_elliptic_k(zolo_modulus given, double modulus, double *quarter,
                            double *quarter_prime) {
    ZL_DEFAULT_MODES;
    reduced_modulus m;
    ZL_TRY(reduce(given, modulus, 1, &m));
    zl_agm agm;
    zl_agm_run(&agm, m.k_prime);
    store(quarter, zl_quarter_period(&agm));
    zl_agm_run(&agm, m.k);
    store(quarter_prime, zl_quarter_period(&agm));
    return ZOLO_OK;
}

static zolo_status check_argument(double u) {
    return isfinite(u) ? ZOLO_OK : ZL_FAIL(ZOLO_BAD_ARGUMENT, "the argument %g is not finite", u);
}

zolo_status zolo_jacobi(double u, zolo_modulus given, double modulus, double *sn, double *cn,
                        double *dn) {
    ZL_DEFAULT_MODES;
    reduced_modulus m;
    ZL_TRY(reduce(given, modulus, DBL_MAX, &m));
    ZL_TRY(check_argument(u));
    /* The real transformation for k > 1 rescales sn, and swaps cn with dn. */
    const zl_jacobi f = jacobi(m.stretch * u, m.k_prime);
    store(sn, f.sn / m.stretch);
    store(m.stretch > 1 ? dn : cn, f.cn);
    store(m.stretch > 1 ? cn : dn, f.dn);
    return ZOLO_OK;
}

static void store_pair(double *out, const long double *pair) {
    if (out) {
        out[0] = (double)pair[0];
        out[1] = (double)pair[1];
    }
}

zolo_status zolo_jacobi_complex(double u_re, double u_im, zolo_modulus given, double modulus,
                                double *sn, double *cn, double *dn) {
    ZL_DEFAULT_MODES;
    reduced_modulus m;
    ZL_TRY(reduce(given, modulus, DBL_MAX, &m));
    ZL_TRY(check_argument(u_re));
    ZL_TRY(check_argument(u_im));
    /* The addition formula, with the imaginary transformation applied to its second argument. */
    const zl_jacobi x = jacobi(m.stretch * u_re, m.k_prime), y = jacobi(m.stretch * u_im, m.k);
    const long double k2 = m.k * m.k, denominator = y.cn * y.cn + k2 * x.sn * x.sn * y.sn * y.sn;
    long double f[3][2] = {{x.sn * y.dn / m.stretch, x.cn * x.dn * y.sn * y.cn / m.stretch},
                           {x.cn * y.cn, -x.sn * x.dn * y.sn * y.dn},
                           {x.dn * y.cn * y.dn, -k2 * x.sn * x.cn * y.sn}};
    for (int i = 0; i < 6; i++) {
        f[i / 2][i % 2] /= denominator;
        if (!isfinite((double)f[i / 2][i % 2]))
            return ZL_FAIL(ZOLO_OUT_OF_RANGE, "the functions overflow at %g%+gi", u_re, u_im);
    }
    store_pair(sn, f[0]);
    store_pair(m.stretch > 1 ? dn : cn, f[1]);
    store_pair(m.stretch > 1 ? cn : dn, f[2]);
    return ZOLO_OK;
}
