#include "text.h"

#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#ifdef ZOLO_HAVE_ZLIB
#include <zlib.h>
#endif

static bool grow(text *t, size_t *capacity, problem *p) {
    const size_t wanted = *capacity > 0 ? *capacity + *capacity / 2 : 1 << 16;
    char *larger = (double)wanted <= t->memory ? realloc(t->bytes, wanted) : NULL;
    if (!larger)
        return FAIL(p, t->name, 0, "the file is too large for this machine's memory");
    t->bytes = larger;
    *capacity = wanted;
    return true;
}

bool text_load(text *t, const char *path, problem *p) {
    const bool is_standard = strcmp(path, "-") == 0;
    *t = (text){.name = is_standard ? "standard input" : path,
                .memory = (double)sysconf(_SC_PHYS_PAGES) * (double)sysconf(_SC_PAGESIZE)};
    FILE *file = is_standard ? stdin : fopen(path, "rb");
    if (!file)
        return FAIL(p, t->name, 0, "cannot open it: %s", strerror(errno));
    bool ok = true, binary = false;
    for (size_t capacity = 0; ok && t->size == capacity && !binary;) {
        ok = grow(t, &capacity, p);
        if (ok)
            t->size += fread(t->bytes + t->size, 1, capacity - t->size, file);
        /* No text starts this way, and a device may supply it without end. */
        binary = ok && t->size >= 4 && memcmp(t->bytes, "\0\0\0\0", 4) == 0;
    }
    if (ok && ferror(file))
        ok = FAIL(p, t->name, 0, "cannot read it: %s", strerror(errno));
    if (!is_standard)
        (void)fclose(file);
    return ok && text_decode(t, p);
}

void text_free(text *t) {
    free(t->bytes);
    t->bytes = NULL;
}

static bool starts_with(const text *t, const char *mark, size_t length) {
    return t->size >= length && memcmp(t->bytes, mark, length) == 0;
}

#ifdef ZOLO_HAVE_ZLIB
static bool decompress(text *t, problem *p) {
    text packed = *t;
    t->bytes = NULL;
    t->size = 0;
    z_stream stream = {.next_in = (Bytef *)packed.bytes};
    int status = inflateInit2(&stream, 16 + MAX_WBITS);
    bool ok = true;
    for (size_t capacity = 0;
         status == Z_OK && (t->size < capacity || (ok = grow(t, &capacity, p)));) {
        const char *end = packed.bytes + packed.size;
        stream.avail_in = (uInt)fmin((double)(end - (char *)stream.next_in), 1e9);
        stream.next_out = (Bytef *)t->bytes + t->size;
        stream.avail_out = (uInt)fmin((double)(capacity - t->size), 1e9);
        status = inflate(&stream, Z_NO_FLUSH);
        t->size = (size_t)((char *)stream.next_out - t->bytes);
        /* A gzip file may hold several members, and may be padded with zeros. */
        if (status == Z_STREAM_END && (char *)stream.next_in < end && *stream.next_in != 0)
            status = inflateReset(&stream);
    }
    (void)inflateEnd(&stream);
    text_free(&packed);
    return ok &&
           (status == Z_STREAM_END || FAIL(p, t->name, 0, "the gzip data is damaged or truncated"));
}
#else
static bool decompress(text *t, problem *p) {
    return FAIL(p, t->name, 0, "this build has no zlib; decompress the file first");
}
#endif

/* Code units of 1, 2 or 4 bytes. Without a byte-order mark, the zeros beside a first ASCII
 * character show the width and the order. */
typedef struct {
    size_t width;
    bool big_endian;
} encoding;

static encoding detect(const text *t) {
    const unsigned char *b = (const unsigned char *)t->bytes;
    if (t->size >= 4 && b[0] == 0 && b[1] == 0)
        return (encoding){4, true};
    if (t->size >= 4 && b[2] == 0 && b[3] == 0)
        return (encoding){4, false};
    if (starts_with(t, "\xFE\xFF", 2) || (t->size >= 2 && b[0] == 0))
        return (encoding){2, true};
    if (starts_with(t, "\xFF\xFE", 2) || (t->size >= 2 && b[1] == 0))
        return (encoding){2, false};
    return (encoding){1, false};
}

/* Bytes that are not UTF-8 stand for themselves, as in Latin-1. */
static uint32_t next_character(const text *t, encoding e, size_t *position) {
    const unsigned char *b = (const unsigned char *)t->bytes + *position;
    const size_t left = t->size - *position;
    uint32_t c = 0;
    for (size_t i = 0; i < e.width; i++)
        c = c << 8 | b[e.big_endian ? i : e.width - 1 - i];
    *position += e.width;
    if (e.width > 1 || c < 0xC2 || c > 0xEF || left < 2 || (b[1] & 0xC0) != 0x80)
        return c;
    if (c < 0xE0) {
        *position += 1;
        return (c & 0x1F) << 6 | (b[1] & 0x3FU);
    }
    if (left < 3 || (b[2] & 0xC0) != 0x80)
        return c;
    *position += 2;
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

bool text_decode(text *t, problem *p) {
    if (starts_with(t, "\x1F\x8B", 2) && !decompress(t, p))
        return false;
    const encoding e = detect(t);
    size_t size = 0;
    int64_t line = 1;
    bool after_return = false;
    for (size_t position = 0; position + e.width <= t->size;) {
        const uint32_t c = next_character(t, e, &position);
        if (c == 0)
            return FAIL(p, t->name, line, "this is not a text file: it has a NUL character");
        const int ascii = c == '\r' ? '\n' : to_ascii(c);
        if (ascii >= 0 && !(c == '\n' && after_return)) {
            t->bytes[size++] = (char)ascii;
            line += ascii == '\n';
        }
        after_return = c == '\r';
    }
    t->size = size;
    return true;
}

cursor text_cursor(const text *t) { return (cursor){t->bytes, t->bytes + t->size, 0}; }

static bool is_blank(char c) { return c == ' ' || c == '\t'; }

span trimmed(span s) {
    while (s.start < s.end && (is_blank(*s.start) || *s.start == '~'))
        s.start++;
    while (s.start < s.end && (is_blank(s.end[-1]) || s.end[-1] == '~'))
        s.end--;
    return s;
}

bool next_line(cursor *c, bool skip_comments, span *line) {
    while (c->next < c->end) {
        const char *newline = memchr(c->next, '\n', (size_t)(c->end - c->next));
        *line = (span){c->next, newline ? newline : c->end};
        c->next = newline ? newline + 1 : c->end;
        c->line++;
        /* A mark that touches a value, as in 50%, is part of it. */
        for (const char *at = line->start; skip_comments && at < line->end; at++)
            if ((*at == '%' || *at == '#') &&
                (at == line->start || is_blank(at[-1]) || at[-1] == '~'))
                line->end = at;
        if (trimmed(*line).start < trimmed(*line).end)
            return true;
    }
    return false;
}

bool next_word(span *rest, const char *also, span *word) {
    do {
        while (rest->start < rest->end &&
               (is_blank(*rest->start) || (*also && strchr(also, *rest->start))))
            rest->start++;
        word->start = rest->start;
        while (rest->start < rest->end && !is_blank(*rest->start) &&
               !(*also && strchr(also, *rest->start)))
            rest->start++;
        word->end = rest->start;
        *word = trimmed(*word);
    } while (word->start == word->end && rest->start < rest->end);
    return word->start < word->end;
}

bool span_has(span s, char c) { return memchr(s.start, c, (size_t)(s.end - s.start)) != NULL; }

bool span_is(span s, const char *word) {
    return (size_t)(s.end - s.start) == strlen(word) &&
           strncasecmp(s.start, word, strlen(word)) == 0;
}

int quoted_length(span s) { return s.end - s.start > 40 ? 40 : (int)(s.end - s.start); }
