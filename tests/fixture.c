#include "fixture.h"

#include <signal.h>
#include <unistd.h>

#include <lapacke.h>
#include <stdio.h>

void rotate(const rotation *r, bool inverse, wide *x, int64_t stride) {
    const wide s = inverse ? -r->s : r->s, first = x[r->i * stride], second = x[r->j * stride];
    x[r->i * stride] = r->c * first + s * second;
    x[r->j * stride] = r->c * second - conjl(s) * first;
}

static void rotate_all(const rotation *list, int64_t count, bool adjoint, wide *x) {
    for (int64_t r = 0; r < count; r++)
        rotate(&list[adjoint ? count - 1 - r : r], adjoint, x, 1);
}

static void reflect(const fixture *f, wide *x) {
    wide overlap = 0, lost = 0;
    for (int64_t i = 0; i < f->n; i++) { /* Kahan's sum, because the terms may all be equal */
        const wide term = creall(f->reflector[i]) * x[i] - lost, sum = overlap + term;
        lost = sum - overlap - term;
        overlap = sum;
    }
    for (int64_t i = 0; i < f->n; i++)
        x[i] -= 2 * creall(f->reflector[i]) * overlap;
}

static void walsh_transform(int64_t n, wide *x) {
    for (int64_t bit = 1; bit < n; bit *= 2)
        for (int64_t i = 0; i < n; i = (i + bit + 1) & ~bit) {
            const wide first = x[i], second = x[i + bit];
            x[i] = first + second;
            x[i + bit] = first - second;
        }
    const long double unit = 1 / sqrtl((long double)n);
    for (int64_t i = 0; i < n; i++)
        x[i] *= unit;
}

static void multiply_eigenvectors(const fixture *f, bool adjoint, wide *x) {
    wide *y = zeros((size_t)f->n, sizeof(wide));
    for (int64_t j = 0; j < f->n; j++)
        for (int64_t i = 0; i < f->n; i++) {
            const wide q = f->eigenvectors[i + j * f->n];
            y[adjoint ? j : i] += adjoint ? conjl(q) * x[i] : q * x[j];
        }
    memcpy(x, y, (size_t)f->n * sizeof(wide));
    free(y);
}

/* x <- Q x or Q* x. */
static void apply_q(const fixture *f, bool adjoint, wide *x) {
    if (!adjoint) {
        rotate_all(f->corrections, f->correction_count, false, x);
        rotate_all(f->rotations, f->rotation_count, false, x);
    }
    if (f->reflector)
        reflect(f, x);
    else if (f->walsh)
        walsh_transform(f->n, x);
    else if (f->eigenvectors)
        multiply_eigenvectors(f, adjoint, x);
    if (adjoint) {
        rotate_all(f->rotations, f->rotation_count, true, x);
        rotate_all(f->corrections, f->correction_count, true, x);
    }
}

fixture *unstored(zolo_scalar scalar, int64_t n) {
    fixture *f = zeros(1, sizeof *f);
    *f = (fixture){.scalar = scalar,
                   .n = n,

                   .spectrum = zeros((size_t)n, sizeof(double))};
    return f;
}

fixture *blank(zolo_scalar scalar, int64_t n) {
    fixture *f = unstored(scalar, n);
    f->a = zeros((size_t)(n * n), size_of(scalar));
    return f;
}

static void store(fixture *f, int64_t i, int64_t j, wide value) {
    put(f->scalar, f->a, i + j * f->n, i == j ? creall(value) : value);
    put(f->scalar, f->a, j + i * f->n, i == j ? creall(value) : conjl(value));
}

fixture *with_spectrum(zolo_scalar scalar, int64_t n, const double *spectrum, int layers) {
    fixture *f = blank(scalar, n);
    wide *h = zeros((size_t)(n * n), sizeof(wide));
    for (int64_t i = 0; i < n; i++)
        h[i + i * n] = f->spectrum[i] = spectrum[i];
    f->rotations = zeros((size_t)(layers * n), sizeof(rotation));
    while (n > 1 && f->rotation_count < layers * n / 2) {
        const long double angle = 2 * M_PI * uniform(),
                          phase = is_complex(scalar) ? 2 * M_PI * uniform() : 0;
        const int64_t i = 2 * f->rotation_count % n, j = (i + 1 + below((int)n - 1)) % n;
        rotation r = {i, j, cosl(angle), sinl(angle) * (cosl(phase) + I * sinl(phase))};
        f->rotations[f->rotation_count++] = r;
        for (int64_t c = 0; c < n; c++)
            rotate(&r, false, h + c * n, 1);
        r.s = conjl(r.s);
        for (int64_t row = 0; row < n; row++)
            rotate(&r, false, h + row, n);
    }
    for (int64_t j = 0; j < n; j++)
        for (int64_t i = j; i < n; i++)
            store(f, i, j, h[i + j * n]);
    free(h);
    return f;
}

fixture *geometric(zolo_scalar scalar, int64_t n, double lo, double hi, bool both_signs) {
    double *spectrum = zeros((size_t)n, sizeof(double));
    for (int64_t i = 0; i < n; i++)
        spectrum[i] = lo * pow(hi / lo, n > 1 ? (double)i / (double)(n - 1) : 0) *
                      (both_signs && i % 2 == 0 ? -1 : 1);
    fixture *f = with_spectrum(scalar, n, spectrum, FULLY_MIXED);
    free(spectrum);
    return f;
}

fixture *gaussian_ensemble(zolo_scalar scalar, int64_t n, double shift) {
    fixture *f = blank(scalar, n);
    const double unit = 0.5 / sqrt((double)n * (is_complex(scalar) ? 2 : 1));
    for (int64_t j = 0; j < n; j++)
        for (int64_t i = j; i < n; i++) {
            const double re = gaussian();
            store(f, i, j, i == j ? shift + sqrt(2) * unit * re : unit * (re + I * gaussian()));
        }
    decompose(f);
    return f;
}

void decompose(fixture *f) {
    f->rotation_count = 0;
    double complex *vectors = zeros((size_t)(f->n * f->n), sizeof *vectors);
    for (int64_t i = 0; i < f->n * f->n; i++)
        vectors[i] = (double complex)get(f->scalar, f->a, i);
    if (f->n > 0)
        assert_int_equal(
            LAPACKE_zheevd(LAPACK_COL_MAJOR, 'V', 'L', (int)f->n, vectors, (int)f->n, f->spectrum),
            0);
    f->eigenvectors = zeros((size_t)(f->n * f->n), sizeof(wide));
    for (int64_t i = 0; i < f->n * f->n; i++)
        f->eigenvectors[i] = vectors[i];
    free(vectors);
}

static void drop_op(fixture *f) {
    zolo_op_destroy(f->op);
    for (int i = 0; i < 3; i++) {
        free(f->storage[i]);
        f->storage[i] = NULL;
    }
}

void destroy(fixture *f) {
    drop_op(f);
    free(f->a);
    free(f->spectrum);
    free(f->rotations);
    free(f->corrections);
    free(f->reflector);
    free(f->sharp);
    free(f->eigenvectors);
    free(f);
}

static bool is_stored(int triangle, int64_t i, int64_t j) {
    return triangle == ZOLO_FULL || (triangle == ZOLO_LOWER ? i >= j : i <= j);
}

static void make_dense(fixture *f, int triangle, bool by_rows, int64_t lda) {
    void *a = f->storage[0] = zeros((size_t)(lda * f->n), size_of(f->scalar));
    for (int64_t e = 0; e < lda * f->n; e++) {
        const int64_t i = by_rows ? e / lda : e % lda, j = by_rows ? e % lda : e / lda;
        put(f->scalar, a, e,
            e % lda < f->n && is_stored(triangle, i, j) ? get(f->scalar, f->a, i + j * f->n) : NAN);
    }
    assert_ok(zolo_op_dense(&f->op, f->scalar, f->n, a, lda,
                            triangle | (by_rows ? ZOLO_ROW_MAJOR : ZOLO_COL_MAJOR)));
}

static void put_index(void *array, bool is_wide, int64_t i, int64_t value) {
    if (is_wide)
        ((int64_t *)array)[i] = value;
    else
        ((int32_t *)array)[i] = (int32_t)value;
}

/* Rows run backwards, and each diagonal entry comes in two halves. */
static void make_csr(fixture *f, int triangle, bool is_wide, int base, bool by_columns) {
    const int64_t n = f->n;
    void *starts = f->storage[0] = zeros((size_t)n + 1, 8),
         *columns = f->storage[1] = zeros((size_t)(n * n + n), 8);
    void *values = f->storage[2] = zeros((size_t)(n * n + n), size_of(f->scalar));
    int64_t count = 0;
    put_index(starts, is_wide, 0, base);
    for (int64_t i = 0; i < n; i++) {
        for (int64_t j = n - 1; j >= 0; j--) {
            const int64_t row = by_columns ? j : i, column = by_columns ? i : j;
            const wide value = get(f->scalar, f->a, row + column * n);
            for (int half = 0; half <= (i == j) && value != 0 && is_stored(triangle, row, column);
                 half++) {
                put_index(columns, is_wide, count, j + base);
                put(f->scalar, values, count++, i == j ? value / 2 : value);
            }
        }
        put_index(starts, is_wide, i + 1, count + base);
    }
    assert_ok(zolo_op_csr(&f->op, f->scalar, n, starts, columns, values,
                          triangle | (is_wide ? ZOLO_INDEX64 : ZOLO_INDEX32) |
                              (base ? ZOLO_BASE1 : ZOLO_BASE0) |
                              (by_columns ? ZOLO_COL_MAJOR : 0)));
}

/* The plain loop that a user would write, in the working precision. */
#define MULTIPLY(type)                                                                             \
    for (int64_t j = 0; j < f->n; j++)                                                             \
        for (int64_t i = 0; i < f->n; i++)                                                         \
    ((type *)y)[i + c * ldy] += ((type *)f->a)[i + j * f->n] * ((const type *)x)[j + c * ldx]

int multiply(void *context, int64_t ncols, const void *x, int64_t ldx, void *y, int64_t ldy) {
    fixture *f = context;
    if (f->fail_at > 0 && ++f->calls == f->fail_at)
        return 7;
    for (int64_t c = 0; c < ncols; c++) {
        memset(at(f->scalar, y, c * ldy), 0, (size_t)f->n * size_of(f->scalar));
        switch (f->scalar) {
        case ZOLO_F32:
            MULTIPLY(float);
            break;
        case ZOLO_F64:
            MULTIPLY(double);
            break;
        case ZOLO_C64:
            MULTIPLY(float complex);
            break;
        default:
            MULTIPLY(double complex);
        }
    }
    return 0;
}

zolo_op *make_op(fixture *f, kind k, int variant) {
    const int triangles[] = {ZOLO_LOWER, ZOLO_UPPER, ZOLO_FULL};
    drop_op(f);
    if (k == DENSE)
        make_dense(f, triangles[variant % 3], variant / 3 % 2, f->n + (variant / 6 % 2 ? 3 : 0));
    else if (k == CSR)
        make_csr(f, triangles[variant % 3], variant / 3 % 2, variant / 6 % 2, variant % 2);
    else
        assert_ok(zolo_op_callback(&f->op, f->scalar, f->n, multiply, f));
    return f->op;
}

void *from_components(const fixture *f, const wide *components) {
    wide *x = memcpy(zeros((size_t)f->n, sizeof(wide)), components, (size_t)f->n * sizeof(wide));
    void *v = zeros((size_t)f->n, size_of(f->scalar));
    apply_q(f, false, x);
    for (int64_t i = 0; i < f->n; i++)
        put(f->scalar, v, i, x[i]);
    free(x);
    return v;
}

void *eigenvector(const fixture *f, int64_t index) {
    wide *components = zeros((size_t)f->n, sizeof(wide));
    components[index] = 1;
    void *v = from_components(f, components);
    free(components);
    return v;
}

wide *image_with(const fixture *f, long double (*g)(long double x, const void *context),
                 const void *context, const void *v) {
    wide *x = zeros((size_t)f->n, sizeof(wide));
    for (int64_t i = 0; i < f->n; i++)
        x[i] = get(f->scalar, v, i);
    apply_q(f, true, x);
    for (int64_t i = 0; i < f->n; i++)
        x[i] *= g(f->sharp ? f->sharp[i] : f->spectrum[i], context);
    apply_q(f, false, x);
    return x;
}

typedef struct {
    long double (*g)(long double x, double parameter);
    double parameter;
} closure;

static long double call(long double x, const void *context) {
    const closure *c = context;
    return c->g(x, c->parameter);
}

wide *image(const fixture *f, long double (*g)(long double x, double parameter), double parameter,
            const void *v) {
    return image_with(f, call, &(closure){g, parameter}, v);
}

static long double sign_of(long double x, double shift) { return (x > shift) - (x < shift); }
static long double root_of(long double x, double shift) { return x > shift ? sqrtl(x - shift) : 0; }
static long double inverse_root_of(long double x, double shift) {
    return x > shift ? 1 / sqrtl(x - shift) : 0;
}

wide *exact(const fixture *f, zolo_function function, double shift, const void *v) {
    return image(f,
                 function == ZOLO_SGN    ? sign_of
                 : function == ZOLO_SQRT ? root_of
                                         : inverse_root_of,
                 shift, v);
}

static long double cut_sign(long double x, double cutoff) {
    return fabsl(x) > cutoff ? sign_of(x, 0) : 0;
}
static long double cut_root(long double x, double cutoff) { return x > cutoff ? sqrtl(x) : 0; }
static long double cut_inverse_root(long double x, double cutoff) {
    return x > cutoff ? 1 / sqrtl(x) : 0;
}

wide *exact_above(const fixture *f, zolo_function function, double cutoff, const void *v) {
    return image(f,
                 function == ZOLO_SGN    ? cut_sign
                 : function == ZOLO_SQRT ? cut_root
                                         : cut_inverse_root,
                 cutoff, v);
}

static char late_message[64];

static void end_late(int number) {
    (void)number;
    _exit(write(STDERR_FILENO, late_message, strlen(late_message)) < 0 ? 2 : 1);
}

void limit_time(int number, unsigned seconds) {
    (void)snprintf(late_message, sizeof late_message, "case %d has not ended in time\n", number);
    (void)signal(SIGALRM, end_late);
    alarm(seconds);
}

void share_factors(int count) {
    char text[16];
    (void)snprintf(text, sizeof text, "%d", count);
    assert_int_equal(setenv("ZOLO_FACTORS", count > 0 ? text : "", 1), 0);
}

zolo_plan *make_plan(const zolo_op *op, zolo_function function, zolo_method method, double tol) {
    zolo_plan *plan;
    assert_ok(zolo_plan_create(&plan, op, function));
    assert_ok(zolo_plan_set_method(plan, method));
    assert_ok(zolo_plan_set_tolerance(plan, tol));
    return plan;
}

double check_applies(zolo_plan *plan, const fixture *f, zolo_function function, int64_t ncols,
                     const void *v, zolo_status expected, const char *file, int line) {
    void *y = copy_of(f->scalar, v, f->n * ncols);
    check_status(zolo_plan_apply(plan, ncols, y, f->n, y, f->n), expected, NULL, file, line);
    double worst = 0;
    for (int64_t c = 0; c < ncols; c++) {
        wide *answer = exact(f, function, 0, at(f->scalar, (void *)v, c * f->n));
        const double error = relative_error(f->scalar, f->n, at(f->scalar, y, c * f->n), answer);
        check_at_most(error, zolo_report_column_error(zolo_plan_report(plan), c), "the true error",
                      file, line);
        worst = fmax(worst, error);
        free(answer);
    }
    free(y);
    return worst;
}

int sum_alone(void *context, int64_t count, double *values) {
    (void)context;
    return count < 0 || !values;
}
