/* The order of elimination and the supernodes, from CHOLMOD's symbolic analysis. */
#pragma once

#include "base/heap.h"

/* A lower triangle by columns. Each column's rows ascend, from its diagonal. */
typedef struct {
    int64_t n, *starts, *rows;
} zl_pattern;

/* Supernode s has the columns from first[s], and the ascending rows from rows[row_starts[s]]. */
typedef struct {
    int64_t count;
    const int64_t *order, *first, *row_starts, *rows;
} zl_symbolic;

typedef zolo_status (*zl_symbolic_fn)(void *owner, const zl_symbolic *symbolic);

/* Lends the analysis to `take`. ZOLO_UNSUPPORTED in a build without SuiteSparse. */
zolo_status zl_analyse_pattern(const zl_pattern *pattern, zl_heap *heap, zl_symbolic_fn take,
                               void *owner);
bool zl_has_sparse_analysis(void);
