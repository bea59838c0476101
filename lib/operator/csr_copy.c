#include "operator/csr_copy.h"

#include "base/status.h"

#include <math.h>
#include <string.h>

static void put_index(const zl_csr *a, const void *array, int64_t i, int64_t value) {
    if (a->wide)
        ((int64_t *)array)[i] = value;
    else
        ((int32_t *)array)[i] = (int32_t)value;
}

/* The buffer starts with the description of its own arrays. */
static zl_csr carve(const zl_matrix *m, const zl_csr *stored, void **places, zl_carver *carver) {
    const double n = (double)m->space.n, count = 2 * (double)zl_csr_start(stored, m->space.n);
    zl_csr full = {.wide = fmax(count, n) >= INT32_MAX};
    const size_t index = full.wide ? sizeof(int64_t) : sizeof(int32_t);
    zl_carve(carver, 1, sizeof full);
    full.starts = zl_carve(carver, n + 2, index);
    full.columns = zl_carve(carver, count, index);
    full.values = zl_carve(carver, count, zl_size_of(m->space.scalar));
    *places = zl_carve(carver, m->op->stored == ZOLO_FULL ? n : 0, index);
    return full;
}

double zl_csr_copy_bytes(const zl_matrix *m, const zl_csr *stored) {
    return ZL_BYTES_OF(carve, m, stored, &(void *){NULL});
}

zl_csr zl_csr_copied(const zl_matrix *m) { return *(const zl_csr *)m->copy.data; }

/* The first sweep counts row r in starts[r + 2]; the second uses starts[r + 1] as its cursor. */
static void place(zolo_scalar scalar, const zl_csr *full, bool counting, int64_t row,
                  int64_t column, zl_complex value) {
    const int64_t slot = row + (counting ? 2 : 1), next = zl_csr_start(full, slot);
    put_index(full, full->starts, slot, next + 1);
    if (!counting) {
        put_index(full, full->columns, next, column);
        zl_put(scalar, (void *)full->values, next, value);
    }
}

static void sweep(const zl_matrix *m, const zl_csr *stored, const zl_csr *full, bool counting) {
    for (int64_t row = 0; row < m->space.n; row++)
        for (int64_t e = zl_csr_start(stored, row); e < zl_csr_start(stored, row + 1); e++) {
            const int64_t column = zl_csr_column(stored, e);
            const zl_complex value = zl_csr_value(m->op, stored, e);
            place(m->space.scalar, full, counting, row, column,
                  column == row ? creal(value) : value);
            if (column != row)
                place(m->space.scalar, full, counting, column, row, conj(value));
        }
}

static bool adds_exactly(zolo_scalar scalar, zl_complex a, zl_complex b) {
    zl_complex rounded;
    zl_put(scalar, &rounded, 0, a + b);
    const zl_complex sum = zl_get(scalar, &rounded, 0);
    return sum - a == b && sum - b == a;
}

/* Joins each entry to its mirror image. `places` has where each column was last put, counting
 * from 1. */
static void merge(const zl_space *space, const zl_csr *full, void *places) {
    void *values = (void *)full->values;
    memset(places, 0, (size_t)space->n * (full->wide ? sizeof(int64_t) : sizeof(int32_t)));
    for (int64_t row = 0, e = 0, kept = 0; row < space->n; row++) {
        for (const int64_t first = kept, end = zl_csr_start(full, row + 1); e < end; e++) {
            const int64_t column = zl_csr_column(full, e),
                          earlier = zl_csr_index(full, places, column) - 1;
            const zl_complex value = zl_get(space->scalar, values, e);
            if (earlier >= first &&
                adds_exactly(space->scalar, zl_get(space->scalar, values, earlier), value)) {
                zl_put(space->scalar, values, earlier,
                       zl_get(space->scalar, values, earlier) + value);
                continue;
            }
            put_index(full, full->columns, kept, column);
            zl_put(space->scalar, values, kept++, value);
            put_index(full, places, column, kept);
        }
        put_index(full, full->starts, row + 1, kept);
    }
}

/* It comes after the sum, since half of a subnormal number may not be exact. */
static void halve_off_diagonal(const zl_space *space, const zl_csr *full) {
    for (int64_t row = 0; row < space->n; row++)
        for (int64_t e = zl_csr_start(full, row); e < zl_csr_start(full, row + 1); e++)
            if (zl_csr_column(full, e) != row)
                zl_put(space->scalar, (void *)full->values, e,
                       zl_get(space->scalar, full->values, e) / 2);
}

zolo_status zl_csr_copy(zl_matrix *m, const zl_csr *stored) {
    const int64_t n = m->space.n;
    zl_release(m->heap, &m->copy);
    ZL_TRY(zl_reserve_within(m->heap, &m->copy, zl_csr_copy_bytes(m, stored), "a copy of H"));
    void *places;
    const zl_csr full = carve(m, stored, &places, &(zl_carver){m->copy.data, 0});
    memcpy(m->copy.data, &full, sizeof full);
    memset((void *)full.starts, 0,
           (size_t)(n + 2) * (full.wide ? sizeof(int64_t) : sizeof(int32_t)));
    sweep(m, stored, &full, true);
    for (int64_t slot = 2; slot <= n + 1; slot++)
        put_index(&full, full.starts, slot,
                  zl_csr_start(&full, slot) + zl_csr_start(&full, slot - 1));
    sweep(m, stored, &full, false);
    if (m->op->stored == ZOLO_FULL) {
        merge(&m->space, &full, places);
        halve_off_diagonal(&m->space, &full);
    }
    m->rounding.terms = 0;
    for (int64_t row = 0; row < n; row++)
        m->rounding.terms = fmax(m->rounding.terms,
                                 (double)(zl_csr_start(&full, row + 1) - zl_csr_start(&full, row)));
    m->rounding.chain = fmin(m->rounding.terms, ZL_CHAIN);
    return ZOLO_OK;
}
