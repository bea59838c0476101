/* What the kernels of the sparse factorisation A = L D U take. All of it is in double precision.
 *
 * A supernode is a run of columns of L with one pattern, stored as a dense block by columns. Its
 * first rows are its own columns', and its diagonal holds the inverse of D. The transpose of U has
 * the same layout, and is L itself if A is symmetric, or the conjugate of L if A is Hermitian. */
#pragma once

#include "kernel/scalar.h"

/* The most columns in a supernode, so that a tile of it stays in the L1 cache; the entries that a
 * kernel may read past the end of a block; and the reals in a row of several right-hand sides. */
enum { ZL_SUPERNODE_WIDTH = 96, ZL_OVERREAD = 32, ZL_SOLVE_WIDTH = 4 };

typedef struct {
    int32_t first, columns, rows;
    int64_t row_start, value_start;
} zl_supernode;

typedef struct {
    int64_t count;
    const zl_supernode *nodes;
    const int32_t *rows;
    void *sides[2];  /* L, and the transpose of U */
    bool conjugates; /* the second is to be conjugated */
} zl_supernodes;

/* C <- C - A diag(pivots) B, for at most ZL_SUPERNODE_WIDTH columns and as much depth. */
typedef struct {
    int64_t rows, columns, depth;
    const void *a;
    int64_t lda;
    const void *b;
    int64_t b_depth_stride, b_column_stride;
    bool conjugates;    /* B */
    const void *pivots; /* may be NULL */
    void *c;
    int64_t ldc;
    const int32_t *places; /* of the product's rows and columns in C, ascending; may be NULL */
    bool is_lower;         /* what lies above the diagonal need not be right */
    void *work;            /* ZL_SUPERNODE_WIDTH^2 entries */
    int64_t first_row;     /* those before it are left to another thread */
} zl_update;

/* Complex numbers to twice the precision. */
typedef struct {
    zl_complex *high, *low;
} zl_twofold_array;
