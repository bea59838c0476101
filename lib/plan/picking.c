#include "base/status.h"
#include "plan/selected.h"

#include <string.h>

/* H or S, if its entries are wanted. */
static const zolo_op *part_of(const zl_picked *p, int which) {
    const zolo_op *op = p->plan->op;
    return !p->outputs[which] ? NULL : op->parts[0] ? op->parts[which] : op;
}

static const zl_csr *arrays_of(const zolo_op *op) {
    return op->kind->arrays ? op->kind->arrays(op) : NULL;
}

int64_t zolo_op_entry_count(const zolo_op *op, int of_metric) {
    const zolo_op *part = op && op->parts[0] ? op->parts[of_metric != 0] : of_metric ? NULL : op;
    return !part || part->n == 0 || part->sum ? 0
           : arrays_of(part)                  ? zl_csr_start(arrays_of(part), part->n)
                                              : part->n * part->n;
}

static int64_t count_of(const zl_picked *p, int which) {
    return !p->outputs[which] || p->wanted < ZL_DIAGONAL ? 0
           : p->wanted == ZL_DIAGONAL                    ? p->plan->op->n
                                                         : zolo_op_entry_count(p->plan->op, which);
}

static zolo_scalar scalar_of(const zl_picked *p) {
    return p->wanted == ZL_ENTRIES ? zl_double_of(p->plan->op->scalar) : ZOLO_F64;
}

static void carve(zl_picked *p, zl_carver *carver) {
    for (int which = 0; which < 2; which++)
        p->values[which] = zl_carve(carver, (double)count_of(p, which), zl_size_of(scalar_of(p)));
}

/* A row that is not sorted may repeat a column. A long one is taken at its worst. */
static int64_t most_copies(const zolo_op *op) {
    enum { LONG_ROW = 256 };
    const zl_csr *a = arrays_of(op);
    int64_t most = 1;
    for (int64_t i = 0; a && i < op->n; i++) {
        const int64_t first = zl_csr_start(a, i), end = zl_csr_start(a, i + 1);
        int64_t runs = 1;
        for (int64_t e = first + 1; e < end; e++)
            runs += zl_csr_column(a, e) <= zl_csr_column(a, e - 1);
        for (int64_t e = first; e < end && runs > most; e++) {
            int64_t copies = end - first > LONG_ROW ? runs : 0;
            for (int64_t k = e; k < end && end - first <= LONG_ROW; k++)
                copies += zl_csr_column(a, k) == zl_csr_column(a, e);
            most = zl_max(most, copies);
        }
    }
    return most;
}

zolo_status zl_picked_reserve(zl_picked *p) {
    p->copies = p->wanted != ZL_ENTRIES;
    for (int which = 0; p->wanted == ZL_ENTRIES && which < 2; which++)
        p->copies += part_of(p, which) ? (double)most_copies(part_of(p, which)) : 0;
    ZL_TRY(zl_reserve_within(&p->plan->heap, &p->memory, ZL_BYTES_OF(carve, p), "the result"));
    carve(p, &(zl_carver){p->memory.data});
    return ZOLO_OK;
}

void zl_picked_clear(zl_picked *p) {
    p->trace = p->error = p->size = p->floor = 0;
    p->limit = "rounding allows no better";
}

static void take(zl_picked *p, const zl_entries *f, int which, int64_t place, int64_t j, int64_t i,
                 bool conjugates) {
    double error = 0;
    const zl_complex entry = f->entry(f->context, j, i, &error);
    const long double re = f->unit * creal(entry), im = i == j ? 0 : f->unit * cimag(entry);
    zl_put(scalar_of(p), p->values[which], place,
           zl_make((double)re, (double)(conjugates ? -im : im)));
    p->size += re * re + im * im;
    p->error += f->unit * error * f->unit * error;
}

/* In long double only where double's range would not do. */
static void take_column(zl_picked *p, const zl_entries *f, int which, int64_t i) {
    const zl_space *space = &p->plan->matrix.space;
    const double unit = (double)f->unit,
                 square = f->dense ? zl_norm2(space, zl_column_of(space, f->dense, i)) : 0;
    if (!isnormal(unit) || !isfinite(square) || square < 0x1p-900) {
        for (int64_t j = 0; j < space->n; j++)
            take(p, f, which, j + i * space->n, j, i, false);
        return;
    }
    zl_convert(space->n, unit, space->scalar, zl_column_of(space, f->dense, i), scalar_of(p),
               zl_at(scalar_of(p), p->values[which], i * space->n));
    p->size += f->unit * f->unit * square;
}

/* The floor is that of f times the diagonal of S^-1, which is at least 1 / S_ii. */
void zl_pick_line(zl_picked *p, const zl_entries *f, int64_t i) {
    const zl_matrix *m = &p->plan->matrix;
    const long double floor =
        m->metric.roots && !zl_is_opaque(zl_part_of(m, 1).matrix)
            ? ldexpl(f->floor / zl_square(m->metric.roots[i]), -m->metric.exponent)
        : zl_has_metric(m) ? 0
                           : f->floor;
    p->floor += floor * floor;
    if (p->wanted == ZL_DIAGONAL)
        take(p, f, 0, i, i, i, false);
    for (int which = 0; p->wanted == ZL_ENTRIES && which < 2; which++) {
        const zolo_op *op = part_of(p, which);
        const zl_csr *a = op ? arrays_of(op) : NULL;
        for (int64_t e = a ? zl_csr_start(a, i) : 0; a && e < zl_csr_start(a, i + 1); e++)
            take(p, f, which, e, zl_csr_column(a, e), i, !op->by_columns);
        if (op && !a)
            take_column(p, f, which, i);
    }
}

/* It holds too if each entry is counted once, however often it is stored. */
double zl_picked_error(const zl_picked *p, bool allows_floor) {
    const bool are_squares = p->wanted >= ZL_DIAGONAL;
    const long double error = are_squares ? sqrtl(p->error * p->copies) : p->error,
                      size = are_squares ? sqrtl(p->size) - error : p->size,
                      floor = are_squares ? sqrtl(p->floor) : p->floor;
    const long double scale = allows_floor && !(error <= p->tol * size) ? fmaxl(size, floor) : size;
    return error == 0                       ? 0
           : scale > 0 && error < HUGE_VALL ? (double)fminl(error / scale, DBL_MAX)
                                            : INFINITY;
}

zolo_status zl_picked_round(zl_picked *p) {
    const zolo_scalar given = p->wanted >= ZL_DIAGONAL ? p->plan->op->scalar : ZOLO_F64;
    double largest = (double)fabsl(p->trace), count = 0;
    for (int which = 0; which < 2; which++) {
        const zl_space all = zl_space_of(&p->plan->matrix.space, scalar_of(p), count_of(p, which));
        const double own = all.n > 0 ? zl_largest(&all, p->values[which]) : 0;
        largest = own <= largest ? largest : isnan(own) ? INFINITY : own;
        count += (double)all.n;
    }
    double overflows[2] = {!(largest <= (zl_is_single(given) ? FLT_MAX : DBL_MAX))};
    ZL_TRY(zl_sum(&p->plan->matrix.ranks, overflows, 1));
    if (overflows[0] != 0)
        return ZL_FAIL(ZOLO_OUT_OF_RANGE, "the result overflows; rescale H");
    const long double spacing =
        (long double)zl_least_normal(given) * zl_epsilon(given) * (p->size > 0);
    if (p->wanted < ZL_DIAGONAL) {
        p->error += DBL_EPSILON / 2 * fabsl(p->trace) + spacing;
        return ZOLO_OK;
    }
    const long double error = sqrtl(p->error) + zl_epsilon(given) / 2 * sqrtl(p->size) +
                              spacing * sqrt(fmax(count, p->plan->matrix.global_n));
    p->error = error * error;
    return ZOLO_OK;
}

void zl_picked_deliver(const zl_picked *p) {
    if (p->wanted == ZL_TRACE)
        *(double *)p->outputs[0] = (double)p->trace;
    for (int which = 0; which < 2; which++)
        if (count_of(p, which) > 0)
            zl_convert(count_of(p, which), 1, scalar_of(p), p->values[which],
                       p->wanted == ZL_ENTRIES ? p->plan->op->scalar : ZOLO_F64, p->outputs[which]);
}
