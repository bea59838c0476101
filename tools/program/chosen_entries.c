#include "chosen_entries.h"

#include <stdlib.h>

typedef struct {
    int32_t row, column;
    double re, im;
} entry;

static int by_place(const void *left, const void *right) {
    const entry *a = left, *b = right;
    return a->row != b->row ? a->row - b->row : a->column - b->column;
}

static size_t list_lower(const matrix *m, const double *values, entry *to) {
    size_t count = 0;
    for (int32_t i = 0; i < m->rows; i++)
        for (int64_t e = m->row_starts[i]; e < m->row_starts[i + 1]; e++) {
            const int32_t j = m->column_indices[e];
            const double re = values[e * parts_of(m)], im = m->is_complex ? values[2 * e + 1] : 0;
            to[count++] = j <= i ? (entry){i, j, re, im} : (entry){j, i, re, -im};
        }
    return count;
}

static bool merge(const matrix *const parts[2], double *const values[2], size_t most,
                  matrix *result) {
    entry *entries = calloc(most + 1, sizeof *entries);
    result->values = calloc(most + 1, 2 * sizeof(double));
    result->row_starts = calloc((size_t)result->rows + 1, sizeof(int32_t));
    result->column_indices = calloc(most + 1, sizeof(int32_t));
    const bool ok = entries && result->values && result->row_starts && result->column_indices &&
                    most <= INT32_MAX;
    size_t count = 0;
    for (int which = 0; ok && which < 2; which++)
        count += list_lower(parts[which], values[which], entries + count);
    if (ok)
        qsort(entries, count, sizeof *entries, by_place);
    for (size_t k = 0, kept = 0; k < count; k++) {
        if (k > 0 && by_place(&entries[k - 1], &entries[k]) == 0)
            continue;
        result->values[(kept + 1) * (size_t)parts_of(result) - 1] = entries[k].im;
        result->values[kept * (size_t)parts_of(result)] = entries[k].re;
        result->column_indices[kept++] = entries[k].column;
        result->row_starts[entries[k].row + 1]++;
    }
    for (int64_t i = 0; ok && i < result->rows; i++)
        result->row_starts[i + 1] += result->row_starts[i];
    free(entries);
    return ok;
}

static zolo_status select_entries(zolo_plan *plan, const matrix *const parts[2], matrix *result) {
    const int dense = !parts[0]->row_starts                         ? 0
                      : parts[1]->rows > 0 && !parts[1]->row_starts ? 1
                                                                    : -1;
    double *values[2] = {NULL};
    size_t most = 0;
    bool has_room = true;
    for (int which = 0; which <= (parts[1]->rows > 0); which++)
        if (dense < 0 || which == dense) {
            const size_t count = (size_t)zolo_op_entry_count(zolo_plan_op(plan), which);
            values[which] = calloc(count + 1, (size_t)parts_of(result) * sizeof(double));
            has_room &= values[which] != NULL;
            most += count;
        }
    zolo_status status =
        has_room ? zolo_plan_entries(plan, (void *)values[0], (void *)values[1]) : ZOLO_NO_MEMORY;
    if (dense >= 0) {
        result->values = values[dense];
        return status;
    }
    if (status >= 0 && !merge(parts, values, most, result))
        status = ZOLO_NO_MEMORY;
    free(values[0]);
    free(values[1]);
    return status;
}

zolo_status select_result(zolo_plan *plan, result_kind kind, const matrix *h, const matrix *s,
                          matrix *result) {
    if (kind == ENTRIES) {
        *result = (matrix){h->rows, h->rows, h->is_complex};
        return select_entries(plan, (const matrix *[]){h, s}, result);
    }
    *result = (matrix){kind == TRACE ? 1 : h->rows, 1, false,
                       calloc((size_t)h->rows + 1, sizeof(double)), .is_flat = true};
    return !result->values
               ? ZOLO_NO_MEMORY
               : (kind == TRACE ? zolo_plan_trace : zolo_plan_diagonal)(plan, result->values);
}
