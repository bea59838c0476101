/* One plan's view of an operator: checked, measured and scaled.
 *
 * Solvers work on A = 2^-exponent (H - mu), whose norm is near 1, so that no threshold is absolute
 * and no square overflows. Every figure below is in those units. */
#pragma once

#include "base/heap.h"
#include "kernel/linalg.h"
#include "kernel/vector.h"
#include "operator/ranks.h"
#include "sparse/structure.h"

/* What has been measured of H for the rounding model. Only rounding.h interprets it. */
typedef struct {
    double terms;          /* the most products summed into one entry of H x */
    double chain;          /* the most additions in a row, within that sum */
    double asymmetry;      /* |H - H*| / 2, or as much of it as counts */
    double relative_noise; /* of a callback's product, over its size */
    double entry_size;     /* of the largest entry or longest column, or the shift */
    double least_rounded;  /* the least diagonal entry, if they were rounded to single precision */
    /* The scales of the rows, from the diagonal (scales.h): the least, and the greatest over that.
     */
    double least_scale, grading;
    bool has_negative_diagonal;
    bool entries_repeat; /* its dense form has runs of equal entries, or may have */

    /* For the apply in hand. */
    bool zero_is_fatal; /* for its function */
    bool
        follows_scales; /* its method's rounding is relative to each row's scale, not to the norm */
    bool repeats;       /* it has met runs of equal terms */
    int measured;       /* blocks with such runs, in this recurrence */
    double seen_noise;  /* what a callback has made of its vectors */
    double cutoff_error; /* of a computed cutoff: to move that is as to move the eigenvalues */
} zl_rounding;

/* In a pencil, H stands for L^-1 H L^-*, where L L* = 2^-exponent S. Otherwise L is I. */
typedef struct {
    int exponent;
    double amplification; /* of rounding: the condition number of S with its diagonal scaled to 1 */
    double factor_norm, inverse_norm;        /* of L */
    double scaled_norm, scaled_inverse_norm; /* bounds on the same, with S's diagonal scaled to 1 */
    double grading;                          /* the greatest diagonal entry of S over the least */
    const double *roots;                     /* of that diagonal, or for a callback an estimate */
    double assembly_cost;                    /* of making A dense, beyond copying H */
    bool lacks_factor; /* L has yet to be made, so A has no product; see zl_matrix_factor_metric */
    double norm_bound; /* on |A|, while it has none */
} zl_metric_summary;

typedef struct {
    const zolo_op *op;
    zl_heap *heap;
    zl_ranks ranks;
    zl_space space; /* its scalar type may be wider than the operator's */
    const zl_kernels *unaligned_kernels;
    double global_n;

    bool bound;        /* the entries have been checked */
    bool norm_settled; /* by power iteration, so that it does not depend on the vectors */
    int exponent;      /* even, so that the roots scale exactly */
    double scale, shift;
    double norm; /* the largest of |H|, |mu| and |A| met so far */
    zl_rounding rounding;
    zl_metric_summary metric;

    zl_buffer copy;        /* H's Hermitian part in the working type, if the products need that */
    zl_buffer single_copy; /* the same in single precision, for products that need few digits */
    zl_buffer scratch;
    zl_buffer state; /* the kind's own */

    double stated_cost, probed_entries; /* a callback's cost is at least what these imply */
    int64_t products;
} zl_matrix;

/* Readies the matrix for an apply. The first time, it checks the entries, and may spend memory on
 * speed if `other_bytes` of the budget would still be left. */
zolo_status zl_matrix_bind(zl_matrix *m, const zolo_op *op, zl_heap *heap, double other_bytes);
void zl_matrix_forget(zl_matrix *m);
/* Takes the place of a first bind on a rank that has already failed. */
zolo_status zl_matrix_abstain(const zolo_op *op, zolo_status failure);

/* Scratch for products of up to ncols columns. */
double zl_matrix_scratch_bytes(const zl_matrix *m, int64_t ncols);
zolo_status zl_matrix_reserve(zl_matrix *m, int64_t ncols);

/* Runs on rows [from, to) of a finished product, on the thread that owns `part`. */
typedef void (*zl_rows_fn)(void *job, int part, int64_t from, int64_t to);

typedef struct {
    int64_t ncols;
    const void *x;
    void *y;
    int64_t ld;
    bool backward;   /* start where the last product ended, which is still in cache */
    zl_rows_fn then; /* optional; fused into the product where the format allows */
    void *job;
    bool in_single; /* once the kind's `make_single_copy` has run */
} zl_product;

/* y <- H x, neither scaled nor shifted. A failure is left pending. */
void zl_matrix_multiply(zl_matrix *m, const zl_product *product);

/* Runs `rows` over all rows, in chunks. */
void zl_matrix_for_rows(const zl_matrix *m, int64_t ncols, zl_rows_fn rows, void *job);

/* y <- A x, for columns n apart. */
zolo_status zl_matrix_apply(zl_matrix *m, int64_t ncols, const void *x, void *y);

/* Raises `norm` by power iteration from a random vector, in two work vectors. */
zolo_status zl_matrix_raise_norm(zl_matrix *m, int steps, void *work, double *growth);
/* The same in memory of its own. `growth` may be NULL, or gets the last product's length over the
 * one before. */
zolo_status zl_matrix_estimate_norm(zl_matrix *m, int steps, double *growth);

/* The same at length, before a refusal that rests on the norm. */
zolo_status zl_matrix_settle_norm(zl_matrix *m);

zolo_status zl_global_norm(zl_matrix *m, const void *x, double *norm);

/* The lower triangle of A, by columns n apart. A stored matrix can give it in either precision. */
zolo_status zl_matrix_assemble(zl_matrix *m, zolo_scalar scalar, void *a);

/* The same for L A L*, which is H - mu S, in the working type. A pencil needs as much again for
 * work. */
zolo_status zl_matrix_assemble_shifted(zl_matrix *m, void *a, void *work);

/* The structure of a sparse A, with its metric. */
bool zl_can_factorise_sparsely(const zl_matrix *m);
zolo_status zl_matrix_analyse(const zl_matrix *m, zl_structure *structure);

/* Has to come before a pencil's products and transforms. The direct method needs neither. */
zolo_status zl_matrix_factor_metric(zl_matrix *m);
/* The square of |L* x|, or with `dual` of |L^-1 x|, or a bound on that from S's diagonal. */
double zl_metric_norm2(const zl_matrix *m, bool dual, const void *x);
/* Its root, over all ranks. */
zolo_status zl_metric_norm(zl_matrix *m, bool dual, const void *x, double *norm);

/* X <- L X, L* X or their inverses, for columns n apart. Without a metric, L is the identity. It
 * may run on any thread, unless the pencil is distributed: then it is collective, and may leave a
 * failure pending. */
void zl_matrix_transform(const zl_matrix *m, zl_triangular how, int64_t ncols, void *x);

/* Nominal nanoseconds for a product, from its flops and bytes. */
double zl_matrix_cost(const zl_matrix *m, int64_t ncols);

/* ---- The table that each kind of operator fills in ---- */

/* L A L* is the sum of the parts, each times its factor. H's factor is a power of 2. */
typedef struct {
    zl_matrix *matrix;
    double factor;
} zl_part;

/* H or S, as part 0 or 1. Without a metric, part 0 is A itself. */
zl_part zl_part_of(const zl_matrix *m, int which);

struct zl_kind {
    /* Only products reveal it: its norm has to be probed, its symmetry watched, and its cost is a
     * guess. */
    bool opaque;

    /* Checks the entries, and sets the scale, `terms` and `chain`. See zl_matrix_bind for
     * `other_bytes`. */
    zolo_status (*inspect)(zl_matrix *m, double other_bytes);
    /* Calls the product's `then` on every row, unless it leaves a failure pending. */
    void (*multiply)(zl_matrix *m, const zl_product *product);
    double (*cost)(const zl_matrix *m, int64_t ncols);
    /* The lower triangle of the scaled H's Hermitian part. */
    zolo_status (*assemble)(zl_matrix *m, zolo_scalar scalar, void *a);

    /* For stored entries. The first makes the products use a copy of H's Hermitian part in the
     * working type, or gives ZOLO_OVER_BUDGET. The second lists terms that add up exactly to row i
     * of that part, at most 2 `terms` of them, once the optional third has run. */
    zolo_status (*copy)(zl_matrix *m);
    int64_t (*list_row)(const zl_matrix *m, int64_t i, int64_t *columns, zl_complex *values);
    zolo_status (*prepare_rows)(zl_matrix *m);
    /* The caller's own arrays, if they are sparse. */
    const zl_csr *(*arrays)(const zolo_op *op);
    /* The real part of a diagonal entry, as stored. */
    double (*diagonal)(const zolo_op *op, int64_t i);
    /* For the others: measures `seen_noise` on a vector with equal entries. */
    zolo_status (*measure)(zl_matrix *m, const void *x);

    /* Optional: what a product in single precision saves, and what `single_copy` costs; and the
     * making, which gives ZOLO_OVER_BUDGET if there is no room. */
    double (*single_saving)(const zl_matrix *m, int64_t ncols, double *price);
    zolo_status (*make_single_copy)(zl_matrix *m, int64_t ncols);
    /* Optional: spends a product on a better figure for `cost`. */
    zolo_status (*probe_cost)(zl_matrix *m);

    /* Optional: the size of the matrix's `scratch` for a product. */
    double (*scratch_bytes)(const zl_matrix *m, int64_t ncols);
    /* Optional, for a sparse factorisation: how many entries a product reads, and terms that add up
     * to the lower triangle of the scaled H's Hermitian part. */
    double (*entries)(const zl_matrix *m);
    void (*visit_lower)(const zl_matrix *m, zl_entry_fn visit, void *job);

    /* For a pencil: the same terms for L L*, when those above are for H itself; the transforms; and
     * the release of what its `state` holds. */
    void (*visit_metric)(const zl_matrix *m, zl_entry_fn visit, void *job);
    void (*transform)(const zl_matrix *m, zl_triangular how, int64_t ncols, void *x);
    void (*forget)(zl_matrix *m);
    /* And the three functions above that are about its metric. */
    zl_part (*part)(const zl_matrix *m, int which);
    zolo_status (*factor_metric)(zl_matrix *m);
    double (*metric_norm2)(const zl_matrix *m, bool dual, const void *x);
};

/* For the kinds. The first takes the scale from a lower bound on |H|. */
void zl_matrix_set_scale(zl_matrix *m, double size);
void zl_matrix_set_exponent(zl_matrix *m, int exponent);

/* A sparse product reads each entry and its index at 30 GB/s, and a further column costs half. */
static inline double zl_sparse_product_cost(const zl_matrix *m, double entries, int64_t ncols) {
    return entries * ((double)zl_size_of(m->space.scalar) + 4) / 30 * (1 + ((double)ncols - 1) / 2);
}

static inline bool zl_has_metric(const zl_matrix *m) { return m->op->kind->transform != NULL; }
/* |L| |L^-1|, which converts a relative error between the 2-norm and that of S. */
static inline double zl_metric_condition(const zl_matrix *m) {
    return m->metric.factor_norm * m->metric.inverse_norm;
}
static inline bool zl_is_opaque(const zl_matrix *m) { return m->op->kind->opaque; }
