/* Neuberger's overlap operator D = 1 + gamma5 sgn(H), with H the Hermitian Wilson operator.
 *
 *     overlap [MILC_GAUGE_FILE] [--mass M] [--tol T] [--dense]
 *
 * Without a file it generates a 4^4 field. --dense also checks against LAPACK's zheevd, which is
 * only feasible on a small lattice. The exit status is 0 if every check holds. */
#include "wilson.h"

#include <lapacke.h>
#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <zolo.h>

typedef double complex *vector;

static void check(zolo_status status) {
    if (status != ZOLO_OK) {
        fprintf(stderr, "overlap: %s\n", zolo_last_message());
        exit(1);
    }
}

static void *allocate(int64_t count) {
    void *memory = calloc((size_t)count, sizeof(double complex));
    if (!memory) {
        fputs("overlap: out of memory\n", stderr);
        exit(1);
    }
    return memory;
}

static double distance(int64_t n, const double complex *a, const double complex *b) {
    double sum = 0;
    for (int64_t i = 0; i < n; i++)
        sum += pow(cabs(a[i] - (b ? b[i] : 0)), 2);
    return sqrt(sum);
}

/* out <- D in */
static void overlap(zolo_plan *sgn, int64_t n, const double complex *in, vector out) {
    check(zolo_plan_apply(sgn, 1, in, n, out, n));
    gamma5(n, out);
    for (int64_t i = 0; i < n; i++)
        out[i] += in[i];
}

/* |(gamma5 D + D gamma5 - D gamma5 D) v| */
static double ginsparg_wilson_defect(zolo_plan *sgn, int64_t n, const double complex *v) {
    vector a = allocate(4 * n), b = a + n, c = b + n, flipped = c + n;
    overlap(sgn, n, v, a);
    gamma5(n, a);
    gamma5(n, memcpy(flipped, v, (size_t)n * sizeof *v));
    overlap(sgn, n, flipped, b);
    overlap(sgn, n, a, c);
    for (int64_t i = 0; i < n; i++)
        a[i] += b[i];
    const double defect = distance(n, a, c);
    free(a);
    return defect;
}

/* The distance of y from sgn(H) v by eigendecomposition. */
static double dense_check(wilson *w, int64_t n, const double complex *v, const double complex *y) {
    vector q = allocate(n * n), work = allocate(n);
    double *values = allocate(n), lo = INFINITY;
    for (int64_t j = 0; j < n; j++) {
        work[j] = 1;
        wilson_multiply(w, 1, work, n, q + j * n, n);
        work[j] = 0;
    }
    const bool solved = LAPACKE_zheevd(LAPACK_COL_MAJOR, 'V', 'L', (int)n, q, (int)n, values) == 0;
    int negative = 0;
    for (int64_t j = 0; j < n; j++) {
        double complex component = 0;
        for (int64_t i = 0; i < n; i++)
            component += conj(q[i + j * n]) * v[i];
        for (int64_t i = 0; i < n; i++)
            work[i] += copysign(1, values[j]) * component * q[i + j * n];
        negative += values[j] < 0;
        lo = fmin(lo, fabs(values[j]));
    }
    printf("|eigenvalues|, zheevd   %.8f to %.8f, %d negative\n", lo,
           fmax(-values[0], values[n - 1]), negative);
    const double error = solved ? distance(n, y, work) : NAN;
    free(q);
    free(work);
    free(values);
    return error;
}

static bool demonstrate(wilson *w, double tol, bool dense) {
    const int64_t n = COMPONENTS * w->u->sites;
    zolo_op *h;
    zolo_plan *sgn;
    check(zolo_op_callback(&h, ZOLO_C128, n, wilson_multiply, w));
    check(zolo_plan_create(&sgn, h, ZOLO_SGN));
    check(zolo_plan_set_tolerance(sgn, tol));

    vector v = allocate(3 * n), y = v + n, twice = y + n;
    unsigned short seed[3] = {1, 9, 98};
    for (int64_t i = 0; i < 2 * n; i++)
        v[i / 2] += (i % 2 ? I : 1) * (2 * erand48(seed) - 1);
    const double norm = distance(n, v, NULL);

    check(zolo_plan_apply(sgn, 1, v, n, y, n));
    const zolo_report *report = zolo_plan_report(sgn);
    printf("products                %d\n", (int)zolo_report_matvecs(report));
    printf("seconds                 %.3f\n", zolo_report_seconds(report));
    printf("reported error          %.1e\n", zolo_report_error(report));
    printf("|eigenvalues|, Lanczos  %.8f to %.8f\n", zolo_report_spectrum_lo(report),
           zolo_report_spectrum_hi(report));

    check(zolo_plan_apply(sgn, 1, y, n, twice, n));
    const double square = distance(n, twice, v) / norm,
                 defect = ginsparg_wilson_defect(sgn, n, v) / norm;
    printf("|sgn^2 v - v| / |v|     %.1e\nGinsparg-Wilson defect  %.1e\n", square, defect);
    bool holds = square <= 2 * tol && defect <= 10 * tol;
    if (dense) {
        const double error = dense_check(w, n, v, y) / norm;
        printf("error against zheevd    %.1e\n", error);
        holds = holds && error <= tol;
    }
    free(v);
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
    double mass = -1.4, tol = 1e-10;
    bool dense = false, understood = true;
    for (int i = 1; i < argc && understood; i++) {
        if (strcmp(argv[i], "--mass") == 0)
            understood = read_number(argv[++i], &mass);
        else if (strcmp(argv[i], "--tol") == 0)
            understood = read_number(argv[++i], &tol);
        else if (strcmp(argv[i], "--dense") == 0)
            dense = true;
        else if (!path && argv[i][0] != '-')
            path = argv[i];
        else
            understood = false;
    }
    if (!understood) {
        fputs("usage: overlap [MILC_GAUGE_FILE] [--mass M] [--tol T] [--dense]\n", stderr);
        return 2;
    }

    gauge_field u;
    const char *fault =
        path ? gauge_read_milc(&u, path) : gauge_generate(&u, (int[]){4, 4, 4, 4}, 0.35);
    if (!fault && dense && u.sites > 1024)
        fault = "the lattice is too large for --dense";
    int status = 2;
    if (fault) {
        fprintf(stderr, "overlap: %s: %s\n", path ? path : "generated field", fault);
    } else {
        printf("lattice                 %d x %d x %d x %d, mass %g\n", u.size[0], u.size[1],
               u.size[2], u.size[3], mass);
        printf("plaquette               %.8f\n", gauge_plaquette(&u));
        status = demonstrate(&(wilson){&u, mass}, tol, dense) ? 0 : 1;
    }
    gauge_free(&u);
    return status;
}
