#include "plan/selected.h"

#include "base/status.h"
#include "factor/determinant.h"
#include "method/direct/selected_sum.h"
#include "method/eig/spectral.h"
#include "operator/scales.h"

#include <string.h>

/* A sparse matrix is taken as dense up to the first order, and may take n applies up to the second.
 * Below the third, no sampled trace is cheaper than those. */
enum { ALWAYS_DENSE = 64, FEW_COLUMNS = 2000, LEAST_SAMPLED = 100 };
static const double sampled_tolerance = 1e-3;

typedef struct {
    zl_picked picked;
    zl_selection selection;
    bool searches; /* for the chemical potential */
} job;

static bool is_accurate(const job *j) { return zl_picked_error(&j->picked, true) <= j->picked.tol; }

static zl_complex entry_of(const void *context, int64_t j, int64_t i, double *error) {
    const job *own = context;
    const zl_selection *s = &own->selection;
    const zl_space *space = &own->picked.plan->matrix.space;
    if (!s->structure)
        return zl_get(space->scalar, s->entries, j + i * space->n);
    bool is_mirrored;
    const zl_complex entry =
        zl_get(space->scalar, s->entries, zl_structure_find(s->structure, j, i, &is_mirrored));
    *error = sqrt(s->bounds[s->structure->place[i]]) * sqrt(s->bounds[s->structure->place[j]]);
    return is_mirrored ? conj(entry) : entry;
}

static long double unit_of(const job *j) {
    return ldexpl(zl_powl(2, j->selection.function.exponent),
                  -j->picked.plan->matrix.metric.exponent);
}

static void note_potential(job *j) {
    zolo_plan *plan = j->picked.plan;
    const zl_selection *s = &j->selection;
    if (!plan->options.has_states)
        return;
    /* At kT = 0 the count is whole, so a trace that is near it is exact. */
    const double miscount = fabs(s->trace - s->states) + s->trace_error;
    plan->potential = (zl_potential){
        true, true, plan->op->shift + s->centre / plan->matrix.scale,
        s->function.radius == 0 && miscount < 0.5 ? 0 : miscount / fmax(s->states, 1)};
    j->searches = false;
}

static void pick(job *j) {
    zl_picked *p = &j->picked;
    const zl_selection *s = &j->selection;
    const long double unit = zl_powl(2, s->function.exponent);
    zl_picked_clear(p);
    note_potential(j);
    if (p->wanted < ZL_DIAGONAL) {
        p->trace = unit * s->trace;
        p->error = unit * s->trace_error;
        p->size = unit * s->trace_size;
        p->floor = zl_least_trace_size(p->plan);
        return;
    }
    const zl_entries entries = {entry_of, j, unit_of(j), unit * s->function.floor,
                                s->structure ? NULL : s->entries};
    for (int64_t i = 0; i < p->plan->op->n; i++)
        zl_pick_line(p, &entries, i);
    if (!s->structure)
        p->error = entries.unit * s->error * entries.unit * s->error * p->copies;
}

static void start_selection(job *j) {
    const zolo_plan *plan = j->picked.plan;
    const bool has_potential = plan->options.has_states && plan->potential.has_value;
    j->selection = (zl_selection){
        j->picked.wanted >= ZL_DIAGONAL,
        plan->options.has_states ? plan->options.states : NAN,
        has_potential,
        has_potential ? (plan->potential.value - plan->op->shift) * plan->matrix.scale : 0,
        zl_scaled_function(plan, zl_whole_function(plan)),
        .memory = j->selection.memory};
}

static zolo_status by_determinant(job *j, bool is_sparse) {
    zolo_plan *plan = j->picked.plan;
    zl_matrix *m = &plan->matrix;
    zl_direct *direct = &plan->methods.direct;
    zl_determinant d;
    ZL_TRY(is_sparse ? zl_direct_open_sparse(direct, &plan->task) : ZOLO_OK);
    ZL_TRY(zl_log_determinant(m, is_sparse ? direct->backend->structure : NULL,
                              &plan->task.observer, &d));
    plan->report.method = ZOLO_METHOD_DIRECT;
    zl_picked_clear(&j->picked);
    j->picked.trace = d.logarithm + m->global_n * m->exponent * zl_logl(2);
    j->picked.error =
        d.error + ZL_EXTENDED_EPSILON * (fabsl(d.logarithm) + fabsl(j->picked.trace)) * 4;
    j->picked.size = fmaxl(fabsl(j->picked.trace) - j->picked.error, m->global_n);
    return ZOLO_OK;
}

/* The bounds take each rounding at its worst. Refined columns show how far below them the errors
 * are: the two with the largest bounds, and others evenly spread. */
static zolo_status calibrate(job *j) {
    enum { COLUMNS = 8, MARGIN = 4 };
    zolo_plan *plan = j->picked.plan;
    zl_selection *s = &j->selection;
    const zl_structure *structure = s->structure;
    const zl_space given = zl_space_of(&plan->matrix.space, plan->op->scalar, structure->n);
    int64_t places[COLUMNS] = {0};
    for (int64_t k = 0; k < structure->n; k++)
        if (s->bounds[k] > s->bounds[places[0]]) {
            places[1] = places[0];
            places[0] = k;
        }
    ZL_TRY(zl_reserve_within(&plan->heap, &plan->memory.staged, COLUMNS * zl_vector_bytes(&given),
                             "measuring the error"));
    void *v = memset(plan->memory.staged.data, 0, (size_t)(COLUMNS * zl_vector_bytes(&given)));
    for (int c = 0; c < COLUMNS; c++) {
        places[c] = c < 2 ? places[c] : structure->n * (2 * c - 3) / (2 * COLUMNS - 4);
        zl_put(given.scalar, v, structure->order[places[c]] + c * given.n, 1);
    }
    double errors[COLUMNS], share = 0;
    ZL_TRY(zl_columns_of_f(plan, j->picked.tol / 64, COLUMNS, v, errors));
    const long double unit = unit_of(j);
    for (int c = 0; c < COLUMNS; c++)
        for (int64_t e = structure->pattern.starts[places[c]];
             e < structure->pattern.starts[places[c] + 1]; e++) {
            const int64_t i = structure->pattern.rows[e];
            const zl_complex refined =
                zl_get(given.scalar, v, structure->order[i] + c * given.n) / (double)unit;
            const double apart = zl_abs(zl_get(structure->scalar, s->entries, e) - refined) +
                                 (double)(errors[c] / unit) / (double)(MARGIN * MARGIN);
            share = fmax(share, MARGIN * apart / (sqrt(s->bounds[i]) * sqrt(s->bounds[places[c]])));
        }
    share = fmax(share, s->pole_part);
    for (int64_t k = 0; share < 1 && k < structure->n; k++)
        s->bounds[k] *= share;
    s->trace_error *= fmin(share, 1);
    plan->report.method = ZOLO_METHOD_DIRECT;
    pick(j);
    return ZOLO_OK;
}

static zolo_status invert_once(job *j, double pole_share) {
    zolo_plan *plan = j->picked.plan;
    zolo_status status;
    /* Each of these reasons changes the function or the rounding model for good. */
    do {
        start_selection(j);
        status =
            zl_select_by_inversion(&plan->methods.direct, &plan->task, pole_share, &j->selection);
        plan->matrix.rounding.follows_scales &= (int)status != ZL_SCALED_SINGULAR;
    } while ((int)status == ZL_BELOW_ZERO || (int)status == ZL_SCALED_SINGULAR);
    ZL_TRY(status);
    if (plan->task.columns->status == ZOLO_OK)
        pick(j);
    return ZOLO_OK;
}

/* The poles' error goes with the greatest |f|, which for exp and beside a cutoff is far above most
 * entries. */
static zolo_status by_inversion(job *j) {
    zolo_plan *plan = j->picked.plan;
    zl_matrix *m = &plan->matrix;
    zl_settle_on(plan, ZOLO_METHOD_DIRECT);
    plan->route.is_settled = false;
    plan->report.method = ZOLO_METHOD_DIRECT;
    const bool followed = m->rounding.follows_scales;
    m->rounding.follows_scales =
        !zl_takes_negative(&plan->scaled) && zl_is_graded(m) && !m->rounding.has_negative_diagonal;
    const double share = plan->scaled.side != 0 || zl_is_cut(&plan->scaled) ? 1e-4 : 1.0 / 64;
    zolo_status status = invert_once(j, share);
    const double excess =
        status || plan->task.columns->status
            ? 0
            : zl_picked_error(&j->picked, false) * j->selection.pole_part / j->picked.tol;
    if (excess > 0.5 && (excess < 1e4 || !is_accurate(j)))
        status = invert_once(j, share / fmin(8 * excess, 1e8));
    m->rounding.follows_scales = followed;
    return status;
}

static bool all_parts_are_sparse(const zolo_plan *plan) {
    return zl_can_factorise_sparsely(&plan->matrix) &&
           zl_may_choose_freely(plan, ZOLO_METHOD_DIRECT) &&
           (plan->matrix.space.n > ALWAYS_DENSE || plan->options.method == ZOLO_METHOD_DIRECT) &&
           plan->matrix.norm > 0;
}

/* Whether the eigenvalues serve. Otherwise all of f(H) is quicker, or an operator's trace is
 * sampled. */
static bool takes_eigenvalues(const job *j) {
    const double sampled_products = 3000;
    const zolo_plan *plan = j->picked.plan;
    const zl_matrix *m = &plan->matrix;
    if (m->op->sum || (zl_is_single(m->space.scalar) && !j->searches) ||
        m->space.n > ZL_EIG_MAX_ORDER)
        return false;
    return j->searches ||
           (zl_may_choose_freely(plan, ZOLO_METHOD_EIG) && plan->singular.way != ZL_BY_RANK &&
            (j->picked.wanted == ZL_TRACE || zl_has_metric(m)) &&
            (!zl_is_opaque(m) || plan->options.method == ZOLO_METHOD_EIG ||
             m->space.n <= LEAST_SAMPLED ||
             zl_decomposition_cost(&plan->task) < sampled_products * zl_matrix_cost(m, 1)));
}

/* Leaves `is_final` false if the identity's columns may do better. */
static zolo_status try_factorisations(job *j, bool *is_final) {
    zolo_plan *plan = j->picked.plan;
    const zl_matrix *m = &plan->matrix;
    const bool is_stored = zl_has_exact_product(m),
               is_sparse = is_stored && all_parts_are_sparse(plan),
               is_large = m->space.n > FEW_COLUMNS;
    ZL_TRY(zl_plan_treat_null_space(plan, is_sparse ? ZL_FOR_POLES : ZL_FOR_WHOLE));
    if (j->picked.wanted == ZL_TRACE && is_stored && zl_is_logarithm(&plan->scaled) &&
        plan->singular.way == ZL_AS_IT_IS && zl_may_choose_freely(plan, ZOLO_METHOD_DIRECT) &&
        (is_sparse || m->space.n <= ZL_EIG_MAX_ORDER)) {
        ZL_TRY(by_determinant(j, is_sparse));
        *is_final = is_accurate(j) || (is_large && isfinite(j->picked.error));
        if (*is_final || !is_sparse)
            return ZOLO_OK;
    }
    if (is_sparse) {
        ZL_TRY(by_inversion(j));
        *is_final = plan->task.columns->status != ZOLO_OK || is_accurate(j) || is_large;
        const zolo_status measured = plan->task.columns->status == ZOLO_OK && !is_accurate(j) &&
                                             is_large && isfinite(j->picked.error)
                                         ? calibrate(j)
                                         : ZOLO_OK;
        return measured == ZOLO_OVER_BUDGET ? ZOLO_OK : measured;
    }
    if (!takes_eigenvalues(j))
        return ZOLO_OK;
    start_selection(j);
    plan->report.method = ZOLO_METHOD_EIG;
    ZL_TRY(zl_select_by_eigenvalues(&plan->task, &j->selection));
    pick(j);
    *is_final = is_accurate(j);
    return ZOLO_OK;
}

static zolo_status find(job *j) {
    zl_picked *p = &j->picked;
    zolo_plan *plan = p->plan;
    zl_matrix *m = &plan->matrix;
    bool is_final = m->global_n == 0;
    zl_picked_clear(p);
    const zolo_status status =
        is_final || plan->heap.lacks_blas ? ZOLO_OK : try_factorisations(j, &is_final);
    ZL_TRY(status == ZOLO_OVER_BUDGET && !j->searches &&
                   (!m->op->kind->visit_lower || m->space.n <= FEW_COLUMNS)
               ? ZOLO_OK
               : status);
    if (j->searches && !is_final)
        return ZL_FAIL(ZOLO_UNSUPPORTED,
                       "finding the shift for a number of states needs H's eigenvalues or a sparse "
                       "factorisation, which a distributed or very large operator does not allow");
    if (is_final || p->wanted == ZL_POTENTIAL)
        return ZOLO_OK;
    zl_release(&plan->heap, &j->selection.memory);
    zl_plan_release_methods(plan);
    if (p->wanted == ZL_TRACE && zl_is_opaque(m) && m->global_n > LEAST_SAMPLED) {
        p->tol = plan->options.has_tol ? p->tol : sampled_tolerance;
        ZL_TRY(zl_sample_trace(p, &is_final));
    }
    return is_final ? ZOLO_OK : zl_pick_by_columns(p);
}

static zolo_status compute(zolo_plan *plan, const zl_request *r) {
    job *j = (job *)r->details;
    zl_picked *p = &j->picked;
    ZL_TRY(zl_plan_begin(plan, &(zl_request){.arguments = r->arguments}, 1));
    if (plan->task.may_widen)
        return zl_fall_short(ZL_SINGLE_FALLS_SHORT);
    zl_column *outcome = plan->task.columns;
    *outcome = (zl_column){.pending = true};
    plan->task.ncols = 1;
    p->tol = plan->options.tol;
    /* A search that starts from its own answer ends at once, and at kT = 0 it shows the gap. */
    j->searches = plan->options.has_states;
    ZL_TRY(zl_agree(&plan->matrix.ranks, zl_picked_reserve(p)));
    ZL_TRY(find(j));
    if (outcome->status < 0)
        return ZOLO_OK;
    ZL_TRY(zl_picked_round(p));
    const double error = p->wanted == ZL_POTENTIAL ? 0 : zl_picked_error(p, true),
                 miscount = plan->options.has_states ? plan->potential.error : 0;
    p->limit = miscount > error ? "the number of states can be met no more closely" : p->limit;
    *outcome = (zl_column){.relative_error = fmax(error, miscount),
                           .status = fmax(error, miscount) <= p->tol ? ZOLO_OK : ZOLO_INACCURATE};
    return ZOLO_OK;
}

static zolo_status deliver(zolo_plan *plan, const zl_request *r) {
    const zl_picked *p = &((const job *)r->details)->picked;
    if (plan->report.status == ZOLO_INACCURATE)
        zl_explain_warning(plan->report.error, p->tol, "", p->limit);
    zl_picked_deliver(p);
    return ZOLO_OK;
}

static zolo_status serve(zolo_plan *plan, zl_wanted wanted, zolo_status arguments, void *first,
                         void *second) {
    job j = {{plan, wanted, {first, second}}};
    const zolo_status status =
        zl_plan_serve(plan, &(zl_request){compute, deliver, arguments, .outputs = 1, .details = &j,
                                          .is_selection = true});
    zl_release(&plan->heap, &j.picked.memory);
    zl_release(&plan->heap, &j.selection.memory);
    return status;
}

zolo_status zl_plan_find_potential(zolo_plan *plan) {
    plan->report.seconds = 0;
    return plan->potential.is_current && plan->op_version == zl_op_version(plan->op)
               ? ZOLO_OK
               : serve(plan, ZL_POTENTIAL, ZOLO_OK, NULL, NULL);
}

zolo_status zolo_plan_trace(zolo_plan *plan, double *trace) {
    ZL_TRY(zl_plan_check(plan));
    return serve(plan, ZL_TRACE,
                 trace ? ZOLO_OK : ZL_FAIL(ZOLO_BAD_ARGUMENT, "the pointer to the trace is NULL"),
                 trace, NULL);
}

zolo_status zolo_plan_diagonal(zolo_plan *plan, double *diagonal) {
    ZL_TRY(zl_plan_check(plan));
    return serve(plan, ZL_DIAGONAL,
                 zl_check_block(plan->op, "the diagonal", 1, diagonal, plan->op->n), diagonal,
                 NULL);
}

zolo_status zolo_plan_entries(zolo_plan *plan, void *on_h, void *on_s) {
    ZL_TRY(zl_plan_check(plan));
    if (plan->op->sum)
        return ZL_FAIL(ZOLO_UNSUPPORTED,
                       "a distributed operator has no stored entries; apply it to columns");
    if (on_s && !plan->op->parts[0])
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the operator has no metric S to give entries on");
    return serve(plan, ZL_ENTRIES,
                 zl_check_block(plan->op, "the entries", 1, on_h ? on_h : on_s, plan->op->n), on_h,
                 on_s);
}

zolo_status zolo_logdet(const zolo_op *op, double *logdet) {
    zolo_plan *plan;
    const zolo_status created = zolo_plan_create(&plan, op, ZOLO_LOG);
    if (created != ZOLO_OK)
        return op && op->sum ? zl_matrix_abstain(op, created) : created;
    const zolo_status status = zolo_plan_trace(plan, logdet);
    zolo_plan_destroy(plan);
    return status;
}
