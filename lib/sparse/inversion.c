#include "sparse/inversion.h"

#include <string.h>

static const double round_products = 2e9;

static int64_t front_entries(const zl_factor *f) {
    return f->structure->longest * f->structure->longest + ZL_OVERREAD;
}

double zl_inversion_bytes(const zl_factor *f) {
    return zl_sides_of(f) * (double)front_entries(f) * (double)zl_size_of(f->scalar);
}

/* Side 1 has the transpose of side 0, and is the same array if the factor has one side. */
typedef struct {
    const zl_factor *factor;
    const zl_supernode *node;
    const zl_kernels *kernels;
    int threads;
    void *sides[2];
} front;

/* Copies the part below the diagonal, of these rows and columns, to its mirror image. */
ZL_INLINE void mirror(zolo_scalar s, const front *g, int64_t top, int64_t end, int64_t first,
                      int64_t last) {
    enum { TILE = 16 };
    const int64_t m = g->node->rows;
    const bool conjugates = g->factor->factor.conjugates;
    for (int side = 0; side < zl_sides_of(g->factor); side++)
        for (int64_t tile = first; tile < last; tile += TILE)
            for (int64_t i = zl_max(top, tile + 1); i < end; i++)
                for (int64_t j = tile; j < zl_min(zl_min(tile + TILE, last), i); j++) {
                    const zl_complex entry = zl_get(s, g->sides[side], i + j * m);
                    zl_put(s, g->sides[!side], j + i * m, conjugates ? conj(entry) : entry);
                }
}

/* Where each row lies in a list that has them all. Most follow the one before. */
static void find_places(const int32_t *rows, int64_t count, const int32_t *list, int32_t length,
                        int32_t *places) {
    for (int32_t i = 0, place = 0; i < count; places[i++] = place++)
        if (list[place] != rows[i])
            for (int32_t left = length - place; left > 1; left -= left / 2)
                place += list[place + left / 2] <= rows[i] ? left / 2 : 0;
}

/* Z between the rows below the supernode, from the supernodes that those belong to. */
ZL_INLINE void gather(zolo_scalar s, const front *g) {
    const zl_factor *f = g->factor;
    const int32_t *rows = f->structure->rows + g->node->row_start;
    const int64_t m = g->node->rows, w = g->node->columns;
    const zl_supernode *owner = NULL;
    for (int64_t j = w; j < m; j++) {
        if (!owner || rows[j] >= owner->first + owner->columns) {
            owner = &f->structure->nodes[f->structure->node_of[rows[j]]];
            find_places(rows + j, m - j, f->structure->rows + owner->row_start, owner->rows,
                        f->places + j);
        }
        for (int side = 0; side < zl_sides_of(f); side++) {
            const void *column = zl_at(s, f->factor.sides[side],
                                       owner->value_start + (int64_t)f->places[j] * owner->rows);
            for (int64_t i = j; i < m; i++)
                zl_put(s, g->sides[side], i + j * m, zl_get(s, column, f->places[i]));
        }
    }
    mirror(s, g, w, m, w, m);
}

/* Z[top:end, first:last] <- itself - Z[top:end, from:to] L[from:to, first:last]. */
static void subtract(const front *g, int64_t top, int64_t end, int64_t first, int64_t last,
                     int64_t from, int64_t to) {
    const zl_factor *f = g->factor;
    const int64_t m = g->node->rows;
    for (int side = 0; top < end && side < zl_sides_of(f); side++)
        for (int64_t k = from; k < to; k += ZL_SUPERNODE_WIDTH)
            zl_run_update(f->scalar, g->kernels, g->threads,
                          &(zl_update){end - top, last - first, zl_min(ZL_SUPERNODE_WIDTH, to - k),
                                       zl_at(f->scalar, g->sides[side], top + k * m), m,
                                       zl_at(f->scalar, f->factor.sides[side],
                                             g->node->value_start + k + first * m),
                                       1, m, .c = zl_at(f->scalar, g->sides[side], top + first * m),
                                       m, .work = f->work});
}

ZL_INLINE void invert(zolo_scalar s, const front *g) {
    enum { BLOCK = 8 };
    const zl_factor *f = g->factor;
    const int64_t m = g->node->rows, w = g->node->columns;
    const size_t bytes = (size_t)(m * w) * zl_size_of(s);
    const void *l = zl_at(s, f->factor.sides[0], g->node->value_start);
    gather(s, g);
    for (int side = 0; side < zl_sides_of(f); side++)
        memset(g->sides[side], 0, bytes);
    subtract(g, w, m, 0, w, w, m);
    for (int64_t last = w; last > 0; last -= BLOCK) {
        subtract(g, w, m, zl_max(last - BLOCK, 0), last, last, w);
        for (int64_t j = last - 2; j >= zl_max(last - BLOCK, 0); j--)
            subtract(g, w, m, j, j + 1, j + 1, last);
    }
    mirror(s, g, w, m, 0, w);
    subtract(g, 0, w, 0, w, w, m);
    for (int64_t j = w - 1; j >= 0; j--) {
        subtract(g, j + 1, w, j, j + 1, j + 1, w);
        mirror(s, g, j + 1, w, j, j + 1);
        zl_complex entry = zl_get(s, g->sides[0], j * (m + 1)) + zl_get(s, l, j * (m + 1));
        for (int64_t k = j + 1; k < w; k++)
            entry -= zl_times(zl_get(s, g->sides[0], j + k * m), zl_get(s, l, k + j * m));
        for (int side = 0; side < 2; side++)
            zl_put(s, g->sides[side], j * (m + 1), f->factor.conjugates ? creal(entry) : entry);
    }
    for (int side = 0; side < zl_sides_of(f); side++)
        memcpy(zl_at(s, f->factor.sides[side], g->node->value_start), g->sides[side], bytes);
}

bool zl_inversion_advance(zl_factor *f, void *fronts, int threads) {
    front g = {f,
               NULL,
               zl_kernels_for(f->scalar),
               threads,
               {fronts, zl_at(f->scalar, fronts, (zl_sides_of(f) - 1) * front_entries(f))}};
    for (double products = 0; f->next > 0 && products < round_products;) {
        g.node = &f->structure->nodes[--f->next];
        f->scalar == ZOLO_F64 ? invert(ZOLO_F64, &g) : invert(ZOLO_C128, &g);
        products +=
            zl_square(g.node->rows) * g.node->columns * zl_flop_weight(f->scalar) * zl_sides_of(f);
    }
    return f->next == 0;
}

void zl_inversion_add(const zl_factor *f, zl_complex weight, void *sums, zl_complex *diagonal) {
    const zl_structure *s = f->structure;
    for (const zl_supernode *node = s->nodes; node < s->nodes + s->count; node++) {
        for (int32_t i = 0; i < node->rows; i++)
            f->local[s->rows[node->row_start + i]] = i;
        for (int64_t j = node->first; j < node->first + node->columns; j++)
            for (int64_t e = s->pattern.starts[j]; e < s->pattern.starts[j + 1]; e++) {
                const int64_t i = s->pattern.rows[e], place = node->value_start + f->local[i] +
                                                              (j - node->first) * node->rows;
                const zl_complex lower = zl_get(f->scalar, f->factor.sides[0], place) *
                                         f->scales[i] * f->scales[j],
                                 upper = zl_get(f->scalar, f->factor.sides[1], place) *
                                         f->scales[i] * f->scales[j];
                zl_put(s->scalar, sums, e,
                       zl_get(s->scalar, sums, e) +
                           (zl_times(weight, lower) +
                            conj(zl_times(weight, f->factor.conjugates ? conj(upper) : upper))) /
                               2);
                diagonal[j] = i == j ? lower : diagonal[j];
            }
    }
}
