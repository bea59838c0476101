/* The Matrix Market format: a banner, a size line, and one entry on each line. */
#include "readers.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

typedef enum { REAL, COMPLEX, INTEGER, PATTERN } field;

typedef struct {
    const text *t;
    problem *p;
    cursor at;
    decimal_marks marks;
    bool coordinate;
    field field;
    symmetry symmetry;
    int64_t size_line, declared;
} parser;

#define FAIL_HERE(r, ...) FAIL((r)->p, (r)->t->name, (r)->at.line, __VA_ARGS__)

static int find_word(span word, const char *const *names, int count) {
    for (int i = 0; i < count; i++)
        if (span_is(word, names[i]))
            return i;
    return -1;
}

static bool read_banner(parser *r) {
    static const char *const formats[] = {"array", "coordinate"};
    static const char *const fields[] = {"real", "complex", "integer", "pattern", "double"};
    static const char *const symmetries[] = {"general", "symmetric", "hermitian", "skew-symmetric"};
    span line, word = {0};
    do {
        if (!next_line(&r->at, false, &line))
            return FAIL_HERE(
                r, "there is no %%%%MatrixMarket banner; the file is empty or all comments");
        if (*trimmed(line).start != '%')
            return FAIL_HERE(
                r,
                "expected a banner such as \"%%%%MatrixMarket matrix coordinate real symmetric\"");
    } while (!next_word(&line, "%~", &word) || !span_is(word, "MatrixMarket"));
    span words[4];
    for (int i = 0; i < 4; i++)
        if (!next_word(&line, ",;~", &words[i]))
            return FAIL_HERE(
                r, "the banner needs four words, as in \"matrix coordinate real symmetric\"");
    const int found[4] = {span_is(words[0], "matrix") ? 0 : -1, find_word(words[1], formats, 2),
                          find_word(words[2], fields, 5), find_word(words[3], symmetries, 4)};
    static const char *const expected[4] = {"matrix", "coordinate or array",
                                            "real, complex, integer or pattern",
                                            "general, symmetric, hermitian or skew-symmetric"};
    for (int i = 0; i < 4; i++)
        if (found[i] < 0)
            return FAIL_HERE(r, "the banner has \"%.*s\" where it should have %s",
                             quoted_length(words[i]), words[i].start, expected[i]);
    r->coordinate = found[1] == 1;
    r->field = (field)(found[2] % 4);
    r->symmetry = (symmetry)found[3];
    return r->coordinate || r->field != PATTERN || FAIL_HERE(r, "an array cannot be a pattern");
}

static int count_words(span line, const char *separators) {
    int count = 0;
    for (span word; count < 100 && next_word(&line, separators, &word);)
        count++;
    return count;
}

/* Commas separate the numbers only if blanks alone give too few, and the line has no decimal
 * comma to confuse them with: that is, an entry's indices are among the things they separate. */
static bool read_numbers(parser *r, span line, int count, const char *what, double *numbers) {
    span first, rest = line;
    const bool commas_separate = count_words(line, ";~") != count &&
                                 next_word(&rest, ";~", &first) && span_has(first, ',') &&
                                 (r->coordinate || !r->size_line || span_has(line, '.'));
    const char *separators = commas_separate ? ",;~" : ";~";
    if (count_words(line, separators) != count)
        return FAIL_HERE(r, "expected %d number%s (%s), found %d", count, count == 1 ? "" : "s",
                         what, count_words(line, separators));
    for (int i = 0; i < count; i++) {
        span word;
        next_word(&line, separators, &word);
        const char *fault = parse_real(word, r->at.line, &r->marks, &numbers[i]);
        if (fault)
            return FAIL_HERE(r, "\"%.*s\" %s", quoted_length(word), word.start, fault);
    }
    return true;
}

static int value_count(const parser *r) {
    return r->field == PATTERN ? 0 : r->field == COMPLEX ? 2 : 1;
}

static int64_t count_lines(cursor at) {
    int64_t count = 0;
    for (span line; next_line(&at, true, &line);)
        count++;
    return count;
}

static bool read_size(parser *r, int64_t n, matrix *m) {
    span line;
    double size[3] = {0};
    if (!next_line(&r->at, true, &line))
        return FAIL_HERE(r, "the file ends before its size line");
    if (!read_numbers(r, line, r->coordinate ? 3 : 2,
                      r->coordinate ? "rows, columns, entries" : "rows, columns", size))
        return false;
    r->size_line = r->at.line;
    for (int i = 0; i < 3; i++)
        if (!(size[i] >= 0 && size[i] == floor(size[i])))
            return FAIL_HERE(r, "the size %g is not a whole number of 0 or more", size[i]);
    const double rows = size[0], columns = size[1];
    if ((n < 0 || r->symmetry != GENERAL) && rows != columns)
        return FAIL_HERE(r, "the matrix is %.0f by %.0f, but it must be square", rows, columns);
    if (n >= 0 && rows != (double)n && !(rows == 1 && columns == (double)n))
        return FAIL_HERE(r, "the vectors have %.0f rows, but the matrix has order %" PRId64, rows,
                         n);

    const double lines = (double)count_lines(r->at);
    double expected = size[2];
    if (!r->coordinate) {
        expected = rows * (rows + (r->symmetry == SKEW_SYMMETRIC ? -1 : 1)) / 2;
        if (r->symmetry == GENERAL || lines == rows * columns) { /* perhaps both triangles */
            expected = rows * columns;
            r->symmetry = GENERAL;
        }
    }
    /* Whatever the entries, a row costs an index here and several vectors' entries later. */
    if (expected == lines && 100 * fmax(rows, columns) + 128 * lines > r->t->memory)
        return FAIL_HERE(r, "a size of %.0f by %.0f is too large for this machine's memory", rows,
                         columns);
    if (expected != lines)
        return FAIL_HERE(
            r, "the size line calls for %.0f entries, one on each line, but the file has %.0f%s",
            expected, lines, lines < expected ? "; is it truncated?" : "");
    r->declared = (int64_t)lines;
    *m = (matrix){
        .rows = (int64_t)rows, .columns = (int64_t)columns, .is_complex = r->field == COMPLEX};
    return true;
}

static bool read_entry(parser *r, const matrix *m, entry *e) {
    static const char *const parts[2][3] = {
        {"", "a value", "real and imaginary parts"},
        {"row, column", "row, column, value", "row, column, real and imaginary parts"}};
    const int indices = r->coordinate ? 2 : 0, values = value_count(r);
    double numbers[4] = {0};
    span line;
    next_line(&r->at, true, &line);
    if (!read_numbers(r, line, indices + values, parts[r->coordinate][values], numbers))
        return false;
    for (int i = 0; i < indices; i++) {
        const int64_t limit = i ? m->columns : m->rows;
        if (!(numbers[i] >= 1 && numbers[i] <= (double)limit && numbers[i] == floor(numbers[i])))
            return FAIL_HERE(r, "the %s index %.15g is not a whole number from 1 to %" PRId64,
                             i ? "column" : "row", numbers[i], limit);
        *(i ? &e->column : &e->row) = (int64_t)numbers[i] - 1;
    }
    e->line = r->at.line;
    e->re = values > 0 ? numbers[indices] : 1;
    e->im = numbers[indices + 1];
    if (r->field == INTEGER && e->re != floor(e->re))
        return FAIL_HERE(r, "the banner says integer, but the value is %g", e->re);
    return true;
}

static void store(matrix *m, entry e) {
    const int64_t place = e.row + e.column * m->rows;
    m->values[m->is_complex ? 2 * place : place] = e.re;
    if (m->is_complex)
        m->values[2 * place + 1] = e.im;
}

static bool read_array(parser *r, matrix *m) {
    m->values =
        calloc((size_t)(m->rows * m->columns) * (m->is_complex ? 2 : 1) + 1, sizeof(double));
    if (!m->values)
        return FAIL_HERE(r, "out of memory");
    for (int64_t j = 0; j < m->columns && m->rows > 0; j++)
        for (int64_t i = r->symmetry == GENERAL ? 0 : j + (r->symmetry == SKEW_SYMMETRIC);
             i < m->rows; i++) {
            entry e = {.row = i, .column = j};
            if (!read_entry(r, m, &e))
                return false;
            store(m, e);
            if (r->symmetry != GENERAL && i != j)
                store(m, mirror_image(e, r->symmetry));
        }
    return true;
}

static bool read_coordinates(parser *r, matrix *m) {
    entry *entries = calloc((size_t)r->declared + 1, sizeof *entries);
    bool ok = entries || FAIL_HERE(r, "out of memory");
    for (int64_t i = 0; ok && i < r->declared; i++)
        ok = read_entry(r, m, &entries[i]);
    ok = ok &&
         build_csr(r->t->name, entries, r->declared, r->symmetry, r->field == PATTERN, m, r->p);
    free(entries);
    return ok;
}

bool parse_market(const text *t, int64_t n, matrix *m, problem *p) {
    parser r = {.t = t, .p = p, .at = text_cursor(t)};
    *m = (matrix){0};
    return read_banner(&r) && read_size(&r, n, m) &&
           (r.coordinate ? read_coordinates(&r, m) : read_array(&r, m)) &&
           check_marks(&r.marks, t->name, p);
}
