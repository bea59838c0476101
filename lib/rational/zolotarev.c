#include "rational/zolotarev.h"

#include <float.h>
#include <math.h>

void zl_zolotarev_set_range(zl_zolotarev *z, zolo_function function, double lo, double hi) {
    const long double ratio = (long double)lo / hi, gap = ((long double)hi - lo) / hi;
    z->top = function == ZOLO_SGN ? hi : sqrtl(hi);
    z->k = function == ZOLO_SGN ? ratio : sqrtl(ratio);
    const long double k_prime = sqrtl(function == ZOLO_SGN ? gap * (1 + ratio) : gap);
    zl_agm other;
    zl_agm_run(&other, fminl(k_prime, 1));
    zl_agm_run(&z->agm, z->k);
    z->log_nome = -ZL_PI * zl_quarter_period(&other) / zl_quarter_period(&z->agm);
}

/* The modulus (theta2 / theta3)^2 and quarter period (pi / 2) theta3^2 of a nome below e^-pi. */
static long double modulus_of_nome(long double log_nome, long double *quarter) {
    const long double root = zl_expl(log_nome / 2), q = root * root;
    long double theta2 = 1, theta3 = 1, power = 1, term = 1;
    while (term > LDBL_EPSILON) {
        power *= q;    /* q^m */
        term *= power; /* q^(m m) */
        theta3 += 2 * term;
        term *= power; /* q^(m (m + 1)) */
        theta2 += term;
    }
    *quarter = ZL_PI / 2 * theta3 * theta3;
    return 4 * root * (theta2 / theta3) * (theta2 / theta3);
}

/* delta is the modulus whose nome is q^2n. Near 1, its complement has the quicker series. */
void zl_zolotarev_set_degree(zl_zolotarev *z, int degree) {
    const long double log_nome = 2.0L * degree * z->log_nome;
    long double quarter;
    if (log_nome <= -ZL_PI) {
        z->delta = modulus_of_nome(log_nome, &quarter);
        z->one_minus_delta = 1 - z->delta;
    } else {
        const long double complement = modulus_of_nome(ZL_PI * ZL_PI / log_nome, &quarter);
        quarter *= -ZL_PI / log_nome;
        z->delta = sqrtl((1 - complement) * (1 + complement));
        z->one_minus_delta = complement * complement / (1 + z->delta);
    }
    z->degree = degree;
    z->spacing = zl_quarter_period(&z->agm) / degree;
    z->weight = 2 * z->spacing / quarter;
}

int zl_zolotarev_least_degree(const zl_zolotarev *z, double tol, int limit) {
    /* delta is just below 4 q^n, so this degree is enough, and usually the least. */
    const long double enough = ceill(zl_logl(tol / 4.0L) / z->log_nome);
    int degree = (int)fmaxl(1, fminl(enough, limit + 1));
    zl_zolotarev trial = *z;
    for (; degree > 1; degree--) {
        zl_zolotarev_set_degree(&trial, degree - 1);
        if ((double)trial.delta > tol)
            break;
    }
    return degree;
}

/* Past K' / 2, cn is small and would carry the rounding error of u: reflect u to K' - u. */
zl_term zl_zolotarev_node(const zl_zolotarev *z, int j) {
    if (2 * j > z->degree) {
        const zl_jacobi f = zl_jacobi_at(&z->agm, (z->degree - j) * z->spacing);
        return (zl_term){f.cn * f.cn / (f.sn * f.sn), z->weight * f.dn / (f.sn * f.sn)};
    }
    const zl_jacobi f = zl_jacobi_at(&z->agm, j * z->spacing);
    const long double root = z->k * f.sn / f.cn, share = j == 0 ? 0.5L : 1;
    return (zl_term){root * root, share * z->weight * z->k * f.dn / (f.cn * f.cn)};
}

long double zl_zolotarev_point(const zl_zolotarev *z, long double position) {
    if (2 * position > z->degree)
        return zl_jacobi_at(&z->agm, (z->degree - position) * z->spacing).dn;
    return z->k / zl_jacobi_at(&z->agm, position * z->spacing).dn;
}
