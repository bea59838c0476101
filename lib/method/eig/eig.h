/* f(A) v by eigendecomposition, for tiny matrices and very many columns. */
#ifndef ZL_EIG_H
#define ZL_EIG_H

#include "method/method.h"

typedef struct {
    bool ready;
    zl_buffer vectors, values, block;
} zl_eig;

#endif
