#include "input.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

/* Whatever the entries, a row costs an index here and several vectors' entries later. */
enum { ROW_BYTES = 64 };

bool check_shape(input *in, int64_t line, double rows, double columns, double entries,
                 double entry_bytes) {
    const double n = (double)in->options.n;
    if (!in->options.wants_vectors && rows != columns)
        return FAIL_IN(in, line, "the matrix is %.0f by %.0f, but it must be square", rows,
                       columns);
    if (in->options.wants_vectors && rows != n && !(rows == 1 && columns == n))
        return FAIL_IN(in, line, "the vectors have %.0f rows, but the matrix has order %" PRId64,
                       rows, in->options.n);
    const double order = fmax(rows, columns), bytes = ROW_BYTES * order + entries * entry_bytes;
    if (!(bytes <= in->options.memory))
        return FAIL_IN(
            in, line,
            "%.0f by %.0f with %.0f entries needs %.3g GB, and this process may use %.3g "
            "GB of memory",
            rows, columns, entries, bytes / 1e9, in->options.memory / 1e9);
    return order <= MOST_INDICES ||
           FAIL_IN(in, line, "the order %.0f is above the limit of %d", order, MOST_INDICES);
}

void *allocate_for(input *in, double count, size_t size) {
    const double bytes = (count + 1) * (double)size;
    void *memory = bytes <= in->options.memory ? malloc((size_t)bytes) : NULL;
    if (!memory)
        (void)FAIL_IN(in, 0, "out of memory for %.0f entries", count);
    return memory;
}
