/* What the lattice examples share: stopping on a failure, and complex vectors. */
#ifndef COMMON_H
#define COMMON_H

#include <complex.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <zolo.h>

typedef double complex *vector;

static inline void check(zolo_status status) {
    if (status != ZOLO_OK) {
        fprintf(stderr, "%s\n", zolo_last_message());
        exit(1);
    }
}

static inline void *allocate(int64_t count) {
    void *memory = calloc((size_t)count, sizeof(double complex));
    if (!memory) {
        fputs("out of memory\n", stderr);
        exit(1);
    }
    return memory;
}

static inline double complex dot(int64_t n, const double complex *a, const double complex *b) {
    double complex sum = 0;
    for (int64_t i = 0; i < n; i++)
        sum += conj(a[i]) * b[i];
    return sum;
}

static inline double norm(int64_t n, const double complex *a) { return sqrt(creal(dot(n, a, a))); }

/* y <- y + a x */
static inline void add(int64_t n, double complex a, const double complex *x, vector y) {
    for (int64_t i = 0; i < n; i++)
        y[i] += a * x[i];
}

static inline vector random_vector(int64_t n) {
    vector v = allocate(n);
    unsigned short seed[3] = {1, 9, 98};
    for (int64_t i = 0; i < 2 * n; i++)
        v[i / 2] += (i % 2 ? I : 1) * (2 * erand48(seed) - 1);
    return v;
}

#endif
