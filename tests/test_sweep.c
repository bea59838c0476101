/* The accuracy contract on seeded random hard cases, whose answers are known to the last digit.
 * ZOLO_SWEEP_CASES sets how many run, and ZOLO_SWEEP_FIRST the seed of the first. ZOLO_SWEEP_LIST
 * prints every result. */
#include "sweep.h"

#include <float.h>
#include <stdio.h>

typedef struct {
    int count, ok, warned, needless, refused, lies;
    double *ratios;
} tally;

enum { VECTORS = 2, MOST_COLUMNS = 5 };

/* Refusing is right only for a result that overflows. */
static bool overflows(const sweep_case *c, const wide *answer) {
    bool beyond = false;
    for (int64_t i = 0; i < c->n; i++)
        beyond |= cabsl(answer[i]) > (is_single(c->scalar) ? FLT_MAX : DBL_MAX) / 10;
    return beyond;
}

/* Relative to an answer of 0, any error is endless. */
static double error_of(const sweep_case *c, const void *y, const wide *answer) {
    bool zero = true;
    for (int64_t i = 0; i < c->n; i++)
        zero &= answer[i] == 0;
    const double error = relative_error(c->scalar, c->n, y, answer);
    /* The oracle's own rounding reaches the lowest mode, where a negative power amplifies it. */
    const long double own = c->function == ZOLO_INVSQRT && c->cutoff == 0
                                ? LDBL_EPSILON * pow(c->scale / c->least, -c->power)
                                : 0;
    return zero && error > 0 ? DBL_MAX : fmax(error - (double)own, 0);
}

static void judge(const sweep_case *c, int number, int64_t column, const void *y,
                  const wide *answer, tally *t) {
    const zolo_report *report = zolo_plan_report(c->plan);
    const zolo_status whole = zolo_report_status(report),
                      status = whole < 0 ? whole : zolo_report_column_status(report, column);
    const double error = error_of(c, y, answer),
                 reported = zolo_report_column_error(report, column);
    const bool lies =
        status < 0 ? status != ZOLO_OUT_OF_RANGE || (c->columns == 1 && !overflows(c, answer))
                   : !(error <= reported) || (status == ZOLO_OK && error > c->tol);
    if (lies || from_environment("ZOLO_SWEEP_LIST", 0))
        printf("%s %d: family %d, twist %d, scalar %d, function %d, power %.3g, method %d, kind "
               "%d, shape %d, "
               "n %d, columns %d, kappa %.1e, "
               "scale %.1e, tol %.1e: status %d, error %.2e, reported %.2e, %d products %s\n",
               lies ? "wrong" : "case", number, c->family, c->twist, c->scalar, c->function,
               c->power, zolo_report_method(report), c->kind, c->shape, (int)c->n, (int)c->columns,
               c->scale / c->least, c->scale, c->tol, status, error, reported,
               (int)zolo_report_matvecs(report), status ? zolo_last_message() : "");
    t->lies += lies;
    t->ok += status == ZOLO_OK;
    t->warned += status > 0;
    t->needless += status > 0 && error <= c->tol && !c->must_warn;
    t->refused += status < 0;
    if (status >= 0 && reported > 0 && error < DBL_MAX)
        t->ratios[t->count++] = error > 0 ? reported / error : INFINITY;
}

static long double sum_of_sizes(const sweep_case *c, const void *v) {
    long double sum = 0;
    for (int64_t i = 0; i < c->n; i++)
        sum += cabsl(get(c->scalar, v, i));
    return sum;
}

/* An answer of exactly 0 comes out of the oracle as its own rounding, which is below this. */
static long double oracle_residue(const sweep_case *c, const void *v) {
    const long double unit =
        c->function == ZOLO_SGN
            ? 1
            : powl(c->power < 0 && c->cutoff > 0 ? c->cutoff : c->scale, c->power);
    /* A deflated zero mode maps to 0, whatever its rounding holds of the other modes. */
    const bool is_mode = c->modes && memcmp(v, c->modes, (size_t)c->n * size_of(c->scalar)) == 0 &&
                         c->f->spectrum[0] <= 0 && c->function == ZOLO_SQRT;
    return (is_single(c->scalar) ? 1e-11 : DBL_EPSILON / (is_mode ? 1 : 16)) * unit *
           sum_of_sizes(c, v);
}

static bool drop_residue(const sweep_case *c, long double residue, wide *answer) {
    long double size = 0;
    for (int64_t i = 0; i < c->n; i++)
        size += cabsl(answer[i]);
    if (size < residue)
        memset(answer, 0, (size_t)c->n * sizeof *answer);
    return size < residue;
}

static void run_case(int number, breadth b, tally *t) {
    sweep_case c;
    open_case(&c, number, b);
    const size_t bytes = (size_t)c.n * size_of(c.scalar);
    void *block = zeros((size_t)c.columns, bytes);
    /* The second block meets a plan that has learned from the first. */
    for (int vector = 0; vector < VECTORS; vector++) {
        wide *answers[MOST_COLUMNS];
        long double unresolved[MOST_COLUMNS];
        for (int64_t j = 0; j < c.columns; j++) {
            void *v = draw_vector(&c);
            answers[j] = answer_for(&c, memcpy(at(c.scalar, block, j * c.n), v, bytes));
            const long double residue = oracle_residue(&c, v);
            unresolved[j] = drop_residue(&c, residue, answers[j]) ? residue : 0;
            free(v);
        }
        (void)zolo_plan_apply(c.plan, c.columns, block, c.n, block, c.n);
        for (int64_t j = 0; j < c.columns; j++) {
            void *y = at(c.scalar, block, j * c.n);
            /* The oracle cannot contradict a warning about a result that it cannot tell from 0. */
            if (zolo_report_column_status(zolo_plan_report(c.plan), j) > 0 &&
                sum_of_sizes(&c, y) < unresolved[j])
                memset(y, 0, bytes);
            judge(&c, number, j, y, answers[j], t);
            free(answers[j]);
        }
    }
    free(block);
    close_case(&c);
}

static int ascending(const void *a, const void *b) {
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

TEST(no_reported_error_is_a_lie) {
    const int cases = from_environment("ZOLO_SWEEP_CASES", 1500),
              first = from_environment("ZOLO_SWEEP_FIRST", 0);
    tally t = {.ratios = zeros((size_t)cases * VECTORS * MOST_COLUMNS, sizeof(double))};
    for (int number = first; number < first + cases; number++)
        run_case(number, EVERYTHING, &t);
    qsort(t.ratios, (size_t)t.count, sizeof(double), ascending);
    (void)fflush(stdout);
    printf("%d cases: %d OK, %d warned (%d needlessly), %d refused, %d wrong\nreported over true "
           "error: least %.2f, median %.1f\n",
           cases, t.ok, t.warned, t.needless, t.refused, t.lies, t.ratios[0],
           t.ratios[t.count / 2]);
    free(t.ratios);
    assert_int_equal(t.lies, 0);
    assert_true(t.ok >= cases); /* warning every time would be honest, and useless */
}

/* Events that a short sweep would not meet. */
TEST(rare_cases_keep_the_contract) {
    const int cases[] = {
        14485,  81520,  82605, /* a Ritz value passes through numerical zero */
        171816, 286874,        /* the product limit ends the search for a faint mode */
        273613, 333433,        /* rounding masks a faint mode at a breakdown */
    };
    enum { COUNT = sizeof cases / sizeof *cases };
    const int of_any_kind[] = {
        11926,  19023,  31646,
        49951, /* a block's columns are exact multiples of each other */
        38658,  55111,  40609,
        41392, /* noise makes a product exactly 0 */
        84636, /* products are dear, and a faint mode lies behind a near breakdown */
        72007, /* a band's first pivot is nearly 0 */
        97796,  142686, 179010,
        203960,                 /* v is an inexact deflated mode that counts as a zero mode */
        99062,  113992, 180280, /* equal terms round at their worst */
        136405, /* products are dear, and a faint mode is among the few dimensions left */
        177880, /* the first sample of a callback's noise is lucky */
    };
    enum { OTHERS = sizeof of_any_kind / sizeof *of_any_kind };
    const int of_any_power[] = {
        1464,    3301,                         /* a tiny power is nearly constant */
        5237,                                  /* a power next to 1 has a pole far away */
        47216,   54736,                        /* the plan's own low modes end inside a cluster */
        48966,   73444,                        /* the power is 1 */
        49849,                                 /* a power next to 1 clips a negative eigenvalue */
        58989,   72670,  22669,                /* a tiny power is steep at a zero mode */
        63629,   66848,  68678,  75985, 20067, /* a cutoff's contour has an error of its own */
        116917,  145151, 186213, /* an inexact mode leans on a zero mode, where a tiny power all but
                                    jumps */
        373386,  449374, /* equal terms round differently in each column, and in reflections */
        381414,          /* a callback's noise is above a low mode */
        384061,          /* it is above an eigenvalue's distance from the cutoff */
        428307,          /* a block cannot be made orthogonal */
        694100,          /* a breakdown hides faint modes across the gap */
        1052158,         /* a contour's poles are rounded, next to an eigenvalue */
    };
    enum { POWERS = sizeof of_any_power / sizeof *of_any_power };
    double ratios[VECTORS * MOST_COLUMNS * (COUNT + OTHERS + POWERS)];
    tally t = {.ratios = ratios};
    for (int i = 0; i < COUNT; i++)
        run_case(cases[i], ONLY_PLAIN, &t);
    for (int i = 0; i < OTHERS; i++)
        run_case(of_any_kind[i], ONLY_ROOTS, &t);
    for (int i = 0; i < POWERS; i++)
        run_case(of_any_power[i], EVERYTHING, &t);
    assert_int_equal(t.refused + t.lies, 0);
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(no_reported_error_is_a_lie),
                                       cmocka_unit_test(rare_cases_keep_the_contract)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
