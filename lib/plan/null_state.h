/* What a plan does about a null space. `pseudo` is served in one of three ways, by what H is and by
 * what is asked of it:
 *
 * - Dense: by its rank, from the modes that are not null (method/eig/semidefinite.h). This also
 *   serves a positive power without `pseudo`, once H has turned out to be singular.
 * - Sparse: by its vectors, which are projected out of the direct method (factor/null_space.h).
 * - Anything else, and whatever needs poles for the whole spectrum, such as a gradient: by a
 *   cutoff. It lies in the gap above the null space, if that has been found. */
#pragma once

#include "factor/null_space.h"
#include "method/eig/semidefinite.h"

typedef enum { ZL_AS_IT_IS, ZL_BY_RANK, ZL_BY_VECTORS, ZL_BY_CUTOFF } zl_null_way;
typedef enum { ZL_FOR_COLUMNS, ZL_FOR_WHOLE, ZL_FOR_SLOPES, ZL_FOR_POLES } zl_null_use;

typedef struct {
    zl_null_way way;   /* for the request in hand */
    bool is_suspected; /* without `pseudo`: an attempt has met an eigenvalue within rounding of 0 */

    zl_finding by_rank, by_vectors;
    zl_semidefinite modes;
    zl_function function; /* that those are weighed for */
    zl_buffer memory;
    zl_null_space vectors;

    /* In A's units, and 0 until they are known. */
    double null_cutoff, relative_cutoff;
} zl_singular;
