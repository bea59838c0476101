/* A stack of dense matrices, shared among the threads. Each thread has an operator that moves along
 * the stack, and a plan for the matrices that need one. */
#include "base/status.h"
#include "plan/plan.h"

#include <inttypes.h>
#include <math.h>
#include <omp.h>
#include <stdatomic.h>
#include <stdio.h>

typedef struct {
    zl_dense_op dense;
    zolo_op *pencil;
    zolo_plan *plan;
    zl_small_work work;
    bool is_explained; /* by the thread's message */
    /* The first matrix that failed, or else the least accurate. */
    zolo_status status;
    double error;
    int64_t worst, missed, products;
    bool certified;
    char message[400];
} worker;

typedef struct {
    zolo_plan *plan;
    const zl_dense_op *dense;
    int64_t count, stride;
    const void *e;
    void *f;
    zolo_status *statuses;
    double *errors;
    bool wants_traces; /* in place of f */

    zl_small small;
    bool may_be_small;
    worker *workers;
    int parts;
    _Atomic int64_t next; /* the first matrix that no thread has taken */
    int64_t batch;        /* that a thread takes at a time */
    double deadline;      /* of the round in hand */
} stack;

static zolo_status make_plan(const stack *s, worker *w) {
    const zolo_op *op = s->plan->op;
    if (op->parts[0] && !w->pencil) {
        ZL_TRY(zolo_op_pencil(&w->pencil, &w->dense.base, op->parts[1]));
        w->pencil->shift = op->shift;
        w->pencil->from_single = op->from_single;
    }
    ZL_TRY(zl_plan_create_like(&w->plan, s->plan));
    w->plan->op = w->pencil ? w->pencil : &w->dense.base;
    w->plan->options = s->plan->options;
    w->plan->options.progress = s->parts == 1 ? zl_forward_progress : NULL;
    w->plan->options.progress_ctx = s->plan;
    w->plan->options.budget = fmax((s->plan->heap.budget - s->plan->heap.used) / s->parts, 1);
    w->plan->low.wanted = s->plan->low.wanted;
    return ZOLO_OK;
}

static zolo_status do_matrix(const stack *s, worker *w, int64_t k, double *error) {
    const zolo_scalar scalar = s->dense->base.scalar;
    const int64_t n = s->dense->h.n;
    void *f = s->wants_traces ? zl_at(ZOLO_F64, s->f, k) : zl_at(scalar, s->f, k * n * n);
    zl_small_outcome outcome;
    w->dense.h.a = zl_at(scalar, s->dense->h.a, k * s->stride);
    w->dense.base.version++;
    w->is_explained =
        !(s->may_be_small && zl_small_matrix(&s->small, w->dense.h.a, f, n, &w->work, &outcome));
    if (!w->is_explained) {
        *error = outcome.error;
        w->certified &= !zl_has_stages(s->plan) && !outcome.is_singular;
        return outcome.error <= s->plan->options.tol ? ZOLO_OK : ZOLO_INACCURATE;
    }
    ZL_TRY(w->plan ? ZOLO_OK : make_plan(s, w));
    w->plan->potential.has_value = false;
    const zolo_status status =
        s->wants_traces
            ? zolo_plan_trace(w->plan, f)
            : zl_plan_whole(w->plan, s->e ? zl_at(scalar, s->e, k * n * n) : NULL, f, n);
    *error = w->plan->report.error;
    w->products += w->plan->report.matvecs;
    w->certified &= w->plan->report.certified;
    return status;
}

static bool is_worse(zolo_status status, double error, int64_t k, const worker *w) {
    return w->status < 0 ? status < 0 && k < w->worst
                         : status < 0 || error > w->error || (error == w->error && k < w->worst);
}

static void do_batch(const stack *s, worker *w, int64_t first) {
    for (int64_t k = first; k < zl_min(first + s->batch, s->count); k++) {
        double error = NAN;
        const zolo_status status = do_matrix(s, w, k, &error);
        if (s->statuses)
            s->statuses[k] = status;
        if (s->errors)
            s->errors[k] = error;
        w->missed += status != ZOLO_OK;
        if (!is_worse(status, error, k, w))
            continue;
        w->status = status;
        w->error = error;
        w->worst = k;
        if (status != ZOLO_OK && !w->is_explained)
            zl_explain_deficient(s->plan, error);
        if (status != ZOLO_OK)
            (void)snprintf(w->message, sizeof w->message, "%s", zolo_last_message());
    }
}

/* No result depends on which thread takes its matrix. */
static void do_part(void *context, int part) {
    stack *s = context;
    do
        do_batch(s, &s->workers[part], atomic_fetch_add(&s->next, s->batch));
    while (s->next < s->count && !s->plan->matrix.ranks.pending && omp_get_wtime() < s->deadline);
}

static void carve(stack *s, zl_carver *carver) {
    s->workers = zl_carve(carver, s->parts, sizeof(worker));
    for (int part = 0; part < s->parts; part++) {
        zl_small_work work = {0};
        if (s->may_be_small)
            zl_small_carve(&s->small, &work, carver);
        if (s->workers)
            s->workers[part] = (worker){*s->dense, .work = work, .certified = true};
    }
}

static zolo_status conclude(const stack *s) {
    zolo_report *report = &s->plan->report;
    const worker *worst = s->workers;
    int64_t missed = 0;
    report->certified = true;
    report->workspace = (int64_t)s->plan->heap.used;
    report->matvecs = 0;
    for (worker *w = s->workers; w < s->workers + s->parts; w++) {
        worst = is_worse(w->status, w->error, w->worst, worst) ? w : worst;
        missed += w->missed;
        report->matvecs += w->products;
        report->certified &= w->certified;
        report->workspace += w->plan ? (int64_t)w->plan->heap.peak : 0;
        zolo_plan_destroy(w->plan);
        zolo_op_destroy(w->pencil);
    }
    report->error = worst->error;
    if (worst->status != ZOLO_OK)
        zl_set_message("matrix %" PRId64 " of the stack (counting from 0; %" PRId64 " of %" PRId64
                       " fell short): %s",
                       worst->worst, missed, s->count, worst->message);
    return worst->status;
}

/* Between rounds of this many seconds, the progress callback has a chance to cancel. The clock is
 * read after batches of this many flops. The first round is one batch for each thread. */
static const double round_seconds = 0.05, batch_flops = 1e5;

static zolo_status run(stack *s) {
    zolo_plan *plan = s->plan;
    const double n = (double)s->dense->h.n, flops = 20 * n * n * n + 2000;
    zl_buffer memory = {0};
    zl_report_begin(plan);
    zl_plan_set_budget(plan);
    plan->report.method = plan->options.method ? plan->options.method : ZOLO_METHOD_EIG;
    s->may_be_small = !s->e && !s->wants_traces && zl_may_be_small(plan);
    s->small = s->may_be_small ? zl_plan_small(plan) : s->small;
    const bool takes_turns =
        n > ZL_SMALL_ORDER && (zl_blas_has_own_threads() || s->count < plan->host.threads);
    s->parts = takes_turns ? 1
                           : (int)zl_min(zl_parts_for(zl_thread_count(), (double)s->count * flops),
                                         zl_max(s->count, 1));
    ZL_TRY(ZL_LAY_OUT(&plan->heap, &memory, carve, s));
    plan->matrix.ranks.pending = ZOLO_OK;
    s->batch = (int64_t)ceil(batch_flops / flops);
    while (s->next < s->count && !plan->matrix.ranks.pending) {
        s->deadline = s->next > 0 ? omp_get_wtime() + round_seconds : 0;
        zl_parallel(s->parts, do_part, s);
        if (s->next < s->count)
            zl_report_progress(plan, NULL);
    }
    const int64_t end = zl_min(s->next, s->count);
    const zolo_status cancelled = plan->matrix.ranks.pending, status = conclude(s);
    plan->matrix.ranks.pending = ZOLO_OK;
    for (int64_t k = end; s->statuses && k < s->count; k++)
        s->statuses[k] = cancelled;
    for (int64_t k = end; s->errors && k < s->count; k++)
        s->errors[k] = NAN;
    zl_release(&plan->heap, &memory);
    return cancelled
               ? ZL_FAIL(cancelled,
                         "the progress callback cancelled the stack after %" PRId64 " matrices",
                         end)
               : status;
}

static zolo_status serve(stack *s) {
    zolo_plan *plan = s->plan;
    const zolo_op *op = plan->op, *h = op->parts[0] ? op->parts[0] : op;
    if (h->kind != &zl_dense_kind || plan->options.solver.solve || plan->deflation.modes.count > 0)
        return ZL_FAIL(ZOLO_UNSUPPORTED,
                       "a stack takes dense matrices, and no solver or deflation vectors");
    s->dense = (const zl_dense_op *)h;
    zl_host_enter(plan->matrix.ranks.host = &plan->host);
    plan->busy = true;
    const zolo_status status = plan->report.status = run(s);
    plan->report.seconds = omp_get_wtime() - plan->report.started;
    plan->report.error = status < 0 ? NAN : plan->report.error;
    plan->busy = false;
    zl_host_leave(&plan->host);
    return status;
}

static zolo_status check_stack(const zolo_plan *plan, int64_t count, int64_t stride,
                               const void *f) {
    ZL_TRY(zl_plan_check(plan));
    const double n = (double)plan->op->n;
    if (count < 0 || (double)count * fmax(fabs((double)stride), n * n) > ZL_MOST_ENTRIES)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT,
                       "the number of matrices, %" PRId64 ", is negative or too large", count);
    return zl_check_block(plan->op, "the results", count, f, plan->op->n);
}

zolo_status zolo_plan_stack(zolo_plan *plan, int64_t count, int64_t stride, void *f,
                            zolo_status *statuses, double *errors) {
    ZL_TRY(check_stack(plan, count, stride, f));
    return serve(&(stack){plan, NULL, count, stride, NULL, f, statuses, errors});
}

zolo_status zolo_plan_stack_traces(zolo_plan *plan, int64_t count, int64_t stride, double *traces,
                                   zolo_status *statuses, double *errors) {
    ZL_TRY(check_stack(plan, count, stride, traces));
    if (count > 0 && !traces)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the pointer to the traces is NULL");
    return serve(&(stack){plan, NULL, count, stride, NULL, traces, statuses, errors, true});
}

zolo_status zolo_plan_derivative(zolo_plan *plan, int64_t count, int64_t stride, const void *e,
                                 void *d, zolo_status *statuses, double *errors) {
    ZL_TRY(check_stack(plan, count, stride, d));
    ZL_TRY(zl_check_block(plan->op, "the directions", count, e, plan->op->n));
    if (plan->op->parts[0] || plan->op->sum || plan->deflation.modes.count > 0)
        return ZL_FAIL(ZOLO_UNSUPPORTED, "a pencil, or a plan that is distributed or deflated, has "
                                         "no whole derivative; use its gradient");
    e = e ? e : plan; /* there are no entries, but it is still a derivative */
    if (count != 1)
        return serve(&(stack){plan, NULL, count, stride, e, d, statuses, errors});
    /* The plan's own decomposition may be there already. */
    const zolo_status status = zl_plan_whole(plan, e, d, plan->op->n);
    if (statuses)
        *statuses = status;
    if (errors)
        *errors = plan->report.error;
    return status;
}
