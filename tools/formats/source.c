#include "source.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#ifdef ZOLO_HAVE_ZLIB
#include <zlib.h>
#endif

/* An archive may hold itself. */
enum { MOST_LAYERS = 6 };

static size_t fill_from_file(source *s, unsigned char *to, size_t most) {
    input *in = s->in;
    const size_t count = fread(to, 1, most, in->file);
    if (ferror(in->file))
        (void)DAMAGED(in, 0, "cannot read it: %s", strerror(errno));
    in->bytes_read += (double)count;
    if (in->options.progress)
        in->options.progress(in->options.context, in->name, in->bytes_read, in->size);
    return count;
}

void source_of_file(source *s, input *in) { *s = (source){.in = in, .fill = fill_from_file}; }

static void lay_over(source *s, source *below, size_t (*fill)(source *, unsigned char *, size_t)) {
    *s = (source){.in = below->in, .fill = fill, .below = below, .depth = below->depth + 1};
    if (s->depth > MOST_LAYERS)
        (void)DAMAGED(s->in, 0, "it is packed more than %d times over", MOST_LAYERS);
}

static size_t fill_from_stretch(source *s, unsigned char *to, size_t most) {
    const size_t count = (size_t)fmin(s->left, (double)most);
    s->left -= (double)count;
    if (source_read(s->below, to, count))
        return count;
    (void)DAMAGED(s->in, 0, "the archive is truncated");
    return 0;
}

void source_of_stretch(source *s, source *below, double length) {
    lay_over(s, below, fill_from_stretch);
    s->left = length;
}

#ifdef ZOLO_HAVE_ZLIB
static size_t fill_from_compressed(source *s, unsigned char *to, size_t most) {
    z_stream *z = s->inflater;
    source *below = s->below;
    z->next_out = to;
    z->avail_out = (uInt)most;
    while (z->avail_out > 0 && !s->has_ended) {
        z->avail_in = (uInt)source_peek(below, 1);
        z->next_in = below->bytes + below->start;
        const int status = inflate(z, Z_NO_FLUSH);
        below->start = below->end - z->avail_in;
        /* A gzip file may hold several members, and may be padded with zeros. */
        if (status == Z_STREAM_END)
            s->has_ended = !s->is_gzip || source_peek(below, 1) == 0 ||
                           below->bytes[below->start] == 0 || inflateReset(z) != Z_OK;
        else if (status != Z_OK)
            s->has_ended = DAMAGED(s->in, 0, "the %s data is damaged or truncated",
                                   s->is_gzip ? "gzip" : "ZIP");
    }
    return most - z->avail_out;
}

void source_of_compressed(source *s, source *below, bool is_gzip) {
    lay_over(s, below, fill_from_compressed);
    s->is_gzip = is_gzip;
    z_stream *z = s->inflater = calloc(1, sizeof *z);
    if (!z || inflateInit2(z, is_gzip ? 16 + MAX_WBITS : -MAX_WBITS) != Z_OK)
        (void)DAMAGED(s->in, 0, "out of memory");
}

void source_close(source *s) {
    if (s->inflater)
        (void)inflateEnd(s->inflater);
    free(s->inflater);
}

static void add_to_crc(source *s, size_t count) {
    s->crc = crc32(s->crc, s->bytes + s->start, (uInt)count);
}
#else
void source_of_compressed(source *s, source *below, bool is_gzip) {
    lay_over(s, below, NULL);
    (void)DAMAGED(s->in, 0, "this build has no zlib; %s",
                  is_gzip ? "decompress the file first" : "save the file uncompressed");
}

void source_close(source *s) { (void)s; }

static void add_to_crc(source *s, size_t count) {
    (void)count;
    s->keeps_crc = false;
}
#endif

size_t source_peek(source *s, size_t wanted) {
    while (s->end - s->start < wanted && !s->has_ended && !s->in->is_damaged) {
        memmove(s->bytes, s->bytes + s->start, s->end - s->start);
        s->end -= s->start;
        s->start = 0;
        const size_t count = s->fill(s, s->bytes + s->end, sizeof s->bytes - s->end);
        s->end += count;
        s->has_ended |= count == 0;
    }
    return s->end - s->start;
}

bool source_shows(source *s, size_t offset, const char *mark, size_t length) {
    return source_peek(s, offset + length) >= offset + length &&
           memcmp(s->bytes + s->start + offset, mark, length) == 0;
}

bool source_read(source *s, void *to, size_t count) {
    for (size_t done = 0, step; done < count; done += step) {
        step = source_peek(s, 1);
        if (step == 0)
            return false;
        step = step < count - done ? step : count - done;
        if (to)
            memcpy((char *)to + done, s->bytes + s->start, step);
        if (s->keeps_crc)
            add_to_crc(s, step);
        s->start += step;
    }
    return true;
}

void source_drain(source *s) { (void)source_read(s, NULL, SIZE_MAX); }
