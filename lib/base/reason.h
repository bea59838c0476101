/* Why an attempt fell short. A reason travels like a status, through ZL_TRY, and ends at the table
 * in plan/attempts.c, which says what to try next. No caller ever sees one. Every rank has to
 * reach the same reason from shared figures, so none is ever passed to zl_agree. */
#pragma once

#include <zolo.h>

typedef enum {
    /* The attempt has stopped without a result. */
    ZL_SPECTRUM_DECAYS = 16, /* the three-term recurrence keeps finding the same eigenvalues */
    ZL_BLOCK_FAILS, /* no room, no orthogonality, or a failure that may be another column's */
    ZL_BASIS_FAILS, /* a kept basis has no room, or costs more than it saves */
    ZL_SINGLE_PRODUCTS_FAIL, /* their noise shows in the result */
    ZL_TOO_SLOW,             /* another method would finish sooner */
    ZL_BELOW_ZERO,     /* real poles would lose too much by keeping clear of negative eigenvalues */
    ZL_NO_CONTRACTION, /* refining from single-precision factors fails, or has grown dear */
    ZL_RESULT_IS_SHORTER,  /* than the refinement's stopping rule assumed */
    ZL_SHARING_LIMITS,     /* poles that share a factor cannot be solved accurately enough */
    ZL_NO_FIRST_ORDER,     /* an eigendecomposition is too far off to be corrected */
    ZL_SCALED_SINGULAR,    /* A is singular or indefinite even with its diagonal scaled to 1 */
    ZL_NULL_SPACE,         /* A is singular, and the columns avoid its null space */
    ZL_SEEMS_SINGULAR,     /* a positive power has met an eigenvalue within rounding of 0 */
    ZL_SEARCH_TOO_SLOW,    /* for the low modes */
    ZL_MODES_UNRESOLVED,   /* those look like zero modes, but may not be */
    ZL_NORM_IS_LARGER,     /* than the limit on negative eigenvalues assumed */
    ZL_POLES_TOO_NARROW,   /* for the spectrum that a gradient's solves have met */
    ZL_TERMS_CANCEL,       /* a gradient or a power in stages is shorter than its solves' tolerance
                              assumed */
    ZL_SINGLE_FALLS_SHORT, /* rounding in single precision is in the way */

    ZL_UNFINISHED, /* a factorisation has paused; this one never reaches the table */

    /* Every column has an outcome, which stands if there is nothing else to try. */
    ZL_ROUNDING_LIMITS,
    ZL_COLUMN_REFUSED,
    ZL_COLUMN_SINGULAR,
    ZL_FIRST_WITH_OUTCOME = ZL_ROUNDING_LIMITS
} zl_reason;

static inline zolo_status zl_fall_short(zl_reason reason) { return (zolo_status)reason; }
