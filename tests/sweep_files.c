/* A case as a file: a line "name value" for each number, a line "arrays 0", and then the arrays as
 * they lie in memory on a little-endian machine. A number that is missing is 0. */
#include "sweep.h"

#include <stdio.h>

/* clang-format off */
#define NUMBERS(X) \
    X(family) X(twist) X(scalar) X(function) X(power) X(shape) X(n) X(columns) X(scale) X(least) \
    X(must_warn) X(kind) X(metric_kind) X(variant) X(metric_variant) X(product.flaw) \
    X(product.size) X(product.norm) X(cost) X(has_sum) X(method) X(tol) X(cutoff) X(lo) X(hi) \
    X(limit) X(budget) X(low_modes) X(mode_count) X(blocks[0].noise) X(blocks[1].noise) \
    X(factors) X(is_indefinite) X(blocks[0].own_error) X(blocks[1].own_error) \
    X(formula) X(blocks[0].status) X(blocks[1].status) X(blocks[0].ceiling) X(blocks[1].ceiling)
/* clang-format on */

typedef struct {
    FILE *file;
    bool writes;
} channel;

/* Returns the array, which it makes if it is reading into NULL. */
static void *transfer(channel ch, void *array, int64_t count, size_t size) {
    array = array ? array : zeros((size_t)count, size);
    assert_int_equal(ch.writes ? fwrite(array, size, (size_t)count, ch.file)
                               : fread(array, size, (size_t)count, ch.file),
                     count);
    return array;
}

static fixture *transfer_matrix(channel ch, const sweep_case *c, fixture *f) {
    bool is_dense = f && f->a;
    transfer(ch, &is_dense, 1, sizeof is_dense);
    f = f ? f : unstored(c->scalar, c->n);
    if (is_dense) {
        f->a = transfer(ch, f->a, c->n * c->n, size_of(c->scalar));
        return f;
    }
    const int32_t *starts = f->storage[0] = transfer(ch, f->storage[0], c->n + 1, sizeof *starts);
    f->storage[1] = transfer(ch, f->storage[1], starts[c->n], sizeof *starts);
    f->storage[2] = transfer(ch, f->storage[2], starts[c->n], size_of(c->scalar));
    return f;
}

/* A long double differs from machine to machine, so each part goes as a double and a correction. */
static void transfer_answers(channel ch, const sweep_case *c, long double *parts) {
    for (int64_t i = 0; i < 2 * c->n * c->columns; i += is_complex(c->scalar) ? 1 : 2) {
        double rounded = (double)parts[i];
        float share = rounded != 0 ? (float)((parts[i] - rounded) / rounded) : 0;
        transfer(ch, &rounded, 1, sizeof rounded);
        transfer(ch, &share, 1, sizeof share);
        parts[i] = rounded + (long double)share * rounded;
    }
}

static void transfer_arrays(channel ch, sweep_case *c) {
    c->f = transfer_matrix(ch, c, c->f);
    bool has_metric = c->metric;
    transfer(ch, &has_metric, 1, sizeof has_metric);
    c->metric = has_metric ? transfer_matrix(ch, c, c->metric) : NULL;
    if (c->mode_count > 0)
        c->modes = transfer(ch, c->modes, c->n * c->mode_count, size_of(c->scalar));
    for (sweep_block *b = c->blocks; b < c->blocks + BLOCKS; b++) {
        b->vectors = transfer(ch, b->vectors, c->n * c->columns, size_of(c->scalar));
        b->answers = b->answers ? b->answers : zeros((size_t)(c->n * c->columns), sizeof(wide));
        transfer_answers(ch, c, (long double *)b->answers);
        transfer(ch, b->unresolved, c->columns, sizeof(double));
        if (c->formula)
            transfer(ch, b->floors, c->columns, sizeof(double));
    }
    assert_int_equal(fclose(ch.file), 0);
}

void write_case(sweep_case *c, const char *path) {
    FILE *file = fopen(path, "wb");
    assert_non_null(file);
#define WRITE(field) (void)fprintf(file, "%s %.17g\n", #field, (double)c->field);
    NUMBERS(WRITE)
    (void)fprintf(file, "arrays 0\n");
    transfer_arrays((channel){file, true}, c);
}

void read_case(sweep_case *c, const char *path) {
    FILE *file = fopen(path, "rb");
    char line[80];
    assert_non_null(file);
    *c = (sweep_case){0};
    while (fgets(line, sizeof line, file) && strcmp(line, "arrays 0\n") != 0) {
#define READ(field)                                                                                \
    if (strncmp(line, #field " ", sizeof #field) == 0)                                             \
        c->field = (__typeof__(c->field))strtod(line + sizeof #field, NULL);
        NUMBERS(READ)
    }
    transfer_arrays((channel){file, false}, c);
}
