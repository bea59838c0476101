/* The public approximation object, kept on the scaled range [k, 1] so that nothing overflows. */
#ifndef ZL_RATIONAL_H
#define ZL_RATIONAL_H

#include "rational/zolotarev.h"

struct zolo_rational {
    zolo_function function;
    double lo, hi;
    int first_pole;       /* 1 when it is built on R, 0 on R'; the zeros are the other nodes */
    long double constant; /* S(s) = s (constant + sum of residue / (s^2 + shift)) */
    zl_zolotarev core;
    zl_term nodes[]; /* core.degree of them */
};

#endif
