#include "method/cg/stream.h"

#include <math.h>
#include <string.h>

/* Retires the directions that no longer matter, and picks the one that matters most. */
static int choose_pivot(const zl_streams *s, zl_stream *stream, int count, double allowance) {
    int pivot = -1;
    double worst = 0, total = 0;
    for (int c = 0; c < count; c++) {
        if (s->norm2[c] <= s->floor2[c]) { /* rounding, which the error counts elsewhere */
            s->norm2[c] = 0;
            continue;
        }
        const double cost = s->importance[c] * sqrt(s->norm2[c]);
        if (cost <= allowance / (2 * count)) {
            stream->dropped += cost;
            s->norm2[c] = 0;
            continue;
        }
        total += cost;
        if (cost > worst) {
            worst = cost;
            pivot = c;
        }
    }
    if (total > allowance / 2)
        return pivot;
    stream->dropped += total;
    return -1;
}

int zl_compress(zl_streams *s, zl_stream *stream, int count, int depth, int limit, double allowance,
                double epsilon, double *rows) {
    const zl_kernels *real = zl_kernels_for(ZOLO_F64);
    memset(stream->coordinates, 0, (size_t)count * (size_t)limit * sizeof(double));
    for (int c = 0; c < count; c++) {
        const double *direction = s->directions + (ptrdiff_t)c * depth;
        s->norm2[c] = s->importance[c] > 0 ? creal(real->dot(depth, direction, direction)) : 0;
        s->floor2[c] = epsilon * epsilon * s->norm2[c];
    }
    for (int rank = 0;; rank++) {
        const int pivot = choose_pivot(s, stream, count, allowance);
        if (pivot < 0)
            return rank;
        if (rank == limit)
            return -1;
        /* The pivot is orthogonalised a second time, so that the basis stays well conditioned. */
        double *chosen = s->directions + (ptrdiff_t)pivot * depth,
               *row = rows + (ptrdiff_t)rank * depth;
        double *coordinates = stream->coordinates + (ptrdiff_t)pivot * limit;
        for (int r = 0; r < rank; r++) {
            const double *earlier = rows + (ptrdiff_t)r * depth;
            const double overlap = creal(real->dot(depth, earlier, chosen));
            s->norm2[pivot] = real->axpy_norm2(depth, -overlap, earlier, chosen);
            coordinates[r] += overlap;
        }
        coordinates[rank] = sqrt(s->norm2[pivot]);
        real->scale(depth, coordinates[rank] > 0 ? 1 / coordinates[rank] : 0, chosen, row);
        s->norm2[pivot] = 0;
        for (int c = 0; c < count; c++) {
            if (s->norm2[c] == 0)
                continue;
            double *direction = s->directions + (ptrdiff_t)c * depth;
            const double overlap = creal(real->dot(depth, row, direction));
            s->norm2[c] = real->axpy_norm2(depth, -overlap, row, direction);
            stream->coordinates[(ptrdiff_t)c * limit + rank] = overlap;
        }
    }
}
