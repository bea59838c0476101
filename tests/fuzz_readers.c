/* A libFuzzer target for the file readers; `make fuzz` runs it. The first byte gives the order that
 * vectors must have, and the triangle. Whatever is accepted has to be a well-formed matrix. */
#include "../tools/formats/readers.h"

#include <stdlib.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static bool is_well_formed(matrix *m, read_options options) {
    for (int64_t i = 0; m->row_starts && i < m->rows; i++)
        for (int64_t e = m->row_starts[i], last = -1; e < m->row_starts[i + 1];
             last = m->column_indices[e++])
            if (m->column_indices[e] <= last || m->column_indices[e] >= m->columns)
                return false;
    /* These two touch every entry. */
    return m->rows == (options.wants_vectors ? options.n : m->columns) &&
           (m->rows >= 64 || (make_complex(m) && make_dense(m, 1e9)));
}

static void try_to_read(const uint8_t *data, size_t size, read_options options) {
    matrix m;
    problem p = {""};
    input in = {"input", fmemopen((void *)data, size, "rb"), .options = options, .p = &p};
    if (read_input(&in, &m) ? !is_well_formed(&m, options) : strncmp(p.text, "input: ", 7) != 0)
        abort();
    matrix_free(&m);
    (void)fclose(in.file);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    if (size < 2)
        return 0;
    try_to_read(data + 1, size - 1,
                (read_options){.triangle = (triangle)(data[0] / 8 % 3), .memory = 1e6});
    try_to_read(data + 1, size - 1, (read_options){true, data[0] % 8, .memory = 1e6});
    return 0;
}
