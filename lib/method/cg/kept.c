#include "method/cg/kept.h"

#include "base/status.h"
#include "kernel/thin.h"
#include "method/orthogonal.h"
#include "operator/probe.h"

#include <math.h>
#include <string.h>

/* Rows of T for each vector. */
static int rows_each(const zl_layout *layout) { return layout->width / layout->block; }

static double basis_bytes(const zl_matrix *m, const zl_layout *layout, int64_t capacity) {
    const int64_t vectors = capacity / rows_each(layout) + layout->block;
    return (double)vectors * zl_vector_bytes(&m->space);
}

static double work_bytes(const zl_matrix *m, const zl_layout *layout, int64_t capacity) {
    return zl_orthogonal_work_bytes(capacity / rows_each(layout), layout->block, m->space.threads);
}

double zl_kept_bytes(const zl_task *task, const zl_layout *layout, int64_t capacity) {
    return basis_bytes(task->matrix, layout, capacity) +
           work_bytes(task->matrix, layout, capacity) + zl_lanczos_history_bytes(layout, capacity) +
           (double)layout->width * layout->columns * sizeof(double);
}

static zolo_status resize(zl_lanczos *l, int64_t capacity) {
    zl_matrix *m = l->matrix;
    zl_buffer larger = {0};
    ZL_TRY(zl_reserve(m->heap, &larger, basis_bytes(m, &l->layout, capacity)));
    if (l->vectors.data)
        memcpy(larger.data, l->vectors.data, (size_t)basis_bytes(m, &l->layout, l->lanes[0].rows));
    zl_release(m->heap, &l->vectors);
    l->vectors = larger;
    ZL_TRY(zl_lanczos_resize_history(l, capacity));
    return zl_reserve(m->heap, &l->orthogonal, work_bytes(m, &l->layout, capacity));
}

zolo_status zl_kept_reserve(zl_lanczos *l, const zl_task *task, const zl_layout *layout) {
    zl_matrix *m = task->matrix;
    *l = (zl_lanczos){
        .matrix = m, .deflation = task->deflation, .layout = *layout, .threads = m->space.threads};
    ZL_TRY(
        zl_reserve(m->heap, &l->small, (double)layout->width * layout->columns * sizeof(double)));
    return resize(l, layout->capacity);
}

static void *block_at(const zl_lanczos *l, int64_t step) {
    return zl_column_of(&l->matrix->space, l->vectors.data, step * l->layout.block);
}

static double dimensions(const zl_lanczos *l) {
    return l->matrix->global_n - (l->deflation ? (double)l->deflation->count : 0);
}

static zolo_status orthonormalise(const zl_lanczos *l, double size, zl_block_factors *factors) {
    const int block = l->layout.block;
    const double negligible = zl_epsilon(l->matrix->space.scalar) * size / 64;
    return zl_orthonormalise(&(zl_block){l->matrix, l->deflation, l->vectors.data, l->step * block,
                                         (int64_t)2 * block, block, negligible, block > 1,
                                         l->orthogonal.data},
                             factors);
}

zolo_status zl_kept_start(zl_lanczos *l, const zl_task *task, int count, const int64_t *columns) {
    const zl_space *space = &l->matrix->space;
    const int block = l->layout.block, each = rows_each(&l->layout);
    zl_lane *lane = &l->lanes[0];
    double *start = l->small.data;
    l->active = 1;
    l->step = l->order[0] = 0;
    l->rough_from = INT64_MAX;
    *lane = (zl_lane){lane->band, l->layout.width, count, start, lane->trends, lane->coefficients};
    for (int c = 0; c < block; c++) {
        void *x = zl_column_of(space, l->vectors.data, c);
        if (c < count) {
            zl_task_load(task, columns[c], x);
            zl_scale(space, 1 / task->columns[columns[c]].length, x, x);
        } else {
            zl_zero(space, x);
        }
    }
    zl_block_factors factors;
    ZL_TRY(orthonormalise(l, 1, &factors));
    for (int row = 0; row < lane->width; row++)
        for (int c = 0; c < count; c++) {
            const zl_complex entry = factors.r[row / each + c * block];
            start[row * count + c] = row % each ? cimag(entry) : creal(entry);
        }
    return ZOLO_OK;
}

zolo_status zl_kept_make_room(zl_lanczos *l, const zl_task *task, bool *has_room) {
    zl_matrix *m = l->matrix;
    const int block = l->layout.block;
    *has_room = block == 1 || (double)((l->step + 2) * block) <= dimensions(l);
    if (!*has_room || l->lanes[0].rows < l->capacity)
        return ZOLO_OK;
    int fits = m->heap->used + zl_kept_bytes(task, &l->layout, 2 * l->capacity) <= m->heap->budget;
    ZL_TRY(zl_agree_least(m, &fits));
    *has_room = fits;
    return fits ? zl_agree(m, resize(l, 2 * l->capacity)) : ZOLO_OK;
}

/* The entry of T that couples vector i, counted from this step's first, to its vector j. */
static zl_complex coupling(const zl_lanczos *l, const zl_block_factors *factors, int64_t i,
                           int64_t j) {
    const int64_t block = l->layout.block, count = l->step * block;
    const zl_complex *diagonal = factors->c + count - block;
    if (i >= 2 * block)
        return 0;
    return i >= block ? factors->r[i - block + j * block]
                      : (diagonal[i + j * count] + conj(diagonal[j + i * count])) / 2;
}

static void record(zl_lanczos *l, const zl_block_factors *factors) {
    zl_lane *lane = &l->lanes[0];
    const int each = rows_each(&l->layout);
    for (int j = 0; j < lane->width; j++)
        for (int i = j; i <= j + lane->width; i++) {
            const zl_complex entry = coupling(l, factors, i / each, j / each);
            lane->band[(lane->rows + j) * (lane->width + 1) + i - j] = i % each == j % each
                                                                           ? creal(entry)
                                                                       : i % each ? cimag(entry)
                                                                                  : -cimag(entry);
        }
    lane->rows += lane->width;
}

/* Raises the norm to that of the products, and returns the largest overlap that a Hermitian A would
 * not have given. */
static double inspect_overlaps(const zl_lanczos *l, const zl_block_factors *factors) {
    const int64_t block = l->layout.block, count = l->step * block, own = count - block;
    double defect = 0;
    for (int64_t j = 0; j < block; j++) {
        const zl_complex *c = factors->c + j * count;
        double square = 0;
        for (int64_t i = 0; i < count; i++) {
            square += zl_abs2(c[i]);
            if (i >= own || i < own - block)
                defect =
                    fmax(defect, zl_abs2(c[i] - (i >= own ? coupling(l, factors, i - own, j) : 0)));
        }
        for (int64_t i = 0; i <= j; i++)
            square += zl_abs2(factors->r[i + j * block]);
        l->matrix->norm = fmax(l->matrix->norm, sqrt(square));
    }
    return sqrt(defect);
}

zolo_status zl_kept_step(zl_lanczos *l) {
    zl_matrix *m = l->matrix;
    zl_lane *lane = &l->lanes[0];
    const int block = l->layout.block;
    const void *current = block_at(l, l->step);
    ZL_TRY(zl_examine_step(m, l->step, block, current, m->space.n));
    ZL_TRY(zl_matrix_apply(m, block, current, block_at(l, ++l->step)));
    zl_block_factors factors;
    ZL_TRY(orthonormalise(l, m->norm, &factors));
    const double defect = inspect_overlaps(l, &factors);
    record(l, &factors);
    /* A block's products may all be far shorter than its largest Ritz value. */
    const zl_projection t = zl_lane_projection(lane);
    while (block > 1 && (l->step < 8 || l->step % 8 == 0) &&
           zl_ritz_count(&t, 1.5 * m->norm) - zl_ritz_count(&t, -1.5 * m->norm) < t.k &&
           m->norm > 0)
        m->norm *= 1.5;
    return zl_is_opaque(m) ? zl_probe_note_defect(m, defect) : ZOLO_OK;
}

const void *zl_kept_combine(const zl_lanczos *l) {
    const zl_space *space = &l->matrix->space;
    const zl_lane *lane = &l->lanes[0];
    const int64_t count = l->step * l->layout.block, each = rows_each(&l->layout);
    for (int c = 0; c < lane->columns; c++)
        for (int64_t i = 0; i < count; i++) {
            const double *entry = lane->coefficients + i * each * lane->columns + c;
            zl_put(space->scalar, l->orthogonal.data, i + c * count,
                   zl_make(*entry, each > 1 ? entry[lane->columns] : 0));
        }
    memset(block_at(l, l->step), 0, (size_t)(lane->columns * zl_vector_bytes(space)));
    zl_thin_add(
        space,
        &(zl_thin){l->vectors.data, space->n, count, block_at(l, l->step), space->n, lane->columns},
        1, l->orthogonal.data, count);
    return block_at(l, l->step);
}
