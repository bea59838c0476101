#include "operator/op.h"

#include "base/heap.h"
#include "base/status.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

enum {
    LAYOUTS = ZOLO_COL_MAJOR | ZOLO_ROW_MAJOR,
    TRIANGLES = ZOLO_LOWER | ZOLO_UPPER | ZOLO_FULL,
    WIDTHS = ZOLO_INDEX32 | ZOLO_INDEX64,
    BASES = ZOLO_BASE0 | ZOLO_BASE1
};

/* No array of more entries could be addressed. */
static const double most_entries = (double)PTRDIFF_MAX / 16;

static const char *scalar_name(zolo_scalar scalar) {
    static const char *const names[] = {"ZOLO_F32", "ZOLO_F64", "ZOLO_C64", "ZOLO_C128"};
    return scalar >= ZOLO_F32 && scalar <= ZOLO_C128 ? names[scalar - ZOLO_F32] : NULL;
}

static zolo_status check_new(zolo_op **op, zolo_scalar scalar, int64_t n) {
    if (!op)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the pointer to the new operator is NULL");
    *op = NULL;
    if (!scalar_name(scalar))
        return ZL_FAIL(ZOLO_BAD_ARGUMENT,
                       "the scalar type is not one of ZOLO_F32, ZOLO_F64, ZOLO_C64 and ZOLO_C128, "
                       "or it does not match the array's pointer type");
    if (n < 0 || (double)n > most_entries)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the order n = %" PRId64 " is negative or too large", n);
    return ZOLO_OK;
}

static zolo_status need_one(int flags, int group, const char *names) {
    const int chosen = flags & group;
    if (chosen != 0 && (chosen & (chosen - 1)) == 0)
        return ZOLO_OK;
    return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the flags need exactly one of %s", names);
}

static zolo_status check_flags(int flags, int allowed) {
    if (flags & ~(allowed | TRIANGLES))
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the flags 0x%x do not apply to this kind of operator",
                       (unsigned)(flags & ~(allowed | TRIANGLES)));
    return need_one(flags, TRIANGLES, "ZOLO_LOWER, ZOLO_UPPER and ZOLO_FULL");
}

static zolo_status publish(zolo_op **op, const zolo_op *description) {
    *op = malloc(sizeof **op);
    if (!*op)
        return ZL_FAIL(ZOLO_NO_MEMORY, "out of memory for an operator");
    **op = *description;
    return ZOLO_OK;
}

zolo_status zolo_op_dense(zolo_op **op, zolo_scalar scalar, int64_t n, const void *a, int64_t lda,
                          int flags) {
    ZL_TRY(check_new(op, scalar, n));
    ZL_TRY(check_flags(flags, LAYOUTS));
    ZL_TRY(need_one(flags, LAYOUTS, "ZOLO_COL_MAJOR and ZOLO_ROW_MAJOR"));
    if (!a && n > 0)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the matrix array is NULL");
    if (lda < n || (double)lda * (double)n > most_entries)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT,
                       "lda = %" PRId64 " is below n = %" PRId64 ", or too large", lda, n);
    const bool by_rows = flags & ZOLO_ROW_MAJOR, upper = flags & ZOLO_UPPER;
    return publish(op, &(zolo_op){.kind = ZL_DENSE,
                                  .scalar = scalar,
                                  .n = n,
                                  .stored = flags & TRIANGLES,
                                  .dense = {a, n, lda, upper != by_rows, by_rows}});
}

zolo_status zolo_op_csr(zolo_op **op, zolo_scalar scalar, int64_t n, const void *row_starts,
                        const void *columns, const void *values, int flags) {
    ZL_TRY(check_new(op, scalar, n));
    ZL_TRY(check_flags(flags, WIDTHS | BASES));
    ZL_TRY(need_one(flags, WIDTHS, "ZOLO_INDEX32 and ZOLO_INDEX64"));
    if (flags & BASES)
        ZL_TRY(need_one(flags, BASES, "ZOLO_BASE0 and ZOLO_BASE1"));
    const zolo_op description = {
        .kind = ZL_CSR,
        .scalar = scalar,
        .n = n,
        .stored = flags & TRIANGLES,
        .csr = {row_starts, columns, values, flags & ZOLO_INDEX64, flags & ZOLO_BASE1 ? 1 : 0}};
    int64_t longest_row;
    ZL_TRY(zl_csr_check_structure(&description, &longest_row));
    return publish(op, &description);
}

zolo_status zolo_op_callback(zolo_op **op, zolo_scalar scalar, int64_t n, zolo_matvec_fn matvec,
                             void *ctx) {
    ZL_TRY(check_new(op, scalar, n));
    if (!matvec)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the matvec callback is NULL");
    return publish(
        op,
        &(zolo_op){.kind = ZL_CALLBACK, .scalar = scalar, .n = n, .matvec = matvec, .ctx = ctx});
}

static zolo_status check_op(const zolo_op *op) {
    return op ? ZOLO_OK : ZL_FAIL(ZOLO_BAD_ARGUMENT, "the operator is NULL");
}

static zolo_status check_callback_op(const zolo_op *op, const char *feature) {
    ZL_TRY(check_op(op));
    if (op->kind != ZL_CALLBACK)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "only a callback operator takes %s", feature);
    return ZOLO_OK;
}

zolo_status zolo_op_changed(zolo_op *op) {
    ZL_TRY(check_op(op));
    op->version++;
    return ZOLO_OK;
}

zolo_status zolo_op_set_shift(zolo_op *op, double mu) {
    ZL_TRY(check_op(op));
    if (!isfinite(mu))
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the shift must be finite, not %g", mu);
    op->shift = mu;
    return zolo_op_changed(op);
}

zolo_status zolo_op_set_global_sum(zolo_op *op, int rank, zolo_sum_fn sum, void *ctx) {
    ZL_TRY(check_callback_op(op, "a global sum"));
    if (rank < 0)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the rank is negative, or the communicator is not valid");
    op->rank = rank;
    op->sum = sum;
    op->sum_ctx = ctx;
    return zolo_op_changed(op);
}

zolo_status zolo_op_set_release(zolo_op *op, void (*release)(void *ctx)) {
    ZL_TRY(check_callback_op(op, "a release function"));
    op->release = release;
    return ZOLO_OK;
}

int64_t zolo_op_size(const zolo_op *op) { return op ? op->n : 0; }

zolo_status zolo_op_check_scalar(const zolo_op *op, zolo_scalar scalar) {
    ZL_TRY(check_op(op));
    if (scalar == op->scalar)
        return ZOLO_OK;
    return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the operator's scalar type is %s, but the vector's is %s",
                   scalar_name(op->scalar), scalar_name(scalar) ? scalar_name(scalar) : "unknown");
}

void zolo_op_destroy(zolo_op *op) {
    if (op && op->release)
        op->release(op->ctx);
    free(op);
}
