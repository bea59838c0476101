/* Chooses the way for a null space, and places the cutoffs that depend on H. */
#include "base/status.h"
#include "operator/dense.h"
#include "operator/scales.h"
#include "plan/plan.h"

/* A sparse matrix is taken as dense up to the first order, or with uneven rows up to the second. */
enum { ALWAYS_DENSE = 100, DENSE_IF_NEEDED = 3000 };
enum { SURVEY_STEPS = 1000 };
/* A factorisation may cost this many products, beyond which CG with a cutoff is the safer guess. */
static const double products_for_factor = 2e4;
/* A cutoff lies this factor below an estimate of the least eigenvalue that it keeps. */
static const double gap_margin = 4;
/* Null vectors that are further off than this have no gap beside them. */
static const double loosest_null_vectors = 1e-8;

void zl_singular_release(zolo_plan *plan) {
    zl_release(&plan->heap, &plan->singular.memory);
    zl_null_space_release(&plan->singular.vectors, &plan->heap);
    plan->singular = (zl_singular){0};
    plan->matrix.rounding.cutoff_error = 0;
}

/* What the methods have learned belongs to the function that they had. */
static void change_way(zolo_plan *plan, zl_null_way way) {
    const zl_function before = plan->scaled;
    const bool had_vectors = plan->singular.way == ZL_BY_VECTORS;
    plan->singular.way = way;
    plan->scaled = zl_scaled_function(plan, plan->function);
    plan->matrix.rounding.zero_is_fatal = zl_fails_at_zero(&plan->scaled);
    plan->task.null = way == ZL_BY_VECTORS ? &plan->singular.vectors : NULL;
    if (before.cutoff == plan->scaled.cutoff && had_vectors == (way == ZL_BY_VECTORS))
        return;
    zl_plan_release_methods(plan);
    zl_unlearn(&plan->known);
    plan->applied = (zl_applied){0};
}

/* The extreme Ritz value converges to rounding. */
static zolo_status place_relative_cutoff(zolo_plan *plan) {
    double greatest = 0, width = 0;
    for (int side = -1;
         plan->matrix.global_n > 0 && side <= (zl_takes_negative(&plan->function) ? 1 : -1);
         side += 2) {
        zl_edge edge;
        ZL_TRY(zl_find_edge(
            &(zl_edge_search){&plan->matrix, side, 0, plan->task.limit, plan->task.observer},
            &edge));
        if (fabs(edge.outer - edge.inner) >
            64 * (zl_numerical_zero(&plan->matrix) + zl_product_noise(&plan->matrix)))
            return ZL_FAIL(ZOLO_NOT_CONVERGED, "the greatest eigenvalue, which a relative cutoff "
                                               "needs, was not found within the limit on products");
        greatest = fmax(greatest, -side * edge.inner);
        width = fmax(width, fabs(edge.outer - edge.inner));
    }
    plan->singular.relative_cutoff = fmax(plan->options.relative_cutoff * greatest, DBL_MIN);

    plan->matrix.rounding.cutoff_error =
        plan->options.relative_cutoff *
        (width + zl_product_noise(&plan->matrix) + 2 * DBL_EPSILON * greatest);
    change_way(plan, plan->singular.way);
    return ZOLO_OK;
}

/* A sparse row has few terms to round, and a large mesh has true eigenvalues not far above that, so
 * entries from single precision get a closer threshold than a dense Gram matrix's. */
static double sparse_threshold(const zl_matrix *m) {
    const double most_terms = 1024;
    return zl_rank_threshold(fmax(zl_given_epsilon(m) / 4, DBL_EPSILON),
                             fmin(m->rounding.terms, most_terms));
}

static zolo_status find_vectors(zolo_plan *plan) {
    zl_singular *s = &plan->singular;
    zl_matrix *m = &plan->matrix;
    const double tau = sparse_threshold(m),
                 allowance = plan->options.method == ZOLO_METHOD_DIRECT
                                 ? INFINITY
                                 : fmax(products_for_factor * zl_matrix_cost(m, 1), 1e9);
    const zolo_status status =
        zl_null_space_find(&s->vectors, m, tau, allowance, &plan->task.observer);
    s->by_vectors = status == ZOLO_OVER_BUDGET                ? ZL_UNFIT
                    : status                                  ? ZL_UNTRIED
                    : s->vectors.nullity == 0                 ? ZL_REGULAR
                    : s->vectors.error < loosest_null_vectors ? ZL_DEFICIENT
                                                              : ZL_UNFIT;
    if (s->by_vectors != ZL_DEFICIENT)
        zl_null_space_release(&s->vectors, &plan->heap);
    return status == ZOLO_OVER_BUDGET ? ZOLO_OK : status;
}

/* Runs a random vector, only to learn the least eigenvalue that is kept. Beside a cutoff only CG
 * sees that, and a stored matrix gives it few steps, since the direct method can refine without. */
static zolo_status survey(zolo_plan *plan, zl_output output) {
    zl_matrix *m = &plan->matrix;
    zl_column column = {.pending = true};
    zl_task child = plan->task;
    ZL_TRY(zl_agree(&m->ranks, zl_reserve(&plan->heap, &plan->memory.surveyed,
                                          2 * zl_vector_bytes(&m->space))));
    zl_randomise(&m->space, (uint64_t)m->op->rank, plan->memory.surveyed.data);
    ZL_TRY(zl_global_norm(m, plan->memory.surveyed.data, &column.length));
    child.ncols = 1;
    child.columns = &column;
    child.output = output;
    child.is_for_cg = output == ZL_SUM;
    child.limit = zl_is_opaque(m) ? child.limit : zl_min(child.limit, SURVEY_STEPS);
    child.source = (zl_source){plan->memory.surveyed.data, m->space.n, true};
    child.result = zl_column_of(&m->space, plan->memory.surveyed.data, 1);
    const zolo_status status = zl_attempt_columns(plan, &child);
    if (column.status != ZOLO_OK)
        plan->known.lo = INFINITY;
    return status;
}

/* The size that rounding is judged by. A row whose entries are s |H| may hold an eigenvalue of
 * s^2 |H|, and products with two random vectors show those sizes. */
static zolo_status find_least_scale(zolo_plan *plan, double *scale) {
    zl_matrix *m = &plan->matrix, *h = zl_part_of(m, 0).matrix;
    ZL_TRY(zl_matrix_factor_metric(m));
    ZL_TRY(zl_matrix_settle_norm(m));
    *scale = m->norm;
    if (zl_is_opaque(m))
        return ZOLO_OK;
    const zl_space both = zl_space_of(&h->space, h->space.scalar, 2 * h->space.n);
    ZL_TRY(zl_reserve(&plan->heap, &plan->memory.surveyed, 2 * zl_vector_bytes(&both)));
    ZL_TRY(zl_matrix_reserve(h, 2));
    void *x = plan->memory.surveyed.data, *y = zl_column_of(&both, x, 1);
    zl_randomise(&both, 0, x);
    ZL_TRY(zl_matrix_apply(h, 2, x, y));
    double least = INFINITY, greatest = 0;
    for (int64_t i = 0; i < h->space.n; i++) {
        const double size =
            zl_abs(zl_get(both.scalar, y, i)) + zl_abs(zl_get(both.scalar, y, i + h->space.n));
        least = size > 0 ? fmin(least, size) : least;
        greatest = fmax(greatest, size);
    }
    *scale *= least * ZL_GRADED < greatest ? zl_square(least / greatest) : 1;
    *scale /= m->metric.grading > ZL_GRADED ? m->metric.grading : 1;
    return ZOLO_OK;
}

static zolo_status place_null_cutoff(zolo_plan *plan) {
    zl_singular *s = &plan->singular;
    zl_matrix *m = &plan->matrix;
    double lowest = INFINITY, scale;
    if (s->by_rank == ZL_DEFICIENT) {
        for (int64_t j = 0; j < s->modes.rank; j++)
            lowest = fmin(lowest, s->modes.values[j]);
        s->null_cutoff = fmin(lowest, 1) / gap_margin;
        /* An eigenvalue that has to stay may really lie this far below the cutoff. */
        m->rounding.cutoff_error =
            fmax(m->rounding.cutoff_error, s->null_cutoff - fmax(zl_below_modes(&s->modes), 0));
        return ZOLO_OK;
    }
    if (s->by_vectors == ZL_DEFICIENT) {
        change_way(plan, ZL_BY_VECTORS);
        ZL_TRY(survey(plan, ZL_RANGE));
        s->null_cutoff = isfinite(plan->known.lo) ? plan->known.lo / gap_margin : 0;
        if (s->null_cutoff > 0)
            return ZOLO_OK;
    }
    ZL_TRY(find_least_scale(plan, &scale));
    const double share =
        m->norm > 0
            ? fmax(m->op->kind->visit_lower
                       ? sparse_threshold(m)
                       : zl_rank_threshold(zl_given_epsilon(m), fmin(m->rounding.terms, ZL_CHAIN)),
                   16 * fmax(zl_numerical_zero(m), zl_inexactness(m)) / m->norm)
            : 0;
    s->null_cutoff = m->norm > 0 ? fmax(share * scale, DBL_MIN) : 1;
    change_way(plan, ZL_BY_CUTOFF);
    const zolo_status status = survey(plan, ZL_SUM);
    /* Eigenvalues that the arithmetic cannot resolve may lie on either side of a cutoff below them.
     */
    const bool has_gap = scale >= m->norm / 2 && isfinite(plan->known.lo);
    s->null_cutoff = status ? 0 : fmax(s->null_cutoff, has_gap ? plan->known.lo / gap_margin : 0);
    return status;
}

bool zl_could_find_rank(const zolo_plan *plan) {
    const zl_matrix *m = &plan->matrix;
    return m->op->kind->copy && m->space.n <= ZL_EIG_MAX_ORDER && !plan->heap.lacks_blas &&
           (!m->op->kind->visit_lower || m->space.n <= DENSE_IF_NEEDED ||
            plan->task.source.is_identity || plan->options.method == ZOLO_METHOD_EIG);
}

bool zl_may_choose_freely(const zolo_plan *plan, zolo_method method) {
    const zl_options *o = &plan->options;
    return (o->method == ZOLO_METHOD_AUTO || o->method == method) && !o->frozen &&
           !o->solver.solve && plan->deflation.modes.count == 0;
}

static zolo_status examine(zolo_plan *plan, zl_null_use use) {
    zl_singular *s = &plan->singular;
    const zl_matrix *m = &plan->matrix;
    if (plan->task.may_widen)
        return zl_fall_short(ZL_SINGLE_FALLS_SHORT);
    if (zl_is_single(m->space.scalar) || !m->op->kind->copy ||
        (zl_takes_negative(&plan->function) && m->rounding.has_negative_diagonal))
        return ZOLO_OK;
    const bool prefers_dense =
        !plan->options.pseudo || use == ZL_FOR_WHOLE || use == ZL_FOR_SLOPES ||
        !zl_can_factorise_sparsely(m) || plan->options.method == ZOLO_METHOD_EIG ||
        (plan->options.method == ZOLO_METHOD_AUTO &&
         (m->space.n <= ALWAYS_DENSE || (zl_is_graded(m) && zl_could_find_rank(plan))));
    if (!prefers_dense && s->by_vectors == ZL_UNTRIED && !plan->heap.lacks_blas)
        ZL_TRY(find_vectors(plan));
    return (prefers_dense || s->by_vectors == ZL_UNFIT) &&
                   (use == ZL_FOR_SLOPES || zl_could_find_rank(plan))
               ? zl_plan_find_rank(plan, use == ZL_FOR_SLOPES)
               : ZOLO_OK;
}

zolo_status zl_plan_treat_null_space(zolo_plan *plan, zl_null_use use) {
    zl_singular *s = &plan->singular;
    const zl_function whole = zl_whole_function(plan);
    if (plan->options.relative_cutoff > 0 && s->relative_cutoff == 0)
        ZL_TRY(place_relative_cutoff(plan));
    const bool is_pseudo = plan->options.pseudo && zl_degree(&whole) < 1;
    zl_null_way way = ZL_AS_IT_IS;
    if (plan->matrix.global_n > 0 && (is_pseudo || (s->is_suspected && use <= ZL_FOR_WHOLE))) {
        ZL_TRY(examine(plan, use));
        if (s->by_rank == ZL_DEFICIENT && use != ZL_FOR_POLES &&
            (use == ZL_FOR_SLOPES || zl_may_choose_freely(plan, ZOLO_METHOD_EIG)))
            way = ZL_BY_RANK;
        else if (!is_pseudo || s->by_rank == ZL_REGULAR || s->by_vectors == ZL_REGULAR)
            way = ZL_AS_IT_IS;
        else if (s->by_vectors == ZL_DEFICIENT && use <= ZL_FOR_WHOLE &&
                 !zl_needs_off_axis(&plan->function) && !zl_has_given_cutoff(&plan->options) &&
                 zl_may_choose_freely(plan, ZOLO_METHOD_DIRECT))
            way = ZL_BY_VECTORS;
        else
            way = ZL_BY_CUTOFF;
    }
    if (way == ZL_BY_CUTOFF && s->null_cutoff == 0)
        ZL_TRY(place_null_cutoff(plan));
    if (way != ZL_AS_IT_IS || s->way != ZL_AS_IT_IS)
        change_way(plan, way);
    return ZOLO_OK;
}
