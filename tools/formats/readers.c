#include "readers.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

bool read_matrix(const char *path, matrix *m, problem *p) {
    text t;
    *m = (matrix){0};
    const bool ok = text_load(&t, path, p) && parse_market(&t, -1, m, p);
    text_free(&t);
    return ok;
}

bool parse_vectors(const text *t, int64_t n, matrix *m, problem *p) {
    cursor c = text_cursor(t);
    span line, word;
    bool is_market = false;
    while (!is_market && next_line(&c, false, &line) && *trimmed(line).start == '%')
        is_market = next_word(&line, "%~", &word) && span_is(word, "MatrixMarket");
    if (!(is_market ? parse_market(t, n, m, p) : parse_table(t, n, m, p)))
        return false;
    if (!make_dense(m, t->memory))
        return FAIL(p, t->name, 0, "the vectors do not fit in this machine's memory");
    if (m->rows != n) { /* one row */
        m->rows = n;
        m->columns = 1;
    }
    return true;
}

bool read_vectors(const char *path, int64_t n, matrix *m, problem *p) {
    text t;
    *m = (matrix){0};
    const bool ok = text_load(&t, path, p) && parse_vectors(&t, n, m, p);
    text_free(&t);
    return ok;
}

bool make_dense(matrix *m, double memory) {
    if (!m->row_starts)
        return true;
    const int64_t parts = m->is_complex ? 2 : 1;
    const double count = (double)m->rows * (double)m->columns * (double)parts;
    double *dense =
        count * sizeof *dense <= memory ? calloc((size_t)count + 1, sizeof *dense) : NULL;
    if (!dense)
        return false;
    for (int64_t i = 0; i < m->rows; i++)
        for (int64_t e = m->row_starts[i]; e < m->row_starts[i + 1]; e++)
            memcpy(dense + (i + m->column_indices[e] * m->rows) * parts, m->values + e * parts,
                   (size_t)parts * sizeof *dense);
    const matrix result = {m->rows, m->columns, m->is_complex, dense, NULL, NULL};
    matrix_free(m);
    *m = result;
    return true;
}

bool make_complex(matrix *m) {
    if (m->is_complex)
        return true;
    const int64_t count = m->row_starts ? m->row_starts[m->rows] : m->rows * m->columns;
    double *pairs = calloc(2 * (size_t)count + 1, sizeof *pairs);
    if (!pairs)
        return false;
    for (int64_t i = 0; i < count; i++)
        pairs[2 * i] = m->values[i];
    free(m->values);
    m->values = pairs;
    m->is_complex = true;
    return true;
}

void matrix_free(matrix *m) {
    free(m->values);
    free(m->row_starts);
    free(m->column_indices);
    *m = (matrix){0};
}
