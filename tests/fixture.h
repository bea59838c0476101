/* Test matrices whose functions are known, in every scalar type and storage form. */
#ifndef FIXTURE_H
#define FIXTURE_H

#include <complex.h>
#include <float.h>
#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>
#include <zolo.h>

typedef long double complex wide;

#if LDBL_MANT_DIG > 100
typedef long double quad;
#else
typedef __float128 quad;
#endif

/* ---- Seeded random numbers, one stream for each thread ---- */

void seed(uint64_t value);
/* The stream's 48 bits, to go on from later. */
uint64_t random_state(void);
void resume(uint64_t state);
double uniform(void);
double gaussian(void);
int below(int count);
/* An integer from the environment. */
int from_environment(const char *name, int otherwise);
double log_uniform(double lo, double hi);

/* ---- Arrays of any scalar type ---- */

bool is_single(zolo_scalar scalar);
bool is_complex(zolo_scalar scalar);
size_t size_of(zolo_scalar scalar);
double default_tolerance(zolo_scalar scalar);
wide get(zolo_scalar scalar, const void *array, int64_t i);
void put(zolo_scalar scalar, void *array, int64_t i, wide value);
void *at(zolo_scalar scalar, void *array, int64_t i);
void *zeros(size_t count, size_t size);
void *copy_of(zolo_scalar scalar, const void *array, int64_t count);
void *random_block(zolo_scalar scalar, int64_t count);
/* |y - exact| / |exact|, or |y| if the exact vector is 0. */
double relative_error(zolo_scalar scalar, int64_t n, const void *y, const wide *exact);
double relative_difference(zolo_scalar scalar, int64_t n, const void *y, const void *expected);

/* ---- Matrices ---- */

typedef enum { DENSE, CSR, CALLBACK, KINDS } kind;

typedef struct {
    int64_t i, j;
    long double c;
    wide s;
} rotation;

/* H = Q diag(spectrum) Q*. Q is a product of whichever of these it has: corrections, plane
 * rotations, a reflection, the Walsh transform, and LAPACK's eigenvectors. */
typedef struct {
    zolo_scalar scalar;
    int64_t n;
    void *a; /* both triangles, by columns */
    double *spectrum;
    rotation *rotations;
    int64_t rotation_count;
    rotation *corrections;
    int64_t correction_count;
    wide *reflector, *eigenvectors;
    bool walsh;
    long double *sharp; /* the spectrum to more digits; NULL if it has none */

    zolo_op *op;
    void *storage[3];
    int64_t calls, fail_at; /* the callback fails on call fail_at, counting from 1 */
} fixture;

/* Each layer rotates every row once: 0 gives a diagonal matrix, 1 or 2 a sparse one. */
enum { FULLY_MIXED = 10 };

fixture *with_spectrum(zolo_scalar scalar, int64_t n, const double *spectrum, int layers);
/* |eigenvalues| from lo to hi in geometric steps; with `both_signs`, every other one is negative.
 */
fixture *geometric(zolo_scalar scalar, int64_t n, double lo, double hi, bool both_signs);
/* The Gaussian orthogonal or unitary ensemble, with radius near 1, plus shift I. */
fixture *gaussian_ensemble(zolo_scalar scalar, int64_t n, double shift);
/* Replaces the known spectrum by LAPACK's eigendecomposition of the stored entries. */
void decompose(fixture *f);
/* Corrects the decomposition to that of the stored entries' Hermitian part, so that even the least
 * eigenvalue is right to the last digit (oracle.c). */
void sharpen(fixture *f);
/* X* H X for n columns, formed in quadruple precision. */
wide *projected(const fixture *f, const wide *x);
/* A fixture whose entries are all 0, and one without any. */
fixture *blank(zolo_scalar scalar, int64_t n);
fixture *unstored(zolo_scalar scalar, int64_t n);
void rotate(const rotation *r, bool inverse, wide *x, int64_t stride);
void destroy(fixture *f);

/* Sets f->op, with the storage flags chosen by `variant`. What must not be read holds NaN. */
enum { VARIANTS = 12 };
zolo_op *make_op(fixture *f, kind k, int variant);
int multiply(void *context, int64_t ncols, const void *x, int64_t ldx, void *y, int64_t ldy);

/* The global sum of a single rank. */
int sum_alone(void *context, int64_t count, double *values);

/* Q components, rounded to the scalar type. */
void *from_components(const fixture *f, const wide *components);
void *eigenvector(const fixture *f, int64_t index);
/* g(H) v. Eigenvalues of exactly 0 map to 0. */
wide *image(const fixture *f, long double (*g)(long double x, double parameter), double parameter,
            const void *v);
/* The same for a g with any parameters. */
wide *image_with(const fixture *f, long double (*g)(long double x, const void *context),
                 const void *context, const void *v);
wide *exact(const fixture *f, zolo_function function, double shift, const void *v);

/* The same with eigenvalues up to the cutoff dropped. */
wide *exact_above(const fixture *f, zolo_function function, double cutoff, const void *v);

zolo_plan *make_plan(const zolo_op *op, zolo_function function, zolo_method method, double tol);

/* Makes the direct method's poles share this many factors, or with 0 leaves it the choice. */
void share_factors(int count);

/* ---- Assertions ---- */

/* Ends the program, naming this case, unless it is called again in time. 0 seconds lift the limit.
 */
void limit_time(int number, unsigned seconds);

#define assert_at_most(value, limit) check_at_most(value, limit, #value, __FILE__, __LINE__)
#define assert_status(call, expected) check_status(call, expected, NULL, __FILE__, __LINE__)
#define assert_ok(call) assert_status(call, ZOLO_OK)
/* The status, and a message that contains `words`. */
#define assert_refused(call, expected, words)                                                      \
    check_status(call, expected, words, __FILE__, __LINE__)
/* Applies the plan to a copy of v. It must give `expected`, within its reported error of the
 * fixture's f(H) v. Returns the worst true error. */
#define assert_applies(plan, f, function, ncols, v, expected)                                      \
    check_applies(plan, f, function, ncols, v, expected, __FILE__, __LINE__)

void check_at_most(double value, double limit, const char *what, const char *file, int line);
void check_status(zolo_status status, zolo_status expected, const char *words, const char *file,
                  int line);
double check_applies(zolo_plan *plan, const fixture *f, zolo_function function, int64_t ncols,
                     const void *v, zolo_status expected, const char *file, int line);

#define EACH_SCALAR(s) for (zolo_scalar s = ZOLO_F32; (s) <= ZOLO_C128; (s)++)
#define EACH_FUNCTION(f) for (zolo_function f = ZOLO_SGN; (f) <= ZOLO_INVSQRT; (f)++)
#define EACH_METHOD(m) for (zolo_method m = ZOLO_METHOD_AUTO; (m) <= ZOLO_METHOD_EIG; (m)++)
#define EACH_KIND(k) for (kind k = DENSE; (k) < KINDS; (k)++)
#define TEST(name) static void name(void **state __attribute__((unused)))

#endif
