/* The public operator: only a description of the caller's data, and its kind's table of operations.
 * A plan's view of it is zl_matrix. Each kind embeds zolo_op at the start of its own struct. */
#pragma once

#include "kernel/simd.h"

typedef struct zl_kind zl_kind;

typedef struct {
    zolo_solver_fn solve;
    void *ctx;
    void (*release)(void *ctx);
} zl_solver;

struct zolo_op {
    const zl_kind *kind;
    size_t size; /* of the kind's struct */
    zolo_scalar scalar;
    int64_t n;
    int stored; /* ZOLO_LOWER, ZOLO_UPPER or ZOLO_FULL */
    double shift;
    double seconds;   /* for one product, as the caller has stated it; 0 if not */
    bool from_single; /* double entries that were computed in single precision */
    bool by_columns;  /* sparse arrays hold columns, and `stored` is their transpose's triangle */
    uint64_t version; /* plans forget what they know when this moves */

    const zolo_op *parts[2]; /* other operators that it is made of */

    void (*release)(void *ctx);
    void *ctx;

    zl_solver solver;

    zolo_sum_fn sum;
    void *sum_ctx;
    int rank;
};

enum { ZL_TRIANGLES = ZOLO_LOWER | ZOLO_UPPER | ZOLO_FULL };

/* No array of more entries could be addressed. */
#define ZL_MOST_ENTRIES ((double)PTRDIFF_MAX / 16)

/* Moves when the operator or one of its parts has changed. */
static inline uint64_t zl_op_version(const zolo_op *op) {
    return op->version + (op->parts[0] ? op->parts[0]->version + op->parts[1]->version : 0);
}

const char *zl_scalar_name(zolo_scalar scalar);

/* ---- For the constructors ---- */

zolo_status zl_op_check(const zolo_op *op);
zolo_status zl_op_check_new(zolo_op **op, zolo_scalar scalar, int64_t n);
/* The flags name one triangle, and beyond that only those `allowed`. */
zolo_status zl_op_check_flags(int flags, int allowed);
zolo_status zl_op_need_one(int flags, int group, const char *names);
/* Copies a kind's struct of `size` bytes to the heap. */
zolo_status zl_op_publish(zolo_op **op, const zolo_op *description, size_t size);
