#include "sparse/structure.h"

#include "base/status.h"
#include "kernel/parallel.h"

#include <stdlib.h>
#include <string.h>

typedef struct {
    zl_structure *structure;
    const zl_sparse_source *source;
    zl_heap *heap;
    zl_buffer starts, rows, sums;
    zl_pattern pattern; /* in the first two, and in the caller's order */
    void *values;       /* of the part whose terms are being added up */
    zolo_status status; /* of the analysis */
} builder;

static void visit_both(const builder *b, zl_entry_fn visit) {
    for (int part = 0; part <= b->source->has_metric; part++)
        b->source->visit(b->source->owner, part, visit, (void *)b);
}

/* Counts a term below the diagonal, or once there is room notes it. */
static void note_term(void *context, int64_t i, int64_t j, zl_complex value) {
    (void)value;
    const builder *b = context;
    if (i != j && b->pattern.rows)
        b->pattern.rows[--b->pattern.starts[j]] = i;
    else
        b->pattern.starts[j] += i != j;
}

static int ascending(const void *a, const void *b) {
    const int64_t x = *(const int64_t *)a, y = *(const int64_t *)b;
    return (x > y) - (x < y);
}

/* Most columns are short, and qsort's calls would then take as long as the ordering. */
static void sort(int64_t *rows, int64_t count) {
    enum { SHORT = 64 };
    if (count > SHORT)
        qsort(rows, (size_t)count, sizeof *rows, ascending);
    for (int64_t i = 1, j; count <= SHORT && i < count; i++) {
        const int64_t row = rows[i];
        for (j = i; j > 0 && rows[j - 1] > row; j--)
            rows[j] = rows[j - 1];
        rows[j] = row;
    }
}

/* The pattern of H and S together. */
static zolo_status collect(builder *b) {
    const int64_t n = b->source->n;
    ZL_TRY(zl_reserve(b->heap, &b->starts, (double)(n + 1) * sizeof(int64_t)));
    int64_t *starts = memset(b->starts.data, 0, (size_t)(n + 1) * sizeof *starts), kept = 0;
    b->pattern = (zl_pattern){n, starts};
    visit_both(b, note_term);
    for (int64_t j = 0; j <= n; j++)
        starts[j] += (j > 0 ? starts[j - 1] : 0) + (j < n);
    ZL_TRY(zl_reserve(b->heap, &b->rows, (double)starts[n] * sizeof(int64_t)));
    int64_t *rows = b->pattern.rows = b->rows.data;
    visit_both(b, note_term);
    for (int64_t j = 0; j < n; j++)
        rows[--starts[j]] = j;
    for (int64_t j = 0; j < n; j++) {
        const int64_t first = starts[j];
        sort(rows + first, starts[j + 1] - first);
        starts[j] = kept;
        for (int64_t e = first; e < starts[j + 1]; e++)
            if (e == first || rows[e] != rows[kept - 1])
                rows[kept++] = rows[e];
    }
    starts[n] = kept;
    return ZOLO_OK;
}

static void carve_nodes(zl_structure *s, int64_t rows, zl_carver *carver) {
    s->nodes = zl_carve(carver, (double)s->count, sizeof *s->nodes);
    s->rows = zl_carve(carver, (double)rows, sizeof(int32_t));
    s->node_of = zl_carve(carver, (double)s->n, sizeof(int32_t));
    s->order = zl_carve(carver, (double)s->n, sizeof(int32_t));
    s->place = zl_carve(carver, (double)s->n, sizeof(int32_t));
}

/* A wide supernode is cut into several, which share its list of rows. */
static zolo_status take_supernodes(void *owner, const zl_symbolic *given) {
    const builder *b = owner;
    zl_structure *s = b->structure;
    for (int64_t k = 0; k < given->count; k++)
        s->count += (given->first[k + 1] - given->first[k] - 1) / ZL_SUPERNODE_WIDTH + 1;
    ZL_TRY(ZL_LAY_OUT(b->heap, &s->node_memory, carve_nodes, s, given->row_starts[given->count]));
    for (int64_t e = 0; e < given->row_starts[given->count]; e++)
        s->rows[e] = (int32_t)given->rows[e];
    for (int64_t i = 0; i < s->n; i++)
        s->place[s->order[i] = (int32_t)given->order[i]] = (int32_t)i;
    zl_supernode *node = s->nodes;
    for (int64_t k = 0; k < given->count; k++)
        for (int64_t first = given->first[k]; first < given->first[k + 1];
             first += node++->columns) {
            const int64_t row_start = given->row_starts[k] + first - given->first[k];
            *node = (zl_supernode){
                (int32_t)first, (int32_t)zl_min(ZL_SUPERNODE_WIDTH, given->first[k + 1] - first),
                (int32_t)(given->row_starts[k + 1] - row_start), row_start, s->values};
            s->values += (int64_t)node->rows * node->columns;
            s->longest = zl_max(s->longest, node->rows);
            for (int64_t j = 0; j < node->columns; j++) {
                s->node_of[first + j] = (int32_t)(node - s->nodes);
                s->products += zl_square((double)(node->rows - j)) / 2;
            }
        }
    return ZOLO_OK;
}

static int64_t find(const zl_pattern *p, int64_t row, int64_t column) {
    int64_t e = p->starts[column];
    for (int64_t count = p->starts[column + 1] - e; count > 1; count -= count / 2)
        e += p->rows[e + count / 2] <= row ? count / 2 : 0;
    return e;
}

int64_t zl_structure_find(const zl_structure *structure, int64_t i, int64_t j, bool *is_mirrored) {
    const int32_t row = structure->place[i], column = structure->place[j];
    *is_mirrored = row < column;
    return find(&structure->pattern, zl_max(row, column), zl_min(row, column));
}

static void add_term(void *context, int64_t i, int64_t j, zl_complex value) {
    const builder *b = context;
    const zolo_scalar scalar = b->structure->scalar;
    const int64_t e = find(&b->pattern, i, j);
    zl_put(scalar, b->values, e, zl_get(scalar, b->values, e) + value);
}

static void *sums_of(const builder *b, int part) {
    return zl_at(b->structure->scalar, b->sums.data, part * b->pattern.starts[b->pattern.n]);
}

/* The analysis runs on one thread, the caller's. Meanwhile another adds up the terms. */
static void analyse_or_add_up(void *context, int task) {
    builder *b = context;
    if (task == 0) {
        b->status = zl_analyse_pattern(&b->pattern, b->heap, take_supernodes, b);
        return;
    }
    memset(b->sums.data, 0, (size_t)b->sums.bytes);
    for (int part = 0; part <= b->source->has_metric; part++) {
        b->values = sums_of(b, part);
        b->source->visit(b->source->owner, part, add_term, b);
    }
}

static void carve_entries(const builder *b, zl_carver *carver) {
    zl_structure *s = b->structure;
    const double count = (double)b->pattern.starts[s->n];
    s->pattern.starts = zl_carve(carver, (double)s->n + 1, sizeof(int64_t));
    s->pattern.rows = zl_carve(carver, count, sizeof(int64_t));
    s->h = zl_carve(carver, count, zl_size_of(s->scalar));
    s->s = b->source->has_metric ? zl_carve(carver, count, zl_size_of(s->scalar)) : NULL;
}

static void permute_pattern(const zl_pattern *from, const int32_t *place, const zl_pattern *to) {
    const int64_t n = from->n;
    memset(to->starts, 0, (size_t)(n + 1) * sizeof *to->starts);
    for (int64_t j = 0; j < n; j++)
        for (int64_t e = from->starts[j]; e < from->starts[j + 1]; e++)
            to->starts[zl_min(place[from->rows[e]], place[j])]++;
    for (int64_t j = 0; j < n; j++)
        to->starts[j + 1] += to->starts[j];
    for (int64_t j = 0; j < n; j++)
        for (int64_t e = from->starts[j]; e < from->starts[j + 1]; e++)
            to->rows[--to->starts[zl_min(place[from->rows[e]], place[j])]] =
                zl_max(place[from->rows[e]], place[j]);
    for (int64_t j = 0; j < n; j++)
        sort(to->rows + to->starts[j], to->starts[j + 1] - to->starts[j]);
}

static void permute_sums(const builder *b) {
    const zl_structure *s = b->structure;
    for (int64_t j = 0; j < s->n; j++)
        for (int64_t e = b->pattern.starts[j]; e < b->pattern.starts[j + 1]; e++) {
            bool is_mirrored;
            const int64_t place = zl_structure_find(s, b->pattern.rows[e], j, &is_mirrored);
            for (int part = 0; part <= (s->s != NULL); part++) {
                const zl_complex sum = zl_get(s->scalar, sums_of(b, part), e);
                zl_put(s->scalar, part ? s->s : s->h, place, is_mirrored ? conj(sum) : sum);
            }
        }
}

static zolo_status take_entries(builder *b) {
    zl_structure *s = b->structure;
    ZL_TRY(ZL_LAY_OUT(b->heap, &s->entry_memory, carve_entries, b));
    permute_pattern(&b->pattern, s->place, &s->pattern);
    permute_sums(b);
    double *sums = memset(b->starts.data, 0, (size_t)s->n * sizeof *sums);
    for (int64_t j = 0; j < s->n; j++) {
        for (int64_t e = s->pattern.starts[j]; e < s->pattern.starts[j + 1]; e++) {
            const zl_complex entry =
                zl_get(s->scalar, s->h, e) - b->source->shift * zl_metric_entry(s, e, j);
            const double size = cimag(entry) == 0 ? fabs(creal(entry)) : zl_abs(entry);
            zl_put(s->scalar, s->h, e, entry);
            sums[j] += size;
            sums[s->pattern.rows[e]] += s->pattern.rows[e] == j ? 0 : size;
        }
        s->largest_row_sum = fmax(s->largest_row_sum, sums[j]);
    }
    return ZOLO_OK;
}

static zolo_status build(builder *b) {
    ZL_TRY(collect(b));
    const double bytes = (1 + b->source->has_metric) * (double)b->pattern.starts[b->pattern.n] *
                         (double)zl_size_of(b->structure->scalar);
    ZL_TRY(zl_reserve(b->heap, &b->sums, bytes));
    if (zl_parts_for(b->source->threads, bytes) > 1)
        zl_parallel(2, analyse_or_add_up, b);
    else
        for (int task = 0; task < 2; task++)
            analyse_or_add_up(b, task);
    ZL_TRY(b->status);
    return take_entries(b);
}

zolo_status zl_structure_make(zl_structure *structure, const zl_sparse_source *source,
                              zl_heap *heap) {
    *structure =
        (zl_structure){source->n, .scalar = zl_double_of(source->scalar), .pattern = {source->n}};
    builder b = {structure, source, heap};
    const zolo_status status = build(&b);
    zl_release(heap, &b.starts);
    zl_release(heap, &b.rows);
    zl_release(heap, &b.sums);
    return status;
}

void zl_structure_release(zl_structure *structure, zl_heap *heap) {
    zl_release(heap, &structure->node_memory);
    zl_release(heap, &structure->entry_memory);
    *structure = (zl_structure){0};
}
