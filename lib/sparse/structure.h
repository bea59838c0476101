/* What the factorisations of H - z S share, for every z: the order of elimination, the supernodes,
 * and the entries of H and S in that order and on one pattern. */
#pragma once

#include "kernel/supernodes.h"
#include "sparse/ordering.h"

typedef void (*zl_entry_fn)(void *job, int64_t i, int64_t j, zl_complex value);

/* Visits terms that add up to the lower triangle of H, or as part 1 of S. */
typedef struct {
    int64_t n;
    zolo_scalar scalar;
    bool has_metric; /* otherwise S is I */
    double shift;    /* times S, which is taken from H */
    void (*visit)(const void *owner, int part, zl_entry_fn visit, void *job);
    const void *owner;
    int threads;
} zl_sparse_source;

typedef struct {
    int64_t n, count;   /* the second, of supernodes */
    zolo_scalar scalar; /* of the entries, in double precision */
    zl_supernode *nodes;
    int32_t *rows, *node_of;
    int32_t *order, *place; /* the caller's row at each place, and the reverse */

    zl_pattern pattern;
    void *h, *s; /* the second is NULL for I */

    int64_t values, longest; /* in a factor, and the most rows in a supernode */
    double products;         /* of two entries, in a symmetric factorisation */
    double largest_row_sum;  /* of |H| */
    zl_buffer node_memory, entry_memory;
} zl_structure;

/* For fewer than 2^31 rows. It is to be released even if this fails. */
zolo_status zl_structure_make(zl_structure *structure, const zl_sparse_source *source,
                              zl_heap *heap);
void zl_structure_release(zl_structure *structure, zl_heap *heap);

/* Where the caller's entry (i, j) lies in the pattern, or with `is_mirrored` its mirror image. */
int64_t zl_structure_find(const zl_structure *structure, int64_t i, int64_t j, bool *is_mirrored);

/* Entry e of S, which lies in column j. */
static inline zl_complex zl_metric_entry(const zl_structure *structure, int64_t e, int64_t j) {
    return structure->s ? zl_get(structure->scalar, structure->s, e)
                        : structure->pattern.rows[e] == j;
}
