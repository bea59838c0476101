#include "coordinate.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { MERGED = -1 }; /* the row of an entry that another has taken in */
/* Assembling finite elements repeats an entry a few dozen times at most. */
static const double most_repeats = 100, few_entries = 1e6;

bool entries_start(entries *e, int64_t line, double rows, double columns, double count) {
    input *in = e->in;
    const double copies = e->symmetry == GENERAL ? 1 : 2,
                 value = (double)parts_of(e->m) * sizeof(double);
    if (!check_shape(in, line, rows, columns, count, 2 * sizeof(int32_t) + (1 + copies) * value))
        return false;
    const double most = fmin(few_entries + most_repeats * rows * columns, MOST_INDICES / copies);
    if (count > most)
        return FAIL_IN(in, line, "%.0f entries are above the limit of %.0f for this size", count,
                       most);
    e->m->rows = (int64_t)rows;
    e->m->columns = (int64_t)columns;
    e->rows = allocate_for(in, count, sizeof *e->rows);
    e->columns = allocate_for(in, count, sizeof *e->columns);
    e->values = allocate_for(in, count, (size_t)value);
    return e->rows && e->columns && e->values;
}

static bool note_line(entries *e, int64_t line) {
    if ((e->line_count & (e->line_count - 1)) == 0) {
        int64_t *larger = realloc(e->lines, (size_t)(4 * e->line_count + 2) * sizeof *larger);
        if (!larger)
            return FAIL_IN(e->in, line, "out of memory");
        e->lines = larger;
    }
    e->lines[2 * e->line_count] = e->count;
    e->lines[2 * e->line_count++ + 1] = line;
    return true;
}

static int64_t line_of(const entries *e, int64_t entry) {
    int64_t i = e->line_count - 1;
    while (e->lines[2 * i] > entry)
        i--;
    return e->lines[2 * i + 1] + entry - e->lines[2 * i];
}

bool entries_add(entries *e, int64_t line, int64_t row, int64_t column, const double *value) {
    /* Only a contradiction of the symmetry needs a line. */
    if (e->symmetry != GENERAL && line != e->latest_line + 1 && !note_line(e, line))
        return false;
    e->latest_line = line;
    e->rows[e->count] = (int32_t)row;
    e->columns[e->count] = (int32_t)column;
    for (int64_t part = 0; part < parts_of(e->m); part++)
        e->values[e->count * parts_of(e->m) + part] = value[part];
    e->count++;
    return true;
}

void entries_free(entries *e) {
    free(e->rows);
    free(e->columns);
    free(e->values);
    free(e->lines);
}

/* With a symmetry, an entry and its mirror image have the same place, on different sides. */
typedef struct {
    int64_t row, column, side;
} place;

static place place_of(const entries *e, int64_t i) {
    return e->symmetry != GENERAL && e->rows[i] < e->columns[i]
               ? (place){e->columns[i], e->rows[i], 1}
               : (place){e->rows[i], e->columns[i], 0};
}

/* Of an entry that is stored on both sides, one is kept. */
static bool settle_mirror(entries *e, int32_t lower, int32_t upper, double rounding) {
    const int64_t parts = parts_of(e->m);
    double difference = 0;
    for (int64_t part = 0; part < parts; part++)
        difference =
            hypot(difference, e->values[upper * parts + part] -
                                  mirror_sign(e->symmetry, part) * e->values[lower * parts + part]);
    const int32_t first = lower < upper ? lower : upper, second = lower + (upper - first);
    if (difference > rounding)
        return FAIL_IN(e->in, line_of(e, second),
                       "entry (%d, %d) contradicts its mirror image on line %" PRId64
                       ", so the matrix is not symmetric or Hermitian as the banner says; "
                       "--triangle chooses one",
                       e->rows[second] + 1, e->columns[second] + 1, line_of(e, first));
    /* A NaN has to reach the library, which names it. */
    const bool keeps_upper =
        !isfinite(e->values[upper * parts] + e->values[upper * parts + parts - 1]);
    e->rows[keeps_upper ? lower : upper] = MERGED;
    return true;
}

/* `firsts` has, for each column and side, the row's first entry there, counting from 1. */
static bool merge_row(entries *e, const int32_t *row, int64_t count, int32_t *firsts,
                      double rounding) {
    const int64_t parts = parts_of(e->m);
    for (int64_t k = 0; k < count; k++) {
        const place at = place_of(e, row[k]);
        int32_t *first = &firsts[2 * at.column + at.side];
        if (*first == 0) {
            *first = row[k] + 1;
            continue;
        }
        for (int64_t part = 0; part < parts && !e->is_pattern; part++)
            e->values[(*first - 1) * parts + part] += e->values[row[k] * parts + part];
        e->rows[row[k]] = MERGED;
    }
    for (int64_t k = 0; k < count; k++) {
        if (e->rows[row[k]] == MERGED)
            continue;
        int32_t *sides = &firsts[2 * place_of(e, row[k]).column];
        if (sides[0] && sides[1] && !settle_mirror(e, sides[0] - 1, sides[1] - 1, rounding))
            return false;
        sides[0] = sides[1] = 0;
    }
    return true;
}

/* Row r has been counted in starts[r + 2]. Then starts[r + 1] is its cursor, which ends up right.
 */
static void accumulate(int32_t *starts, int64_t rows) {
    for (int64_t r = 0; r < rows; r++)
        starts[r + 2] += starts[r + 1];
}

/* Files that programs write are in order, and can then have no repeats. */
static bool is_ordered(const entries *e) {
    bool by_rows = true, by_columns = true;
    for (int64_t i = 1; i < e->count && (by_rows || by_columns); i++) {
        const place a = place_of(e, i - 1), b = place_of(e, i);
        by_rows &= a.row < b.row || (a.row == b.row && a.column < b.column);
        by_columns &= a.column < b.column || (a.column == b.column && a.row < b.row);
    }
    return by_rows || by_columns;
}

static bool merge(entries *e) {
    const matrix *m = e->m;
    int32_t *starts = calloc((size_t)m->rows + 2, sizeof *starts),
            *order = calloc((size_t)e->count + 1, sizeof *order),
            *firsts = calloc(2 * (size_t)m->columns + 1, sizeof *firsts);
    bool ok = (starts && order && firsts) || FAIL_IN(e->in, 0, "out of memory");
    double largest = 0;
    for (int64_t i = 0; i < e->count * parts_of(m); i++)
        largest = fabs(e->values[i]) > largest ? fabs(e->values[i]) : largest;
    for (int64_t i = 0; ok && i < e->count; i++)
        starts[place_of(e, i).row + 2]++;
    if (ok)
        accumulate(starts, m->rows);
    for (int32_t i = 0; ok && i < e->count; i++)
        order[starts[place_of(e, i).row + 1]++] = i;
    for (int64_t r = 0; ok && r < m->rows; r++)
        ok = merge_row(e, order + starts[r], starts[r + 1] - starts[r], firsts, 1e-12 * largest);
    free(starts);
    free(order);
    free(firsts);
    return ok;
}

typedef enum { COUNTS, VALUES, INDICES } scatter_stage;

static inline void put(const entries *e, scatter_stage stage, int64_t i, bool mirrored) {
    matrix *m = e->m;
    const int64_t row = mirrored ? e->columns[i] : e->rows[i], parts = parts_of(m),
                  to = m->row_starts[row + (stage == COUNTS ? 2 : 1)]++;
    if (stage == INDICES)
        m->column_indices[to] = mirrored ? e->rows[i] : e->columns[i];
    for (int64_t part = 0; stage == VALUES && part < parts; part++)
        m->values[to * parts + part] =
            (mirrored ? mirror_sign(e->symmetry, part) : 1) * e->values[i * parts + part];
}

static void scatter(const entries *e, scatter_stage stage) {
    for (int64_t i = 0; i < e->count; i++) {
        if (e->rows[i] == MERGED)
            continue;
        put(e, stage, i, false);
        if (e->symmetry != GENERAL && e->rows[i] != e->columns[i])
            put(e, stage, i, true);
    }
}

/* Shell's sort: it is in place, and as quick as any on short or sorted rows. */
static void sort_row(int32_t *columns, double *values, int64_t count, int64_t parts) {
    int64_t gap = 1;
    while (gap < count / 9)
        gap = 3 * gap + 1;
    for (; gap > 0; gap /= 3)
        for (int64_t next = gap; next < count; next++)
            for (int64_t i = next; i >= gap && columns[i - gap] > columns[i]; i -= gap) {
                const int32_t column = columns[i];
                columns[i] = columns[i - gap];
                columns[i - gap] = column;
                for (int64_t k = i * parts; k < (i + 1) * parts; k++) {
                    const double value = values[k];
                    values[k] = values[k - gap * parts];
                    values[k - gap * parts] = value;
                }
            }
}

/* A symmetry implies the chosen triangle from the other, if only the other is stored. */
static void drop_other_triangle(entries *e) {
    const int64_t chosen = e->in->options.triangle == LOWER_TRIANGLE ? 1 : -1;
    bool is_stored = false;
    for (int64_t i = 0; i < e->count; i++)
        is_stored |= chosen * (e->rows[i] - e->columns[i]) > 0;
    int64_t kept = 0;
    for (int64_t i = 0; is_stored && i < e->count; i++) {
        e->rows[kept] = e->rows[i];
        e->columns[kept] = e->columns[i];
        memmove(e->values + kept * parts_of(e->m), e->values + i * parts_of(e->m),
                (size_t)parts_of(e->m) * sizeof *e->values);
        kept += chosen * (e->rows[i] - e->columns[i]) >= 0;
    }
    e->count = is_stored ? kept : e->count;
}

/* The list's values are freed before the indices are allocated, which lowers the peak. */
bool entries_finish(entries *e) {
    matrix *m = e->m;
    if (e->symmetry != GENERAL && e->in->options.triangle != BOTH_TRIANGLES)
        drop_other_triangle(e);
    if (!is_ordered(e) && !merge(e))
        return false;
    int32_t *starts = m->row_starts = calloc((size_t)m->rows + 2, sizeof *starts);
    if (!starts)
        return FAIL_IN(e->in, 0, "out of memory");
    scatter(e, COUNTS);
    accumulate(starts, m->rows);
    const double stored = starts[m->rows + 1];
    m->values = allocate_for(e->in, stored, (size_t)parts_of(m) * sizeof *m->values);
    if (!m->values)
        return false;
    scatter(e, VALUES);
    free(e->values);
    e->values = NULL;
    m->column_indices = allocate_for(e->in, stored, sizeof *m->column_indices);
    if (!m->column_indices)
        return false;
    memmove(starts + 1, starts, (size_t)m->rows * sizeof *starts);
    scatter(e, INDICES);
    for (int64_t r = 0; r < m->rows; r++)
        sort_row(m->column_indices + starts[r], m->values + starts[r] * parts_of(m),
                 starts[r + 1] - starts[r], parts_of(m));
    return true;
}
