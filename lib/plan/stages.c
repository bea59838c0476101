/* Applies f in stages. Only a power beyond -1 or 1 has more than one: a positive one is some
 * products and then the rest, and a negative one is the same fraction of it several times, so that
 * one set of poles and factors serves.
 *
 * If stage i errs by e_i, and the stages after it lengthen a vector by at most g_i, the result errs
 * by at most the sum of g_i e_i. In a pencil g_i is a norm in the metric, and takes |L| |L^-1| to
 * the 2-norm. */
#include "base/status.h"
#include "plan/plan.h"

#include <math.h>

/* The extreme eigenvalues come from solves of at least this accuracy. */
static const double loosest_stage = 1e-6;
/* Until a result shows it, the g_i are taken to make this much of each error. */
static const double usual_growth = 8;

enum { MOST_REPEATS = 2 };

zl_stages zl_stages_of(double power) {
    const int count = (int)fmax(ceil(fabs(power)), 1);
    return power > 0 ? (zl_stages){power, count - 1, 1} : (zl_stages){power, 0, count};
}

/* f(0) v, where f is flat. The result starts as the scaled column. */
static void multiply_by_constant(const zl_task *task) {
    const zl_matrix *m = task->matrix;
    const double variation = zl_variation(task->function, 2 * m->norm),
                 value = zl_degree(task->function) == 0 ? 1 : zl_evaluate(task->function, 0);
    for (int64_t c = 0; c < task->ncols; c++) {
        zl_column *column = &task->columns[c];
        void *y = zl_column_of(&m->space, task->result, c);
        if (!column->pending)
            continue;
        zl_scale(&m->space, value, y, y);
        column->norm = fmax(value, task->function->floor) * column->length;
        zl_column_add_error(
            column, ZL_ROUNDING,
            (variation * zl_metric_condition(m) +
             (variation > 0 || task->function->is_anchored ? zl_addition_noise(m) : 0)) *
                column->length);
        column->pending = false;
    }
}

/* H^0 and H^1 need no method, and no sign of the spectrum. Only H^0 has to know of zero modes. */
static zolo_status run_stage(zolo_plan *plan, const zl_task *task) {
    if (zl_task_pending(task) == 0)
        return ZOLO_OK;
    if (task->products > 0)
        return zl_run_products(plan, task);
    if (task->null)
        return zl_run_beside_null_space(plan, task);
    bool is_flat;
    ZL_TRY(zl_is_flat(task, &is_flat));
    if (is_flat && (zl_plan_modes(plan) == 0 || !zl_fails_at_zero(task->function))) {
        multiply_by_constant(task);
        return ZOLO_OK;
    }
    ZL_TRY(zl_plan_anchor(plan, task));
    return zl_deflated_modes(plan, task) > 0 ? zl_run_reduced(plan, task, zl_plan_run_deflated)
                                             : zl_attempt_columns(plan, task);
}

/* Makes a result the next stage's column, and moves its error to `earlier`. */
static zolo_status pass_on(zolo_plan *plan, const zl_task *task, int64_t c, zl_column *earlier) {
    zl_matrix *m = &plan->matrix;
    zl_column *column = &task->columns[c];
    void *y = zl_column_of(&m->space, task->result, c);
    if (column->status < 0)
        return ZOLO_OK;
    double largest = zl_largest(&m->space, y);
    int exponent;
    ZL_TRY(zl_agree_exponent(&m->ranks, &largest, &exponent));
    zl_column_absorb(earlier, 1, column);
    zl_column_stretch(earlier, 0, ldexp(1, -exponent));
    earlier->error_quotient = column->error_quotient;
    void *next = zl_column_of(&m->space, plan->memory.staged.data, c);
    zl_scale(&m->space, ldexp(1, -exponent), y, next);
    *column = (zl_column){.exponent = column->exponent + exponent};
    ZL_TRY(zl_global_norm(m, next, &column->length));
    column->pending = column->length > 0;
    return ZOLO_OK;
}

/* An error may lie in modes that the columns do not meet, and a random vector meets them all. */
static zolo_status survey(zolo_plan *plan, const zl_task *task) {
    zl_matrix *m = &plan->matrix;
    zl_task child = *task;
    zl_column column = {.pending = true};
    void *x = plan->memory.staged.data;
    zl_randomise(&m->space, (uint64_t)m->op->rank, x);
    ZL_TRY(zl_global_norm(m, x, &column.length));
    child.ncols = 1;
    child.columns = &column;
    child.source = (zl_source){x, m->space.n, true};
    child.result = zl_column_of(&m->space, x, 1);
    child.tol = fmax(loosest_stage, 64 * zl_epsilon(m->space.scalar));
    const zolo_status status = run_stage(plan, &child);
    if (status == ZOLO_OK)
        plan->known.greatest_value =
            column.status < 0 || column.status == ZOLO_MATVEC_LIMIT
                ? INFINITY
                : (column.norm + 3 * column.error) * zl_metric_condition(m) / ZL_FAINTEST_SHARE;
    return status;
}

/* The least eigenvalue that f does not map to 0. */
static zolo_status find_lowest(zolo_plan *plan, const zl_task *task, double *lowest) {
    const zl_spectrum *known = &plan->known;
    double hi;
    if (!zl_task_bounds(task, lowest, &hi) || known->whole ||
        *lowest > known->lo * ZL_SPECTRUM_MARGIN) {
        if (known->greatest_value == 0 && !(known->whole && isfinite(known->lo)))
            ZL_TRY(survey(plan, task));
        *lowest = isfinite(known->lo) && isfinite(known->greatest_value)
                      ? known->lo / ZL_SPECTRUM_MARGIN
                      : 0;
    }
    const zl_subspace *modes = zl_deflated_subspace(plan);
    for (int64_t j = 0; modes && j < modes->count; j++)
        *lowest = zl_evaluate(&plan->scaled, modes->values[j]) != 0
                      ? fmin(*lowest, modes->values[j])
                      : *lowest;
    /* An eigenvalue next to the cutoff may have been dropped by mistake. */
    *lowest =
        fmax(fmin(*lowest, zl_is_cut(&plan->scaled) ? plan->scaled.cutoff + known->gap : INFINITY),
             plan->scaled.cutoff);
    return ZOLO_OK;
}

/* Of the stage that has just run. */
static zolo_status find_gain(zolo_plan *plan, const zl_task *task, double *gain) {
    const int products = task->products;
    const zl_function *f = &plan->scaled;
    double lowest;
    if (products > 0 || plan->stages.power > 0) {
        ZL_TRY(zl_matrix_settle_norm(&plan->matrix));
        const double top = ZL_SPECTRUM_MARGIN * plan->matrix.norm;
        *gain = products > 0 ? (double)zl_powl(top, products) : zl_magnitude(f, top);
        return ZOLO_OK;
    }
    ZL_TRY(find_lowest(plan, task, &lowest));
    *gain = fmin(lowest > 0 ? zl_magnitude(f, lowest) : INFINITY,
                 plan->known.greatest_value > 0 ? plan->known.greatest_value : INFINITY);
    return ZOLO_OK;
}

/* |A^r e| <= |A e|^r |e|^(1 - r) for 0 <= r <= 1, by Hoelder's inequality on the spectrum. */
static double own_gain(const zolo_plan *plan, const zl_column *earlier, double gain) {
    const zl_function *f = &plan->scaled;
    return earlier->error_quotient > 0 ? fmin(gain, zl_magnitude(f, earlier->error_quotient))
                                       : gain;
}

/* Adds the earlier stages' errors, and returns how many times too large the worst is, of those that
 * a tighter tolerance would lower. */
static double add_earlier(zolo_plan *plan, const zl_task *task, zl_stages stages,
                          const zl_column *earlier, double tol) {
    double excess = 0;
    for (int64_t c = 0; c < task->ncols; c++) {
        zl_column *column = &task->columns[c];
        const double before = column->error;
        if (column->status < 0)
            continue;
        zl_column_absorb(column, zl_metric_condition(&plan->matrix), &earlier[c]);
        /* The fraction has been rounded, and x^e is 1 + e log x. */
        const double drift = stages.repeats > 1 && isfinite(plan->known.lo)
                                 ? -stages.power * DBL_EPSILON / 2 * fabs(zl_log(plan->known.lo))
                                 : 0;
        zl_column_add_error(column, ZL_ROUNDING, drift * column->norm);
        if (column->error > tol * column->norm && column->status == ZOLO_OK && column->norm > 0)
            excess = fmax(excess, (column->error - before) / (tol * column->norm / 4));
        column->norm = fmax(column->norm - (column->error - before), 0);
        column->certified = false;
    }
    return excess;
}

zolo_status zl_run_stages(zolo_plan *plan, const zl_task *task, zl_stages stages) {
    zl_history *history = &plan->history;
    if (zl_degree(&plan->scaled) == 1)
        stages = (zl_stages){stages.power, stages.products + stages.repeats, 0, stages.error};
    const int count = (stages.products > 0) + stages.repeats;
    for (int64_t c = 0; stages.products + stages.repeats > 1 && c < task->ncols; c++)
        task->columns[c].certified = false;
    zl_task child = *task;
    child.products = stages.products;
    if ((count == 1 && stages.error == 0) || zl_task_pending(task) == 0)
        return run_stage(plan, &child);
    const double tol = task->tol, vector = zl_vector_bytes(&plan->matrix.space),
                 least = 4 * zl_epsilon(plan->matrix.space.scalar);
    zolo_status status =
        zl_reserve_within(&plan->heap, &plan->memory.staged, fmax((double)task->ncols, 2) * vector,
                          "a power beyond 1");
    ZL_TRY(zl_agree(&plan->matrix.ranks,
                    status ? status
                           : zl_reserve(&plan->heap, &plan->memory.earlier,
                                        (double)task->ncols * sizeof(zl_column))));
    zl_column *earlier = plan->memory.earlier.data;
    for (int64_t c = 0; c < task->ncols; c++)
        earlier[c] = (zl_column){.error = stages.error * task->columns[c].length};
    const double early_tol = fmax(
        fmin(tol / (usual_growth * count * zl_metric_condition(&plan->matrix)), loosest_stage) /
            fmax(history->stage_excess, 1),
        least);
    bool met = stages.repeats > 1;
    child.passes = (int)zl_max(stages.repeats, 1);
    for (int stage = 0; stage < count; stage++) {
        double gain = 0;
        child.tol = stage + 1 < count ? early_tol : tol / 2;
        for (int64_t c = 0; stage > 0 && c < task->ncols; c++) {
            met &= task->columns[c].error <= 2 * early_tol * task->columns[c].norm;
            ZL_TRY(pass_on(plan, task, c, &earlier[c]));
            child.source = (zl_source){plan->memory.staged.data, plan->matrix.space.n, true};
        }
        child.products = stage == 0 ? stages.products : 0;
        /* The products move the columns' exponents. */
        for (int64_t c = 0; c < task->ncols; c++)
            earlier[c].exponent = task->columns[c].exponent;
        ZL_TRY(run_stage(plan, &child));
        if (stage > 0 || stages.error > 0)
            ZL_TRY(find_gain(plan, &child, &gain));
        for (int64_t c = 0; c < task->ncols; c++)
            if (earlier[c].error > 0)
                zl_column_stretch(&earlier[c], 0,
                                  fmin(ldexp(own_gain(plan, &earlier[c], gain),
                                             earlier[c].exponent - task->columns[c].exponent),
                                       DBL_MAX));
    }
    const double excess = add_earlier(plan, task, stages, earlier, tol);
    if (excess <= 1 || isinf(excess) || !met || early_tol == least || plan->options.frozen ||
        history->stage_repeats++ >= MOST_REPEATS)
        return ZOLO_OK;
    history->stage_excess = fmax(history->stage_excess, 1) * 4 * excess;
    return zl_fall_short(ZL_TERMS_CANCEL);
}
