/* The sweep's second half: sequences of applies, whole matrices, stacks, derivatives, gradients
 * and selected entries on one plan, with scales up to 1e60 apart, cutoffs, null spaces and pencils.
 * The orders are small, so that every answer comes from precise.h. The environment works as in
 * test_sweep.c. */
#include "operator/matrix.h"
#include "precise.h"
#include "scaled.h"

#include <float.h>
#include <stdio.h>

typedef enum { APPLY, MATRIX, STACK, DERIVATIVE, GRADIENT, TRACE, DIAGONAL, ENTRIES, CALLS } call;
enum { CALLS_IN_A_CASE = 4, SECONDS_FOR_A_CASE = 30 };

typedef struct {
    int number;
    zolo_scalar scalar;
    int64_t n, low_modes;
    scalar_function f;
    fixture *h, *s;
    kind kind;
    zolo_method method;
    double tol, decades;
    bool is_singular, is_pseudo;
    double relative_cutoff; /* that stands for f's */
    precise *oracle;
    zolo_op *pencil;
} sequence;

typedef struct {
    call call;
    int64_t columns;
    void *u, *v;   /* n by n */
    double states; /* NaN for none */
} request;

typedef struct {
    zolo_status status;
    bool is_wrong;
    double error, reported; /* of the column that is wrong, or else of the last */
} verdict;

typedef struct {
    int calls, ok, warned, refused, wrong, worse_than_fresh;
} tally;

static scalar_function draw_function(void) {
    const double powers[] = {0.5,          -0.5,          2 * uniform() - 1,
                             1 + below(3), -1 - below(2), 8 * uniform() - 4};
    const formula which = below(3) ? SIGN_OR_POWER : (formula)(LOG + below(3));
    if (which != SIGN_OR_POWER)
        return (scalar_function){.formula = which};
    return below(5) == 0 ? (scalar_function){true} : (scalar_function){false, powers[below(6)]};
}

static fixture *draw_matrix(const sequence *c) {
    const bool is_polynomial = c->f.power >= 1 && c->f.power == floor(c->f.power),
               is_indefinite = (c->f.is_sign || c->f.formula >= EXP || is_polynomial) && below(2);
    const double kappa = log_uniform(1, is_single(c->scalar) ? 1e3 : 1e8),
                 scale = below(2) ? 1 : log_uniform(1e-6, 1e6);
    double spectrum[8];
    for (int64_t i = 0; i < c->n; i++)
        spectrum[i] = scale * log_uniform(1 / kappa, 1) * (is_indefinite && below(2) ? -1 : 1);
    fixture *h = with_spectrum(c->scalar, c->n, spectrum, below(4) ? FULLY_MIXED : below(2));
    mix_units(h, c->decades / 2, below(2) ? 0 : 2 + below(2));
    return h;
}

/* G G* with some rows of zeros. Small integers on scales that are powers of two make it exactly
 * singular; otherwise its rows are on one scale, and it is singular to within rounding. */
static fixture *draw_singular(const sequence *c, bool is_exact, int64_t *rank) {
    fixture *h = blank(c->scalar, c->n);
    wide g[8][8] = {{0}};
    *rank = below((int)c->n);
    for (int64_t i = 0, pivot = 0; i < c->n; i++) {
        const bool is_zero = c->n - i > *rank - pivot && below(4) == 0, is_sparse = below(3) == 0;
        const long double scale = ldexpl(1, (int)(1.66 * c->decades * (uniform() - 0.5)));
        for (int64_t k = 0; k < *rank && k <= pivot && !is_zero; k++)
            g[i][k] = scale * (is_exact ? 1 : 1 + uniform() / 8) *
                      (k == pivot ? 4 + below(5)
                       : is_sparse && below(2)
                           ? 0
                           : below(7) - 3 + is_complex(c->scalar) * (below(7) - 3) * I);
        pivot += !is_zero;
    }
    for (int64_t e = 0; e < c->n * c->n; e++) {
        wide entry = 0;
        for (int64_t k = 0; k < *rank; k++)
            entry += g[e % c->n][k] * conjl(g[e / c->n][k]);
        put(c->scalar, h->a, e, entry);
    }
    return h;
}

/* In a gap, far below the spectrum, or at an eigenvalue. */
static double draw_cutoff(const sequence *c) {
    const int64_t i = below((int)c->n);
    const double at = fabs(precise_eigenvalue(c->oracle, i)),
                 next = i > 0 ? fabs(precise_eigenvalue(c->oracle, i - 1)) : at * 1e-6;
    return below(10) ? log_uniform(fmin(at, next), fmax(at, next)) : at;
}

static sequence draw_sequence(int number) {
    seed((uint64_t)number + (UINT64_C(2) << 40));
    sequence c = {number, (zolo_scalar)(1 + below(4))};
    c.n = 1 + below(is_complex(c.scalar) ? 4 : 7);
    c.f = draw_function();
    c.kind = (kind)below(KINDS);
    c.method = below(2) ? ZOLO_METHOD_AUTO : (zolo_method)below(4);
    c.tol = below(2) ? default_tolerance(c.scalar)
                     : log_uniform(is_single(c.scalar) ? 1e-6 : 1e-14, 1e-3);
    c.decades = below(3) ? (is_single(c.scalar) ? 30 : 60) * pow(uniform(), 1.5) : 0;
    c.low_modes = below(12) == 0 && c.decades == 0;
    c.is_singular = number % 4 == 3 && c.f.formula < EXP;
    const bool is_exact = c.is_singular && (c.decades > 0 || below(2));
    int64_t rank = c.n;
    c.h = c.is_singular ? draw_singular(&c, is_exact, &rank) : draw_matrix(&c);
    if (below(4) == 0) {
        c.s = metric(c.scalar, c.n, (metric_shape)below(METRICS), 3, log_uniform(1, 1e3));
        mix_units(c.s, below(2) ? 0 : ((is_single(c.scalar) ? 30 : 60) - c.decades) * uniform() / 2,
                  0);
    }
    c.oracle = precise_solve(c.h, c.s);
    const bool is_indefinite = precise_eigenvalue(c.oracle, 0) < 0;
    if (c.f.formula >= EXP)
        c.f.power = draw_parameter(c.f.formula, precise_eigenvalue(c.oracle, 0),
                                   precise_eigenvalue(c.oracle, c.n - 1));
    else if (!c.is_singular && below(3) == 0 && (c.f.is_sign || !is_indefinite))
        c.f.cutoff = draw_cutoff(&c);
    const double top =
        fmax(-precise_eigenvalue(c.oracle, 0), precise_eigenvalue(c.oracle, c.n - 1));
    c.relative_cutoff = number % 4 == 2 && c.f.cutoff < top / 2 ? c.f.cutoff / top : 0;
    /* Only a callback's norm can show its null space. */
    c.kind = c.is_singular && c.kind == CALLBACK && (c.decades > 0 || c.s) ? DENSE : c.kind;
    const bool is_polynomial = c.f.power >= 1 && c.f.power == floor(c.f.power);
    c.is_pseudo = c.is_singular && (!(c.f.power > 0) || c.f.is_sign || !is_exact || below(2));
    if (c.is_singular && !is_polynomial)
        c.f.cutoff =
            rank > 0 ? precise_eigenvalue(c.oracle, c.n - rank) * (is_exact ? 1e-30 : 0.5) : 1;
    make_op(c.h, c.kind, below(VARIANTS));
    if (c.s)
        assert_ok(
            zolo_op_pencil(&c.pencil, c.h->op, make_op(c.s, (kind)below(2), below(VARIANTS))));
    return c;
}

static void *identity(const sequence *c) {
    void *v = zeros((size_t)(c->n * c->n), size_of(c->scalar));
    for (int64_t i = 0; i < c->n; i++)
        put(c->scalar, v, i * (c->n + 1), 1);
    return v;
}

/* Random entries, point sources, or entries on the scales of the rows. */
static void *draw_columns(const sequence *c, int64_t columns) {
    void *v = random_block(c->scalar, c->n * c->n);
    const int pattern = below(4), source = below((int)c->n);
    for (int64_t e = 0; e < c->n * c->n; e++) {
        const int64_t i = e % c->n;
        const long double weight = pattern == 0 ? i == (source + e / c->n) % c->n
                                   : pattern == 1
                                       ? sqrtl(cabsl(get(c->scalar, c->h->a, i * (c->n + 1))))
                                       : 1;
        put(c->scalar, v, e, (e / c->n < columns) * weight * get(c->scalar, v, e));
    }
    return v;
}

static request draw_request(const sequence *c) {
    request r = {(call)below(CALLS)};
    if ((r.call == STACK && c->kind != DENSE) || (r.call == DERIVATIVE && c->s))
        r.call = below(2) ? APPLY : GRADIENT;
    r.states = NAN;
    if (r.call >= TRACE && c->f.formula == FERMI && below(2))
        r.states = c->f.power == 0 || below(2) ? below((int)c->n + 1) : (double)c->n * uniform();
    const bool has_vectors = r.call == APPLY || r.call == GRADIENT;
    r.columns = has_vectors ? 1 + (c->n > 1 && below(4) == 0) : c->n;
    r.v = has_vectors ? draw_columns(c, r.columns) : identity(c);
    r.u = r.call == GRADIENT && below(4) == 0 ? copy_of(c->scalar, r.v, c->n * c->n)
                                              : draw_columns(c, r.columns);
    return r;
}

static zolo_plan *new_plan(const sequence *c) {
    scalar_function f = c->f;
    f.cutoff = c->is_singular || c->relative_cutoff > 0 ? 0 : f.cutoff;
    zolo_plan *plan = plan_for(c->pencil ? c->pencil : c->h->op, f, c->method, c->tol);
    assert_ok(zolo_plan_set_pseudo(plan, c->is_pseudo));
    assert_ok(zolo_plan_set_relative_cutoff(plan, c->relative_cutoff));
    assert_ok(zolo_plan_set_low_modes(plan, c->low_modes));
    return plan;
}

typedef struct {
    const sequence *c;
    wide *sum;
} pair_sum;

static int add_pairs(void *ctx, int64_t count, const void *a, int64_t lda, const void *b,
                     int64_t ldb) {
    const pair_sum *p = ctx;
    const int64_t n = p->c->n;
    for (int64_t k = 0; k < count; k++)
        for (int64_t e = 0; e < n * n; e++) {
            const wide term = get(p->c->scalar, a, e % n + k * lda) *
                              conjl(get(p->c->scalar, b, e / n + k * ldb)) / 2;
            p->sum[e] += term;
            p->sum[e / n + e % n * n] += conjl(term);
        }
    return 0;
}

static zolo_status make_call(const sequence *c, zolo_plan *plan, const request *r, wide *got) {
    const int64_t n = c->n;
    pair_sum sum = {c, got};
    if (r->call == GRADIENT)
        return zolo_plan_gradient(plan, r->columns, r->u, n, r->v, n, add_pairs, &sum);
    void *y = zeros((size_t)(2 * n * n), size_of(c->scalar));
    const zolo_status status = r->call == APPLY ? zolo_plan_apply(plan, r->columns, r->v, n, y, n)
                               : r->call == MATRIX ? zolo_plan_matrix(plan, y, n)
                               : r->call == STACK
                                   ? zolo_plan_stack(plan, 2, 0, y, NULL, NULL)
                                   : zolo_plan_derivative(plan, 1, 0, r->u, y, NULL, NULL);
    for (int64_t e = 0; e < n * n; e++)
        got[e] = get(c->scalar, y, e + (r->call == STACK) * n * n);
    free(y);
    return status;
}

/* Relative to an answer of 0, any error is endless. */
static double distance(int64_t count, const wide *got, const wide *exact, long double floor) {
    long double error = 0, norm = 0;
    for (int64_t e = 0; e < count; e++) {
        error = hypotl(error, cabsl(got[e] - exact[e]));
        norm = hypotl(norm, cabsl(exact[e]));
    }
    return error == 0 ? 0 : isnan(error) ? NAN : (double)fminl(error / fmaxl(norm, floor), DBL_MAX);
}

/* Only the scales, a cutoff or a null space can be in the way. */
static bool may_refuse(const sequence *c, zolo_status status) {
    const bool is_plain = c->decades == 0 && !c->s && c->f.cutoff == 0 &&
                          (c->f.formula ? c->f.formula == LOG : fabs(c->f.power) <= 1);
    return !is_plain && (status == ZOLO_SINGULAR || status == ZOLO_OUT_OF_RANGE);
}

/* Appends the entries of F that the operator stores, in the order of its values. */
static int64_t list_stored(const zolo_op *op, const wide *f, wide *to) {
    const zl_csr *a = op->kind->arrays ? op->kind->arrays(op) : NULL;
    for (int64_t i = 0; i < op->n; i++)
        for (int64_t e = a ? zl_csr_start(a, i) : i * op->n;
             e < (a ? zl_csr_start(a, i + 1) : (i + 1) * op->n); e++)
            to[e] = !a               ? f[e]
                    : op->by_columns ? f[zl_csr_column(a, e) + i * op->n]
                                     : f[i + zl_csr_column(a, e) * op->n];
    return zolo_op_entry_count(op, 0);
}

static verdict judge_selection(const sequence *c, zolo_plan *plan, const request *r) {
    const int64_t n = c->n, most = 4 * n * n + 16;
    const zolo_scalar scalar = r->call == ENTRIES ? c->scalar : ZOLO_F64;
    void *y = zeros((size_t)most, size_of(scalar)),
         *on_s = (char *)y + (size_t)zolo_op_entry_count(c->h->op, 0) * size_of(scalar);
    if (!isnan(r->states))
        assert_ok(zolo_plan_set_states(plan, r->states));
    verdict v = {r->call == ENTRIES
                     ? zolo_plan_entries(plan, y, c->s ? on_s : NULL)
                     : (r->call == TRACE ? zolo_plan_trace : zolo_plan_diagonal)(plan, y)};
    v.reported = zolo_report_error(zolo_plan_report(plan));
    v.is_wrong = v.status < 0 && !may_refuse(c, v.status);
    long double sums[2], floor = 0;
    wide *f = precise_selection(c->oracle, c->f,
                                v.status < 0 ? 0 : zolo_report_shift(zolo_plan_report(plan)), sums),
         *exact = zeros((size_t)most, sizeof *exact), *got = zeros((size_t)most, sizeof *got);
    int64_t count = r->call == TRACE      ? 1
                    : r->call == DIAGONAL ? n
                                          : list_stored(c->h->op, f, exact);
    count += r->call == ENTRIES && c->s ? list_stored(c->s->op, f, exact + count) : 0;
    for (int64_t e = 0; e < count; e++) {
        exact[e] = r->call == TRACE ? sums[0] : r->call == DIAGONAL ? f[e * (n + 1)] : exact[e];
        got[e] = get(scalar, y, e);
    }
    for (int64_t i = 0; i < n; i++)
        floor = hypotl(floor, c->s ? 1 / creall(get(c->scalar, c->s->a, i * (n + 1))) : 1);
    floor = r->call == TRACE ? fmaxl(sums[1], c->f.formula == LOG ? n : !isnan(r->states))
                             : floor * floor_of(c->f, precise_eigenvalue(c->oracle, 0),
                                                precise_eigenvalue(c->oracle, n - 1));
    v.error = fmax(distance(count, got, exact, floor),
                   (double)(fabsl(sums[0] - r->states) / fmax(r->states, 1)));
    v.is_wrong |= v.status >= 0 && (!(v.error <= v.reported + 16 * LDBL_EPSILON) ||
                                    (v.status == ZOLO_OK && v.reported > c->tol));
    if (!isnan(r->states))
        assert_ok(zolo_plan_set_states(plan, NAN));
    free(y);
    free(f);
    free(exact);
    free(got);
    return v;
}

static verdict judge_call(const sequence *c, zolo_plan *plan, const request *r) {
    if (r->call >= TRACE)
        return judge_selection(c, plan, r);
    const bool is_slope = r->call >= DERIVATIVE;
    const int64_t n = c->n, length = is_slope ? n * n : n;
    wide *got = zeros((size_t)(n * n), sizeof *got),
         *exact = is_slope ? precise_gradient(c->oracle, c->f, r->u, r->v)
                           : precise_image(c->oracle, c->f, r->v);
    verdict v = {make_call(c, plan, r, got)};
    v.is_wrong = v.status < 0 ? !may_refuse(c, v.status) : v.status > ZOLO_MATVEC_LIMIT;
    for (int64_t j = 0; v.status >= 0 && !v.is_wrong && j < (is_slope ? 1 : r->columns); j++) {
        const zolo_report *report = zolo_plan_report(plan);
        v.reported =
            r->call == STACK ? zolo_report_error(report) : zolo_report_column_error(report, j);
        long double floor = 0;
        for (int64_t i = 0; !is_slope && i < n; i++)
            floor = hypotl(floor, cabsl(get(c->scalar, r->v, i + j * n)));
        floor *=
            floor_of(c->f, precise_eigenvalue(c->oracle, 0), precise_eigenvalue(c->oracle, n - 1));
        /* Where a column is exactly 0, the oracle has its own rounding. */
        for (int64_t e = 0; !is_slope && e < n * r->columns; e++)
            floor = fmaxl(floor, 1e-100L * cabsl(exact[e]));
        v.error = distance(length, got + j * length, exact + j * length, floor);
        v.is_wrong = !(v.error <= v.reported + 4 * LDBL_EPSILON) ||
                     (v.status == ZOLO_OK && v.reported > c->tol);
    }
    free(got);
    free(exact);
    return v;
}

static void describe(const char *what, const sequence *c, int step, const request *r,
                     const zolo_plan *plan, verdict v) {
    printf(
        "%s %d.%d: call %d, scalar %d, n %d, kind %d, metric %d, sign %d, formula %d, power %.3g, "
        "cutoff %.1e, "
        "singular %d, spectrum %.1e to %.1e, decades %.0f, modes %d, tol %.1e, asked %d, method "
        "%d: status %d, "
        "error %.2e, reported %.2e %s\n",
        what, c->number, step, r->call, c->scalar, (int)c->n, c->kind, c->s != NULL, c->f.is_sign,
        c->f.formula, c->f.power, c->f.cutoff, c->is_singular + c->is_pseudo,
        precise_eigenvalue(c->oracle, 0), precise_eigenvalue(c->oracle, c->n - 1), c->decades,
        (int)c->low_modes, c->tol, c->method, zolo_report_method(zolo_plan_report(plan)), v.status,
        v.error, v.reported, v.status ? zolo_last_message() : "");
    (void)fflush(stdout);
}

static bool fresh_plan_does_better(const sequence *c, const request *r, zolo_status status) {
    zolo_plan *fresh = new_plan(c);
    const verdict v = judge_call(c, fresh, r);
    zolo_plan_destroy(fresh);
    return v.status == ZOLO_OK || (v.status > 0 && status < 0);
}

static void run_sequence(int number, tally *t) {
    sequence c = draw_sequence(number);
    zolo_plan *plan = new_plan(&c);
    for (int step = 0; step < CALLS_IN_A_CASE; step++) {
        const request r = draw_request(&c);
        const verdict v = judge_call(&c, plan, &r);
        if (v.is_wrong || from_environment("ZOLO_SWEEP_LIST", 0))
            describe(v.is_wrong ? "wrong" : "case", &c, step, &r, plan, v);
        const bool is_worse =
            step > 0 && v.status != ZOLO_OK && fresh_plan_does_better(&c, &r, v.status);
        if (is_worse)
            describe("worse than fresh", &c, step, &r, plan, v);
        *t = (tally){t->calls + 1,
                     t->ok + (v.status == ZOLO_OK),
                     t->warned + (v.status > 0),
                     t->refused + (v.status < 0),
                     t->wrong + v.is_wrong,
                     t->worse_than_fresh + is_worse};
        free(r.u);
        free(r.v);
    }
    zolo_plan_destroy(plan);
    zolo_op_destroy(c.pencil);
    precise_free(c.oracle);
    destroy(c.h);
    if (c.s)
        destroy(c.s);
}

TEST(no_call_in_a_sequence_crashes_hangs_or_lies) {
    const int cases = from_environment("ZOLO_SWEEP_CASES", 1500),
              first = from_environment("ZOLO_SWEEP_FIRST", 0);
    tally t = {0};
    for (int number = first; number < first + cases; number++) {
        limit_time(number, SECONDS_FOR_A_CASE);
        run_sequence(number, &t);
    }
    limit_time(0, 0);
    printf("%d calls: %d OK, %d warned, %d refused, %d wrong, %d worse than on a fresh plan\n",
           t.calls, t.ok, t.warned, t.refused, t.wrong, t.worse_than_fresh);
    assert_int_equal(t.wrong + t.worse_than_fresh, 0);
    /* Warning every time would be honest, and useless. */
    if (cases >= 500)
        assert_at_most(t.warned + t.refused, 0.5 * t.calls);
}

TEST(rare_sequences_keep_the_contract) {
    const int numbers[] = {
        /* Single precision: gradients whose solutions' squares overflow, a relative cutoff on an
         * eigenvalue, and slopes that underflow. */
        20027726, 20062150, 20065088, 20032130, 20003550, 20052031,
        /* Gradients for which a few products miss the greatest eigenvalue. */
        21011334, 53028740,
        /* log changes sign between its cutoff and numerical zero, or its terms round unusually far.
         */
        53191244, 53193505,
        /* Graded singular pencils, whose least eigenvalue but 0 may have no correct digit. */
        55178731, 58199343, 56017495,
        /* A relative cutoff whose own error is more than the eigenvalues' of graded rows. */
        55065862,
        /* Columns of a graded pencil that lie along one of the plan's own zero modes. */
        56054179, 56150436,
        /* Single precision: a graded S makes a gradient's first Lanczos vector 1e13 long. */
        53039267, 55010822, 55144813};
    tally t = {0};
    for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++)
        run_sequence(numbers[i], &t);
    assert_int_equal(t.wrong, 0);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_call_in_a_sequence_crashes_hangs_or_lies),
        cmocka_unit_test(rare_sequences_keep_the_contract)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
