/* Finding a gradient's pairs, and their error. */
#include "plan/gradient.h"

#include "base/status.h"

#include <inttypes.h>
#include <limits.h>
#include <math.h>
#include <string.h>

/* The sum of the terms' norms is first taken to be this many times the gradient's, or the second
 * for a function whose terms cancel. */
static const double usual_cancellation = 3, off_axis_cancellation = 24;
/* Until the spectrum is known, the poles reach this far below the norm and this far above. */
static const double guessed_range = 1e-4, guessed_top = 4;
/* They reach beyond what is known by these factors. */
static const double low_margin = 2, high_margin = 1.5;
/* A bound needs no margin, and gets a little. */
static const double bound_margin = 1.4;
enum { MOST_ATTEMPTS = 6 };

typedef struct {
    zolo_plan *plan;
    zl_sides sides;
    zl_pairs *pairs;
    zolo_pairs_fn take;
    void *ctx;
} arguments;

typedef struct {
    arguments given;
    zl_poles poles;
    double ones[ZL_MAX_POLES], zeros[ZL_MAX_POLES];
    zl_resolvents each;
    double tol;      /* for each solution */
    zl_column total; /* in units of 2^largest; its `length` is the sum of the terms' norms */
} gradient;

/* Such a plan treats the deflated modes exactly, so it has no one rational function. */
static bool keeps_own_poles(const zolo_plan *plan) {
    return plan->options.frozen && zl_plan_modes(plan) == 0 && zl_degree(&plan->function) < 0;
}

static void choose_poles(gradient *g) {
    zolo_plan *plan = g->given.plan;
    const zl_function *f = &plan->scaled;
    const zl_spectrum *known = &plan->known;
    const double epsilon = zl_epsilon(plan->matrix.space.scalar);
    double lo, hi;
    if (!zl_task_bounds(&plan->task, &lo, &hi) || isfinite(known->gap)) {
        lo = isfinite(known->gap)
                 ? known->gap
                 : fmin(guessed_range * plan->matrix.norm, zl_is_cut(f) ? f->cutoff : INFINITY);
        hi = known->hi > 0 ? fmax(known->hi, plan->matrix.norm) : guessed_top * plan->matrix.norm;
    }
    lo = fmin(lo, known->resolvent_gap);
    hi = fmax(fmax(hi, known->resolvent_hi), fmax(lo, f->cutoff));
    if (keeps_own_poles(plan))
        g->poles = plan->applied.poles;
    else
        zl_make_poles(f,
                      (zl_poles_wanted){fmax(lo, zl_numerical_zero(&plan->matrix)) / low_margin,
                                        high_margin * hi,
                                        fmax(g->tol / zl_pole_steepness(f, g->tol), epsilon / 64),
                                        plan->matrix.rounding.follows_scales},
                      &g->poles);
    for (int j = 0; j < g->poles.count; j++)
        g->ones[j] = 1;
    g->each = (zl_resolvents){
        {g->poles.count, g->poles.re, g->poles.im, g->ones, g->zeros, g->poles.off_axis},
        1 + g->poles.off_axis,
        &g->poles,
        .is_given = keeps_own_poles(plan)};
    g->each.points = zl_breakpoints(f, g->each.point);
}

static zolo_status refusal(const zolo_plan *plan, const zl_column *column) {
    const double scale = plan->matrix.scale;
    if (column->status == ZOLO_NOT_FINITE)
        return ZL_FAIL(ZOLO_NOT_FINITE, "u or v has a NaN or Inf entry");
    if (column->status == ZOLO_OUT_OF_RANGE)
        return ZL_FAIL(ZOLO_OUT_OF_RANGE, "the gradient overflows; rescale H or the vectors");
    if (column->status == ZOLO_NEGATIVE_EIGENVALUE &&
        column->eigenvalue < zl_task_negative_limit(&plan->task))
        return ZL_FAIL(ZOLO_NEGATIVE_EIGENVALUE,
                       "%s has no derivative: H has a negative eigenvalue, at or below %.4g",
                       plan->function.name, column->eigenvalue / scale);
    return zl_task_fail_derivative(&plan->task, plan->function.name,
                                   zl_numerical_zero(&plan->matrix));
}

/* It may overtake a cancellation, which must not stay pending. */
zolo_status zl_refuse_gradient(zolo_plan *plan, const zl_column *column) {
    return zl_agree(&plan->matrix.ranks, refusal(plan, column));
}

/* Starts a task on one column. Gives the error that it has beforehand, as the task has scaled it.
 */
static zolo_status begin_column(const gradient *g, int side, int64_t c, double *error) {
    const zl_sides *sides = &g->given.sides;
    zolo_plan *plan = g->given.plan;
    const void *column =
        plan->op->n > 0 ? zl_at(plan->op->scalar, sides->block[side], c * sides->ld[side]) : NULL;
    ZL_TRY(zl_plan_begin(
        plan, &(zl_request){.inputs = 1, .v = column, .is_dual = side == 0 && c < sides->given},
        zl_max(g->given.pairs->count, 1)));
    *error =
        sides->errors[side] ? ldexp(sides->errors[side][c], -plan->task.columns[0].exponent) : 0;
    return ZOLO_OK;
}

/* Poles that come out the same twice can widen no further. */
static zolo_status widen_poles(const gradient *g) {
    zl_history *history = &g->given.plan->history;
    if (history->narrow_lo == g->poles.lo && history->narrow_hi == g->poles.hi)
        return ZL_FAIL(ZOLO_OUT_OF_RANGE,
                       "the spectrum spans %.0e, which is too wide for the gradient's poles; "
                       "rescale H's variables",
                       g->each.top / g->each.gap);
    history->narrow_lo = g->poles.lo;
    history->narrow_hi = g->poles.hi;
    return zl_fall_short(ZL_POLES_TOO_NARROW);
}

/* Leaves one column's solutions in the plan's results, and their outcomes in `each`. */
static zolo_status solve(gradient *g, int side, int64_t c) {
    zolo_plan *plan = g->given.plan;
    zl_resolvents *each = &g->each;
    zl_spectrum *known = &plan->known;
    double given_error;
    ZL_TRY(begin_column(g, side, c, &given_error));
    each->outcomes = plan->task.columns + 1;
    plan->task.tol = g->tol;
    plan->task.output = ZL_EACH;
    plan->task.each = each;
    given_error *= zl_metric_condition(&plan->matrix);
    ZL_TRY(zl_plan_run_each(plan, &plan->task));
    if (plan->task.columns[0].status < 0 || each->gap <= zl_numerical_zero(&plan->matrix) ||
        (zl_is_cut(&plan->scaled) && plan->scaled.cutoff == 0))
        return zl_refuse_gradient(plan, &plan->task.columns[0]);
    /* An error in the column grows by at most one over the pole's distance from the spectrum. */
    const double gap = fmin(each->gap, known->gap);
    for (int j = 0; given_error != 0 && j < g->poles.count; j++)
        each->outcomes[j].error +=
            fmin(given_error / zl_pole_separation(each, j, isfinite(gap) ? gap : 0), 1e100);
    const bool covered = each->is_given || zl_poles_cover(each);
    if (isfinite(each->gap) && (isinf(known->resolvent_gap) || !covered)) {
        known->resolvent_gap = fmin(each->gap, known->resolvent_gap);
        known->resolvent_hi =
            fmax(fmax(each->top, each->bound / bound_margin), known->resolvent_hi);
        zl_learn(known, 0, zl_deflated_subspace(plan) ? 0 : each->gap, each->top);
    }
    return covered ? ZOLO_OK : widen_poles(g);
}

static zolo_status are_equal(const gradient *g, int64_t c, bool *equal) {
    const arguments *given = &g->given;
    const zl_sides *s = &given->sides;
    const zolo_op *op = given->plan->op;
    double differs[2] = {op->n > 0 && memcmp(zl_at(op->scalar, s->block[0], c * s->ld[0]),
                                             zl_at(op->scalar, s->block[1], c * s->ld[1]),
                                             (size_t)op->n * zl_size_of(op->scalar)) != 0};
    const zolo_status status = zl_sum(&given->plan->matrix.ranks, differs, 1);
    *equal = differs[0] == 0 && !s->errors[0] && !zl_has_metric(&given->plan->matrix);
    return status;
}

/* With R v = even + i odd, A is u's (even, odd), and B is -(Re, -Im) of w (even + i odd) for v. */
static void apply_weights(const gradient *g, void *b) {
    const zl_space *space = &g->given.plan->matrix.space;
    const int each = g->each.parts;
    for (int r = 0; r < g->poles.count * each; r++) {
        const void *solutions = g->given.plan->memory.result.data;
        void *to = zl_column_of(space, b, r);
        zl_scale(space, (r % each ? 1 : -1) * g->poles.weight_re[r / each],
                 zl_column_of(space, solutions, r), to);
        if (g->poles.weight_im[r / each] != 0)
            zl_axpy(space, g->poles.weight_im[r / each], zl_column_of(space, solutions, r ^ 1), to);
    }
}

/* For a pair with the errors da and db, the change in a b* is at most |da| (|b| + |db|) + |db| (|a|
 * + |da|). This adds one of those halves. */
static void add_errors(const gradient *g, const zl_column *own, const zl_column *others,
                       zl_column *sum) {
    for (int j = 0; j < g->poles.count; j++) {
        const double factor = zl_hypot(g->poles.weight_re[j], g->poles.weight_im[j]) *
                              (others[j].length + others[j].error);
        zl_column_absorb(sum, factor, &own[j]);
        sum->length += factor * own[j].length / 2;
    }
}

/* What the pairs of the plan's function, in A's units, have to be multiplied by. */
static long double pairs_exponent(const zolo_plan *plan) {
    return plan->scaled.exponent - plan->matrix.exponent;
}

/* The change in u* A v is u* dA v, so the columns are their own pair. A function that is flat is
 * linear too, to within its variation. */
static zolo_status pair_plainly(const gradient *g, int64_t c, zl_column *sum) {
    zolo_plan *plan = g->given.plan;
    const zl_function *f = &plan->scaled;
    const double slope = f->radius > 0 ? zl_divided_difference(f, 0, 0, 0, 0) : 1;
    int slope_exponent;
    const double mantissa = frexp(slope, &slope_exponent);
    const long double exponent = slope_exponent - (f->radius > 0 ? 0 : pairs_exponent(plan));
    const double factor = mantissa * (double)zl_powl(2, exponent - floorl(exponent));
    double lengths[2], errors[2];
    *sum = (zl_column){.exponent = (int)floorl(exponent)};
    for (int side = 0; side < 2; side++) {
        ZL_TRY(begin_column(g, side, c, &errors[side]));
        if (plan->task.columns[0].status < 0)
            return zl_refuse_gradient(plan, &plan->task.columns[0]);
        zl_scale(&plan->matrix.space, side ? factor : 1, plan->task.result,
                 zl_pairs_block(g->given.pairs, &plan->matrix.space, side, c));
        lengths[side] = plan->task.columns[0].length;
        sum->exponent += plan->task.columns[0].exponent;
    }
    sum->length = fabs(factor) * lengths[0] * lengths[1];
    zl_column_add_error(sum, ZL_ROUNDING,
                        fabs(factor) *
                            (errors[0] * (lengths[1] + errors[1]) + errors[1] * lengths[0]));
    return ZOLO_OK;
}

/* `left` has room for the outcomes of u's solutions. The sum's `length` is that of the terms'
 * norms. */
static zolo_status pair_column(gradient *g, int64_t c, zl_column *left, zl_column *sum) {
    zolo_plan *plan = g->given.plan;
    const zl_pairs *pairs = g->given.pairs;
    const zl_space *space = &plan->matrix.space;
    bool equal;
    ZL_TRY(are_equal(g, c, &equal));
    ZL_TRY(solve(g, 0, c));
    const zl_space block = zl_space_of(space, space->scalar, space->n * pairs->count);
    zl_scale(&block, 1, plan->memory.result.data, zl_pairs_block(pairs, space, 0, c));
    memcpy(left, g->each.outcomes, (size_t)g->poles.count * sizeof *left);
    *sum = (zl_column){.exponent = plan->task.columns[0].exponent};
    if (!equal)
        ZL_TRY(solve(g, 1, c));
    apply_weights(g, zl_pairs_block(pairs, space, 1, c));
    add_errors(g, left, g->each.outcomes, sum);
    add_errors(g, g->each.outcomes, left, sum);
    sum->exponent += plan->task.columns[0].exponent;
    sum->error +=
        g->each.is_given
            ? 0
            : g->poles.delta * zl_pole_steepness(&plan->scaled, g->poles.delta) * sum->length;
    return ZOLO_OK;
}

/* The total stays in units of its largest column's exponent. */
static void accumulate(zl_column *total, zl_column sum) {
    if (sum.length == 0 && sum.error == 0)
        return;
    const int exponent = (int)zl_max(total->exponent, sum.exponent);
    const double old = ldexp(1, total->exponent - exponent),
                 fresh = ldexp(1, sum.exponent - exponent);
    zl_column_stretch(total, 0, old);
    total->exponent = exponent;
    total->length = old * total->length + fresh * sum.length;
    zl_column_absorb(total, fresh, &sum);
}

static zolo_status find_pairs(gradient *g) {
    zolo_plan *plan = g->given.plan;
    zl_matrix *m = &plan->matrix;
    zl_pairs *pairs = g->given.pairs;
    zl_column *total = &g->total;
    if (pairs->plain < pairs->ncols)
        choose_poles(g);
    pairs->count = zl_result_count(&g->each);
    ZL_TRY(zl_agree(&m->ranks, zl_pairs_reserve(pairs, plan)));
    ZL_TRY(zl_agree(&m->ranks, zl_reserve(&plan->heap, &plan->memory.shifts,
                                          g->poles.count * (double)sizeof(zl_column))));
    *total = (zl_column){.exponent = INT_MIN / 2};
    for (int64_t c = 0; c < pairs->ncols; c++) {
        zl_column sum;
        ZL_TRY(c < pairs->plain ? pair_plainly(g, c, &sum)
                                : pair_column(g, c, plan->memory.shifts.data, &sum));
        pairs->exponents[c] = sum.length > 0 ? sum.exponent : INT_MIN / 2;
        accumulate(total, sum);
    }
    if (total->length == 0)
        return ZOLO_OK;
    const double rounding = zl_addition_noise(m) + zl_epsilon(m->op->scalar);
    zl_column_add_error(total, ZL_ROUNDING, rounding * total->length);
    pairs->largest = total->exponent;
    ZL_TRY(zl_pairs_norm(pairs, m, &total->norm));
    total->norm = fmax(total->norm - total->error, 0);
    return ZOLO_OK;
}

/* Tightens the solutions' tolerance, if that is what the gradient's error rests on. */
static bool tightens_tolerance(const gradient *g) {
    const zl_column *total = &g->total;
    const double tol = g->given.plan->options.tol,
                 least = zl_epsilon(g->given.plan->matrix.space.scalar);
    double lasting = 0;
    for (int cause = 0; cause < ZL_CAUSES; cause++)
        lasting += total->causes[cause];
    zl_history *history = &g->given.plan->history;
    if (total->error <= tol * total->norm || total->status != ZOLO_OK ||
        total->error < 1.5 * lasting || g->tol <= least || history->gradients >= MOST_ATTEMPTS)
        return false;
    history->gradient_tol = fmax(
        fmin(total->norm > 0 ? tol * total->norm / total->length / 6 : 1e-4 * g->tol, g->tol / 2),
        least);
    return true;
}

/* Readies what the first poles rest on: the scale, the deflated modes, and a frozen plan's own
 * poles. */
static zolo_status prepare(zolo_plan *plan, const zl_request *r, bool *is_linear) {
    zl_ritz_pairs *deflation;
    ZL_TRY(zl_plan_begin(plan, &(zl_request){.arguments = r->arguments}, 1));
    ZL_TRY(zl_plan_treat_null_space(plan, ZL_FOR_POLES));
    plan->task.output = ZL_EACH;
    ZL_TRY(zl_is_flat(&plan->task, is_linear));
    *is_linear = (*is_linear && plan->scaled.radius > 0) || zl_degree(&plan->scaled) == 1;
    if (*is_linear || r->inputs == 0)
        return ZOLO_OK;
    ZL_TRY(zl_plan_anchor(plan, &plan->task));
    if (zl_deflated_modes(plan, &plan->task) > 0)
        ZL_TRY(zl_plan_prepare_modes(
            plan, &plan->task, plan->task.tol / zl_metric_condition(&plan->matrix), &deflation));
    for (int64_t c = 0; keeps_own_poles(plan) && plan->applied.poles.count == 0 && c < r->inputs;
         c++) {
        const void *column = plan->op->n > 0 ? zl_at(plan->op->scalar, r->v, c * r->ldv) : NULL;
        ZL_TRY(zl_plan_begin(plan, &(zl_request){.inputs = 1, .v = column}, 1));
        ZL_TRY(zl_attempt_columns(plan, &plan->task));
        if (plan->task.columns[0].status < 0)
            return zl_refuse_gradient(plan, &plan->task.columns[0]);
    }
    return plan->matrix.norm == 0 && plan->matrix.global_n > 0 && plan->scaled.cutoff == 0 &&
                   zl_degree(&plan->function) < 0 && r->inputs > 0
               ? zl_refuse_gradient(plan, &(zl_column){0})
               : ZOLO_OK;
}

static zolo_status differentiate(zolo_plan *plan, const zl_request *r) {
    gradient g = {*(const arguments *)r->details};
    zl_matrix *m = &plan->matrix;
    zl_pairs *pairs = g.given.pairs;
    bool is_linear = false;
    ZL_TRY(prepare(plan, r, &is_linear));
    pairs->ncols = r->inputs * (plan->stages.products + plan->stages.repeats);
    pairs->plain = is_linear ? pairs->ncols : r->inputs * plan->stages.products;
    const bool is_flat = (m->norm == 0 && pairs->plain < pairs->ncols) ||
                         zl_degree(&plan->scaled) == 0 ||
                         (!is_linear && keeps_own_poles(plan) && plan->applied.poles.count == 0);
    const double cancellation =
        zl_needs_off_axis(&plan->scaled) ? off_axis_cancellation : usual_cancellation;
    if (plan->history.gradients++ == 0)
        plan->history.gradient_tol =
            fmax(fmin(plan->task.tol / zl_metric_condition(m), ZL_LOOSEST_TOL) /
                     (3 * cancellation * sqrt((double)pairs->ncols)),
                 zl_epsilon(m->space.scalar));
    g.tol = plan->history.gradient_tol;
    if (!is_flat && r->inputs > 0) {
        if (zl_has_stages(plan) || pairs->plain > 0)
            ZL_TRY(zl_expand_sides(plan, &g.given.sides, r->inputs, pairs->plain, g.tol));
        ZL_TRY(find_pairs(&g));
        if (tightens_tolerance(&g))
            return zl_fall_short(ZL_TERMS_CANCEL);
    }
    zl_column *outcome = plan->memory.columns.data;
    *outcome = g.total;
    outcome->relative_error = g.total.error == 0 ? 0 : fmin(g.total.error / g.total.norm, INFINITY);
    outcome->status = outcome->relative_error <= plan->options.tol ? ZOLO_OK
                      : g.total.status                             ? g.total.status
                                                                   : ZOLO_INACCURATE;
    if (g.total.length == 0) {
        pairs->ncols = pairs->count = 0;
        return ZOLO_OK;
    }
    return zl_pairs_finish(pairs, m, pairs_exponent(plan) - m->metric.exponent);
}

static zolo_status deliver(zolo_plan *plan, const zl_request *r) {
    const arguments *given = r->details;
    return zl_pairs_deliver(given->pairs, &plan->matrix, given->take, given->ctx);
}

static zolo_status check_arguments(const arguments *given, int64_t ncols) {
    if (ncols < 0)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the number of columns, %" PRId64 ", is negative", ncols);
    if (!given->take)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the pairs callback is NULL");
    ZL_TRY(zl_check_block(given->plan->op, "u", ncols, given->sides.block[0], given->sides.ld[0]));
    return zl_check_block(given->plan->op, "v", ncols, given->sides.block[1], given->sides.ld[1]);
}

zolo_status zolo_plan_gradient(zolo_plan *plan, int64_t ncols, const void *u, int64_t ldu,
                               const void *v, int64_t ldv, zolo_pairs_fn pairs, void *ctx) {
    ZL_TRY(zl_plan_check(plan));
    if (plan->stages.products > 0 && plan->options.frozen && plan->function.parameter < 1)
        return ZL_FAIL(ZOLO_UNSUPPORTED,
                       "a frozen plan has no gradient for a power above 1; unfreeze it");
    zl_pairs found = {0};
    const arguments given = {plan, {{u, v}, {ldu, ldv}, .given = ncols}, &found, pairs, ctx};
    const zolo_status status =
        zl_plan_serve(plan, &(zl_request){differentiate, deliver, check_arguments(&given, ncols),
                                          ncols, 1, v, ldv, .details = &given});
    plan->report.poles =
        found.count / (1 + (zl_needs_off_axis(&plan->function) || plan->scaled.cutoff > 0));
    return status;
}
