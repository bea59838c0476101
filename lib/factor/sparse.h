/* The sparse back end: one structure, and a factor in each slot (lib/sparse). It works in double,
 * whatever the operator's type. */
#pragma once

#include "factor/backend.h"
#include "sparse/elimination.h"

/* The factor in a slot of a back end that has a `structure`. */
zl_factor *zl_sparse_factor(zl_backend *backend, int slot);
