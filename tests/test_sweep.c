/* The accuracy contract on seeded random hard cases, whose answers are known by construction.
 * ZOLO_SWEEP_CASES sets how many run, and ZOLO_SWEEP_FIRST the seed of the first. */
#include "fixture.h"

#include <float.h>
#include <stdio.h>

typedef enum { GEOMETRIC, EVEN, CLUSTERS, LOW_OUTLIERS, HIGH_OUTLIERS, SEMIDEFINITE, SHAPES } shape;
typedef enum { MIXED, LOPSIDED, MIRRORED, DEFINITE, SIGN_PATTERNS } signs;
typedef enum { RANDOM, EQUAL, FAINT_LOW_MODES, ONLY_LOW_MODES, ONE_MODE, WEIGHTINGS } weighting;

typedef struct {
    zolo_scalar scalar;
    zolo_function function;
    zolo_method method;
    kind kind;
    shape shape;
    int64_t n;
    double kappa, scale, tol, least;
} sweep_case;

typedef struct {
    int count, ok, warned, needless, refused, lies;
    double *ratios;
} tally;

static double magnitude(const sweep_case *c, int64_t i, const double *centres) {
    const double share = c->n > 1 ? (double)i / (double)(c->n - 1) : 1, lo = 1 / c->kappa;
    switch (c->shape) {
    case EVEN:
        return lo + share * (1 - lo);
    case CLUSTERS:
        return centres[i * 4 / c->n] * (1 + centres[4] * uniform());
    case LOW_OUTLIERS:
        return i < 3 ? fmin(lo * (double)(1 + i * i), 1) : fmax(lo, 0.1 + 0.9 * share);
    case HIGH_OUTLIERS:
        return i + 2 >= c->n ? fmax(share, lo) : fmin(lo * (1 + 9 * share), 1);
    default:
        return pow(lo, 1 - share);
    }
}

static fixture *make_matrix(sweep_case *c) {
    double *spectrum = zeros((size_t)c->n, sizeof(double)), centres[5] = {1 / c->kappa, 0, 0, 1};
    centres[1] = log_uniform(1 / c->kappa, 1);
    centres[2] = log_uniform(centres[1], 1);
    centres[4] = log_uniform(1e-14, 1e-2);
    const signs pattern = c->function == ZOLO_SGN ? (signs)below(SIGN_PATTERNS) : DEFINITE;
    c->least = INFINITY;
    for (int64_t i = 0; i < c->n; i++) {
        spectrum[i] = c->scale * magnitude(c, i, centres);
        if (pattern == MIRRORED && i % 2)
            spectrum[i] = -spectrum[i - 1];
        else if ((pattern == MIXED && below(2)) ||
                 (pattern == LOPSIDED && (i == 1 || below(20) == 0)))
            spectrum[i] = -spectrum[i];
        if (c->shape == SEMIDEFINITE && c->function == ZOLO_SQRT && i < c->n / 3)
            spectrum[i] = 0;
        c->least = fmin(c->least, fabs(spectrum[i]));
    }
    const int layers[] = {0, 1, 3, FULLY_MIXED};
    fixture *f = with_spectrum(c->scalar, c->n, spectrum, layers[below(4)]);
    free(spectrum);
    return f;
}

static void *make_vector(const sweep_case *c, const fixture *f) {
    wide *components = zeros((size_t)c->n, sizeof(wide));
    const weighting w = (weighting)below(WEIGHTINGS);
    const double faint = log_uniform(is_single(c->scalar) ? 1e-7 : 1e-14, 1e-2);
    const double reach = is_single(c->scalar) ? 1e15 : 1e200,
                 size = below(3) ? 1 : log_uniform(1 / reach, reach);
    const int64_t chosen = c->n - 1 - below((int)(c->n - c->n / 3));
    for (int64_t i = 0; i < c->n; i++) {
        const double re = w == EQUAL ? 1 : gaussian();
        const bool is_low = i <= c->n / 3 && (i < 3 || c->shape == CLUSTERS);
        components[i] = size * (re + (is_complex(c->scalar) && w != EQUAL ? I * gaussian() : 0));
        if ((w == FAINT_LOW_MODES && is_low) || (w == ONLY_LOW_MODES && !is_low))
            components[i] *= faint;
        if (w == ONE_MODE && i != chosen)
            components[i] = 0;
    }
    void *v = from_components(f, components);
    free(components);
    return v;
}

static sweep_case draw_case(void) {
    sweep_case c = {0};
    c.scalar = (zolo_scalar)(1 + below(4));
    c.function = (zolo_function)(1 + below(3));
    c.method = below(3) ? (zolo_method)below(4) : ZOLO_METHOD_CG;
    c.kind = (kind)below(KINDS);
    c.shape = (shape)below(SHAPES);
    c.n = (int64_t)log_uniform(1, below(20) ? 80 : 300);
    const bool single = is_single(c.scalar);
    c.kappa = below(20) ? log_uniform(1, single ? 1e5 : 1e12) : 1;
    c.scale = below(2) ? 1 : single ? log_uniform(1e-20, 1e20) : log_uniform(1e-200, 1e200);
    c.tol = below(3) ? log_uniform(single ? 1e-7 : 1e-15, 1e-2) : default_tolerance(c.scalar);
    return c;
}

/* Bounds that are right, or wrong at either end; or a limit that cuts CG short. */
static void set_options(const sweep_case *c, zolo_plan *plan) {
    const int option = below(12);
    if (option < 3 && c->least > 0) {
        const double hi = c->scale * (option == 1 ? log_uniform(1e-3, 1) : 1.02);
        assert_ok(zolo_plan_set_spectrum(
            plan, fmin(hi, c->least * (option == 2 ? log_uniform(1, 1e6) : 1)), hi));
    }
    if (option == 3)
        assert_ok(zolo_plan_set_matvec_limit(plan, 1 + below(100)));
    if (option == 4 && c->method == ZOLO_METHOD_CG && c->kind == CALLBACK)
        assert_ok(zolo_plan_set_memory_budget(plan, 400000));
}

/* Refusing is right only for a result that overflows, or an eigenvalue lost in rounding. */
static bool may_refuse(const sweep_case *c, zolo_status status, const wide *answer) {
    bool overflows = false;
    for (int64_t i = 0; i < c->n; i++)
        overflows |= cabsl(answer[i]) > (is_single(c->scalar) ? FLT_MAX : DBL_MAX) / 10;
    const double epsilon = is_single(c->scalar) ? FLT_EPSILON : DBL_EPSILON;
    return (status == ZOLO_OUT_OF_RANGE && overflows) ||
           (status == ZOLO_SINGULAR && c->least < 30 * epsilon * c->scale);
}

static void run_case(int number, tally *t) {
    seed((uint64_t)number);
    sweep_case c = draw_case();
    fixture *f = make_matrix(&c);
    zolo_plan *plan = make_plan(make_op(f, c.kind, below(VARIANTS)), c.function, c.method, c.tol);
    set_options(&c, plan);
    /* The second vector meets a plan that has learned from the first. */
    for (int vector = 0; vector < 2; vector++) {
        void *v = make_vector(&c, f);
        wide *answer = exact(f, c.function, 0, v);
        const zolo_status status = zolo_plan_apply(plan, 1, v, c.n, v, c.n);
        const double error = relative_error(c.scalar, c.n, v, answer),
                     reported = zolo_report_error(zolo_plan_report(plan));
        const bool lies = status < 0 ? !may_refuse(&c, status, answer)
                                     : !(error <= reported) || (status == ZOLO_OK && error > c.tol);
        if (lies)
            printf("case %d.%d: scalar %d, function %d, method %d, kind %d, shape %d, n %d, kappa "
                   "%.1e, scale %.1e, tol %.1e: error %.2e, reported %.2e, %d products %s\n",
                   number, vector, c.scalar, c.function, zolo_report_method(zolo_plan_report(plan)),
                   c.kind, c.shape, (int)c.n, c.kappa, c.scale, c.tol, error, reported,
                   (int)zolo_report_matvecs(zolo_plan_report(plan)),
                   status ? zolo_last_message() : "");
        t->lies += lies;
        t->ok += status == ZOLO_OK;
        t->warned += status > 0;
        t->needless += status > 0 && error <= c.tol;
        t->refused += status < 0;
        if (status >= 0)
            t->ratios[t->count++] = error > 0 ? reported / error : INFINITY;
        free(v);
        free(answer);
    }
    zolo_plan_destroy(plan);
    destroy(f);
}

static int ascending(const void *a, const void *b) {
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static int setting(const char *name, int otherwise) {
    const char *value = getenv(name);
    return value ? (int)strtol(value, NULL, 10) : otherwise;
}

TEST(no_reported_error_is_a_lie) {
    const int cases = setting("ZOLO_SWEEP_CASES", 1500), first = setting("ZOLO_SWEEP_FIRST", 0);
    tally t = {.ratios = zeros(2 * (size_t)cases, sizeof(double))};
    for (int number = first; number < first + cases; number++)
        run_case(number, &t);
    qsort(t.ratios, (size_t)t.count, sizeof(double), ascending);
    printf("%d cases, 2 vectors each: %d OK, %d warned (%d needlessly), %d refused, %d "
           "wrong\nreported over true error: least %.2f, median %.1f\n",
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
    double ratios[2 * COUNT];
    tally t = {.ratios = ratios};
    for (int i = 0; i < COUNT; i++)
        run_case(cases[i], &t);
    assert_int_equal(t.refused + t.lies, 0);
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(no_reported_error_is_a_lie),
                                       cmocka_unit_test(rare_cases_keep_the_contract)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
