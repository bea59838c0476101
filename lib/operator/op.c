#include "operator/op.h"

#include "base/status.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

const char *zl_scalar_name(zolo_scalar scalar) {
    static const char *const names[] = {"ZOLO_F32", "ZOLO_F64", "ZOLO_C64", "ZOLO_C128"};
    return scalar >= ZOLO_F32 && scalar <= ZOLO_C128 ? names[scalar - ZOLO_F32] : NULL;
}

zolo_status zl_op_check_new(zolo_op **op, zolo_scalar scalar, int64_t n) {
    if (!op)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the pointer to the new operator is NULL");
    *op = NULL;
    if (!zl_scalar_name(scalar))
        return ZL_FAIL(ZOLO_BAD_ARGUMENT,
                       "the scalar type is not one of ZOLO_F32, ZOLO_F64, ZOLO_C64 and ZOLO_C128, "
                       "or it does not match the array's pointer type");
    if (n < 0 || (double)n > ZL_MOST_ENTRIES)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the order n = %" PRId64 " is negative or too large", n);
    return ZOLO_OK;
}

zolo_status zl_op_need_one(int flags, int group, const char *names) {
    const int chosen = flags & group;
    if (chosen != 0 && (chosen & (chosen - 1)) == 0)
        return ZOLO_OK;
    return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the flags need exactly one of %s", names);
}

zolo_status zl_op_check_flags(int flags, int allowed) {
    if (flags & ~(allowed | ZL_TRIANGLES))
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the flags 0x%x do not apply to this kind of operator",
                       (unsigned)(flags & ~(allowed | ZL_TRIANGLES)));
    return zl_op_need_one(flags, ZL_TRIANGLES, "ZOLO_LOWER, ZOLO_UPPER and ZOLO_FULL");
}

zolo_status zl_op_publish(zolo_op **op, const zolo_op *description, size_t size) {
    *op = malloc(size);
    if (!*op)
        return ZL_FAIL(ZOLO_NO_MEMORY, "out of memory for an operator");
    memcpy(*op, description, size);
    (*op)->size = size;
    return ZOLO_OK;
}

zolo_status zl_op_check(const zolo_op *op) {
    return op ? ZOLO_OK : ZL_FAIL(ZOLO_BAD_ARGUMENT, "the operator is NULL");
}

zolo_status zolo_op_changed(zolo_op *op) {
    ZL_TRY(zl_op_check(op));
    op->version++;
    return ZOLO_OK;
}

zolo_status zolo_op_set_shift(zolo_op *op, double mu) {
    ZL_TRY(zl_op_check(op));
    if (!isfinite(mu))
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the shift must be finite, not %g", mu);
    op->shift = mu;
    return zolo_op_changed(op);
}

zolo_status zolo_op_set_precision(zolo_op *op, zolo_scalar computed_in) {
    ZL_TRY(zl_op_check(op));
    if (!zl_scalar_name(computed_in))
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the precision %d is not a scalar type",
                       (int)computed_in);
    op->from_single = zl_is_single(computed_in);
    return zolo_op_changed(op);
}

int64_t zolo_op_size(const zolo_op *op) { return op ? op->n : 0; }

zolo_status zolo_op_check_scalar(const zolo_op *op, zolo_scalar scalar) {
    ZL_TRY(zl_op_check(op));
    if (scalar == op->scalar)
        return ZOLO_OK;
    return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the operator's scalar type is %s, but the vector's is %s",
                   zl_scalar_name(op->scalar),
                   zl_scalar_name(scalar) ? zl_scalar_name(scalar) : "unknown");
}

void zolo_op_destroy(zolo_op *op) {
    if (op && op->solver.release)
        op->solver.release(op->solver.ctx);
    if (op && op->release)
        op->release(op->ctx);
    free(op);
}
