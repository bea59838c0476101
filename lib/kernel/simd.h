/* The serial inner loops, compiled for each scalar type and instruction set. */
#pragma once

#include "kernel/supernodes.h"

/* One triangle of a column-major Hermitian matrix A. If `conjugate`, the operator is conj(A),
 * which is how a row-major array reads by columns. */
typedef struct {
    const void *a;
    int64_t n, lda;
    bool upper, conjugate;
} zl_triangle;

typedef struct {
    const void *starts, *columns, *values;
    bool wide; /* 64-bit indices */
    int base;
} zl_csr;

/* C (+)= A B over reals, with B and C stored by rows. A has any strides and is never packed. */
typedef struct {
    int64_t rows, width, depth;
    const void *a;
    int64_t a_row_stride, a_depth_stride;
    const void *b;
    int64_t ldb;
    void *c;
    int64_t ldc;
    int sign;        /* +1 adds to C, -1 subtracts, 0 overwrites */
    int64_t b_ahead; /* bytes from B to the next call's, which is prefetched */
    bool packed;     /* B is cut into strips of ldb = tile_bytes, one after the other, and C is in
                        memory */
} zl_gemm;

/* A long basis V and a block W, with their leading dimensions and numbers of columns. */
typedef struct {
    const void *v;
    int64_t ldv, count;
    void *w;
    int64_t ldw, width;
} zl_thin;

/* A row of an exact product: the sum of values[e] times row columns[e] of x, for reals no larger
 * than 1. For complex types, each row of x is followed by i times it. */
typedef struct {
    int64_t count;
    const int64_t *columns;
    const zl_complex *values;
    double bound; /* on the sum of |values| */
    const double *x;
    int64_t width; /* a multiple of the vector width */
    double *high, *low;
} zl_exact_row;

/* A real linear combination of arrays of reals. */
enum { ZL_MOST_TERMS = 12 };
typedef struct {
    int count;
    double a[ZL_MOST_TERMS];
    const void *x[ZL_MOST_TERMS];
} zl_combination;

/* Entry (i, j) is in row 2 kd + i - j of column j, which has 3 kd + 1 rows. */
typedef struct {
    int64_t n, kd;
    void *entries;
    int32_t *pivots;
} zl_band;

/* The lower triangle of a Hermitian matrix on its way to a tridiagonal one. It lies in strips of a
 * few columns, and each strip in tiles, from the one that holds its diagonal. */
enum { ZL_TILE_ROWS = 8, ZL_TILE_COLUMNS = 4 };
typedef struct {
    int64_t n, rows; /* the second is a multiple of a tile's */
    void *tiles;
    void *vectors; /* 3 and one for each part, or twice as many if complex; they start as 0 */
    void *a, *tau; /* the reflections, as ?sytrd leaves them */
    double *diagonal, *off;
} zl_householder;

/* Of the strip that has column j. */
static inline int64_t zl_strip_start(int64_t rows, int64_t j) {
    const int64_t top = j & -ZL_TILE_ROWS;
    return top * rows - top * (top - ZL_TILE_ROWS) / 2 +
           ((j - top) & -ZL_TILE_COLUMNS) * (rows - top);
}

typedef struct {
    int64_t n;
    double *diagonal, *off;
} zl_tridiagonal;

/* Shifts z, and the inverses of the pivots of T - z for each row. Each array has `count` real parts
 * and then the imaginary ones. */
enum { ZL_LANE_MULTIPLE = 8, ZL_STURM_POINTS = 16, ZL_SPREAD_ROWS = 32 };
typedef struct {
    int count;
    double *z, *inverses;
} zl_lanes;

/* y <- y + the sum of Re weight (T - z)^-1 b, for real vectors. `squares` gains those of each
 * solution's norm and then of each residual's. */
typedef struct {
    const double *weights, *b;
    double *y;
    int64_t stride;
    double *squares;
    double *work; /* 4 ZL_LANE_MULTIPLE for each row */
} zl_lanes_sum;

typedef struct {
    /* How many eigenvalues lie below each of ZL_STURM_POINTS points. */
    void (*count)(const zl_tridiagonal *t, const double *points, int64_t *counts);
    void (*factor)(const zl_tridiagonal *t, const zl_lanes *lanes);
    void (*sum)(const zl_tridiagonal *t, const zl_lanes *lanes, const zl_lanes_sum *sum);
    /* Adds the real part of rows [first, end) of a resolvent's lower triangle to columns of
     * ZL_SPREAD_ROWS. It has this complex diagonal, and column j is column j + 1 times ratio j. */
    void (*spread)(bool off_axis, int64_t first, int64_t end, const double *ratios,
                   const double *diagonal, double *sums);
} zl_tridiagonal_kernels;

/* The most additions in one chain of a sum, and the columns that hemv should be given at a time. */
enum { ZL_CHAIN = 32, ZL_HEMV_COLUMNS = 8 * ZL_CHAIN };

/* Columns of the triangle that hemm takes at a time. */
enum { ZL_PANEL = 48 };
enum { ZL_PLANES = 4, ZL_PLANE_SETS = 2 };

typedef struct {
    int vector_bytes;
    int tile_bytes; /* the width of gemm's tile; 0 if it takes nothing packed */

    /* y <- a x */
    void (*scale)(int64_t n, double a, const void *x, void *y);
    /* y <- y + a x */
    void (*axpy)(int64_t n, zl_complex a, const void *x, void *y);
    /* y <- y + a x, returning |y|^2 */
    double (*axpy_norm2)(int64_t n, double a, const void *x, void *y);
    /* conj(x) . y */
    zl_complex (*dot)(int64_t n, const void *x, const void *y);
    /* The largest real or imaginary part; NaN if there is a NaN or Inf. */
    double (*largest)(int64_t n, const void *x);
    /* w <- a w + b previous, then sums += Re and Im of current . w, and Re of previous . w */
    void (*three_term)(int64_t n, double a, double b, const void *current, const void *previous,
                       void *w, zl_extended *sums);

    void (*gemm)(const zl_gemm *product);

    /* The next five are NULL for BLAS. */

    /* C <- C + V* W, and W <- W + sign V C, for their first rows. */
    void (*thin_overlaps)(const zl_thin *p, int64_t rows, void *c, int64_t ldc);
    void (*thin_add)(const zl_thin *p, int64_t rows, double sign, const void *c, int64_t ldc);

    /* Adds to y what columns [from, to) of the triangle and their mirror image give to A x. For
     * complex types x is followed by -i x, and the sum is y's first n entries + i times the next.
     * Those are two planes, and so are two real vectors.
     */
    void (*hemv)(const zl_triangle *h, int64_t from, int64_t to, bool backward, int planes,
                 const void *x, void *y);
    /* The same for `sets` of ZL_PLANES real vectors or half as many complex ones, `stride` reals
     * apart. Each has a spare cache line after it. */
    void (*hemv_few)(const zl_triangle *h, int64_t from, int64_t to, int sets, int64_t stride,
                     const void *x, void *y);
    /* The same for the operator on a block stored by rows of `width` reals, with y whole. */
    void (*hemm)(const zl_triangle *h, int64_t from, int64_t to, int64_t width, const void *x,
                 void *y);

    /* Rows [from, to) of y <- A x. */
    void (*csr_rows)(const zl_csr *a, int64_t from, int64_t to, int64_t ncols, const void *x,
                     int64_t ldx, void *y, int64_t ldy);
    /* y <- y + A* x, with or without A's diagonal, and n entries of work. */
    void (*csr_adjoint)(const zl_csr *a, int64_t n, bool diagonal, const void *x, void *y,
                        void *work);

    /* high + low <- the row, to twice the precision. For the double types. */
    void (*exact_row)(const zl_exact_row *row);
    /* high + low <- entries [from, to) of the sum, likewise. `low` may be NULL. */
    void (*exact_sum)(const zl_combination *sum, int64_t from, int64_t to, double *high,
                      double *low);
    /* The next three are for the double types. */
    void (*update)(const zl_update *update);
    /* Factorises a supernode that has had all of its updates, with the same work. Returns the
     * greatest entry of |L| |D| |U| that any one of its columns makes. */
    double (*eliminate)(const zl_supernodes *factor, int64_t s, void *pivots, void *work);
    /* x <- (L D U)^-1 x, for one column or for several by rows, with as much again for work. */
    void (*substitute)(const zl_supernodes *factor, bool several, void *x, void *work);
    /* y <- y - (a[0] + a[1]) x, for entries of x that are `stride` apart. */
    void (*twofold_subtract)(int64_t n, const zl_complex a[2], zl_twofold_array x, int64_t stride,
                             zl_twofold_array y);
    /* For the complex types: LU with partial pivoting of a band in the storage of LAPACK's ?gbtrf,
     * which is false if it is singular; and x <- its inverse, or that of its adjoint, times x. */
    bool (*band_lu)(const zl_band *band);
    void (*band_solve)(const zl_band *band, bool adjoint, void *x);
    /* For the double types, up to ZL_SMALL_ORDER. The first takes both triangles of a to
     * its eigenvectors, in ascending order, with work for as much again and n doubles. The second
     * forms the lower triangle of Q diag(values) Q*. */
    bool (*eigh)(int64_t n, void *a, double *values, void *work);
    void (*compose)(int64_t n, const void *q, const double *values, void *lower);
    /* For the double types. The first makes reflection k, after a pass of that many parts. The
     * second is one part of the pass that follows. */
    void (*householder_step)(const zl_householder *h, int64_t k, int last_parts);
    void (*householder_pass)(const zl_householder *h, int64_t k, int part, int parts);
    const zl_tridiagonal_kernels *tridiagonal;
} zl_kernels;

/* Beyond this order, LAPACK's divide and conquer is quicker. */
enum { ZL_SMALL_ORDER = 96 };

/* The widest kernels that the CPU runs, or BLAS if it runs none. ZOLO_SIMD=avx2 in the environment
 * caps them, and ZOLO_SIMD=blas or portable chooses those. */
const zl_kernels *zl_kernels_for(zolo_scalar scalar);
/* For streaming a caller's matrix, which seldom starts on a cache line. Every AVX-512 load would
 * then straddle two, and lose 40 % of the bandwidth; and aligning the loop would make the order of
 * the sums, and so the result's bits, depend on the address. */
const zl_kernels *zl_kernels_for_unaligned(zolo_scalar scalar);

const zl_kernels *zl_kernels_blas(zolo_scalar scalar);
const zl_kernels *zl_kernels_portable(zolo_scalar scalar);
const zl_kernels *zl_kernels_avx2(zolo_scalar scalar);
const zl_kernels *zl_kernels_avx512(zolo_scalar scalar);

static inline int64_t zl_csr_index(const zl_csr *a, const void *array, int64_t i) {
    return (a->wide ? ((const int64_t *)array)[i] : ((const int32_t *)array)[i]) - a->base;
}
static inline int64_t zl_csr_start(const zl_csr *a, int64_t row) {
    return zl_csr_index(a, a->starts, row);
}
static inline int64_t zl_csr_column(const zl_csr *a, int64_t i) {
    return zl_csr_index(a, a->columns, i);
}
