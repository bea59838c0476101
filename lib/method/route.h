/* How the next attempt is to be made. The methods only read it. It starts as zeros, and changes
 * by the table in plan/attempts.c. */
#pragma once

#include <stdbool.h>
#include <zolo.h>

/* How CG makes its Lanczos vectors. */
typedef enum {
    ZL_THREE_TERMS_AT_FIRST,
    ZL_SHARED_BASIS, /* reorthogonalised, for a block of columns */
    ZL_OWN_BASIS,    /* reorthogonalised, for one column at a time */
    ZL_THREE_TERMS
} zl_recurrence_kind;

typedef struct {
    zl_recurrence_kind recurrence;
    bool double_products; /* even for the later steps */
} zl_cg_route;

typedef struct {
    bool densifies;      /* a sparse matrix is cheaper to reduce to a band than to factorise */
    bool double_factors; /* even for a few columns */
    bool own_factors;    /* one for each pole */
} zl_direct_route;

/* Single entries are worked on in single precision while that meets the tolerance. */
typedef enum {
    ZL_AS_GIVEN,
    ZL_WIDENED,
    ZL_NO_ROOM_TO_WIDEN,
    ZL_NO_GAIN_FROM_WIDENING
} zl_precision;

/* Why the method may not follow the scales of H's rows. Whether it does is in the rounding model.
 */
typedef enum { ZL_SCALES_ALLOWED, ZL_SCALES_NO_HELP, ZL_SCALES_NO_ROOM } zl_scales;

typedef enum { ZL_REFINEMENT_UNTRIED, ZL_REFINEMENT_NEEDED, ZL_REFINEMENT_DECLINED } zl_refinement;

typedef struct {
    zolo_method method;
    bool is_settled; /* CG is no longer asked to give way */
    zl_cg_route cg;
    zl_direct_route direct;
    zl_refinement correction; /* of the eigendecomposition */
    zl_refinement refinement; /* by a change to the direct method */
    bool without_modes;       /* of its own */
    zl_scales scales;
    zl_precision precision;
} zl_route;
