/* Large diagonal operators. CG cannot tell them from any other with the same spectrum. */
#ifndef DIAGONAL_H
#define DIAGONAL_H

#include "fixture.h"

/* A fixture with no dense form. Its op is CSR or a callback. */
fixture *diagonal(zolo_scalar scalar, int64_t n, const double *spectrum, kind k);
/* `outliers` values from lo in geometric steps, and the rest evenly from `bulk` to 1. */
fixture *diagonal_with_outliers(zolo_scalar scalar, int64_t n, int outliers, double lo, double bulk,
                                bool both_signs, kind k);

#endif
