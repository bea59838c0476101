/* The eigendecomposition of a fixture's stored entries, with every eigenvalue right to its last
 * digit.
 *
 * Rounding the entries moves the least eigenvalue by kappa epsilons, and zolo takes the entries for
 * exact. So Q* H Q is formed in quadruple precision. That is nearly diagonal, and Jacobi's method
 * finishes it without losing the small eigenvalues. */
#include "fixture.h"

typedef struct {
    quad re, im;
} quad_complex;

/* y <- y + a x. Quadruple precision is in software, so zeros are worth skipping. */
static void add_product(quad_complex *y, quad_complex a, quad_complex x) {
    y->re += a.re * x.re;
    if (x.im != 0)
        y->im += a.re * x.im;
    if (a.im != 0) {
        y->re -= a.im * x.im;
        y->im += a.im * x.re;
    }
}

static quad_complex to_quad(wide z) { return (quad_complex){creall(z), cimagl(z)}; }

/* b <- R* b R, with R made unitary to the last digit. */
static void unrotate(const rotation *r, int64_t n, quad_complex *b) {
    const quad_complex given = to_quad(r->s);
    const quad unit = (3 - (quad)r->c * r->c - given.re * given.re - given.im * given.im) / 2,
               c = unit * r->c;
    for (int side = 0; side < 2; side++) {
        const quad_complex s = {unit * given.re, (side ? -unit : unit) * given.im};
        for (int64_t k = 0; k < n; k++) {
            quad_complex *x = side ? &b[k + r->i * n] : &b[r->i + k * n],
                         *y = side ? &b[k + r->j * n] : &b[r->j + k * n];
            const quad_complex first = *x, second = *y;
            if (first.re == 0 && second.re == 0 && first.im == 0 && second.im == 0)
                continue;
            *x = (quad_complex){c * first.re, c * first.im};
            *y = (quad_complex){c * second.re, c * second.im};
            add_product(x, (quad_complex){-s.re, -s.im}, second);
            add_product(y, (quad_complex){s.re, -s.im}, first);
        }
    }
}

static void orthonormalise(int64_t n, wide *q) {
    for (int64_t j = 0; j < n; j++)
        for (int64_t k = 0; k <= j; k++) {
            wide overlap = 0;
            for (int64_t i = 0; i < n; i++)
                overlap += conjl(q[i + k * n]) * q[i + j * n];
            for (int64_t i = 0; i < n; i++)
                q[i + j * n] -= (k < j ? overlap : (overlap - 1) / 2) * q[i + k * n];
        }
}

/* b <- Q* b Q, as (b Q)* Q. */
static void project(int64_t n, const wide *q, quad_complex *b) {
    quad_complex *product = zeros((size_t)(n * n), sizeof *product);
    for (int side = 0; side < 2; side++) {
        memset(product, 0, (size_t)(n * n) * sizeof *product);
        for (int64_t e = 0; e < n * n; e++) {
            const quad_complex entry = to_quad(q[e]);
            for (int64_t i = 0; i < n; i++)
                add_product(&product[i + e / n * n], entry, b[i + e % n * n]);
        }
        for (int64_t e = 0; e < n * n; e++)
            b[e / n + e % n * n] = (quad_complex){product[e].re, -product[e].im};
    }
    free(product);
}

/* Clears entry (i, j). A tiny angle changes the other entries only at second order. */
static rotation clear_entry(int64_t n, wide *b, int64_t i, int64_t j, long double tiny) {
    const wide entry = b[i + j * n];
    const long double size = cabsl(entry), here = creall(b[i + i * n]),
                      there = creall(b[j + j * n]);
    const long double half = (there - here) / (2 * size),
                      tangent = copysignl(1, half) / (fabsl(half) + hypotl(1, half));
    const long double c = 1 / hypotl(1, tangent);
    const rotation r = {i, j, c, tangent * c * (entry / size)};
    for (int64_t k = 0; k < n && fabsl(tangent) > tiny; k++) {
        rotate(&r, true, b + k * n, 1);
        b[k + i * n] = conjl(b[i + k * n]);
        b[k + j * n] = conjl(b[j + k * n]);
    }
    b[i + i * n] = here - tangent * size;
    b[j + j * n] = there + tangent * size;
    b[i + j * n] = b[j + i * n] = 0;
    return r;
}

static void diagonalise(fixture *f, wide *b) {
    const int64_t n = f->n;
    const long double negligible = 1e-18;
    long double least = INFINITY, largest = 0;
    for (int64_t e = 0; e < n * n; e++) {
        const long double size = fabsl(creall(b[e])) + fabsl(cimagl(b[e]));
        least = e % (n + 1) == 0 ? fminl(least, size) : least;
        largest = e % (n + 1) != 0 ? fmaxl(largest, size) : largest;
    }
    const long double tiny = fminl(negligible * least / largest, 1e-6);
    int64_t room = 0;
    for (int64_t before = -1; before < f->correction_count;) {
        before = f->correction_count;
        for (int64_t j = 0; j < n; j++)
            for (int64_t i = 0; i < j; i++) {
                const wide entry = b[i + j * n];
                const long double square =
                    creall(entry) * creall(entry) + cimagl(entry) * cimagl(entry);
                if (square <=
                    negligible * negligible * fabsl(creall(b[i + i * n]) * creall(b[j + j * n])))
                    continue;
                if (f->correction_count == room) {
                    rotation *larger = zeros((size_t)(room += n * n), sizeof *larger);
                    if (f->corrections)
                        memcpy(larger, f->corrections,
                               (size_t)f->correction_count * sizeof *larger);
                    free(f->corrections);
                    f->corrections = larger;
                }
                f->corrections[f->correction_count++] = clear_entry(n, b, i, j, tiny);
            }
    }
    /* The last correction acts on the components first. */
    for (int64_t first = 0, last = f->correction_count - 1; first < last; first++, last--) {
        const rotation r = f->corrections[first];
        f->corrections[first] = f->corrections[last];
        f->corrections[last] = r;
    }
}

static quad_complex *hermitian_part(const fixture *f) {
    const int64_t n = f->n;
    quad_complex *h = zeros((size_t)(n * n), sizeof *h);
    for (int64_t e = 0; e < n * n; e++) {
        const quad_complex here = to_quad(get(f->scalar, f->a, e)),
                           there = to_quad(get(f->scalar, f->a, e / n + e % n * n));
        h[e] = (quad_complex){(here.re + there.re) / 2, (here.im - there.im) / 2};
    }
    return h;
}

/* Frees its argument. */
static wide *rounded(int64_t n, quad_complex *h) {
    wide *b = zeros((size_t)(n * n), sizeof *b);
    for (int64_t e = 0; e < n * n; e++)
        b[e] = (long double)h[e].re + I * (long double)h[e].im;
    free(h);
    return b;
}

wide *projected(const fixture *f, const wide *x) {
    quad_complex *h = hermitian_part(f);
    project(f->n, x, h);
    return rounded(f->n, h);
}

void sharpen(fixture *f) {
    const int64_t n = f->n;
    quad_complex *h = hermitian_part(f);
    for (int64_t r = f->rotation_count - 1; r >= 0; r--)
        unrotate(&f->rotations[r], n, h);
    if (f->eigenvectors) {
        orthonormalise(n, f->eigenvectors);
        project(n, f->eigenvectors, h);
    }
    wide *b = rounded(n, h);
    diagonalise(f, b);
    f->sharp = zeros((size_t)n, sizeof *f->sharp);
    for (int64_t i = 0; i < n; i++)
        f->spectrum[i] = (double)(f->sharp[i] = creall(b[i + i * n]));
    free(b);
}
