/* zolo coeffs. */
#include "../formats/output.h"
#include "../formats/svg.h"
#include "commands.h"

#include <math.h>
#include <stdlib.h>

typedef struct {
    zolo_function function;
    int64_t type;
    double power, range[2];
    char name[40];
    const char *json, *plot;
    zolo_rational *rational;
    int degree, count;
    double constant, linear;
    double *shifts, *residues; /* degree + 1 entries each, and free for reuse once printed */
} approximation;

/* A degree of 0 asks for the least that meets the tolerance. */
static zolo_status approximate(approximation *a, int degree, double tol) {
    const double lo = a->range[0], hi = a->range[1];
    const int type = (int)a->type;
    if (a->function == FUNCTION_POW)
        return degree ? zolo_rational_pow_from_degree(&a->rational, a->power, type, lo, hi, degree)
                      : zolo_rational_pow_from_tolerance(&a->rational, a->power, type, lo, hi, tol);
    return degree ? zolo_rational_from_degree(&a->rational, a->function, type, lo, hi, degree)
                  : zolo_rational_from_tolerance(&a->rational, a->function, type, lo, hi, tol);
}

static bool build(int argc, char **argv, approximation *a, problem *p) {
    const char *name = NULL, *range = NULL, *degree = NULL, *tol = NULL, *type = NULL,
               *power = NULL;
    const option options[] = {{"--range", NULL, &range, false},  {"--degree", NULL, &degree, false},
                              {"--tol", NULL, &tol, false},      {"--type", NULL, &type, false},
                              {"--power", NULL, &power, false},  {"--json", NULL, &a->json, true},
                              {"--plot", NULL, &a->plot, false}, {0}};
    int64_t n = 0;
    double tolerance = 0;
    if (!parse_arguments(argc, argv, options, &name, 1, p) ||
        !option_numbers("--range", range, 2, a->range, p) ||
        !option_numbers("--tol", tol, 1, &tolerance, p) ||
        !option_integer("--degree", degree, 1, ZOLO_MAX_DEGREE, &n, p) ||
        !option_integer("--type", type, 0, 1, &a->type, p))
        return false;
    a->function = function_named(name);
    if (!a->function || (a->function > ZOLO_INVSQRT && a->function != FUNCTION_POW))
        return FAIL(p, NULL, 0, "coeffs needs a function: sgn, sqrt, invsqrt or pow");
    if (!option_power(a->function, power, &a->power, p))
        return false;
    if (power)
        (void)snprintf(a->name, sizeof a->name, "x^%g", a->power);
    else
        (void)snprintf(a->name, sizeof a->name, "%s", name);
    if (!range || !degree == !tol)
        return FAIL(p, NULL, 0, "coeffs needs --range LO,HI and one of --degree N and --tol T");
    if (!succeeded(approximate(a, (int)n, tolerance), p))
        return false;
    a->degree = zolo_rational_degree(a->rational);
    a->shifts = calloc(2 * ((size_t)a->degree + 1), sizeof *a->shifts);
    if (!a->shifts)
        return FAIL(p, NULL, 0, "out of memory");
    a->residues = a->shifts + a->degree + 1;
    return succeeded(zolo_rational_partial_fractions(a->rational, &a->constant, &a->linear,
                                                     &a->count, a->shifts, a->residues),
                     p);
}

static void print_table(const approximation *a) {
    const char *name = a->name;
    printf("%s on %g <= %s <= %g, type %d\n", name, a->range[0],
           a->function == ZOLO_SGN ? "|x|" : "x", a->range[1], (int)a->type);
    if (a->function == ZOLO_SGN)
        puts("sgn(x) ~ x (constant + sum of residue / (x^2 + shift))\n");
    else
        printf("%s%s ~ constant + %ssum of residue / (x + shift)\n\n", name,
               a->function == FUNCTION_POW ? "" : "(x)", a->linear != 0 ? "linear x + " : "");
    printf("degree     %d\nmax error  %.6e\nconstant   %.16e\n", a->degree,
           zolo_rational_max_error(a->rational), a->constant);
    if (a->linear != 0)
        printf("linear     %.16e\n", a->linear);
    printf("\n%5s  %23s  %24s\n", "pole", "shift", "residue");
    for (int j = 0; j < a->count; j++)
        printf("%5d  %23.16e  %24.16e\n", j + 1, a->shifts[j], a->residues[j]);
}

static void print_list(const char *key, const double *values, int count) {
    printf("\"%s\": [", key);
    for (int i = 0; i < count; i++)
        printf("%s%.17g", i ? ", " : "", values[i]);
    fputs("]", stdout);
}

/* A form that does not exist, or that doubles cannot hold on this range, is null. */
static bool print_key(const char *key, zolo_status status) {
    printf(",\n  \"%s\": %s", key, status == ZOLO_OK ? "{" : "null");
    return status == ZOLO_OK;
}

static void print_json(const approximation *a) {
    printf("{\n  \"function\": \"%s\",\n  \"type\": %d,\n  ", name_of_function(a->function),
           (int)a->type);
    if (a->function == FUNCTION_POW)
        printf("\"power\": %.17g,\n  ", a->power);
    print_list("range", a->range, 2);
    printf(",\n  \"degree\": %d,\n  \"max_error\": %.17g,\n  \"constant\": %.17g,\n  \"linear\": "
           "%.17g,\n  ",
           a->degree, zolo_rational_max_error(a->rational), a->constant, a->linear);
    print_list("shifts", a->shifts, a->count);
    fputs(",\n  ", stdout);
    print_list("residues", a->residues, a->count);

    double *first = a->shifts, *second = a->residues, factor;
    int count, other;
    if (print_key("product",
                  zolo_rational_product(a->rational, &factor, &count, first, &other, second))) {
        printf("\"factor\": %.17g, ", factor);
        print_list("zeros", first, count);
        fputs(", ", stdout);
        print_list("poles", second, other);
        fputs("}", stdout);
    }
    if (print_key("continued_fraction",
                  zolo_rational_continued_fraction(a->rational, &count, first))) {
        print_list("b", first, count);
        fputs("}", stdout);
    }
    if (print_key("cayley", zolo_rational_cayley(a->rational, &other, first))) {
        printf("\"power\": %d, ", other);
        print_list("weights", first, a->degree);
        fputs("}", stdout);
    }
    (void)zolo_rational_extrema(a->rational, first);
    fputs(",\n  ", stdout);
    print_list("extrema", first, a->degree + 1);
    puts("\n}");
}

static double relative_error(const approximation *a, double x) {
    return zolo_rational_eval(a->rational, x) / pow(x, a->power) - 1;
}

/* The curve is sampled evenly between its extrema, so that no oscillation is missed. */
static bool write_plot(const approximation *a, output *out, problem *p) {
    const int between = a->degree < 40 ? 800 / a->degree : a->degree < 400 ? 12 : 1;
    const size_t count = (size_t)a->degree * (size_t)between + 1;
    double *x = calloc(2 * count, sizeof *x), *extrema = a->shifts, *at_extrema = a->residues;
    if (!x)
        return FAIL(p, NULL, 0, "out of memory");
    double *y = x + count;
    (void)zolo_rational_extrema(a->rational, extrema);
    for (int i = 0; i < (int)count; i++) {
        const int j = i / between;
        const double share = (double)(i % between) / between;
        x[i] = share > 0 ? pow(extrema[j], 1 - share) * pow(extrema[j + 1], share) : extrema[j];
        y[i] = relative_error(a, x[i]);
        at_extrema[j] = share > 0 ? at_extrema[j] : y[i];
    }
    const double delta = zolo_rational_max_error(a->rational);
    char title[128], subtitle[160];
    (void)snprintf(title, sizeof title, "Error of %s %s on [%g, %g]",
                   a->function == FUNCTION_POW ? "the best approximation to" : "Zolotarev's",
                   a->name, a->range[0], a->range[1]);
    (void)snprintf(subtitle, sizeof subtitle, "degree %d, type %d, largest error %.3g%s", a->degree,
                   (int)a->type, delta,
                   delta < 1e-14 ? "; the curve shows rounding in double precision" : "");
    const series curves[] = {{"error", (int)count, x, y, true, false},
                             {"extremal points", a->degree + 1, extrema, at_extrema, false, true}};
    write_svg(out->file, &(plot){title, subtitle, "x", "relative error", false, 2, curves});
    free(x);
    return output_finish(out, p) && output_commit(out, p);
}

int coeffs_command(int argc, char **argv, problem *p) {
    approximation a = {0};
    output svg = {0};
    bool ok = build(argc, argv, &a, p) && (!a.plot || output_open(&svg, a.plot, p));
    if (ok) {
        (a.json ? print_json : print_table)(&a);
        ok = output_finish(&(output){.file = stdout, .name = "standard output"}, p) &&
             (!a.plot || write_plot(&a, &svg, p));
    }
    output_close(&svg);
    zolo_rational_destroy(a.rational);
    free(a.shifts);
    return ok ? EXIT_MET : EXIT_USAGE;
}
