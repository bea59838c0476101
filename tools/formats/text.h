/* A file as plain ASCII lines, however it was compressed, encoded or ended. */
#ifndef TEXT_H
#define TEXT_H

#include "problem.h"

#include <stddef.h>

typedef struct {
    const char *name;
    char *bytes;
    size_t size;
    double memory; /* the most bytes that this file may make us allocate */
} text;

/* "-" is standard input. The text needs freeing whether or not these succeed. */
bool text_load(text *t, const char *path, problem *p);
/* Turns the raw bytes, which came from malloc, into lines. */
bool text_decode(text *t, problem *p);
void text_free(text *t);

typedef struct {
    const char *start, *end;
} span;

typedef struct {
    const char *next, *end;
    int64_t line; /* of the latest line */
} cursor;

cursor text_cursor(const text *t);

/* The next line that is not blank. With `skip_comments`, % and # start a comment. */
bool next_line(cursor *c, bool skip_comments, span *line);

/* Takes the next word off `rest`. Blanks and the characters of `also` separate words. */
bool next_word(span *rest, const char *also, span *word);

span trimmed(span s);
bool span_has(span s, char c);
/* Ignoring letter case. */
bool span_is(span s, const char *word);
/* A length for printing with %.*s. */
int quoted_length(span s);

#endif
