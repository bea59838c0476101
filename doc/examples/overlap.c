/* Neuberger's overlap operator D = 1 + gamma5 sgn(H), with H the Hermitian Wilson operator.
 *
 *     overlap [MILC_GAUGE_FILE] [--mass M] [--tol T] [--low-modes K] [--quark-mass Q] [--dense]
 *
 * It checks two identities, and solves D x = b for a point source at the quark mass, to 100 T.
 * Without a file it generates a 4^4 field. --dense also checks against eigendecomposition, which is
 * only feasible on a small lattice. The exit status is 0 if every check holds. */
#include "propagator.h"
#include "wilson.h"

#include <stdbool.h>
#include <string.h>

typedef struct {
    double tol, low_modes, quark_mass;
    bool dense;
} options;

static double distance(int64_t n, const double complex *a, const double complex *b) {
    double sum = 0;
    for (int64_t i = 0; i < n; i++)
        sum += pow(cabs(a[i] - b[i]), 2);
    return sqrt(sum);
}

/* |(gamma5 D + D gamma5 - D gamma5 D) v| */
static double ginsparg_wilson_defect(overlap *d, double tol, const double complex *v) {
    const int64_t n = d->n;
    vector a = allocate(4 * n), b = a + n, c = b + n, flipped = c + n;
    overlap_multiply(d, tol, v, a);
    gamma5(n, a);
    gamma5(n, memcpy(flipped, v, (size_t)n * sizeof *v));
    overlap_multiply(d, tol, flipped, b);
    overlap_multiply(d, tol, a, c);
    add(n, 1, b, a);
    const double defect = distance(n, a, c);
    free(a);
    return defect;
}

static void find_low_modes(zolo_plan *sgn, int64_t count) {
    double *values = allocate(count);
    check(zolo_plan_low_modes(sgn, values, NULL, 0));
    const zolo_report *report = zolo_plan_report(sgn);
    printf("low modes               %d, from %.8f to %.8f, in %d products and %.1f s\n", (int)count,
           fabs(values[0]), fabs(values[count - 1]), (int)zolo_report_matvecs(report),
           zolo_report_seconds(report));
    free(values);
}

static bool solve_point_source(overlap *d, double tol) {
    vector b = allocate(2 * d->n), x = b + d->n;
    b[0] = 1;
    const double residual = overlap_solve(d, tol, b, x);
    printf("D x = b, quark mass     %g\ntrue residual           %.1e\n", d->mass, residual);
    printf("total products          %lld, in %d iterations\n", (long long)d->products,
           (int)d->iterations);
    free(b);
    return residual <= tol;
}

/* The distance of y from sgn(H) v by eigendecomposition. */
static double dense_check(const zolo_op *h, int64_t n, const double complex *v,
                          const double complex *y) {
    zolo_plan *eig;
    vector whole = allocate(n * n), image = allocate(n);
    double trace = 0;
    for (int64_t j = 0; j < n; j++)
        whole[j + j * n] = 1;
    check(zolo_plan_create(&eig, h, ZOLO_SGN));
    check(zolo_plan_set_method(eig, ZOLO_METHOD_EIG));
    check(zolo_plan_set_tolerance(eig, 1e-6)); /* which only judges its result */
    check(zolo_plan_apply(eig, n, whole, n, whole, n));
    for (int64_t j = 0; j < n; j++) {
        add(n, v[j], whole + j * n, image);
        trace += creal(whole[j + j * n]);
    }
    const zolo_report *report = zolo_plan_report(eig);
    printf("|eigenvalues|, zheevd   %.8f to %.8f, %.0f negative\n", zolo_report_spectrum_lo(report),
           zolo_report_spectrum_hi(report), ((double)n - trace) / 2);
    const double error = distance(n, y, image);
    zolo_plan_destroy(eig);
    free(whole);
    free(image);
    return error;
}

static bool demonstrate(wilson *w, const options *o) {
    const double tol = o->tol;
    const int64_t n = COMPONENTS * w->u->sites;
    zolo_op *h;
    zolo_plan *sgn;
    check(zolo_op_callback(&h, ZOLO_C128, n, wilson_multiply, w));
    check(zolo_plan_create(&sgn, h, ZOLO_SGN));
    check(zolo_plan_set_tolerance(sgn, tol));
    check(zolo_plan_set_low_modes(sgn, (int64_t)o->low_modes));
    if (o->low_modes > 0)
        find_low_modes(sgn, (int64_t)o->low_modes);

    vector v = random_vector(n), y = allocate(2 * n), twice = y + n;
    const double length = norm(n, v);

    check(zolo_plan_apply(sgn, 1, v, n, y, n));
    const zolo_report *report = zolo_plan_report(sgn);
    printf("products                %d\n", (int)zolo_report_matvecs(report));
    printf("seconds                 %.3f\n", zolo_report_seconds(report));
    printf("reported error          %.1e\n", zolo_report_error(report));
    printf("|eigenvalues|, Lanczos  %.8f to %.8f\n", zolo_report_spectrum_lo(report),
           zolo_report_spectrum_hi(report));

    check(zolo_plan_apply(sgn, 1, y, n, twice, n));
    const double square = distance(n, twice, v) / length,
                 defect = ginsparg_wilson_defect(&(overlap){sgn, n}, tol, v) / length;
    printf("|sgn^2 v - v| / |v|     %.1e\nGinsparg-Wilson defect  %.1e\n", square, defect);
    bool holds = square <= 2 * tol && defect <= 10 * tol;
    if (o->dense) {
        const double error = dense_check(h, n, v, y) / length;
        printf("error against zheevd    %.1e\n", error);
        holds = holds && error <= tol;
    }
    holds = solve_point_source(&(overlap){sgn, n, o->quark_mass}, 100 * tol) && holds;
    free(v);
    free(y);
    zolo_plan_destroy(sgn);
    zolo_op_destroy(h);
    return holds;
}

static bool read_number(const char *word, double *value) {
    char *end = NULL;
    *value = word ? strtod(word, &end) : 0;
    return word && end != word && *end == 0;
}

int main(int argc, char **argv) {
    const char *path = NULL;
    double mass = -1.4;
    options o = {.tol = 1e-10, .quark_mass = 0.3};
    bool understood = true;
    for (int i = 1; i < argc && understood; i++) {
        if (strcmp(argv[i], "--mass") == 0)
            understood = read_number(argv[++i], &mass);
        else if (strcmp(argv[i], "--tol") == 0)
            understood = read_number(argv[++i], &o.tol);
        else if (strcmp(argv[i], "--low-modes") == 0)
            understood = read_number(argv[++i], &o.low_modes) &&
                         o.low_modes == floor(o.low_modes) && fabs(o.low_modes) < 1e9;
        else if (strcmp(argv[i], "--quark-mass") == 0)
            understood =
                read_number(argv[++i], &o.quark_mass) && o.quark_mass > 0 && o.quark_mass < 1;
        else if (strcmp(argv[i], "--dense") == 0)
            o.dense = true;
        else if (!path && argv[i][0] != '-')
            path = argv[i];
        else
            understood = false;
    }
    if (!understood) {
        fputs("usage: overlap [MILC_GAUGE_FILE] [--mass M] [--tol T] [--low-modes K] [--quark-mass "
              "Q] [--dense]\n",
              stderr);
        return 2;
    }

    gauge_field u;
    const char *fault =
        path ? gauge_read_milc(&u, path) : gauge_generate(&u, (int[]){4, 4, 4, 4}, 0.35);
    if (!fault && o.dense && u.sites > 1024)
        fault = "the lattice is too large for --dense";
    int status = 2;
    if (fault) {
        fprintf(stderr, "overlap: %s: %s\n", path ? path : "generated field", fault);
    } else {
        printf("lattice                 %d x %d x %d x %d, mass %g\n", u.size[0], u.size[1],
               u.size[2], u.size[3], mass);
        printf("plaquette               %.8f\n", gauge_plaquette(&u));
        status = demonstrate(&(wilson){&u, mass}, &o) ? 0 : 1;
    }
    gauge_free(&u);
    return status;
}
