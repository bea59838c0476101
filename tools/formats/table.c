/* Vectors as plain columns of numbers, one row, or CSV, under any number of title lines.
 *
 * A comma may separate fields or mark decimals. The file is read both ways, and has to make sense
 * in just one of them, or have a heading that says how many columns there are. */
#include "readers.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    const text *t;
    cursor data;  /* just before the first line of numbers */
    span heading; /* the last line above them; empty if none */
    int64_t heading_line, n;
} layout;

typedef struct {
    char separator; /* ';', ',', a tab, or ' ' for any run of blanks */
    int64_t rows, columns, indent;
    bool is_complex;
    bool ok;       /* every field is a number, and the shape fits */
    bool marks_ok; /* and the decimal marks are beyond doubt */
    bool mixes_marks;
    problem why;
} reading;

static span unquoted(span field) {
    field = trimmed(field);
    const bool quoted = field.end - field.start >= 2 && *field.start == '"' && field.end[-1] == '"';
    return quoted ? trimmed((span){field.start + 1, field.end - 1}) : field;
}

/* A field may be empty. `rest->start` becomes NULL after the last. */
static bool next_field(span *rest, char separator, span *field) {
    if (separator == ' ') {
        const bool found = next_word(rest, "", field);
        *field = unquoted(*field);
        return found;
    }
    if (!rest->start)
        return false;
    const char *at = rest->start;
    for (bool quoted = false; at < rest->end && (quoted || *at != separator); at++)
        quoted ^= *at == '"';
    *field = unquoted((span){rest->start, at});
    rest->start = at < rest->end ? at + 1 : NULL;
    return true;
}

static bool has_words(span line) {
    span word;
    return next_word(&line, ",;\"", &word);
}

static bool next_row(cursor *at, span *line) {
    while (next_line(at, true, line))
        if (has_words(*line))
            return true;
    return false;
}

static bool is_numeric(span line) {
    decimal_marks marks = {0};
    double re, im;
    bool is_complex;
    for (span word; next_word(&line, ",;\"", &word);)
        if (parse_complex(word, 1, &marks, &re, &im, &is_complex))
            return false;
    return true;
}

/* The fields from the first that is not empty to the last; `indent` counts those before. */
static int64_t count_fields(span line, char separator, int64_t *indent) {
    int64_t seen = 0, last = 0;
    *indent = 0;
    for (span field; next_field(&line, separator, &field);) {
        seen++;
        if (field.start < field.end)
            last = seen;
        else if (last == 0)
            ++*indent;
    }
    return last - *indent;
}

/* pandas and R put row labels in a first column that has no heading. */
static bool has_labels(const layout *l, const reading *r) {
    int64_t indent;
    return l->heading.start && r->indent == 0 && r->columns > 1 && r->separator != ' ' &&
           count_fields(l->heading, r->separator, &indent) == r->columns - 1 && indent == 1;
}

static bool read_row(const layout *l, reading *r, span line, int64_t number, decimal_marks *marks,
                     matrix *m) {
    int64_t indent;
    const int64_t count = count_fields(line, r->separator, &indent);
    if (r->rows == 0) {
        r->columns = count;
        r->indent = indent;
    }
    if (count != r->columns || indent != r->indent)
        return FAIL(&r->why, l->t->name, number,
                    "this row has %" PRId64
                    " value%s, but does not line up with the first, which has %" PRId64,
                    count, count == 1 ? "" : "s", r->columns);
    const int64_t first = indent + (m && m->columns < r->columns);
    span field;
    for (int64_t i = 0; i < indent + count && next_field(&line, r->separator, &field); i++) {
        double value[2];
        const char *fault =
            i < first ? NULL
                      : parse_complex(field, number, marks, &value[0], &value[1], &r->is_complex);
        if (fault)
            return FAIL(&r->why, l->t->name, number, "\"%.*s\" %s", quoted_length(field),
                        field.start, fault);
        const int64_t parts = m && m->is_complex ? 2 : 1;
        if (m && i >= first)
            memcpy(m->values + (r->rows + (i - first) * m->rows) * parts, value,
                   (size_t)parts * sizeof *value);
    }
    r->rows++;
    return true;
}

/* Reads the file with one separator, into m if that is not NULL. */
static reading read_as(const layout *l, char separator, matrix *m) {
    reading r = {.separator = separator};
    /* Semicolons separate fields only where commas mark decimals. */
    decimal_marks marks = {.comma_is_decimal = separator == ';'};
    cursor at = l->data;
    for (span line; next_row(&at, &line);)
        if (!read_row(l, &r, line, at.line, &marks, m))
            return r;
    const int64_t columns = r.columns - has_labels(l, &r);
    char above[128] = "";
    if (l->heading.start)
        (void)snprintf(above, sizeof above,
                       "; line %" PRId64 ", \"%.*s\", is not all numbers and was taken for a title",
                       l->heading_line, quoted_length(l->heading), l->heading.start);
    if (r.rows != l->n && !(r.rows == 1 && columns == l->n))
        describe(&r.why, l->t->name, l->data.line + 1,
                 "the numbers from here make %" PRId64 " row%s of %" PRId64
                 ", but the matrix has order %" PRId64 "%s",
                 r.rows, r.rows == 1 ? "" : "s", columns, l->n, above);
    else
        r.ok = true;
    r.mixes_marks = marks.comma_line > 0 && marks.point_line > 0;
    r.marks_ok = !r.ok || check_marks(&marks, l->t->name, &r.why);
    return r;
}

static bool heading_fits(const layout *l, const reading *r) {
    int64_t indent;
    const char separator = (char)(r->separator == ' ' && r->columns == 1 ? ',' : r->separator);
    return l->heading.start &&
           count_fields(l->heading, separator, &indent) + has_labels(l, r) == r->columns;
}

static reading choose_reading(const layout *l) {
    bool semicolons = false, commas = false, gaps = false;
    cursor at = l->data;
    for (span line; next_row(&at, &line);) {
        semicolons |= span_has(line, ';');
        commas |= span_has(line, ',');
        gaps |= span_has(line, '\t');
    }
    if (semicolons)
        return read_as(l, ';', NULL);
    /* Tabs may only be lining columns up. */
    reading blanks = read_as(l, gaps ? '\t' : ' ', NULL);
    if (gaps && !blanks.ok)
        blanks = read_as(l, ' ', NULL);
    if (!commas)
        return blanks;
    reading fields = read_as(l, ',', NULL);
    if (!blanks.ok || !fields.ok || blanks.columns == fields.columns)
        return fields.ok || (!blanks.ok && fields.rows >= blanks.rows) ? fields : blanks;
    if (heading_fits(l, &blanks) != heading_fits(l, &fields))
        return heading_fits(l, &fields) ? fields : blanks;
    if (blanks.mixes_marks)
        return fields;
    fields.ok = FAIL(&fields.why, l->t->name, l->data.line + 1,
                     "ambiguous: the commas may separate columns or mark decimals; add a heading, "
                     "or use decimal points");
    return fields;
}

bool parse_table(const text *t, int64_t n, matrix *m, problem *p) {
    layout l = {.t = t, .n = n};
    *m = (matrix){0};
    cursor at = text_cursor(t);
    span line;
    bool found;
    while ((found = next_row(&at, &line)) && !is_numeric(line)) {
        l.heading = line;
        l.heading_line = at.line;
    }
    if (!found && l.heading.start)
        return FAIL(p, t->name, at.line, "no line holds only numbers; the last is \"%.*s\"",
                    quoted_length(l.heading), l.heading.start);
    if (!found)
        return FAIL(p, t->name, 0, "the file holds no numbers");
    l.data = (cursor){line.start, at.end, at.line - 1};
    const reading r = choose_reading(&l);
    if (!r.ok || !r.marks_ok) {
        *p = r.why;
        return false;
    }
    *m = (matrix){
        .rows = r.rows, .columns = r.columns - has_labels(&l, &r), .is_complex = r.is_complex};
    m->values =
        calloc((size_t)(m->rows * m->columns) + 1, (m->is_complex ? 2 : 1) * sizeof(double));
    return m->values ? read_as(&l, r.separator, m).ok : FAIL(p, t->name, 0, "out of memory");
}
