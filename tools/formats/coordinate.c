/* From a list of entries to CSR, in time linear in their number. */
#include "readers.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

entry mirror_image(entry e, symmetry s) {
    return (entry){e.column, e.row, e.line, s == SKEW_SYMMETRIC ? -e.re : e.re,
                   s == SYMMETRIC ? e.im : -e.im};
}

/* An entry and its mirror image get the same pair of keys. */
static int64_t key(const entry *e, bool larger) {
    return (e->row > e->column) == larger ? e->row : e->column;
}

static void counting_sort(const entry *from, entry *to, int64_t count, bool larger, int64_t *starts,
                          int64_t order) {
    memset(starts, 0, (size_t)(order + 1) * sizeof *starts);
    for (int64_t i = 0; i < count; i++)
        starts[key(&from[i], larger) + 1]++;
    for (int64_t k = 0; k < order; k++)
        starts[k + 1] += starts[k];
    for (int64_t i = 0; i < count; i++)
        to[starts[key(&from[i], larger)]++] = from[i];
}

typedef struct {
    const char *file;
    problem *p;
    symmetry symmetry;
    bool pattern;
    double rounding; /* how far the two triangles may differ */
} rules;

/* Merges the entries at one position and its mirror image into sides[0] and sides[1]. A line of 0
 * marks an empty side. Returns the index of the next position, or -1. */
static int64_t merge(const rules *r, const entry *entries, int64_t count, int64_t i, entry *sides) {
    const entry *first = &entries[i];
    sides[0] = sides[1] = (entry){0};
    for (; i < count && key(&entries[i], true) == key(first, true) &&
           key(&entries[i], false) == key(first, false);
         i++) {
        entry *side = &sides[entries[i].row != first->row];
        if (side->line == 0) {
            *side = entries[i];
        } else if (!r->pattern) {
            side->re += entries[i].re;
            side->im += entries[i].im;
        }
    }
    if (r->symmetry == GENERAL || first->row == first->column)
        return i;
    const entry implied = mirror_image(sides[0], r->symmetry);
    if (sides[1].line == 0)
        sides[1] = implied;
    if (!(hypot(sides[1].re - implied.re, sides[1].im - implied.im) > r->rounding))
        return i;
    describe(r->p, r->file, sides[1].line,
             "entry (%" PRId64 ", %" PRId64 ") contradicts its mirror image on line %" PRId64
             ", so the matrix is not symmetric or Hermitian as the banner says",
             implied.row + 1, implied.column + 1, sides[0].line);
    return -1;
}

/* The first sweep counts row r in row_starts[r + 2]; the second uses row_starts[r + 1] as its
 * cursor. */
static bool sweep(const rules *r, const entry *entries, int64_t count, bool counting, matrix *m) {
    for (int64_t i = 0; i < count;) {
        entry sides[2];
        i = merge(r, entries, count, i, sides);
        if (i < 0)
            return false;
        for (int s = 0; s < 2 && sides[s].line > 0; s++) {
            const int64_t place = m->row_starts[sides[s].row + (counting ? 2 : 1)]++;
            if (counting)
                continue;
            m->column_indices[place] = sides[s].column;
            m->values[m->is_complex ? 2 * place : place] = sides[s].re;
            if (m->is_complex)
                m->values[2 * place + 1] = sides[s].im;
        }
    }
    return true;
}

bool build_csr(const char *file, entry *entries, int64_t count, symmetry s, bool pattern, matrix *m,
               problem *p) {
    const int64_t order = m->rows > m->columns ? m->rows : m->columns;
    m->row_starts = calloc((size_t)order + 2, sizeof *m->row_starts);
    entry *spare = calloc((size_t)count + 1, sizeof *spare);
    const bool sorts = m->row_starts && spare;
    if (sorts) {
        counting_sort(entries, spare, count, false, m->row_starts, order);
        counting_sort(spare, entries, count, true, m->row_starts, order);
        memset(m->row_starts, 0, (size_t)(order + 2) * sizeof *m->row_starts);
    }
    free(spare);
    if (!sorts)
        return FAIL(p, file, 0, "out of memory");

    rules r = {file, p, s, pattern, 0};
    for (int64_t i = 0; i < count; i++)
        r.rounding = fmax(r.rounding, 1e-12 * fmax(fabs(entries[i].re), fabs(entries[i].im)));
    if (!sweep(&r, entries, count, true, m))
        return false;
    for (int64_t row = 0; row < m->rows; row++)
        m->row_starts[row + 2] += m->row_starts[row + 1];
    const size_t stored = (size_t)m->row_starts[m->rows + 1] + 1;
    m->column_indices = calloc(stored, sizeof *m->column_indices);
    m->values = calloc(stored, (m->is_complex ? 2 : 1) * sizeof *m->values);
    if (!m->column_indices || !m->values)
        return FAIL(p, file, 0, "out of memory");
    return sweep(&r, entries, count, false, m);
}
