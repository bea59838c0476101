#include "method/cg/stream.h"

#include <math.h>
#include <string.h>

/* Bytes of each vector that one GEMM takes. A window of them stays in the L1 cache. */
enum { BLOCK_BYTES = 512 };

static void carve(zl_streams *s, const zl_space *space, const zl_layout *layout,
                  zl_carver *carver) {
    const double depth = layout->basis + layout->window, rows = s->size.outputs + layout->basis;
    for (int i = 0; i < layout->sequences; i++) {
        s->sequences[i].state = zl_carve(carver, (double)zl_max(s->size.poles, s->size.outputs),
                                         sizeof(zl_shift_state));
        s->sequences[i].coordinates =
            zl_carve(carver, (double)s->size.directions * layout->basis, sizeof(double));
    }
    s->directions = zl_carve(carver, s->size.directions * depth, sizeof(double));
    s->rows = zl_carve(carver, rows * depth, sizeof(double));
    s->typed_rows = zl_carve(carver, rows * depth, sizeof(double));
    s->importance = zl_carve(carver, s->size.directions, sizeof(double));
    s->norm2 = zl_carve(carver, s->size.directions, sizeof(double));
    s->floor2 = zl_carve(carver, s->size.directions, sizeof(double));
    s->multipliers = zl_carve(carver, layout->window, sizeof(zl_complex));
    s->gains = zl_carve(carver, layout->window, sizeof(zl_complex));
    s->blocks = zl_carve(carver, space->threads * rows, BLOCK_BYTES);
}

double zl_streams_bytes(const zl_space *space, const zl_layout *layout, zl_stream_size size) {
    return layout->basis > 0 ? ZL_BYTES_OF(carve, &(zl_streams){size}, space, layout) : 0;
}

zolo_status zl_streams_reserve(zl_streams *s, zl_matrix *m, const zl_layout *layout,
                               zl_stream_size size) {
    s->size = size;
    return layout->basis > 0 ? ZL_LAY_OUT(m->heap, &s->memory, carve, s, &m->space, layout)
                             : ZOLO_OK;
}

void zl_stream_start(zl_stream *stream, const zl_layout *layout) {
    *stream = (zl_stream){.abandoned = layout->basis == 0,
                          .state = stream->state,
                          .coordinates = stream->coordinates};
}

/* One sequence's flush. Its coordinates are those of the old basis, then of the window. */
typedef struct {
    zl_streams *s;
    const zl_lanczos *l;
    const zl_sequence *seq;
    zl_stream *stream;
    const zl_flush *flush;
    int steps;  /* since the last flush */
    int offset; /* the coordinate of the first of these steps' vectors; that one is the basis's */
    int depth, outputs, rank, parts;
    double epsilon;
} flush_job;

/* Runs shift j over the window's steps, keeping each step's l and its gain residual / d. */
static void run_shift(const flush_job *job, int j) {
    const zl_shifts *shifts = job->flush->shifts;
    zl_shift_state *state = &job->stream->state[j];
    const double *row = job->seq->band + 2 * job->stream->flushed;
    zl_extended carry_re[4] = {state->carry_re}, carry_im[4] = {state->carry_im};
    zl_complex residual = state->residual;
    for (int i = 0; i < job->steps; i++, row += 2) {
        double re[2], im[2];
        zl_ldl_row_extended(row, 1, true, zl_pole(shifts, j), carry_re, carry_im, re, im);
        job->s->multipliers[i] = zl_make(re[1], im[1]);
        job->s->gains[i] = residual * zl_make(re[0], im[0]);
        residual =
            zl_abs2(residual) > ZL_NEGLIGIBLE * ZL_NEGLIGIBLE ? -row[1] * job->s->gains[i] : 0;
    }
    /* 1 / (alpha - z) + 1 / z, without the cancellation. */
    if (shifts->vanishes_at_zero && job->stream->flushed == 0)
        job->s->gains[0] *= job->seq->band[0] * zl_reciprocal(zl_pole(shifts, j));
    *state = (zl_shift_state){*carry_re, *carry_im, residual};
}

static zl_complex old_coordinate(const flush_job *job, int j, int r) {
    const ptrdiff_t limit = job->l->layout.basis;
    const double *c = job->stream->coordinates;
    if (job->flush->shifts->off_axis)
        return zl_make(c[limit * 2 * j + r], c[limit * (2 * j + 1) + r]);
    return c[limit * j + r];
}

static void add_parts(zl_complex term, int place, double *even, double *odd) {
    even[place] += creal(term);
    if (odd)
        odd[place] += cimag(term);
}

/* Adds the window's part of shift j's solution to its row of results. */
static void add_solution(const flush_job *job, int j) {
    const zl_shifts *shifts = job->flush->shifts;
    const zl_complex weight = zl_weight(shifts, j);
    double *row = job->s->rows + (ptrdiff_t)job->flush->parts * j * job->depth;
    double *odd = job->flush->parts == 2 ? row + job->depth : NULL;
    zl_complex sum = 0;
    for (int i = job->steps - 1; i >= 0; i--) {
        sum = job->s->gains[i] - job->s->multipliers[i] * sum;
        if (i > 0 || job->stream->flushes == 0)
            add_parts(weight * sum, job->offset + i, row, odd);
    }
    for (int r = 0; r < job->seq->rank; r++)
        add_parts(weight * sum * old_coordinate(job, j, r), r, row, odd);
}

/* Writes shift j's new direction, and what an error in it could cost: the rest of its solution is
 * at most |residual| over its distance from the spectrum. */
static void add_direction(const flush_job *job, int j) {
    const zl_shifts *shifts = job->flush->shifts;
    const int width = shifts->off_axis ? 2 : 1, first = j * width;
    const double residual = zl_abs(job->stream->state[j].residual);
    const double distance = shifts->off_axis ? shifts->im[j] : -shifts->re[j];
    /* A separate solution's error is relative to its length, which is at least 1 / |A - z|. */
    const double weight = job->flush->parts ? 2 * job->l->matrix->norm + zl_abs(zl_pole(shifts, j))
                                            : zl_abs(zl_weight(shifts, j));
    double importance =
        job->flush->parts && job->flush->allowance == 0 ? 1 : weight * residual / distance;
    const bool converged = residual < job->epsilon / 1024;
    if (converged || importance < job->flush->allowance / (64.0 * shifts->count)) {
        job->stream->dropped += converged ? 0 : importance;
        job->stream->state[j].residual = importance = 0;
    }
    job->s->importance[first] = job->s->importance[first + width - 1] = importance;
    double *re = job->s->directions + (ptrdiff_t)first * job->depth;
    double *im = re + (ptrdiff_t)(width - 1) * job->depth;
    zl_complex factor = 1;
    for (int i = job->steps; i >= 0 && importance > 0; i--) {
        if (i > 0 || job->stream->flushes == 0) {
            im[job->offset + i] = cimag(factor);
            re[job->offset + i] = creal(factor);
        }
        if (i > 0)
            factor *= zl_abs2(factor) > ZL_NEGLIGIBLE ? -job->s->multipliers[i - 1] : 0;
    }
    for (int r = 0; r < job->seq->rank; r++) {
        const zl_complex coordinate = factor * old_coordinate(job, j, r);
        im[r] = cimag(coordinate);
        re[r] = creal(coordinate);
    }
}

/* Rounds the coefficients to working precision, with the vectors' lengths folded in. */
static void type_rows(const flush_job *job) {
    const zolo_scalar real = zl_real_of(job->l->matrix->space.scalar);
    const double least = sqrt(zl_least_normal(real));
    for (int row = 0; row < job->outputs + job->rank; row++)
        for (int c = 0; c < job->depth; c++) {
            const int64_t place = (int64_t)row * job->depth + c;
            const double length = c < job->seq->rank ? 1 : job->seq->lengths[c - job->seq->rank];
            const double value =
                job->s->rows[place] / length * (row < job->outputs ? job->flush->length : 1);
            zl_put(real, job->s->typed_rows, place, fabs(value) > least ? value : 0);
        }
}

/* The coefficients are real, so a complex vector is simply twice as long. */
static void multiply_part(void *context, int part) {
    const flush_job *job = context;
    const zl_space *space = &job->l->matrix->space;
    const int64_t size = (int64_t)zl_size_of(space->scalar), parts = zl_parts_of(space->scalar);
    const int64_t block = BLOCK_BYTES / size, end = zl_part_start(space->n, job->parts, part + 1);
    const int rows = job->outputs + job->rank;
    char *out = (char *)job->s->blocks + (ptrdiff_t)part * rows * BLOCK_BYTES;
    const char *in = zl_lanczos_slot(job->l, job->seq, -job->seq->rank);
    char *basis = zl_lanczos_slot(job->l, job->seq, -job->rank);
    for (int64_t from = zl_part_start(space->n, job->parts, part); from < end; from += block) {
        const int64_t count = zl_min(block, end - from);
        space->kernels->gemm(&(zl_gemm){rows, count * parts, job->depth, job->s->typed_rows,
                                        job->depth, 1, in + from * size, job->l->ld * parts, out,
                                        block * parts, 0, BLOCK_BYTES});
        for (int64_t row = 0; row < rows; row++) {
            const char *computed = out + row * BLOCK_BYTES;
            void *to = row < job->outputs
                           ? zl_at(space->scalar, job->flush->results, row * space->n + from)
                           : basis + ((row - job->outputs) * job->l->ld + from) * size;
            if (row < job->outputs && job->stream->flushes > 0)
                space->kernels->axpy(count, 1, computed, to);
            else
                space->kernels->scale(count, 1, computed, to);
        }
    }
}

void zl_stream_flush(zl_streams *s, zl_lanczos *l, int seq, const zl_flush *flush) {
    const zl_shifts *shifts = flush->shifts;
    const zl_space *space = &l->matrix->space;
    zl_stream *stream = &s->sequences[seq];
    const int directions = shifts->count * (shifts->off_axis ? 2 : 1);
    stream->abandoned |= directions > s->size.directions;
    if (stream->abandoned)
        return;
    for (int j = 0; stream->flushes == 0 && j < shifts->count; j++)
        stream->state[j] = (zl_shift_state){.residual = 1};

    /* Earlier flushes have used up their share of the allowance; this one takes less of the rest.
     */
    zl_flush share = *flush;
    share.allowance = fmax(flush->allowance - stream->dropped, 0) / (16 + stream->flushes);
    int unfinished = shifts->count;
    while (unfinished > 0 && stream->state[unfinished - 1].residual == 0)
        unfinished--;
    flush_job job = {s,
                     l,
                     &l->sequences[seq],
                     stream,
                     &share,
                     (int)(l->step - stream->flushed),
                     .outputs = flush->parts ? flush->parts * unfinished : 1,
                     .epsilon = zl_epsilon(space->scalar)};
    job.offset = stream->flushes > 0 ? job.seq->rank - 1 : 0;
    job.depth = job.offset + job.steps + !flush->last;
    memset(s->rows, 0, (size_t)job.outputs * (size_t)job.depth * sizeof(double));
    s->rows[0] = stream->flushes == 0 ? shifts->constant : 0;
    memset(s->importance, 0, (size_t)directions * sizeof(double));
    for (int j = 0; j < shifts->count; j++) {
        if (stream->state[j].residual == 0)
            continue;
        run_shift(&job, j);
        add_solution(&job, j);
        if (!flush->last)
            add_direction(&job, j);
    }
    if (!flush->last)
        job.rank = zl_compress(s, stream, directions, job.depth, l->layout.basis, share.allowance,
                               fmax(job.epsilon / 4, 2 * DBL_EPSILON),
                               s->rows + (ptrdiff_t)job.outputs * job.depth);
    stream->abandoned = job.rank < 0;
    if (stream->abandoned)
        return;
    type_rows(&job);
    job.parts = zl_parts_for(space->threads, zl_vector_bytes(space) * job.depth);
    zl_parallel(job.parts, multiply_part, &job);
    l->sequences[seq].rank = job.rank;
    stream->flushed = l->step;
    stream->flushes++;
}
