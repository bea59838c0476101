/* Pencils. With S = L L*, f(S^-1 H) = L^-* f(L^-1 H L^-*) L*. CG and the eigendecomposition see the
 * standard form. Shifted solves need only H and S themselves, so L is made when it
 * is first needed. */
#include "operator/pencil.h"

#include "base/status.h"
#include "operator/equilibrate.h"
#include "operator/hermitian.h"
#include "operator/rounding.h"
#include "operator/scales.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

/* What it can do depends on its parts, so each pencil has a table of its own. */
typedef struct {
    zolo_op base;
    zl_kind table;
} pencil_op;

/* The scratch has the three vectors that a callback's probes take, then a block. */
static int64_t probe_vectors(const zl_matrix *m) { return zl_is_opaque(m) ? 3 : 0; }

static double scratch_bytes(const zl_matrix *m, int64_t ncols) {
    return (double)(probe_vectors(m) + 2 * ncols) * zl_vector_bytes(&m->space);
}

static void transform(const zl_matrix *m, zl_triangular how, int64_t ncols, void *x) {
    pencil *parts = parts_of(m);
    zl_metric_apply(&parts->metric, how, ncols, x);
    if (parts->s.ranks.pending) { /* only a callback fails, and it runs on the calling thread */
        zl_defer((zl_ranks *)&m->ranks, parts->s.ranks.pending);
        parts->s.ranks.pending = ZOLO_OK;
    }
}

static zolo_status multiply_block(zl_matrix *m, const zl_product *p) {
    pencil *parts = parts_of(m);
    parts->h.space.threads = parts->metric.space.threads = m->space.threads;
    ZL_TRY(zl_agree(&parts->h.ranks, zl_matrix_reserve(m, p->ncols)));
    ZL_TRY(zl_matrix_reserve(&parts->h, p->ncols));
    void *x = zl_column_of(&m->space, m->scratch.data, probe_vectors(m)),
         *y = zl_column_of(&m->space, x, p->ncols);
    for (int64_t c = 0; c < p->ncols; c++)
        zl_scale(&m->space, 1, zl_at(m->space.scalar, p->x, c * p->ld),
                 zl_column_of(&m->space, x, c));
    transform(m, ZL_SOLVE_L_ADJOINT, p->ncols, x);
    ZL_TRY(zl_matrix_apply(&parts->h, p->ncols, x, y));
    transform(m, ZL_SOLVE_L, p->ncols, y);
    for (int64_t c = 0; c < p->ncols; c++)
        zl_scale(&m->space, rescaling(m) / m->scale, zl_column_of(&m->space, y, c),
                 zl_at(m->space.scalar, p->y, c * p->ld));
    return ZOLO_OK;
}

static void multiply(zl_matrix *m, const zl_product *product) {
    if (!m->ranks.pending || m->op->sum)
        zl_defer(&m->ranks, multiply_block(m, product));
    if (product->then && !m->ranks.pending)
        zl_matrix_for_rows(m, product->ncols, product->then, product->job);
}

/* Until there is a factor, S's own entries stand in for it. */
static double cost(const zl_matrix *m, int64_t ncols) {
    if (m->metric.lacks_factor)
        return zl_matrix_cost(&parts_of(m)->h, ncols) + zl_matrix_cost(&parts_of(m)->s, ncols);
    return zl_matrix_cost(&parts_of(m)->h, ncols) + 2 * zl_metric_cost(&parts_of(m)->metric, ncols);
}

/* How far the parts are from Hermitian matrices, as a share of the pencil's norm. */
static void inherit_inexactness(zl_matrix *m) {
    const pencil *parts = parts_of(m);
    const double inverse2 = zl_square(parts->metric.inverse_norm);
    m->rounding.relative_noise =
        inverse2 * (zl_inexactness(&parts->s) +
                    (m->norm > 0 ? rescaling(m) * zl_inexactness(&parts->h) / m->norm : 0));
}

static zolo_status about_metric(zolo_status status) {
    char cause[400];
    if (status != ZOLO_NOT_FINITE && status != ZOLO_NOT_HERMITIAN)
        return status;
    (void)snprintf(cause, sizeof cause, "%s", zolo_last_message());
    const bool names_h = cause[0] == 'H';
    return ZL_FAIL(status, "%s%s", names_h ? "the metric S" : "in the metric S, ", cause + names_h);
}

static void summarise(zl_matrix *m) {
    const pencil *parts = parts_of(m);
    const zl_metric *metric = &parts->metric;
    /* A product with H errs by eps |D^-1 H D^-1| |D x|, and that counts |C^-1|^(1/2) times. The
     * norm of a callback's pencil starts as |D^-1 H D^-1| / |C|, which leaves the root of C's
     * condition number. */
    m->metric.amplification = metric->s && m->metric.lacks_factor
                                  ? metric->scaled_norm * metric->scaled_inverse_norm
                                  : metric->scaled_condition;
    m->metric.roots = parts->roots.data;
    m->metric.factor_norm = metric->norm;
    m->metric.scaled_norm = metric->scaled_norm;
    m->metric.scaled_inverse_norm = metric->scaled_inverse_norm;
    m->metric.inverse_norm = metric->inverse_norm;
    const double chain = m->metric.lacks_factor ? parts->s.rounding.terms : metric->chain;
    m->rounding.terms = fmax(parts->h.rounding.terms, fmax(parts->s.rounding.terms, chain));
    m->rounding.chain = parts->h.rounding.chain + 2 * fmin(chain, ZL_HEMV_COLUMNS);
    if (!m->metric.lacks_factor)
        m->metric.assembly_cost = zl_metric_cost(metric, m->space.n) * (metric->dense ? 1 : 2);
}

static const char zero_row_advice[] = "; if that row is an eliminated boundary value, remove it "
                                      "from H and S, or put 1 on the diagonal of both";

static zolo_status take_roots(zl_matrix *m) {
    pencil *parts = parts_of(m);
    bool has_zero_row = false;
    ZL_TRY(zl_agree(&m->ranks,
                    zl_reserve(m->heap, &parts->roots, (double)m->space.n * sizeof(double))));
    if (zl_is_opaque(&parts->s))
        ZL_TRY(about_metric(zl_equilibrate(&parts->s, parts->roots.data, &has_zero_row)));
    if (has_zero_row)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT,
                       "the metric S is not positive definite: it has a row of zeros%s",
                       zero_row_advice);
    for (int64_t i = 0; !zl_is_opaque(&parts->s) && i < m->space.n; i++) {
        const double entry = zl_diagonal_at(&parts->s, i).a;
        if (!(entry > 0))
            return ZL_FAIL(ZOLO_BAD_ARGUMENT,
                           "the metric S is not positive definite: its diagonal entry %" PRId64
                           " (counting from 1) is %g%s",
                           i + 1, entry / parts->s.scale, entry == 0 ? zero_row_advice : "");
        ((double *)parts->roots.data)[i] = sqrt(entry);
    }
    m->metric.exponent = parts->s.exponent;
    m->metric.grading = parts->s.rounding.grading;
    return ZOLO_OK;
}

static zolo_status factor_metric(zl_matrix *m) {
    ZL_TRY(zl_metric_factor(&parts_of(m)->metric, &parts_of(m)->s));
    m->metric.lacks_factor = m->norm_settled = false;
    summarise(m);
    return zl_matrix_estimate_norm(m, ZL_PENCIL_NORM_STEPS, NULL);
}

typedef struct {
    double all, diagonal;
} entry_sums;

static void sum_entry(void *context, int64_t i, int64_t j, zl_complex value) {
    entry_sums *sums = context;
    sums->all += (i == j ? 1 : 2) * creal(value);
    sums->diagonal += i == j ? creal(value) : 0;
}

static void visit_part(const zl_matrix *a, zl_entry_fn visit, void *job, double factor);

/* The Rayleigh quotient of a constant vector is above the least eigenvalue, and the ratio of the
 * traces below the greatest. Beyond this between them, CG takes over a hundred steps. */
static bool is_stiff(const zl_matrix *m) {
    const double stiff_ratio = 30;
    const pencil *parts = parts_of(m);
    const double shift = ldexp(m->op->shift, parts->s.exponent - parts->h.exponent);
    entry_sums h = {0}, s = {0};
    visit_part(&parts->h, sum_entry, &h, 1);
    visit_part(&parts->s, sum_entry, &s, 1);
    const double least = h.all / s.all - shift;
    return least >= -h.diagonal / s.diagonal * DBL_EPSILON * m->global_n &&
           h.diagonal / s.diagonal - shift > stiff_ratio * least;
}

/* A factor of S that is about as full as one of H would cost as much as a shifted system's. */
static bool may_do_without_factor(const zl_matrix *m) {
    const pencil *parts = parts_of(m);
    return zl_can_factorise_sparsely(m) && !m->heap->lacks_blas &&
           2 * parts->s.op->kind->entries(&parts->s) >= parts->h.op->kind->entries(&parts->h) &&
           is_stiff(m);
}

static zolo_status inspect(zl_matrix *m, double other_bytes) {
    if (m->state.data)
        m->op->kind->forget(m);
    const zolo_status reserved = zl_reserve(m->heap, &m->state, sizeof(pencil));
    if (m->state.data)
        memset(m->state.data, 0, sizeof(pencil));
    ZL_TRY(zl_agree(&m->ranks, reserved));
    pencil *parts = parts_of(m);
    parts->h.ranks.host = parts->s.ranks.host = m->ranks.host;
    if (m->op->parts[0]->sum != m->op->sum || m->op->parts[1]->sum != m->op->sum)
        return ZL_FAIL(ZOLO_UNSUPPORTED,
                       "H and S have to be distributed alike, before their pencil is made");
    ZL_TRY(about_metric(zl_matrix_bind(&parts->s, m->op->parts[1], m->heap, other_bytes)));
    ZL_TRY(take_roots(m));
    ZL_TRY(zl_matrix_bind(&parts->h, m->op->parts[0], m->heap, other_bytes));
    m->products += parts->h.products;
    if (m->op->sum || may_do_without_factor(m))
        ZL_TRY(about_metric(zl_metric_bound(&parts->metric, &parts->s, parts->roots.data,
                                            &m->metric.lacks_factor)));
    m->metric.lacks_factor &= parts->metric.lo != parts->metric.hi; /* D itself */
    if (!m->metric.lacks_factor)
        ZL_TRY(zl_metric_factor(&parts->metric, &parts->s));
    summarise(m);
    const zolo_status status = zl_pencil_find_scale(m);
    /* A boundary penalty over a small mass is beyond single precision, though no entry is. */
    if (status == ZOLO_OUT_OF_RANGE && zl_is_single(m->space.scalar) && m->op->kind->copy) {
        ZL_TRY(zl_matrix_widen(m));
        ZL_TRY(zl_pencil_find_scale(m));
    } else {
        ZL_TRY(status);
    }
    zl_pencil_measure_scales(m);
    inherit_inexactness(m);
    return ZOLO_OK;
}

static zolo_status widen(zl_matrix *m) {
    ZL_TRY(zl_matrix_widen(&parts_of(m)->h));
    ZL_TRY(zl_matrix_widen(&parts_of(m)->s));
    if (!m->metric.lacks_factor)
        ZL_TRY(zl_metric_factor(&parts_of(m)->metric, &parts_of(m)->s));
    summarise(m);
    inherit_inexactness(m);
    return ZOLO_OK;
}

static void forget(zl_matrix *m) {
    zl_matrix_forget(&parts_of(m)->h);
    zl_matrix_forget(&parts_of(m)->s);
    zl_release(m->heap, &parts_of(m)->metric.memory);
    zl_release(m->heap, &parts_of(m)->roots);
}

static zolo_status assemble(zl_matrix *m, zolo_scalar scalar, void *a) {
    pencil *parts = parts_of(m);
    const int64_t n = m->space.n, before = parts->h.products;
    ZL_TRY(zl_matrix_assemble(&parts->h, scalar, a));
    m->products += parts->h.products - before;
    if (zl_is_opaque(m))
        zl_pencil_measure_scales(m);
    m->rounding.entries_repeat =
        parts->h.rounding.entries_repeat || parts->s.rounding.entries_repeat;
    inherit_inexactness(m);
    zl_metric_reduce(&parts->metric, a);
    for (int64_t j = 0; j < n; j++)
        m->space.kernels->scale(n - j, rescaling(m), zl_at(scalar, a, j * (n + 1)),
                                zl_at(scalar, a, j * (n + 1)));
    return ZOLO_OK;
}

static zolo_status measure(zl_matrix *m, const void *x) {
    pencil *parts = parts_of(m);
    const zl_kind *callback = parts->h.op->kind;
    if (!m->metric.lacks_factor)
        return callback->measure(m, x);
    ZL_TRY(callback->measure(&parts->h, x));
    ZL_TRY(callback->measure(&parts->s, x));
    inherit_inexactness(m);
    return ZOLO_OK;
}

static double metric_norm2(const zl_matrix *m, bool dual, const void *x) {
    const pencil *parts = parts_of(m);
    const double *roots = parts->roots.data;
    double sum = 0;
    for (int64_t i = 0; i < m->space.n; i++)
        sum += zl_abs2(zl_get(m->space.scalar, x, i)) * zl_square(dual ? 1 / roots[i] : roots[i]);
    return sum * zl_square(dual ? parts->metric.scaled_inverse_norm : parts->metric.scaled_norm);
}

static zolo_status probe_cost(zl_matrix *m) {
    return m->op->parts[0]->kind->probe_cost(&parts_of(m)->h);
}

static zl_part part(const zl_matrix *m, int which) {
    zl_matrix *matrix = which ? &parts_of(m)->s : &parts_of(m)->h;
    matrix->space.threads = m->space.threads;
    return (zl_part){matrix, which ? -m->shift : rescaling(m)};
}

typedef struct {
    zl_entry_fn visit;
    void *job;
    double factor;
} scaled_visit;

static void visit_scaled(void *context, int64_t i, int64_t j, zl_complex value) {
    const scaled_visit *v = context;
    v->visit(v->job, i, j, v->factor * value);
}

static void visit_part(const zl_matrix *a, zl_entry_fn visit, void *job, double factor) {
    scaled_visit v = {visit, job, factor};
    a->op->kind->visit_lower(a, visit_scaled, &v);
    for (int64_t i = 0; a->shift != 0 && i < a->space.n; i++)
        visit_scaled(&v, i, i, -a->shift);
}

static void visit_lower(const zl_matrix *m, zl_entry_fn visit, void *job) {
    visit_part(&parts_of(m)->h, visit, job, rescaling(m));
}

static void visit_metric(const zl_matrix *m, zl_entry_fn visit, void *job) {
    visit_part(&parts_of(m)->s, visit, job, 1);
}

static double entries(const zl_matrix *m) {
    const pencil *parts = parts_of(m);
    return parts->h.op->kind->entries(&parts->h) + parts->s.op->kind->entries(&parts->s) +
           (double)m->space.n;
}

static zl_kind table_for(const zl_kind *h, const zl_kind *s) {
    const bool is_sparse = h->visit_lower && s->visit_lower;
    return (zl_kind){.opaque = h->opaque,
                     .inspect = inspect,
                     .multiply = multiply,
                     .cost = cost,
                     .assemble = assemble,
                     .copy = h->copy ? widen : NULL,
                     .measure = h->measure ? measure : NULL,
                     .probe_cost = h->probe_cost ? probe_cost : NULL,
                     .scratch_bytes = scratch_bytes,
                     .entries = is_sparse ? entries : NULL,
                     .visit_lower = is_sparse ? visit_lower : NULL,
                     .visit_metric = visit_metric,
                     .transform = transform,
                     .forget = forget,
                     .part = part,
                     .factor_metric = factor_metric,
                     .metric_norm2 = metric_norm2};
}

zolo_status zolo_op_pencil(zolo_op **op, const zolo_op *h, const zolo_op *s) {
    ZL_TRY(zl_op_check_new(op, ZOLO_F64, 0));
    if (!h || !s)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the operator %s is NULL", h ? "S" : "H");
    if (s->n != h->n)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT,
                       "the metric S has order %" PRId64 ", but H has order %" PRId64, s->n, h->n);
    if (s->scalar != h->scalar)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the metric S has the scalar type %s, but H has %s",
                       zl_scalar_name(s->scalar), zl_scalar_name(h->scalar));
    if (!s->kind->list_row && !s->sum)
        return ZL_FAIL(
            ZOLO_UNSUPPORTED,
            "the metric S has to be dense or CSR, to be factorised, unless it is distributed");
    if (h->parts[0] || s->parts[0])
        return ZL_FAIL(ZOLO_UNSUPPORTED, "a pencil's H or S cannot be another pencil");
    if (h->sum != s->sum || h->rank != s->rank)
        return ZL_FAIL(ZOLO_UNSUPPORTED,
                       "H and S have to be distributed alike, or neither of them");
    const pencil_op description = {{.scalar = h->scalar,
                                    .n = h->n,
                                    .from_single = h->from_single,
                                    .parts = {h, s},
                                    .sum = h->sum,
                                    .sum_ctx = h->sum_ctx,
                                    .rank = h->rank},
                                   table_for(h->kind, s->kind)};
    ZL_TRY(zl_op_publish(op, &description.base, sizeof description));
    (*op)->kind = &((pencil_op *)*op)->table;
    return ZOLO_OK;
}
