/* A matrix or vectors as a table, with or without row labels, under any number of title lines.
 *
 * A comma may separate fields or mark decimals. The file is read every way at once, and has to make
 * sense in just one of them, or have a heading that says how many columns there are. */
#include "parsers.h"
#include "rows.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

enum { SEMICOLONS, COMMAS, BLANKS, READINGS };

#define FAIL_TABLE(r, ...) FAIL(&(r)->why, (r)->in->name, (r)->first_line, __VA_ARGS__)

static int64_t rows_wanted(const reading *r, int64_t columns) {
    return r->in->options.wants_vectors ? r->in->options.n : columns;
}

static bool has_too_many_rows(const reading *r) {
    return r->m.rows > rows_wanted(r, r->m.columns) + MOST_SURPLUS;
}

/* How R, pandas and spreadsheets write a missing value. */
static bool means_missing(const char *word) {
    const span s = {word, word + strlen(word)};
    return span_is(s, "NA") || span_is(s, "N/A") || span_is(s, "<NA>") || span_is(s, "null") ||
           starts_with_cell_error(s);
}

/* A first row with a gap in it passes for a title, and leaves the table one row short. */
static bool lacks_a_value(const reading *r, int64_t columns) {
    const heading *h = &r->above;
    const bool is_short = r->m.rows + 1 == rows_wanted(r, r->m.columns) && columns == r->m.columns;
    return is_short && h->line && h->fields + h->has_corner == r->m.columns &&
           (h->has_numbers || means_missing(h->word));
}

static bool fail_shape(reading *r, int64_t columns) {
    r->has_gap = lacks_a_value(r, columns);
    if (r->has_gap)
        return r->above.word[0]
                   ? FAIL(&r->why, r->in->name, r->above.line,
                          "'%s' is not a number, and the table is a row short without this line",
                          r->above.word)
                   : FAIL(&r->why, r->in->name, r->above.line,
                          "a cell is empty, and the table is a row short without this line");
    const int64_t rows = r->m.rows;
    char shape[96], doubt[160] = "";
    (void)snprintf(shape, sizeof shape,
                   "the numbers from here make %s%" PRId64 " row%s of %" PRId64,
                   has_too_many_rows(r) ? "at least " : "", rows, rows == 1 ? "" : "s", columns);
    r->may_have_heading = r->top.counts_up && rows == rows_wanted(r, columns) + 1;
    if (r->may_have_heading)
        (void)snprintf(
            doubt, sizeof doubt,
            "; the first is ambiguous: if it is a heading, leave it out (header=False in pandas)");
    else if (r->above.line)
        (void)snprintf(doubt, sizeof doubt,
                       "; line %" PRId64 ", \"%s\", is not all numbers and was taken for a title",
                       r->above.line, r->above.start);
    if (r->in->options.wants_vectors)
        return FAIL_TABLE(r, "%s, but the matrix has order %" PRId64 "%s", shape, r->in->options.n,
                          doubt);
    return FAIL_TABLE(r,
                      "expected a banner such as \"%%%%MatrixMarket matrix coordinate real "
                      "symmetric\", or a square table, but %s%s",
                      shape, doubt);
}

/* Whole numbers down the side of a matrix are labels if it is square without them. Vectors have no
 * such test, so a first column that looks just as R or pandas writes labels is refused. */
static bool settle_labels(reading *r) {
    const column_traits *c = &r->first_column;
    const matrix *m = &r->m;
    if (r->has_labels || m->columns < 2 || !c->is_whole)
        return true;
    const bool lacks_heading = r->above.line && r->above.fields == m->columns - 1;
    if (!r->in->options.wants_vectors) {
        r->has_labels = m->rows == m->columns - 1 && (c->counts_rows || r->above.line);
        r->m.note = r->has_labels ? "the first column is taken for row labels" : NULL;
        return true;
    }
    const bool like_r = lacks_heading && c->first > 0,
               like_pandas = !r->above.line && r->separator != ' ' && c->counts_rows &&
                             c->first == 0 && c->stands_out;
    if (r->above.line || (m->rows > 1 && c->stands_out))
        r->m.note = "the first column has whole numbers that could be labels, and is read as data";
    if (m->rows < 2 || m->rows != r->in->options.n)
        return true;
    if (c->counts_rows)
        r->m.note = "the first column counts the rows, and is read as a vector";
    return !(like_r || like_pandas) ||
           FAIL_TABLE(
               r, "ambiguous: the first column may be row labels or a vector; leave labels out "
                  "(row.names=FALSE in R, index=False in pandas), or give each vector a heading");
}

static void drop(matrix *m, bool first_row, bool first_column) {
    const int64_t parts = parts_of(m), width = m->columns;
    m->rows -= first_row;
    m->columns -= first_column;
    for (int64_t i = 0; i < m->rows && (first_row || first_column); i++)
        memmove(m->values + i * m->columns * parts,
                m->values + ((i + first_row) * width + first_column) * parts,
                (size_t)(m->columns * parts) * sizeof *m->values);
}

static bool finish(reading *r) {
    matrix *m = &r->m;
    if (r->has_failed && !has_too_many_rows(r))
        return false;
    if (m->rows == 0 && r->latest.line)
        return FAIL(&r->why, r->in->name, r->latest.line,
                    "no line holds only numbers, or a name and numbers; the last is \"%s\"",
                    r->latest.start);
    if (m->rows == 0)
        return FAIL_TABLE(r, "the file holds no numbers, and no Matrix Market banner");
    if (r->above.is_factor)
        return FAIL(
            &r->why, r->in->name, r->above.line,
            "this is MATLAB's display, with a common factor; save the array with writematrix");
    if (means_missing(r->above.word) && lacks_a_value(r, m->columns))
        return fail_shape(r, m->columns);
    if (!settle_labels(r))
        return false;
    const int64_t columns = m->columns - r->has_labels, wanted = rows_wanted(r, columns);
    const bool has_names =
        !r->above.line && r->top.counts_up && columns > 1 && m->rows == wanted + 1;
    if (m->rows - has_names != wanted &&
        !(r->in->options.wants_vectors && m->rows == 1 && columns == wanted))
        return fail_shape(r, columns);
    /* pandas' own heading, an empty cell and then 0, 1, 2 and so on, leaves no doubt. */
    if (has_names)
        m->note = r->has_labels ? "the first row and column are taken for a heading and labels"
                                : "the first row counts the columns, and is taken for a heading";
    else if (r->above.has_numbers && !r->above.word[0] && !r->above.is_pandas)
        m->note = r->has_labels
                      ? "the first row and column of numbers are taken for a heading and labels"
                      : "the first row of numbers is taken for a heading";
    drop(m, has_names, r->has_labels);
    return true;
}

static bool heading_fits(const reading *r) {
    const heading *h = &r->above;
    const int64_t fields = r->separator == ' ' && r->m.columns == 1 ? h->comma_fields : h->fields;
    return h->line && fields == r->m.columns;
}

static bool agree(const matrix *a, const matrix *b) {
    return a->rows == b->rows && a->columns == b->columns && a->is_complex == b->is_complex &&
           memcmp(a->values, b->values,
                  (size_t)(a->rows * a->columns * parts_of(a)) * sizeof(double)) == 0;
}

static reading *choose(reading *readings) {
    reading *fields = &readings[COMMAS], *blanks = &readings[BLANKS];
    if (readings[SEMICOLONS].has_separator)
        return &readings[SEMICOLONS];
    if (!fields->has_separator)
        return blanks;
    if (fields->has_gap && means_missing(fields->above.word))
        return fields;
    if (!fields->has_failed && fields->has_labels && blanks->may_have_heading)
        fields->has_failed = !FAIL_TABLE(
            fields, "ambiguous: the commas may follow row labels or mark decimals; leave out the "
                    "heading (header=False in pandas), or use decimal points");
    else if (fields->has_failed || blanks->has_failed)
        return !fields->has_failed || (blanks->has_failed && fields->m.rows >= blanks->m.rows)
                   ? fields
                   : blanks;
    if (fields->has_failed || agree(&fields->m, &blanks->m))
        return fields;
    if (heading_fits(blanks) != heading_fits(fields))
        return heading_fits(fields) ? fields : blanks;
    if (blanks->marks.comma_line == 0 || blanks->marks.point_line == 0)
        fields->has_failed =
            !FAIL_TABLE(fields, "ambiguous: the commas may separate columns or mark decimals; add "
                                "a heading, or use decimal points");
    return fields;
}

static void read_lines(text *t, reading *readings) {
    span line, word;
    for (bool is_wanted = true; is_wanted && next_line(t, true, &line);) {
        if (!next_word(&(span){line.start, line.end}, ",;\"", &word))
            continue;
        is_wanted = false;
        for (reading *r = readings; r < readings + READINGS; r++) {
            read_row(r, line, t->line);
            r->has_failed |= has_too_many_rows(r);
            is_wanted |= !r->has_failed;
        }
    }
}

bool parse_table(text *t, matrix *m) {
    input *in = t->s->in;
    reading readings[READINGS] = {{in, ';'}, {in, ','}, {in, ' '}};
    read_lines(t, readings);
    for (int i = 0; i < READINGS; i++)
        readings[i].has_failed = !finish(&readings[i]);
    reading *chosen = choose(readings);
    const bool ok = !chosen->has_failed && check_marks(&chosen->marks, in->name, &chosen->why);
    if (!ok)
        *in->p = chosen->why;
    *m = chosen->m;
    for (reading *r = readings; r < readings + READINGS; r++)
        if (r != chosen)
            matrix_free(&r->m);
    return ok && (store_by_columns(m) || FAIL_IN(in, 0, "out of memory"));
}
