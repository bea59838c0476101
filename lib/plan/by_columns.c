/* Selected entries from the plan's products with the identity's columns. It serves every operator
 * and option, and refines as an apply does, for the cost of n applies. */
#include "base/status.h"
#include "operator/dense.h"
#include "plan/selected.h"

#include <stdio.h>
#include <string.h>

/* Of a panel; and what an operator's products may take in all, in nominal nanoseconds. */
static const double panel_bytes = 32e6, affordable_cost = 2e11;

double zl_least_trace_size(const zolo_plan *plan) {
    const zl_function *f = &plan->scaled;
    if (plan->options.has_states)
        return 1;
    return zl_is_cut(f) || plan->options.pseudo || zl_plan_modes(plan) > 0
               ? (zl_takes_cutoff(f) ? f->floor * plan->matrix.global_n : 0)
           : zl_takes_cutoff(f) && (f->floor > 0 || zl_is_step(f)) ? plan->matrix.global_n
                                                                   : 0;
}

static double length_of(const zl_space *space, const void *x) {
    const double largest = space->n > 0 ? zl_largest(space, x) : 0;
    long double square = 0;
    for (int64_t i = 0; largest > 0 && i < space->n; i++)
        square += zl_abs2(zl_get(space->scalar, x, i) / largest);
    return largest * (double)sqrtl(square);
}

/* The helper's message names a column that the caller never gave. */
static void forget_column(void) {
    const char *cause = strstr(zolo_last_message(), ": ");
    char copy[400];
    if (cause && strncmp(zolo_last_message(), "column ", 7) == 0 &&
        snprintf(copy, sizeof copy, "%s", cause + 2) > 0)
        zl_set_message("%s", copy);
}

/* A NULL v is the identity. */
zolo_status zl_helper_apply(zolo_plan *plan, double tol, int64_t ncols, const void *v, void *y,
                            double *errors) {
    const int64_t n = plan->op->n;
    ZL_TRY(zl_agree(&plan->matrix.ranks, zl_helper_prepare(plan)));
    zolo_plan *helper = plan->helper;
    helper->options.tol = fmin(fmax(tol, zl_epsilon(plan->op->scalar)), ZL_LOOSEST_TOL);
    helper->options.progress = plan->options.progress ? zl_forward_progress : NULL;
    helper->options.progress_ctx = plan;
    const zolo_status status =
        v ? zolo_plan_apply(helper, ncols, v, n, y, n) : zl_plan_whole(helper, NULL, y, n);
    plan->matrix.products += helper->report.matvecs;
    plan->heap.peak = fmax(plan->heap.peak, plan->heap.used + helper->heap.peak);
    plan->report.method = helper->report.method;
    plan->applied = helper->applied;
    if (status < 0)
        forget_column();
    ZL_TRY(zl_agree(&plan->matrix.ranks, status < 0 ? status : ZOLO_OK));
    for (int64_t c = 0; c < ncols; c++) {
        const zl_column *column = &helper->report.columns[c];
        const double own = ldexp(column->error, column->exponent),
                     relative = column->relative_error;
        errors[c] =
            v ? fmax(own, isinf(relative) ? 0 : relative * ldexp(column->norm, column->exponent))
            : relative < 0.5
                ? relative * fmax(ldexp(column->norm, column->exponent),
                                  length_of(&(zl_space){plan->op->scalar, n,
                                                        zl_kernels_for(plan->op->scalar), 1},
                                            zl_at(plan->op->scalar, y, c * n)) /
                                      (1 - relative))
                : INFINITY;
    }
    return ZOLO_OK;
}

/* The solve errs by the factor's noise times |S^-1|, and f(S^-1 H) lengthens that by at most the
 * greatest |f| times the factor's condition number. */
zolo_status zl_columns_of_f(zolo_plan *plan, double tol, int64_t ncols, void *v, double *errors) {
    zl_matrix *m = &plan->matrix;
    const zl_space given = zl_space_of(&m->space, plan->op->scalar, m->space.n);
    ZL_TRY(zl_matrix_factor_metric(m));
    ZL_TRY(zl_agree(&m->ranks,
                    zl_reserve(&plan->heap, &plan->memory.rest, zl_vector_bytes(&m->space))));
    for (int64_t c = 0; zl_has_metric(m) && c < ncols; c++) {
        void *x = plan->memory.rest.data, *column = zl_column_of(&given, v, c);
        zl_convert(given.n, 1, given.scalar, column, m->space.scalar, x);
        zl_matrix_transform(m, ZL_SOLVE_L, 1, x);
        zl_matrix_transform(m, ZL_SOLVE_L_ADJOINT, 1, x);
        zl_convert(given.n, ldexp(1, -m->metric.exponent), m->space.scalar, x, given.scalar,
                   column);
    }
    ZL_TRY(zl_helper_apply(plan, tol, ncols, v, v, errors));
    const zolo_plan *helper = plan->helper;
    const zl_function f = zl_scaled_function(helper, zl_whole_function(plan));
    const double gap = isfinite(helper->known.gap) ? helper->known.gap / 2 : zl_numerical_zero(m),
                 top = 2 * fmax(helper->known.hi, helper->matrix.norm),
                 greatest = zl_degree(&f) >= 0    ? zl_evaluate_whole(&f, top)
                            : zl_lacks_anchor(&f) ? 2
                                                  : zl_greatest(&f, gap, top);
    const long double lengths = ldexpl(zl_square(m->metric.inverse_norm), -m->metric.exponent);
    for (int64_t c = 0; zl_has_metric(m) && c < ncols; c++) {
        errors[c] += (double)((zl_transform_noise(m) + zl_epsilon(given.scalar)) *
                              zl_metric_condition(m) * greatest * zl_powl(2, f.exponent) * lengths);
    }
    return ZOLO_OK;
}

typedef struct {
    zl_picked *picked;
    zl_space space;        /* in the operator's type */
    int64_t width, offset; /* of a panel, and this rank's first row among all */
    void *block;
    double *errors, *lengths;
    const void *column;
    long double squares; /* of the columns' lengths */
} sweep;

static void carve(sweep *s, zl_carver *carver) {
    s->block = zl_carve(carver, (double)s->width * zl_vector_bytes(&s->space), 1);
    s->errors = zl_carve(carver, (double)s->width, sizeof(double));
    s->lengths = zl_carve(carver, 2 * s->picked->plan->matrix.ranks.count + 8, sizeof(double));
}

static zl_complex entry_of(const void *context, int64_t j, int64_t i, double *error) {
    (void)i;
    *error = 0;
    return zl_get(((const sweep *)context)->space.scalar, ((const sweep *)context)->column, j);
}

static zolo_status find_offset(sweep *s) {
    zl_ranks *ranks = &s->picked->plan->matrix.ranks;
    const int64_t count = (int64_t)ranks->count, rank = count > 1 ? s->picked->plan->op->rank : 0;
    memset(s->lengths, 0, 2 * (size_t)count * sizeof(double));
    if (rank >= 0 && rank < count) {
        s->lengths[rank] = (double)s->space.n;
        s->lengths[count + rank] = 1;
    }
    ZL_TRY(zl_sum(ranks, s->lengths, 2 * count));
    for (int64_t k = 0; k < count; k++) {
        if (s->lengths[count + k] != 1)
            return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the ranks have to be numbered from 0, each once");
        s->offset += k < rank ? (int64_t)s->lengths[k] : 0;
    }
    return ZOLO_OK;
}

static void pick_panel(sweep *s, int64_t first, int64_t count) {
    zl_picked *p = s->picked;
    const zl_function *f = &p->plan->helper->scaled;
    const zl_entries entries = {entry_of, s, 1,
                                f->floor > 0 ? f->floor * zl_powl(2, f->exponent) : 0};
    for (int64_t c = 0, i = first - s->offset; c < count; c++, i++) {
        s->column = zl_column_of(&s->space, s->block, c);
        if (i < 0 || i >= s->space.n)
            continue;
        if (p->wanted == ZL_TRACE) {
            const long double length = length_of(&s->space, s->column);
            p->trace += creal(zl_get(s->space.scalar, s->column, i));
            p->size += zl_has_metric(&p->plan->matrix)
                           ? 0
                           : fabs(creal(zl_get(s->space.scalar, s->column, i)));
            p->error += s->errors[c];
            s->squares += length * length;
        } else {
            zl_pick_line(p, &entries, i);
            p->error += (long double)s->errors[c] * s->errors[c] * p->copies;
        }
    }
}

static zolo_status run_panels(sweep *s, double tol, bool is_whole) {
    zl_picked *p = s->picked;
    zolo_plan *plan = p->plan;
    zl_matrix *m = &plan->matrix;
    const int64_t n = (int64_t)m->global_n, products = m->products;
    zl_picked_clear(p);
    s->squares = 0;
    for (int64_t first = 0, count; first < n; first += count) {
        /* A few columns show what all would cost. */
        count = zl_min(first == 0 && zl_is_opaque(m) && !is_whole ? zl_min(s->width, 4) : s->width,
                       n - first);
        memset(s->block, 0, (size_t)((double)count * zl_vector_bytes(&s->space)));
        for (int64_t c = 0, i = first - s->offset; c < count; c++, i++)
            if (i >= 0 && i < s->space.n)
                zl_put(s->space.scalar, s->block, i + c * s->space.n, 1);
        ZL_TRY(
            is_whole || p->wanted == ZL_TRACE
                ? zl_helper_apply(plan, tol, count, is_whole ? NULL : s->block, s->block, s->errors)
                : zl_columns_of_f(plan, tol, count, s->block, s->errors));
        pick_panel(s, first, count);
        const double forecast =
            (double)(m->products - products) / (double)count * zl_matrix_cost(m, 1) * m->global_n;
        if (first == 0 && zl_is_opaque(m) && plan->report.method == ZOLO_METHOD_CG && count < n &&
            p->wanted != ZL_TRACE && forecast > affordable_cost)
            return ZL_FAIL(ZOLO_UNSUPPORTED,
                           "from products alone this takes an apply for each of %.0f rows, or "
                           "about %.0f seconds; store H as a sparse matrix, or apply the plan to "
                           "the columns that you need",
                           m->global_n, forecast / 1e9);
    }
    double sums[5] = {(double)p->trace, (double)p->error, (double)p->size, (double)p->floor};
    ZL_TRY(zl_sum(&m->ranks, sums, 4));
    long double *own[] = {&p->trace, &p->error, &p->size, &p->floor};
    for (int k = 0; m->op->sum && k < 4; k++)
        *own[k] = sums[k];
    if (p->wanted == ZL_TRACE) {
        /* The sum of |f| is at least that of the diagonal, and the Frobenius norm. */
        p->size = fmaxl(fmaxl(fmaxl(p->size, fabsl(p->trace)),
                              zl_has_metric(m) || m->op->sum ? 0 : sqrtl(s->squares)) -
                            p->error,
                        0);
        p->floor = zl_least_trace_size(plan);
    }
    return ZOLO_OK;
}

zolo_status zl_pick_by_columns(zl_picked *p) {
    const double first_share = 1.0 / 16;
    zolo_plan *plan = p->plan;
    zl_matrix *m = &plan->matrix;
    const zolo_op *h = plan->op->parts[0] ? plan->op->parts[0] : plan->op;
    sweep s = {p, zl_space_of(&m->space, plan->op->scalar, m->space.n)};
    const double room = fmin(h->kind == &zl_dense_kind ? INFINITY : panel_bytes,
                             (plan->heap.budget - plan->heap.used) / 8);
    s.width =
        (int64_t)fmin(m->op->sum ? 4 : fmax(room / zl_vector_bytes(&s.space), 1), m->global_n);
    zl_buffer memory = {0};
    zolo_status status = zl_agree(&m->ranks, ZL_LAY_OUT(&plan->heap, &memory, carve, &s));
    status = status ? status : find_offset(&s);
    double tol = first_share * p->tol;
    const bool is_whole =
        s.width == s.space.n && !m->op->sum && (p->wanted == ZL_TRACE || !zl_has_metric(m));
    status = status ? status : run_panels(&s, tol, is_whole);
    /* The columns may be far longer than what is taken from them. */
    const double error = status ? 0 : zl_picked_error(p, true);
    if (error > p->tol && (is_whole || plan->helper->report.status == ZOLO_OK))
        status = run_panels(&s, isfinite(error) ? tol * p->tol / error / 4 : tol, false);
    zl_release(&plan->heap, &memory);
    return status;
}
