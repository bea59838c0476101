/* A libFuzzer target for the file readers; `make fuzz` runs it. The first byte is the order that
 * vectors must have. Whatever is accepted has to be a well-formed matrix. */
#include "../tools/formats/readers.h"

#include <stdlib.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check(bool accepted, matrix *m, const problem *p) {
    if (!accepted && strncmp(p->text, "input: ", 7) != 0)
        abort();
    if (accepted && m->row_starts)
        for (int64_t i = 0; i < m->rows; i++)
            for (int64_t e = m->row_starts[i]; e < m->row_starts[i + 1]; e++)
                if (m->column_indices[e] < 0 || m->column_indices[e] >= m->columns)
                    abort();
    if (accepted && m->rows < 64 && !(make_complex(m) && make_dense(m, 1e9)))
        abort(); /* these touch every entry */
    matrix_free(m);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    if (size == 0)
        return 0;
    text t = {"input", malloc(size), size - 1, 1e6};
    matrix m = {0};
    problem p = {""};
    memcpy(t.bytes, data + 1, t.size);
    if (text_decode(&t, &p)) {
        check(parse_market(&t, -1, &m, &p), &m, &p);
        const bool accepted = parse_vectors(&t, data[0] % 8, &m, &p);
        if (accepted && m.rows != data[0] % 8)
            abort();
        check(accepted, &m, &p);
    }
    text_free(&t);
    return 0;
}
