/* The elimination off the axis in twice the precision. Its growth of at most 1 / |Im z| then costs
 * no digit of a double for any Im z above rounding, so no pivoting is needed, and the pattern and
 * the memory stay known beforehand. */
#include "sparse/elimination.h"

#include "kernel/simd.h"

#include <string.h>

typedef zl_twofold_array array;

static array plus(array x, int64_t offset) { return (array){x.high + offset, x.low + offset}; }

/* The twofold numbers whose first halves are at this address in one side of the factor. */
static array in_side(const zl_factor *f, int side, const void *high) {
    return (array){(zl_complex *)high, f->lows[side] + ((const zl_complex *)high -
                                                        (zl_complex *)f->factor.sides[side])};
}

static array block_of(const zl_factor *f, int side, const zl_supernode *node) {
    return plus((array){f->factor.sides[side], f->lows[side]}, node->value_start);
}

static array zeros(void *memory, int64_t n) {
    zl_complex *high = memset(memory, 0, 2 * (size_t)n * sizeof *high);
    return (array){high, high + n};
}

/* y <- y - a x. */
static void subtract(int64_t n, array a, array x, int64_t stride, array y) {
    zl_kernels_for(ZOLO_C128)->twofold_subtract(n, (zl_complex[]){*a.high, *a.low}, x, stride, y);
}

static array product(array a, array b, zl_complex result[2]) {
    subtract(1, a, b, 1, zeros(result, 1));
    result[0] *= -1;
    result[1] *= -1;
    return (array){result, result + 1};
}

static void move(int64_t n, array from, const int32_t *places, bool gathers, array to) {
    for (int64_t i = 0; i < n; i++) {
        to.high[gathers ? i : places[i]] = from.high[gathers ? places[i] : i];
        to.low[gathers ? i : places[i]] = from.low[gathers ? places[i] : i];
    }
}

void zl_twofold_update(const zl_factor *f, int side, const zl_update *u) {
    const array a = in_side(f, side, u->a), b = in_side(f, !side, u->b), c = in_side(f, side, u->c),
                pivots = plus((array){f->pivots, f->low_pivots},
                              (const zl_complex *)u->pivots - (zl_complex *)f->pivots),
                sum = zeros(u->work, u->rows);
    zl_complex weight[2];
    for (int64_t j = 0; j < u->columns; j++) {
        const array target = plus(c, u->places[j] * u->ldc);
        move(u->rows - j, target, u->places + j, true, sum);
        for (int64_t k = 0; k < u->depth; k++)
            subtract(u->rows - j,
                     product(plus(pivots, k), plus(b, j + k * u->b_depth_stride), weight),
                     plus(a, j + k * u->lda), 1, sum);
        move(u->rows - j, sum, u->places + j, false, target);
    }
}

/* By one step of Newton's method. */
static array reciprocal(array x, zl_complex result[2]) {
    zl_complex rough[2] = {zl_reciprocal(*x.high)}, residual[2] = {1};
    subtract(1, (array){rough, rough + 1}, x, 1, (array){residual, residual + 1});
    result[0] = rough[0];
    result[1] = zl_times(rough[0], residual[0]);
    return (array){result, result + 1};
}

void zl_twofold_eliminate(const zl_factor *f, int64_t s) {
    const zl_supernode *node = &f->structure->nodes[s];
    const int64_t rows = node->rows;
    const array pivots = plus((array){f->pivots, f->low_pivots}, node->first);
    zl_complex weight[2], inverse[2];
    for (int64_t j = 0; j < node->columns; j++)
        for (int side = 0; side < zl_sides_of(f); side++) {
            const array own = plus(block_of(f, side, node), j),
                        other = plus(block_of(f, !side, node), j), column = plus(own, j * rows),
                        divided = zeros(f->work, rows - j);
            for (int64_t k = 0; k < j; k++)
                subtract(rows - j, product(plus(pivots, k), plus(other, k * rows), weight),
                         plus(own, k * rows), 1, column);
            if (side == 0) {
                pivots.high[j] = *column.high;
                pivots.low[j] = *column.low;
            }
            subtract(rows - j, reciprocal(plus(pivots, j), inverse), column, 1, divided);
            for (int64_t i = 0; i < rows - j; i++) {
                column.high[i] = i > 0 ? -divided.high[i] : inverse[0];
                column.low[i] = i > 0 ? -divided.low[i] : inverse[1];
            }
        }
}

void zl_twofold_substitute(const zl_factor *f, bool transposes) {
    const zl_structure *s = f->structure;
    const array x = {f->x, memset((zl_complex *)f->x + s->n, 0, (size_t)s->n * sizeof(zl_complex))},
                t = zeros(f->gathered, s->longest);
    zl_complex scaled[2];
    for (const zl_supernode *node = s->nodes; node < s->nodes + s->count; node++) {
        const array l = block_of(f, transposes, node);
        move(node->rows, x, s->rows + node->row_start, true, t);
        for (int64_t j = 0; j < node->columns; j++) {
            const array column = plus(l, j * (node->rows + 1));
            subtract(node->rows - j - 1, plus(t, j), plus(column, 1), 1, plus(t, j + 1));
            product(plus(t, j), column, scaled);
            t.high[j] = scaled[0];
            t.low[j] = scaled[1];
        }
        move(node->rows, t, s->rows + node->row_start, false, x);
    }
    for (const zl_supernode *node = s->nodes + s->count; node-- > s->nodes;) {
        move(node->rows, x, s->rows + node->row_start, true, t);
        for (int64_t i = node->rows - 1; i > 0; i--)
            subtract(zl_min(i, node->columns), plus(t, i), plus(block_of(f, !transposes, node), i),
                     node->rows, t);
        move(node->columns, t, s->rows + node->row_start, false, x);
    }
}
