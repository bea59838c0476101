/* A piece of a line, which need not end in NUL. */
#ifndef SPAN_H
#define SPAN_H

#include <stdbool.h>

typedef struct {
    const char *start, *end;
} span;

static inline bool is_blank(char c) { return c == ' ' || c == '\t'; }
static inline bool is_digit(char c) { return c >= '0' && c <= '9'; }

/* Takes the next word off `rest`. Blanks and the characters of `also` separate words. */
bool next_word(span *rest, const char *also, span *word);

span trimmed(span s);
bool span_has(span s, char c);
/* Ignoring letter case. */
bool span_is(span s, const char *word);
/* As a spreadsheet writes one, such as #N/A. */
bool starts_with_cell_error(span s);
/* A length for printing with %.*s. */
int quoted_length(span s);

#endif
