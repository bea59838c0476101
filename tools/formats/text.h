/* A stream as plain ASCII lines, however they were encoded or ended. */
#ifndef TEXT_H
#define TEXT_H

#include "source.h"
#include "span.h"

typedef struct {
    source *s;
    size_t width; /* of a code unit */
    bool big_endian, after_return, has_met_nul;
    char *bytes;
    size_t capacity, latest, start, end; /* the latest line, and then those to come */
    int64_t line;                        /* the latest one's number */
    double longest;
} text;

void text_open(text *t, source *s);
void text_close(text *t);

/* The next line that is not blank, which lasts until the next call. With `skip_comments`, % and #
 * start a comment. */
bool next_line(text *t, bool skip_comments, span *line);
/* The latest line will come again. */
void repeat_line(text *t);

#endif
