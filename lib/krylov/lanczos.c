#include "krylov/lanczos.h"

#include "base/status.h"
#include "operator/probe.h"
#include "operator/rounding.h"

#include <inttypes.h>
#include <math.h>
#include <string.h>

/* Partial sums of one thread for one sequence, on a cache line of their own. */
enum { PARTIAL = 64 / sizeof(zl_extended) };

/* An odd number of cache lines, so that the vectors of a window spread over the cache sets. */
static int64_t leading_dimension(const zl_space *space) {
    const int64_t line = 64 / (int64_t)zl_size_of(space->scalar);
    return ((space->n + line - 1) / line | 1) * line;
}

static int64_t modes_in(const zl_subspace *deflation) { return deflation ? deflation->count : 0; }

static void carve_small(zl_lanczos *l, zl_carver *carver) {
    const zl_layout *layout = &l->layout;
    for (int i = 0; i < layout->sequences; i++) {
        l->sequences[i].lengths = zl_carve(carver, layout->window, sizeof(double));
        l->sequences[i].shares =
            zl_carve(carver, 2 * (double)modes_in(l->deflation), sizeof(double));
    }
    l->partials =
        zl_carve(carver, (double)layout->sequences * PARTIAL * l->threads, sizeof(zl_extended));
    l->sums = zl_carve(carver, (double)(layout->sequences * (3 + 2 * modes_in(l->deflation)) + 1),
                       sizeof(double));
}

static double vectors_bytes(const zl_space *space, const zl_layout *layout) {
    return (double)layout->sequences * (layout->window + layout->basis) *
           (double)leading_dimension(space) * (double)zl_size_of(space->scalar);
}

double zl_lanczos_history_bytes(const zl_layout *layout, int64_t capacity) {
    const int per_row = layout->sequences * (layout->width + 1 + layout->columns) +
                        zl_work_per_row(layout->width, layout->columns);
    return per_row * (double)(capacity + layout->width) * sizeof(double);
}

double zl_lanczos_bytes(const zl_matrix *m, const zl_subspace *deflation, const zl_layout *layout) {
    zl_lanczos unused = {NULL, (zl_subspace *)deflation, *layout, m->space.threads};
    return ZL_BYTES_OF(carve_small, &unused) + vectors_bytes(&m->space, layout) +
           zl_lanczos_history_bytes(layout, layout->capacity);
}

zolo_status zl_lanczos_resize_history(zl_lanczos *l, int64_t capacity) {
    const zl_layout *layout = &l->layout;
    const int64_t row = layout->width + 1;
    zl_buffer larger = {0};
    ZL_TRY(zl_reserve(l->matrix->heap, &larger, zl_lanczos_history_bytes(layout, capacity)));
    l->work = larger.data;
    double *next =
        l->work + zl_work_per_row(layout->width, layout->columns) * (capacity + layout->width);
    for (int i = 0; i < layout->sequences; i++, next += (row + layout->columns) * capacity) {
        zl_sequence *seq = &l->sequences[i];
        if (l->history.data) {
            memcpy(next, seq->band, (size_t)(row * seq->rows) * sizeof(double));
            memcpy(next + row * capacity, seq->trends, (size_t)seq->rows * sizeof(double));
        }
        seq->band = next;
        seq->coefficients = seq->trends =
            next + row * capacity; /* one is done with before the other */
    }
    zl_release(l->matrix->heap, &l->history);
    l->history = larger;
    l->capacity = capacity;
    return ZOLO_OK;
}

zolo_status zl_lanczos_reserve(zl_lanczos *l, zl_matrix *m, zl_subspace *deflation,
                               const zl_layout *layout) {
    *l = (zl_lanczos){m, deflation, *layout, m->space.threads, leading_dimension(&m->space)};
    ZL_TRY(ZL_LAY_OUT(m->heap, &l->small, carve_small, l));
    ZL_TRY(zl_reserve(m->heap, &l->vectors, vectors_bytes(&m->space, layout)));
    return zl_lanczos_resize_history(l, layout->capacity);
}

void zl_lanczos_release(zl_lanczos *l, zl_heap *heap) {
    zl_release(heap, &l->vectors);
    zl_release(heap, &l->history);
    zl_release(heap, &l->small);
    zl_release(heap, &l->orthogonal);
    l->layout.sequences = 0;
}

static int64_t sequence_stride(const zl_lanczos *l) {
    return (l->layout.basis + l->layout.window) * l->ld;
}

static void *slot_at(const zl_lanczos *l, int position, int64_t slot) {
    return zl_at(l->matrix->space.scalar, l->vectors.data,
                 position * sequence_stride(l) + (l->layout.basis + slot) * l->ld);
}

void *zl_lanczos_slot(const zl_lanczos *l, const zl_sequence *seq, int64_t slot) {
    return slot_at(l, seq->position, slot);
}

/* A vector that is far from unit length is stretched by a power of 2, or its product might
 * underflow with a tiny H, or overflow with a graded S. Returns its new length. */
static double stretch(const zl_lanczos *l, void *x, double length) {
    if (!isnormal(length) || (length >= 0x1p-8 && length < 0x1p16))
        return length;
    zl_scale(&l->matrix->space, ldexp(1, -ilogb(length)), x, x);
    return ldexp(length, -ilogb(length));
}

void zl_lanczos_start(zl_lanczos *l, const zl_start *start, bool replay) {
    static const double one = 1;
    l->active = start->count;
    l->step = 0;
    l->replaying = replay;
    l->projections = 0;
    l->single_from = replay ? l->single_from : INT64_MAX;
    for (int i = 0; i < start->count; i++) {
        zl_sequence *seq = &l->sequences[i];
        l->order[i] = seq->position = i;
        seq->rank = 0;
        seq->symmetry = seq->drift = 0;
        seq->rows = replay ? seq->rows : 0;
        seq->width = seq->columns = 1;
        seq->start = &one;
        memset(seq->shares, 0, (size_t)(2 * modes_in(l->deflation)) * sizeof *seq->shares);
        seq->lengths[0] =
            stretch(l, slot_at(l, i, 0), start->load(start->owner, i, slot_at(l, i, 0)));
    }
}

void zl_lanczos_retire(zl_lanczos *l, int position) {
    const int last = --l->active;
    if (position == last)
        return;
    zl_sequence *moved = &l->sequences[l->order[last]];
    for (int64_t slot = -moved->rank; slot < zl_min(l->step + 1, l->layout.window); slot++)
        zl_scale(&l->matrix->space, 1, slot_at(l, last, slot), slot_at(l, position, slot));
    l->order[position] = l->order[last];
    moved->position = position;
}

typedef struct {
    zl_lanczos *l;
    int64_t previous, current, next; /* slots */
    double a[ZL_MAX_SEQUENCES], b[ZL_MAX_SEQUENCES];
    double alpha[ZL_MAX_SEQUENCES], beta[ZL_MAX_SEQUENCES];
} step_job;

static void *rows_of(const step_job *job, int position, int64_t slot, int64_t from) {
    return zl_at(job->l->matrix->space.scalar, slot_at(job->l, position, slot), from);
}

static zl_extended *partial_sums(const zl_lanczos *l, int part, int position) {
    return l->partials + ((ptrdiff_t)part * l->active + position) * PARTIAL;
}

static void clear_partials(const zl_lanczos *l) {
    memset(l->partials, 0, (size_t)l->threads * (size_t)l->active * PARTIAL * sizeof *l->partials);
}

/* Adds the threads' sums in order, and packs them. */
static void join_partials(const zl_lanczos *l, int count) {
    for (int p = 0; p < l->active; p++)
        for (int s = 0; s < count; s++) {
            zl_extended total = 0;
            for (int part = 0; part < l->threads; part++)
                total += partial_sums(l, part, p)[s];
            l->sums[p * count + s] = (double)total;
        }
}

static void subtract_previous(void *context, int part, int64_t from, int64_t to) {
    const step_job *job = context;
    const zl_matrix *m = job->l->matrix;
    for (int p = 0; p < job->l->active; p++)
        m->space.kernels->three_term(
            to - from, m->scale * job->a[p], job->b[p], rows_of(job, p, job->current, from),
            rows_of(job, p, job->previous, from), rows_of(job, p, job->next, from),
            partial_sums(job->l, part, p));
}

static void subtract_current(void *context, int part, int64_t from, int64_t to) {
    const step_job *job = context;
    for (int p = 0; p < job->l->active; p++)
        *partial_sums(job->l, part, p) += job->l->matrix->space.kernels->axpy_norm2(
            to - from, job->a[p], rows_of(job, p, job->current, from),
            rows_of(job, p, job->next, from));
}

/* The estimated shares of the deflated modes in the current vector, or in the next. */
static double *shares_of(const zl_lanczos *l, int position, bool next) {
    return l->sequences[l->order[position]].shares + (l->step + next) % 2 * l->deflation->count;
}

/* Gives the length that each new vector needs, for the modes' share of it to be harmless. Returns
 * whether that looks unlikely. A projection comes with a second one, since a step reads two
 * vectors. */
static bool expects_lost_orthogonality(const step_job *job, double *needed) {
    const zl_lanczos *l = job->l;
    const double noise = l->step > l->single_from ? 8 * FLT_EPSILON : 0;
    bool projects = l->projections == 1;
    for (int p = 0; p < l->active; p++) {
        const double before = l->step > 1 ? l->sequences[l->order[p]].band[2 * l->step - 3] : 0;
        needed[p] =
            zl_subspace_next_overlaps(l->deflation, job->alpha[p] - l->matrix->shift, before, noise,
                                      shares_of(l, p, false), shares_of(l, p, true)) /
            zl_subspace_overlap_limit(l->deflation);
        projects |= l->step > 1 && needed[p] > before;
    }
    return projects;
}

static void normalise_overlaps(const step_job *job, bool projected) {
    zl_lanczos *l = job->l;
    l->projections = projected ? l->projections + 1 : 0;
    for (int p = 0; p < l->active; p++)
        for (int64_t j = 0; j < l->deflation->count; j++)
            shares_of(l, p, true)[j] *= projected || job->beta[p] == 0 ? 0 : 1 / job->beta[p];
}

/* Leaves each sequence's beta. Any overlaps with the deflated space share the norm's sum over
 * ranks. If removing them cancels most of the norm, the pass runs again on what is left. */
static zolo_status finish_vectors(step_job *job) {
    zl_lanczos *l = job->l;
    const zl_vectors next = {slot_at(l, 0, job->next), sequence_stride(l), l->active};
    zl_complex *parts = (zl_complex *)(l->sums + l->active);
    double needed[ZL_MAX_SEQUENCES] = {0};
    const int64_t deflated = l->deflation ? l->deflation->count : 0;
    bool projects = l->deflation && expects_lost_orthogonality(job, needed), again = true;
    for (int pass = 0; pass < 4 && again; pass++) {
        const int64_t modes = projects ? deflated : 0;
        clear_partials(l);
        zl_matrix_for_rows(l->matrix, l->active, subtract_current, job);
        join_partials(l, 1);
        if (projects)
            zl_subspace_overlaps(l->deflation, next, pass == 0, parts);
        ZL_TRY(zl_sum(&l->matrix->ranks, l->sums, l->active * (1 + 2 * modes)));
        if (projects) {
            zl_subspace_parts(l->deflation, l->active, parts);
            zl_subspace_add(l->deflation, -1, parts, next);
        }
        again = false;
        for (int p = 0; p < l->active; p++) {
            double removed = 0;
            for (int64_t j = 0; j < modes; j++)
                removed += zl_abs2(parts[j + p * modes]);
            job->beta[p] = removed > l->sums[p] ? 0 : sqrt(l->sums[p] - removed);
            job->a[p] = 0;
            again |= projects ? removed > l->sums[p] / 2 : needed[p] > job->beta[p];
        }
        projects |= again;
    }
    if (l->deflation)
        normalise_overlaps(job, projects);
    return ZOLO_OK;
}

/* For a Hermitian A, v_k . A v_k is real, and beta_(k-1) v_(k-1) . (A v_k - beta_(k-1) v_(k-1))
 * moves only by rounding from one step to the next. */
static zolo_status record(step_job *job, int position, double imaginary, double overlap) {
    zl_lanczos *l = job->l;
    zl_matrix *m = l->matrix;
    zl_sequence *seq = &l->sequences[l->order[position]];
    const int64_t i = l->step - 1;
    const double alpha = job->alpha[position] - m->shift, before = i > 0 ? seq->band[2 * i - 1] : 0;
    double beta = job->beta[position];
    if (!isfinite(alpha) || !isfinite(beta))
        return ZL_FAIL(ZOLO_NOT_FINITE, "product %" PRId64 " with H gave NaN or Inf", l->step);
    if (beta <= zl_breakdown_level(m))
        beta = 0; /* breakdown: the Krylov space is invariant */

    seq->lengths[job->next] = beta > 0 ? stretch(l, slot_at(l, position, job->next), beta) : 1;

    if (l->replaying) {
        seq->drift =
            fmax(seq->drift, fabs(alpha - seq->band[2 * i]) + fabs(beta - seq->band[2 * i + 1]));
        return ZOLO_OK;
    }
    seq->band[2 * i] = alpha;
    seq->band[2 * i + 1] = beta;
    seq->rows = l->step;
    seq->single_rows = zl_max(l->step - l->single_from, 0);
    m->norm = fmax(m->norm, sqrt(alpha * alpha + beta * beta + before * before));
    if (!zl_is_opaque(m) || m->norm == 0)
        return ZOLO_OK;
    const double moved = fabs(before * overlap - seq->symmetry) / m->norm;
    seq->symmetry = before * overlap;
    return zl_probe_note_defect(m, fmax(fabs(imaginary), moved));
}

/* A vector with runs of equal entries is v, or comes from a point source within a few steps. A
 * little later, it can only come from a space so small that any rows will show it. */
zolo_status zl_examine_step(zl_matrix *m, int64_t step, int ncols, const void *x, int64_t ld) {
    enum { WHOLE_STEPS = 3, SAMPLED_STEPS = 12, SAMPLED_ROWS = 256 };
    return step < SAMPLED_STEPS
               ? zl_matrix_examine(m, step < WHOLE_STEPS ? m->space.n : SAMPLED_ROWS, ncols, x, ld)
               : ZOLO_OK;
}

zolo_status zl_lanczos_step(zl_lanczos *l) {
    const int64_t i = l->step++, window = l->layout.window;
    step_job job;
    job.l = l;
    job.previous = zl_max(i - 1, 0) % window;
    job.current = i % window;
    job.next = (i + 1) % window;
    for (int p = 0; p < l->active; p++) {
        const zl_sequence *seq = &l->sequences[l->order[p]];
        job.a[p] = 1 / seq->lengths[job.current];
        job.b[p] = i > 0 ? -seq->band[2 * i - 1] / seq->lengths[job.previous] : 0;
    }
    if (!l->replaying)
        ZL_TRY(zl_examine_step(l->matrix, i, l->active, slot_at(l, 0, job.current),
                               sequence_stride(l)));
    clear_partials(l);
    zl_matrix_multiply(l->matrix, &(zl_product){l->active, slot_at(l, 0, job.current),
                                                slot_at(l, 0, job.next), sequence_stride(l), i % 2,
                                                subtract_previous, &job, i >= l->single_from});
    if (i == l->capacity && !l->matrix->ranks.pending)
        zl_defer(&l->matrix->ranks, zl_lanczos_resize_history(l, 2 * l->capacity));
    join_partials(l, 3);
    ZL_TRY(zl_sum(&l->matrix->ranks, l->sums, 3 * (int64_t)l->active));

    /* H's own alpha is subtracted, which takes the shift with it. */
    double imaginary[ZL_MAX_SEQUENCES], overlap[ZL_MAX_SEQUENCES];
    const int active = l->active;
    for (int p = 0; p < active; p++) {
        const double *sums = l->sums + (ptrdiff_t)3 * p, inverse_length = job.a[p];
        job.alpha[p] = sums[0] * inverse_length;
        imaginary[p] = sums[1] * inverse_length;
        overlap[p] = sums[2] / l->sequences[l->order[p]].lengths[job.previous];
        job.a[p] = -job.alpha[p] * inverse_length;
    }
    ZL_TRY(finish_vectors(&job));
    for (int p = 0; p < active; p++)
        ZL_TRY(record(&job, p, imaginary[p], overlap[p]));
    return ZOLO_OK;
}
