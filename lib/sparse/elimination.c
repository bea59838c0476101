#include "sparse/elimination.h"

#include "kernel/blas.h"
#include "kernel/parallel.h"

#include <string.h>

/* Real multiplications: in one call of zl_factor_advance, and in a product that repays BLAS or
 * another thread. */
static const double round_products = 2e9, large_products = 4e5;
/* Twofold arithmetic takes about this many times as long. */
enum { TWOFOLD_COST = 30 };

zl_factor zl_factor_for(const zl_structure *structure, bool off_axis, bool is_twofold) {
    return (zl_factor){
        structure,
        off_axis,
        is_twofold,
        off_axis ? ZOLO_C128 : structure->scalar,
        {structure->count, structure->nodes, structure->rows, .conjugates = !off_axis}};
}

void zl_factor_carve(zl_factor *f, zl_carver *carver) {
    const zl_structure *s = f->structure;
    const size_t size = zl_size_of(f->scalar), row = ZL_SOLVE_WIDTH * sizeof(double);
    const double n = (double)s->n, longest = (double)s->longest,
                 width = fmin(longest + ZL_OVERREAD, ZL_SUPERNODE_WIDTH);
    for (int side = 0; side < 2; side++) {
        const bool is_own = side < zl_sides_of(f);
        f->factor.sides[side] =
            is_own ? zl_carve(carver, (double)s->values + ZL_OVERREAD, size) : f->factor.sides[0];
        f->lows[side] =
            is_own ? zl_carve(carver, f->is_twofold * (double)s->values, size) : f->lows[0];
    }
    f->pivots = zl_carve(carver, n, size);
    f->low_pivots = zl_carve(carver, f->is_twofold * n, size);
    f->scales = zl_carve(carver, n, sizeof(double));
    f->heads = zl_carve(carver, (double)s->count, sizeof(int32_t));
    f->links = zl_carve(carver, (double)s->count, sizeof(int32_t));
    f->cursors = zl_carve(carver, (double)s->count, sizeof(int32_t));
    f->local = zl_carve(carver, n, sizeof(int32_t));
    f->places = zl_carve(carver, longest, sizeof(int32_t));
    f->work = zl_carve(carver, width * (width + longest), size);
    f->x = zl_carve(carver, n, row);
    f->gathered = zl_carve(carver, longest, row);
}

/* Fitted to meshes in one to three dimensions. */
double zl_factor_cost(const zl_factor *f) {
    const zl_structure *s = f->structure;
    return zl_sides_of(f) * (f->is_twofold ? TWOFOLD_COST : 1) *
           (s->products * zl_flop_weight(f->scalar) / 35 +
            2.5 * (double)s->values * zl_parts_of(f->scalar) + 60 * (double)s->n);
}

double zl_substitution_cost(const zl_factor *f) {
    return zl_sides_of(f) * ((double)f->structure->values * (double)zl_size_of(f->scalar) / 10 +
                             25 * (double)f->structure->n * zl_parts_of(f->scalar));
}

void zl_factor_start(zl_factor *f, zl_combination_of_parts matrix) {
    const zl_structure *s = f->structure;
    const double of_metric = zl_abs(matrix.of_s) + matrix.least_scale;
    for (int64_t j = 0; j < s->n; j++) {
        const int64_t e = s->pattern.starts[j];
        const double size = fabs(matrix.of_h * creal(zl_get(s->scalar, s->h, e))) +
                            of_metric * creal(zl_metric_entry(s, e, j));
        f->scales[j] = 1 / zl_binary_root(size);
        zl_put(f->scalar, f->pivots, j,
               -matrix.lowering * (size > 0 ? size * f->scales[j] * f->scales[j] : 1));
    }
    memset(f->heads, -1, (size_t)s->count * sizeof *f->heads);
    f->of_h = matrix.of_h;
    f->of_s = matrix.of_s;
    f->next = f->negative_pivots = 0;
    f->growth = 1;
}

/* Until a column is eliminated, its pivot holds what is to be added to its diagonal. */
ZL_INLINE void assemble_as(zolo_scalar stored, zolo_scalar scalar, const zl_factor *f,
                           const zl_supernode *node, int side) {
    const zl_structure *s = f->structure;
    const size_t bytes = (size_t)node->rows * (size_t)node->columns * zl_size_of(scalar);
    void *block = memset(zl_at(scalar, f->factor.sides[side], node->value_start), 0, bytes);
    if (f->is_twofold)
        memset(f->lows[side] + node->value_start, 0, bytes);
    for (int64_t c = 0, j = node->first; c < node->columns; c++, j++)
        for (int64_t e = s->pattern.starts[j]; e < s->pattern.starts[j + 1]; e++) {
            const int64_t i = s->pattern.rows[e];
            const zl_complex h = zl_get(stored, s->h, e),
                             metric = s->s ? zl_get(stored, s->s, e) : i == j,
                             entry = creal(f->of_h) * (side ? conj(h) : h) +
                                     zl_times(f->of_s, side ? conj(metric) : metric);
            zl_put(scalar, block, f->local[i] + c * node->rows,
                   entry * f->scales[i] * f->scales[j] +
                       (i == j ? zl_get(scalar, f->pivots, j) : 0));
        }
}

static void assemble(const zl_factor *f, const zl_supernode *node) {
    for (int32_t i = 0; i < node->rows; i++)
        f->local[f->structure->rows[node->row_start + i]] = i;
    for (int side = 0; side < zl_sides_of(f); side++)
        if (f->scalar == ZOLO_F64)
            assemble_as(ZOLO_F64, ZOLO_F64, f, node, side);
        else
            assemble_as(f->structure->scalar, ZOLO_C128, f, node, side);
}

static void update_by_blas(zolo_scalar scalar, const zl_update *u) {
    double *product = zl_at(scalar, u->work, u->depth * u->columns);
    const int parts = zl_parts_of(scalar);
    for (int64_t j = 0; j < u->columns; j++)
        for (int64_t k = 0; k < u->depth; k++) {
            const zl_complex entry =
                zl_get(scalar, u->b, k * u->b_depth_stride + j * u->b_column_stride);
            zl_put(scalar, u->work, k + j * u->depth,
                   zl_times(u->pivots ? zl_get(scalar, u->pivots, k) : 1,
                            u->conjugates ? conj(entry) : entry));
        }
    zl_multiply(scalar, &(zl_blas_product){false, u->rows, u->columns, u->depth, -1, !u->places,
                                           u->a, u->work, u->places ? product : u->c, u->lda,
                                           u->depth, u->places ? u->rows : u->ldc});
    for (int64_t j = 0; u->places && j < u->columns; j++) {
        double *target = zl_at(scalar, u->c, u->places[j] * u->ldc);
        for (int64_t e = j * parts; e < u->rows * parts; e++)
            target[(int64_t)u->places[e / parts] * parts + e % parts] +=
                product[j * u->rows * parts + e];
    }
}

typedef struct {
    const zl_kernels *kernels;
    const zl_update *update;
    int parts;
    zolo_scalar scalar;
} update_job;

static void update_part(void *context, int part) {
    const update_job *job = context;
    zl_update u = *job->update;
    u.work = zl_at(job->scalar, u.work, (int64_t)part * ZL_SUPERNODE_WIDTH * ZL_SUPERNODE_WIDTH);
    u.first_row = zl_part_start(u.rows, job->parts, part);
    u.rows = zl_part_start(u.rows, job->parts, part + 1);
    job->kernels->update(&u);
}

void zl_run_update(zolo_scalar scalar, const zl_kernels *kernels, int threads, const zl_update *u) {
    const double shares =
        (double)(u->rows * u->columns * u->depth) * zl_flop_weight(scalar) / large_products;
    /* The work has room for a square of the greatest width for each so many rows. */
    const int parts = (int)zl_min((int64_t)fmin(threads, shares), u->rows / ZL_SUPERNODE_WIDTH);
    if (shares > 1 && !kernels->hemm)
        update_by_blas(scalar, u);
    else if (parts > 1)
        zl_parallel(parts, update_part, &(update_job){kernels, u, parts, scalar});
    else
        kernels->update(u);
}

/* Puts a supernode in the list of the one that its next row belongs to. */
static void enlist(const zl_factor *f, int32_t k, int32_t cursor) {
    const zl_structure *s = f->structure;
    if (cursor == s->nodes[k].rows)
        return;
    int32_t *head = &f->heads[s->node_of[s->rows[s->nodes[k].row_start + cursor]]];
    f->cursors[k] = cursor;
    f->links[k] = *head;
    *head = k;
}

/* Updates a supernode from an earlier one, and returns the real multiplications. */
static double update(const zl_factor *f, const zl_kernels *kernels, const zl_supernode *node,
                     int32_t k, int threads) {
    const zl_supernode *from = &f->structure->nodes[k];
    const int32_t *rows = f->structure->rows + from->row_start + f->cursors[k],
                  count = from->rows - f->cursors[k];
    int32_t columns = 0;
    for (int32_t i = 0; i < count; i++) {
        f->places[i] = f->local[rows[i]];
        columns += f->places[i] < node->columns;
    }
    const int64_t top = from->value_start + f->cursors[k];
    const double products = (double)count * columns * from->columns * zl_flop_weight(f->scalar);
    /* The leaves of a hub or a tree each change one entry. */
    if (count == 1 && from->columns == 1 && !f->is_twofold) {
        const zl_complex l = zl_get(f->scalar, f->factor.sides[0], top),
                         u = zl_get(f->scalar, f->factor.sides[1], top);
        void *entry = zl_at(f->scalar, f->factor.sides[0],
                            node->value_start + f->places[0] * (node->rows + 1L));
        zl_put(f->scalar, entry, 0,
               zl_get(f->scalar, entry, 0) -
                   zl_times(zl_times(l, zl_get(f->scalar, f->pivots, from->first)),
                            f->factor.conjugates ? conj(u) : u));
        return products;
    }
    for (int side = 0; side < zl_sides_of(f); side++) {
        const zl_update u = {count,
                             columns,
                             from->columns,
                             zl_at(f->scalar, f->factor.sides[side], top),
                             from->rows,
                             zl_at(f->scalar, f->factor.sides[!side], top),
                             from->rows,
                             1,
                             f->factor.conjugates,
                             zl_at(f->scalar, f->pivots, from->first),
                             zl_at(f->scalar, f->factor.sides[side], node->value_start),
                             node->rows,
                             f->places,
                             true,
                             f->work};
        if (f->is_twofold)
            zl_twofold_update(f, side, &u);
        else
            zl_run_update(f->scalar, kernels, threads, &u);
    }
    enlist(f, k, f->cursors[k] + columns);
    return products * zl_sides_of(f) * (f->is_twofold ? TWOFOLD_COST : 1);
}

bool zl_factor_advance(zl_factor *f, bool is_definite, int threads) {
    const zl_structure *s = f->structure;
    const zl_kernels *kernels = zl_kernels_for(f->scalar);
    for (double products = 0; f->next < s->count && products < round_products; f->next++) {
        const zl_supernode *node = &s->nodes[f->next];
        assemble(f, node);
        for (int32_t k = f->heads[f->next], later; k >= 0; k = later) {
            later = f->links[k];
            products += update(f, kernels, node, k, threads);
        }
        double growth = 1;
        if (f->is_twofold)
            zl_twofold_eliminate(f, f->next);
        else
            growth = kernels->eliminate(&f->factor, f->next, f->pivots, f->work);
        f->growth = growth > f->growth ? growth : f->growth;
        for (int64_t j = node->first; j < node->first + node->columns; j++)
            f->negative_pivots += !(creal(zl_get(f->scalar, f->pivots, j)) > 0);
        if (is_definite && f->negative_pivots > 0)
            return true;
        enlist(f, (int32_t)f->next, node->columns);
    }
    return f->next == s->count;
}
