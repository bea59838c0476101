#include "npy.h"

#include "parsers.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* NumPy itself reads no longer header without being told to. */
enum { LONGEST_HEADER = 10000 };

/* The header is a Python dictionary. */
static const char *value_of(const char *header, const char *key) {
    const char *at = strstr(header, key);
    return at ? at + strlen(key) + strspn(at + strlen(key), "'\": ") : "";
}

static bool read_type(const char *type, npy_array *a) {
    if (!*type || !strchr("<>|=", *type) || !type[1] || !is_digit(type[2]))
        return false;
    const size_t size = strtoul(type + 2, NULL, 10);
    a->kind = type[1];
    a->big_endian = *type == '>' || (*type == '=' && __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__);
    a->count = a->kind == 'c' ? 2 : a->kind == 'S' || a->kind == 'U' ? (double)size : 1;
    a->width = a->kind == 'c' ? size / 2 : a->kind == 'S' ? 1 : a->kind == 'U' ? 4 : size;
    return strchr("biufcSU", a->kind) && (a->width == 2 || a->width == 4 || a->width == 8 ||
                                          (a->width == 1 && !strchr("fc", a->kind)));
}

static bool read_shape(const char *at, npy_array *a) {
    if (*at++ != '(')
        return false;
    for (char *end; is_digit(*at) && a->dimensions < NPY_DIMENSIONS; at = end + strspn(end, "L, "))
        a->count *= a->shape[a->dimensions++] = (double)strtoull(at, &end, 10);
    return *at == ')';
}

bool npy_read_header(source *s, npy_array *a) {
    *a = (npy_array){.shape = {1, 1, 1}};
    unsigned char start[12];
    char header[LONGEST_HEADER + 1];
    const size_t width = source_shows(s, 0, NPY_MAGIC "\1", 7) ? 2 : 4;
    const bool starts = source_shows(s, 0, NPY_MAGIC, 6) && source_read(s, start, 8 + width);
    const size_t length = starts ? integer_at(start + 8, width, false) : 0;
    if (!starts || length > LONGEST_HEADER || !source_read(s, header, length))
        return FAIL_IN(s->in, 0, "the NumPy header is damaged or truncated");
    header[length] = 0;
    const char *type = value_of(header, "descr"), *order = value_of(header, "fortran_order");
    if (strncmp(type, "|O", 2) == 0)
        return FAIL_IN(
            s->in, 0,
            "the array holds Python objects; save a sparse matrix with scipy.sparse.save_npz");
    if (!read_type(type, a))
        return FAIL_IN(
            s->in, 0,
            "the NumPy type \"%.*s\" cannot be read; save the array as float64 or complex128",
            (int)fmin((double)strcspn(type, "'\""), 20), type);
    a->by_columns = strncmp(order, "True", 4) == 0;
    return ((a->by_columns || strncmp(order, "False", 5) == 0) &&
            read_shape(value_of(header, "shape"), a)) ||
           FAIL_IN(s->in, 0, "the NumPy header is damaged, or the array has too many dimensions");
}

static double half_value(uint64_t bits) {
    const int exponent = (int)(bits >> 10 & 31);
    const double fraction = (double)(bits & 1023),
                 size = exponent == 31  ? (fraction > 0 ? NAN : INFINITY)
                        : exponent == 0 ? ldexp(fraction, -24)
                                        : ldexp(1024 + fraction, exponent - 25);
    return bits >> 15 ? -size : size;
}

static inline double number_at(const npy_array *a, size_t width, const unsigned char *bytes) {
    const uint64_t bits = integer_at(bytes, width, a->big_endian),
                   sign = (uint64_t)1 << (8 * width - 1);
    const union {
        uint64_t bits;
        double value;
    } wide = {bits};
    const union {
        uint32_t bits;
        float value;
    } narrow = {(uint32_t)bits};
    if (a->kind == 'f' || a->kind == 'c')
        return width == 8 ? wide.value : width == 4 ? narrow.value : half_value(bits);
    return a->kind == 'i' ? (double)(int64_t)((bits ^ sign) - sign) : (double)bits;
}

bool npy_read_values(source *s, npy_array *a) {
    enum { BATCH = 1024 };
    a->values = allocate_for(s->in, a->count, sizeof *a->values);
    for (size_t done = 0; a->values && (double)done < a->count; done += BATCH) {
        unsigned char bytes[BATCH * sizeof(double)];
        const size_t count = (size_t)fmin(a->count - (double)done, BATCH);
        if (!source_read(s, bytes, count * a->width))
            return FAIL_IN(s->in, 0,
                           "the array has fewer entries than its header says; is it truncated?");
        for (size_t i = 0; i < count; i++)
            a->values[done + i] = a->width == 8 ? number_at(a, 8, bytes + 8 * i)
                                                : number_at(a, a->width, bytes + a->width * i);
    }
    return a->values != NULL;
}

bool npy_fits(input *in, const npy_array *a) {
    if (a->kind == 'S' || a->kind == 'U')
        return FAIL_IN(in, 0, "the array holds strings, not numbers");
    if (a->dimensions != 2 && !(a->dimensions == 1 && in->options.wants_vectors))
        return FAIL_IN(in, 0, "the array has %d dimension%s, not 2", a->dimensions,
                       a->dimensions == 1 ? "" : "s");
    return check_shape(in, 0, a->shape[0], a->shape[1], a->shape[0] * a->shape[1],
                       (a->kind == 'c' ? 2 : 1) * (double)sizeof(double));
}

bool npy_move(input *in, npy_array *a, matrix *m) {
    *m = (matrix){(int64_t)a->shape[0],
                  (int64_t)a->shape[1],
                  a->kind == 'c',
                  a->values,
                  .from_single = npy_is_single(a),
                  .is_flat = a->dimensions == 1};
    a->values = NULL;
    return a->by_columns || store_by_columns(m) || FAIL_IN(in, 0, "out of memory");
}

bool parse_npy(source *s, matrix *m) {
    npy_array a;
    const bool ok = npy_read_header(s, &a) && npy_fits(s->in, &a) && npy_read_values(s, &a) &&
                    npy_move(s->in, &a, m);
    free(a.values);
    return ok && (source_peek(s, 1) == 0 ||
                  FAIL_IN(s->in, 0, "more follows the array; save one in each file"));
}
