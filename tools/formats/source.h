/* A stream of bytes: a file, a stretch of another stream, or another stream decompressed. */
#ifndef SOURCE_H
#define SOURCE_H

#include "input.h"

enum { SOURCE_BUFFER = 1 << 16 };

typedef struct source {
    input *in;
    size_t (*fill)(struct source *s, unsigned char *to, size_t most);
    struct source *below;
    int depth;
    double left;    /* of a stretch */
    void *inflater; /* zlib's state */
    bool is_gzip, has_ended;
    bool keeps_crc; /* of what source_read has taken */
    unsigned long crc;
    size_t start, end; /* of the bytes not yet taken */
    unsigned char bytes[SOURCE_BUFFER];
} source;

void source_of_file(source *s, input *in);
void source_of_stretch(source *s, source *below, double length);
/* gzip, or else bare deflate data. It needs closing. */
void source_of_compressed(source *s, source *below, bool is_gzip);
void source_close(source *s);

/* How many bytes are at s->bytes + s->start. Fewer than `wanted` means that no more will come. */
size_t source_peek(source *s, size_t wanted);
bool source_shows(source *s, size_t offset, const char *mark, size_t length);
/* Takes all the bytes, or all that there are and fails. `to` may be NULL. */
bool source_read(source *s, void *to, size_t count);
/* Reads to the end, where the checksum is. */
void source_drain(source *s);

/* The unsigned integer in up to 8 bytes. */
static inline uint64_t integer_at(const unsigned char *bytes, size_t width, bool big_endian) {
    uint64_t value = 0;
    for (size_t i = 0; i < width; i++)
        value = value << 8 | bytes[big_endian ? i : width - 1 - i];
    return value;
}

#endif
