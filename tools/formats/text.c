#include "text.h"

#include <stdlib.h>
#include <string.h>

/* A row of a dense matrix of order 600,000. A file of vectors may also hold one in a line. */
static const double longest_line = 16e6, longest_number = 64;

/* Without a byte-order mark, the zeros beside a first ASCII character show the width and order. */
void text_open(text *t, source *s) {
    const read_options *w = &s->in->options;
    *t = (text){.s = s,
                .width = 1,
                .longest = longest_line + (w->wants_vectors ? longest_number * (double)w->n : 0)};
    const size_t size = source_peek(s, 4);
    const unsigned char *b = s->bytes + s->start;
    if (size >= 4 && ((b[0] == 0 && b[1] == 0) || (b[2] == 0 && b[3] == 0))) {
        t->width = 4;
        t->big_endian = b[0] == 0 && b[1] == 0;
    } else if (size >= 2 && (b[0] == 0 || b[1] == 0 || source_shows(s, 0, "\xFE\xFF", 2) ||
                             source_shows(s, 0, "\xFF\xFE", 2))) {
        t->width = 2;
        t->big_endian = b[0] == 0 || (b[0] == 0xFE && b[1] == 0xFF);
    }
}

void text_close(text *t) { free(t->bytes); }

/* Bytes that are not UTF-8 stand for themselves, as in Latin-1. */
static uint32_t next_character(const text *t) {
    source *s = t->s;
    const unsigned char *b = s->bytes + s->start;
    const size_t left = s->end - s->start;
    const uint32_t c = t->width == 1 ? *b : (uint32_t)integer_at(b, t->width, t->big_endian);
    s->start += t->width;
    if (t->width > 1 || c < 0xC2 || c > 0xEF || left < 2 || (b[1] & 0xC0) != 0x80)
        return c;
    if (c < 0xE0) {
        s->start += 1;
        return (c & 0x1F) << 6 | (b[1] & 0x3FU);
    }
    if (left < 3 || (b[2] & 0xC0) != 0x80)
        return c;
    s->start += 2;
    return (c & 0x0F) << 12 | (b[1] & 0x3FU) << 6 | (b[2] & 0x3FU);
}

/* Only titles and comments can hold other characters, so those need not survive. A no-break space
 * may group thousands, so it becomes ~, which only Matrix Market takes for a blank. */
static int to_ascii(uint32_t c) {
    switch (c) {
    case 0xFEFF:
    case 0x200B:
    case 0x1A: /* byte-order mark, zero-width space, DOS end of file */
        return -1;
    case '\f':
    case '\v':
        return ' ';
    case 0xA0:
    case 0x2009:
    case 0x202F:
        return '~';
    case 0x2212:
        return '-';
    default:
        return c < 0x80 ? (int)c : '?';
    }
}

enum { BLOCK = 64, LONGEST_CHARACTER = 4 };

/* Whether a block stands for itself. The loop has no exit, so that it is vectorised. */
static bool is_plain(const unsigned char *block) {
    unsigned char odd = 0;
    for (int i = 0; i < BLOCK; i++)
        odd |= ((signed char)block[i] < ' ') & (block[i] != '\n') & (block[i] != '\t');
    return !odd;
}

static void decode_character(text *t) {
    const uint32_t c = next_character(t);
    const int ascii = c == '\r' ? '\n' : to_ascii(c);
    t->has_met_nul = c == 0;
    if (ascii > 0 && !(c == '\n' && t->after_return))
        t->bytes[t->end++] = (char)ascii;
    t->after_return = c == '\r';
}

static bool make_room(text *t) {
    if (t->start > 0)
        memmove(t->bytes, t->bytes + t->start, t->end - t->start);
    t->end -= t->start;
    t->start = 0;
    if (t->capacity >= t->end + SOURCE_BUFFER)
        return true;
    const size_t wanted = 2 * (t->end + SOURCE_BUFFER);
    char *larger = realloc(t->bytes, wanted);
    if (!larger)
        return !DAMAGED(t->s->in, t->line + 1, "out of memory for this line");
    t->bytes = larger;
    t->capacity = wanted;
    return true;
}

/* Returns how many bytes it has used; 0 at the end. */
static size_t decode_more(text *t) {
    source *s = t->s;
    if (t->has_met_nul)
        return !DAMAGED(s->in, t->line + 1, "this is not a text file: it has a NUL character");
    const size_t available = source_peek(s, (size_t)2 * LONGEST_CHARACTER), first = s->start;
    if (available < t->width || !make_room(t))
        return 0;
    /* A character may go on in what is not yet read. */
    const size_t stop =
        s->end + 1 - (available < (size_t)2 * LONGEST_CHARACTER ? t->width : LONGEST_CHARACTER);
    while (s->start < stop && !t->has_met_nul) {
        const size_t block_end = s->start + BLOCK;
        if (t->width == 1 && block_end <= stop && !t->after_return &&
            is_plain(s->bytes + s->start)) {
            memcpy(t->bytes + t->end, s->bytes + s->start, BLOCK);
            t->end += BLOCK;
            s->start = block_end;
        }
        while (s->start < stop && s->start < block_end && !t->has_met_nul)
            decode_character(t);
    }
    return s->start - first;
}

/* `used` counts the bytes since the last line that held anything, so that neither one line nor a
 * run of empty ones goes on for ever. */
static bool take_line(text *t, double *used, span *line) {
    const char *newline = NULL;
    for (size_t searched = 0;;) {
        const size_t left = t->end - t->start;
        newline =
            left > searched ? memchr(t->bytes + t->start + searched, '\n', left - searched) : NULL;
        if (newline)
            break;
        searched = left;
        if (*used > t->longest * (double)t->width)
            return !DAMAGED(
                t->s->in, t->line + 1,
                "this line, with any comments before it, is longer than the limit of %.0f MB",
                t->longest / 1e6);
        const size_t more = decode_more(t);
        *used += (double)more;
        if (more == 0 && (left == 0 || t->s->in->is_damaged))
            return false;
        if (more == 0)
            break;
    }
    *line = (span){t->bytes + t->start, newline ? newline : t->bytes + t->end};
    t->latest = t->start;
    t->start = (size_t)(line->end - t->bytes) + (newline != NULL);
    t->line++;
    return true;
}

/* A mark that touches a value, as in 50%, is part of it. */
static void cut_comment(span *line) {
    if (!span_has(*line, '%') && !span_has(*line, '#'))
        return;
    for (const char *at = line->start; at < line->end; at++)
        if ((*at == '%' || *at == '#') &&
            (at == line->start || is_blank(at[-1]) || at[-1] == '~') &&
            !starts_with_cell_error((span){at, line->end}))
            line->end = at;
}

bool next_line(text *t, bool skip_comments, span *line) {
    for (double used = 0; take_line(t, &used, line);) {
        if (skip_comments)
            cut_comment(line);
        const span content = trimmed(*line);
        if (content.start < content.end)
            return true;
    }
    return false;
}

void repeat_line(text *t) {
    t->start = t->latest;
    t->line--;
}
