/* sgn x ~ sum of weight Re 1 / (x - i shift). With a cutoff c, it is the mean of sgn(x - c) and
 * sgn(x + c). */
#include "function/formula.h"

static double value(const zl_function *f, double x) {
    (void)f;
    return (x > 0) - (x < 0);
}

static double difference(const zl_function *f, double x, double y) {
    (void)f;
    (void)x;
    (void)y;
    return 0;
}

void zl_sign_poles(const zl_function *f, double gain, zl_poles_wanted wanted, zl_poles *poles) {
    zl_term terms[ZL_MAX_POLES];
    wanted.hi += f->cutoff;
    wanted.is_wide &= !f->is_cut; /* each of the two breakpoints has half of the room */
    const int count = zl_zolotarev_terms(ZOLO_SGN, wanted, poles, terms);
    poles->jumps = zl_breakpoints(f, poles->jump);
    poles->height = 2 * fabs(gain) / poles->jumps;
    poles->cancels = f->is_cut;
    for (int j = 0; j < count; j++)
        for (int i = 0; i < poles->jumps; i++)
            zl_poles_add(poles, zl_make(poles->jump[i], (double)sqrtl(terms[j].shift)),
                         gain * (double)terms[j].residue / poles->jumps);
}

static void make_poles(const zl_function *f, zl_poles_wanted wanted, zl_poles *poles) {
    zl_sign_poles(f, 1, wanted, poles);
}

static const zl_formula formula = {value, difference, make_poles};

zl_function zl_sign(void) { return (zl_function){&formula, "sgn", ZL_BESIDE_ZERO}; }
