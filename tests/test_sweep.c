/* The accuracy contract on seeded random hard cases, whose answers are known to the last digit.
 * ZOLO_SWEEP_CASES sets how many run, and ZOLO_SWEEP_FIRST the seed of the first. ZOLO_SWEEP_LIST
 * prints every result. A case that is wrong is written to NUMBER.case, ready to be named and kept
 * in tests/regressions. */
#include "sweep.h"

#include <float.h>
#include <glob.h>
#include <stdio.h>

typedef struct {
    int warned, needless;
} warnings;

typedef struct {
    int count, ok, refused, lies;
    warnings all, automatic; /* the second under auto, on stored matrices */
    double *ratios;
} tally;

/* Only a stored, definite matrix has scales that a method can follow, and not every method does. */
static bool may_not_tell(const sweep_case *c) {
    return c->family >= MIXED_UNITS &&
           c->least < 1000 * (is_single(c->scalar) ? FLT_EPSILON : DBL_EPSILON) * c->scale &&
           (c->kind == CALLBACK || c->is_indefinite || c->method == ZOLO_METHOD_CG ||
            (c->method == ZOLO_METHOD_EIG && c->metric));
}

static void count_warning(warnings *w, bool is_needless) {
    w->warned++;
    w->needless += is_needless;
}
static bool overflows(const sweep_case *c, const wide *answer) {
    bool beyond = false;
    for (int64_t i = 0; i < c->n; i++)
        beyond |= cabsl(answer[i]) > (is_single(c->scalar) ? FLT_MAX : DBL_MAX) / 10;
    return beyond;
}

/* Relative to an answer of 0, any error is endless. */
static double error_of(const sweep_case *c, const void *y, const wide *answer, double floor) {
    long double norm = 0, apart = 0;
    for (int64_t i = 0; i < c->n; i++) {
        norm = hypotl(norm, cabsl(answer[i]));
        apart = floor > 0 ? hypotl(apart, cabsl(get(c->scalar, y, i) - answer[i])) : 0;
    }
    const bool zero = norm == 0 && floor == 0;
    const double error =
        norm < floor ? (double)(apart / floor) : relative_error(c->scalar, c->n, y, answer);
    /* The oracle's own rounding reaches the lowest mode, where a negative power amplifies it. */
    const long double own =
        c->function == ZOLO_INVSQRT && !c->formula && c->cutoff == 0 && c->family < MIXED_UNITS
            ? LDBL_EPSILON * sqrt((double)c->n) * pow(c->scale / c->least, -c->power)
            : 0;
    return zero && error > 0 ? DBL_MAX : fmax(error - (double)own, 0);
}

static void judge(const sweep_case *c, const char *name, const zolo_report *report, int64_t column,
                  const void *y, const sweep_block *block, tally *t) {
    const wide *answer = block->answers + column * c->n;
    const zolo_status whole = zolo_report_status(report),
                      status = whole < 0 ? whole : zolo_report_column_status(report, column);
    const double error = fmax(error_of(c, y, answer, block->floors[column]) - block->own_error, 0),
                 reported = zolo_report_column_error(report, column);
    const bool lies =
        status == ZOLO_SINGULAR ||
                (status == ZOLO_OUT_OF_RANGE && c->metric && c->kind == CALLBACK && may_not_tell(c))
            ? !may_not_tell(c)
        : status < 0 ? status != ZOLO_OUT_OF_RANGE || (c->columns == 1 && !overflows(c, answer))
                     : !(error <= reported) || (status == ZOLO_OK && error > c->tol);
    if (lies || from_environment("ZOLO_SWEEP_LIST", 0))
        printf("%s %s: family %d, twist %d, scalar %d, function %d, formula %d, power %.3g, method "
               "%d, kind "
               "%d, shape %d, "
               "n %d, columns %d, budget %d, kappa %.1e, "
               "scale %.1e, tol %.1e, asked %d, factors %d, metric %d: status %d, error %.2e, "
               "reported %.2e, %d products %s\n",
               lies ? "wrong" : "case", name, c->family, c->twist, c->scalar, c->function,
               c->formula, c->power, zolo_report_method(report), c->kind, c->shape, (int)c->n,
               (int)c->columns, (int)c->budget, c->scale / c->least, c->scale, c->tol, c->method,
               c->factors, c->metric != NULL, status, error, reported,
               (int)zolo_report_matvecs(report), status ? zolo_last_message() : "");
    t->lies += lies;
    t->ok += status == ZOLO_OK;
    if (status > 0)
        count_warning(&t->all, error <= c->tol && !c->must_warn);
    if (status > 0 && c->method == ZOLO_METHOD_AUTO && c->kind != CALLBACK)
        count_warning(&t->automatic, error <= c->tol && !c->must_warn);
    t->refused += status < 0;
    if (status >= 0 && reported > 0 && error < DBL_MAX)
        t->ratios[t->count++] = error > 0 ? reported / error : INFINITY;
}

/* Gives a pencil, which the caller destroys, or NULL. */
static zolo_op *make_operators(sweep_case *c) {
    zolo_op *pencil = NULL;
    c->product.f = c->f;
    if (c->twist == INEXACT)
        make_inexact_op(&c->product);
    else if (c->f->a)
        make_op(c->f, c->kind, c->variant);
    else
        make_rows_op(c->f, c->kind);
    if (c->cost > 0)
        assert_ok(zolo_op_set_cost(c->f->op, c->cost));
    if (c->has_sum)
        assert_ok(zolo_op_set_global_sum(c->f->op, 0, sum_alone, NULL));
    if (c->metric)
        assert_ok(zolo_op_pencil(&pencil, c->f->op,
                                 make_op(c->metric, c->metric_kind, c->metric_variant)));
    return pencil;
}

/* The sharper oracle knows nothing of deflated zero modes, or of eigenvalues that stand for 0. */
static bool suits_quadruple(const sweep_case *c) {
    return c->f->a && c->n <= 12 && c->least > 0 && !c->modes &&
           !(c->metric && c->family >= MIXED_UNITS);
}

/* A drawn case records what it has reached, with room for another CPU's rounding. */
static void hold_to_record(const char *name, const zolo_report *report, bool is_drawn,
                           sweep_block *b, tally *t) {
    const zolo_status status = zolo_report_status(report);
    const double error = status < 0 ? 0 : zolo_report_error(report);
    if (is_drawn) {
        b->status = status;
        b->ceiling = 8 * error;
    } else if ((status != b->status && status != ZOLO_OK && !(status > 0 && b->status < 0)) ||
               (b->status >= 0 && error > b->ceiling)) {
        printf("worse than its record %s: status %d, reported %.2e, not %d and %.2e\n", name,
               status, error, b->status, b->ceiling);
        t->lies++;
    }
}

static void run_case(sweep_case *c, const char *name, bool is_audited, tally *t) {
    zolo_op *pencil = make_operators(c);
    share_factors(c->factors);
    zolo_plan *plan = plan_for(pencil ? pencil : c->f->op, function_of(c), c->method, c->tol);
    assert_ok(zolo_plan_set_spectrum(plan, c->lo, c->hi));
    assert_ok(zolo_plan_set_matvec_limit(plan, c->limit));
    assert_ok(zolo_plan_set_memory_budget(plan, c->budget));
    assert_ok(zolo_plan_set_deflation(plan, c->mode_count, NULL, c->modes, c->n));
    assert_ok(zolo_plan_set_low_modes(plan, c->low_modes));
    const zolo_report *report = zolo_plan_report(plan);
    for (sweep_block *b = c->blocks; b < c->blocks + BLOCKS; b++) {
        const bool is_drawn = !b->vectors;
        if (is_drawn)
            draw_block(c, b);
        for (int64_t j = 0; is_audited && j < c->columns && b->unresolved[j] == 0; j++)
            quadruple_image(c, at(c->scalar, b->vectors, j * c->n), b->answers + j * c->n);
        void *results = copy_of(c->scalar, b->vectors, c->n * c->columns);
        resume(b->noise);
        (void)zolo_plan_apply(plan, c->columns, results, c->n, results, c->n);
        for (int64_t j = 0; j < c->columns; j++) {
            void *y = at(c->scalar, results, j * c->n);
            /* A cutoff can leave so little of v that zolo knows it better than long double does. */
            wide *answer = b->answers + j * c->n;
            if (c->cutoff > 0 && c->f->a && c->n <= 64 &&
                zolo_report_column_status(report, j) == ZOLO_OK &&
                error_of(c, y, answer, b->floors[j]) > zolo_report_column_error(report, j))
                quadruple_image(c, at(c->scalar, b->vectors, j * c->n), answer);
            /* The oracle cannot contradict a warning about a result that it cannot tell from 0. */
            if (zolo_report_column_status(report, j) > 0 && sum_of_sizes(c, y) < b->unresolved[j])
                memset(y, 0, (size_t)c->n * size_of(c->scalar));
            judge(c, name, report, j, y, b, t);
        }
        hold_to_record(name, report, is_drawn, b, t);
        free(results);
    }
    zolo_plan_destroy(plan);
    zolo_op_destroy(pencil);
}

static void run_number(int number, tally *t) {
    sweep_case c;
    char name[32];
    const int lies = t->lies;
    limit_time(number, 600);
    draw_case(&c, number);
    (void)snprintf(name, sizeof name, "%d.case", number);
    run_case(&c, name, number % 8 == 1 && suits_quadruple(&c), t);
    limit_time(0, 0);
    if (t->lies > lies)
        write_case(&c, name);
    free_case(&c);
}

static int ascending(const void *a, const void *b) {
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

TEST(no_reported_error_is_a_lie) {
    const int cases = from_environment("ZOLO_SWEEP_CASES", 1500),
              first = from_environment("ZOLO_SWEEP_FIRST", 0);
    tally t = {.ratios = zeros((size_t)cases * BLOCKS * MOST_COLUMNS, sizeof(double))};
    for (int number = first; number < first + cases; number++)
        run_number(number, &t);
    qsort(t.ratios, (size_t)t.count, sizeof(double), ascending);
    (void)fflush(stdout);
    printf("%d cases: %d OK, %d warned (%d needlessly), %d refused, %d wrong\nreported over true "
           "error: least %.2f, median %.1f\nunder auto on stored matrices: %d warned (%d "
           "needlessly)\n",
           cases, t.ok, t.all.warned, t.all.needless, t.refused, t.lies, t.ratios[0],
           t.ratios[t.count / 2], t.automatic.warned, t.automatic.needless);
    free(t.ratios);
    assert_int_equal(t.lies, 0);
    /* Warning every time would be honest, and useless. A few cases may all happen to warn. */
    if (cases >= 500)
        assert_at_most(t.all.needless, 0.13 * (t.ok + t.all.warned));
    if (cases >= 500)
        assert_at_most(t.automatic.needless, 0.01 * (t.ok + t.all.warned));
}

/* Events that a short sweep would not meet. Each file's name says which. */
TEST(rare_cases_keep_the_contract) {
    glob_t found;
    assert_int_equal(glob(REGRESSIONS "/*.case", 0, NULL, &found), 0);
    tally t = {.ratios = zeros(found.gl_pathc * BLOCKS * MOST_COLUMNS, sizeof(double))};
    for (size_t i = 0; i < found.gl_pathc; i++) {
        sweep_case c;
        read_case(&c, found.gl_pathv[i]);
        run_case(&c, found.gl_pathv[i], false, &t);
        free_case(&c);
    }
    globfree(&found);
    free(t.ratios);
    assert_int_equal(t.lies, 0);
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(no_reported_error_is_a_lie),
                                       cmocka_unit_test(rare_cases_keep_the_contract)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
