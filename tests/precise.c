/* Cholesky and Jacobi in MPFR. A complex A + i B is taken as the real [A, -B; B, A]. */
#include "precise.h"

#include <mpfr.h>

enum { BITS = 512 };
#define NEAR MPFR_RNDN
#define SCALAR(name) MPFR_DECL_INIT(name, BITS)

typedef mpfr_t *square;

struct precise {
    zolo_scalar scalar;
    int64_t n, order;
    square values, z, dual; /* the first on its diagonal; Z, and S Z */
};

#define AT(a, i, j) (a)[(i) + (j)*p->order]
#define EACH_ENTRY(i, j)                                                                           \
    for (int64_t j = 0; (j) < p->order; (j)++)                                                     \
        for (int64_t i = 0; (i) < p->order; (i)++)

/* The digits follow the entries, so `free` frees it. */
static square new_square(const precise *p) {
    const size_t count = (size_t)(p->order * p->order), digits = mpfr_custom_get_size(BITS);
    square a = zeros(count, sizeof *a + digits);
    for (size_t e = 0; e < count; e++)
        mpfr_custom_init_set(a[e], MPFR_ZERO_KIND, 0, BITS, (char *)(a + count) + e * digits);
    return a;
}

/* NULL stands for the identity. */
static square real_form(const precise *p, const void *entries) {
    square a = new_square(p);
    EACH_ENTRY(i, j) {
        const int64_t row = i % p->n, column = j % p->n;
        const wide entry = entries ? get(p->scalar, entries, row + column * p->n) : row == column;
        mpfr_set_ld(AT(a, i, j),
                    i / p->n == j / p->n ? creall(entry) : (i > j ? 1 : -1) * cimagl(entry), NEAR);
    }
    return a;
}

/* Frees a. */
static wide *complex_form(const precise *p, square a) {
    wide *entries = zeros((size_t)(p->n * p->n), sizeof *entries);
    EACH_ENTRY(i, j)
    if (j < p->n)
        entries[i % p->n + j * p->n] += (i < p->n ? 1 : I) * mpfr_get_ld(AT(a, i, j), NEAR);
    free(a);
    return entries;
}

static void symmetrise(const precise *p, square a) {
    EACH_ENTRY(i, j) if (i < j) {
        mpfr_add(AT(a, i, j), AT(a, i, j), AT(a, j, i), NEAR);
        mpfr_div_2ui(AT(a, i, j), AT(a, i, j), 1, NEAR);
        mpfr_set(AT(a, j, i), AT(a, i, j), NEAR);
    }
}

/* A B or A' B, or with `turned` its transpose. Frees b. */
static square times(const precise *p, square a, bool transposed, square b, bool turned) {
    square c = new_square(p);
    EACH_ENTRY(i, j) for (int64_t k = 0; k < p->order; k++) {
        mpfr_ptr sum = turned ? AT(c, j, i) : AT(c, i, j);
        mpfr_fma(sum, transposed ? AT(a, k, i) : AT(a, i, k), AT(b, k, j), sum, NEAR);
    }
    free(b);
    return c;
}

/* Gram-Schmidt in the metric, on the columns of the identity. Frees s. */
static square orthonormal_basis(const precise *p, square s) {
    SCALAR(weight);
    square z = real_form(p, NULL);
    for (int64_t j = 0; j < p->order; j++) {
        for (int64_t k = j + 1; k < p->order; k++) {
            mpfr_div(weight, AT(s, k, j), AT(s, j, j), NEAR);
            mpfr_neg(weight, weight, NEAR);
            for (int64_t i = 0; i < p->order; i++) {
                mpfr_fma(AT(z, i, k), weight, AT(z, i, j), AT(z, i, k), NEAR);
                mpfr_fma(AT(s, i, k), weight, AT(s, i, j), AT(s, i, k), NEAR);
            }
        }
        mpfr_rec_sqrt(weight, AT(s, j, j), NEAR);
        for (int64_t i = 0; i <= j; i++)
            mpfr_mul(AT(z, i, j), AT(z, i, j), weight, NEAR);
    }
    free(s);
    return z;
}

static void turn(mpfr_t c, mpfr_t s, mpfr_t x, mpfr_t y) {
    SCALAR(first);
    mpfr_fmms(first, c, x, s, y, NEAR);
    mpfr_fmma(y, s, x, c, y, NEAR);
    mpfr_set(x, first, NEAR);
}

/* Returns whether the entry was large enough for that. */
static bool annihilate(const precise *p, int64_t i, int64_t j) {
    SCALAR(t);
    SCALAR(c);
    square a = p->values;
    const long double size =
        sqrtl(fabsl(mpfr_get_ld(AT(a, i, i), NEAR) * mpfr_get_ld(AT(a, j, j), NEAR)));
    if (fabsl(mpfr_get_ld(AT(a, i, j), NEAR)) <= ldexpl(size, 32 - BITS))
        return false;
    mpfr_sub(t, AT(a, j, j), AT(a, i, i), NEAR);
    mpfr_div_2ui(t, t, 1, NEAR);
    mpfr_hypot(c, t, AT(a, i, j), NEAR);
    mpfr_copysign(c, c, t, NEAR);
    mpfr_add(t, t, c, NEAR);
    mpfr_div(t, AT(a, i, j), t, NEAR);
    mpfr_sqr(c, t, NEAR);
    mpfr_add_ui(c, c, 1, NEAR);
    mpfr_rec_sqrt(c, c, NEAR);
    mpfr_mul(t, t, c, NEAR);
    for (int64_t k = 0; k < p->order; k++) {
        turn(c, t, AT(p->z, k, i), AT(p->z, k, j));
        turn(c, t, AT(a, k, i), AT(a, k, j));
    }
    for (int64_t k = 0; k < p->order; k++)
        turn(c, t, AT(a, i, k), AT(a, j, k));
    mpfr_set_zero(AT(a, i, j), 1);
    mpfr_set_zero(AT(a, j, i), 1);
    return true;
}

precise *precise_solve(const fixture *h, const fixture *s) {
    precise *p = zeros(1, sizeof *p);
    *p = (precise){h->scalar, h->n, h->n * (1 + is_complex(h->scalar))};
    square a = real_form(p, h->a), metric = real_form(p, s ? s->a : NULL);
    p->z = orthonormal_basis(p, real_form(p, s ? s->a : NULL));
    p->values = times(p, p->z, true, times(p, p->z, true, a, true), false);
    for (bool moved = true; moved;) {
        moved = false;
        EACH_ENTRY(i, j) moved |= i < j && annihilate(p, i, j);
    }
    p->dual = times(p, p->z, true, metric, true);
    return p;
}

void precise_free(precise *p) {
    free(p->values);
    free(p->z);
    free(p->dual);
    free(p);
    mpfr_free_cache();
}

double precise_eigenvalue(const precise *p, int64_t index) {
    double least = INFINITY;
    for (int64_t i = 0; i < p->order; i++) {
        int64_t up_to = 0;
        for (int64_t j = 0; j < p->order; j++)
            up_to += mpfr_lessequal_p(AT(p->values, j, j), AT(p->values, i, i));
        if (up_to > index * (p->order / p->n))
            least = fmin(least, mpfr_get_d(AT(p->values, i, i), NEAR));
    }
    return least;
}

static void evaluate(scalar_function f, mpfr_t x, mpfr_t y) {
    SCALAR(parameter);
    mpfr_set_d(parameter, f.power, NEAR);
    const bool is_polynomial = f.cutoff == 0 && f.power >= 0 && f.power == floor(f.power);
    if (f.formula == LOG && mpfr_cmp_d(x, f.cutoff) > 0)
        mpfr_log(y, x, NEAR);
    else if (f.formula == EXP) {
        mpfr_mul(y, x, parameter, NEAR);
        mpfr_exp(y, y, NEAR);
    } else if (f.formula == FERMI) {
        mpfr_div(y, x, parameter, NEAR);
        mpfr_exp(y, y, NEAR);
        mpfr_add_ui(y, y, 1, NEAR);
        mpfr_ui_div(y, 1, y, NEAR);
    } else if (f.is_sign)
        mpfr_set_si(y, (mpfr_cmp_d(x, f.cutoff) > 0) - (mpfr_cmp_d(x, -f.cutoff) < 0), NEAR);
    else if (!f.formula && (is_polynomial || mpfr_cmp_d(x, f.cutoff) > 0))
        mpfr_pow(y, x, parameter, NEAR);
    else
        mpfr_set_zero(y, 1);
}

wide *precise_image(const precise *p, scalar_function f, const void *v) {
    SCALAR(image);
    square components = times(p, p->dual, true, real_form(p, v), false);
    for (int64_t i = 0; i < p->order; i++) {
        evaluate(f, AT(p->values, i, i), image);
        for (int64_t j = 0; j < p->order; j++)
            mpfr_mul(AT(components, i, j), AT(components, i, j), image, NEAR);
    }
    return complex_form(p, times(p, p->z, false, components, false));
}

wide *precise_selection(const precise *p, scalar_function f, double shift, long double sums[2]) {
    SCALAR(image);
    SCALAR(moved);
    square weighted = new_square(p);
    sums[0] = sums[1] = 0;
    for (int64_t j = 0; j < p->order; j++) {
        mpfr_sub_d(moved, AT(p->values, j, j), shift, NEAR);
        evaluate(f, moved, image);
        sums[0] += mpfr_get_ld(image, NEAR) * p->n / p->order;
        sums[1] += fabsl(mpfr_get_ld(image, NEAR)) * p->n / p->order;
        for (int64_t i = 0; i < p->order; i++)
            mpfr_mul(AT(weighted, j, i), AT(p->z, i, j), image, NEAR);
    }
    return complex_form(p, times(p, p->z, false, weighted, false));
}

/* F(x) = 1 - F(-x). */
static void mirrored_difference(scalar_function f, mpfr_t x, mpfr_t y, mpfr_t difference) {
    SCALAR(mirrored);
    SCALAR(image);
    mpfr_neg(mirrored, y, NEAR);
    evaluate(f, mirrored, difference);
    mpfr_neg(mirrored, x, NEAR);
    evaluate(f, mirrored, image);
    mpfr_sub(difference, difference, image, NEAR);
    mpfr_sub(image, x, y, NEAR);
    mpfr_div(difference, difference, image, NEAR);
}

/* The second eigenvalue is moved by a third of the digits, so that no difference is 0 / 0. */
static square divided_differences(const precise *p, scalar_function f) {
    SCALAR(moved);
    SCALAR(image);
    SCALAR(apart);
    square d = new_square(p), images = new_square(p);
    for (int64_t i = 0; i < p->order; i++)
        evaluate(f, AT(p->values, i, i), images[i]);
    for (int64_t j = 0; j < p->order; j++) {
        mpfr_div_2ui(moved, AT(p->values, j, j), BITS / 3, NEAR);
        if (mpfr_zero_p(moved))
            mpfr_set_ui_2exp(moved, 1, -40L * BITS, NEAR);
        mpfr_add(moved, moved, AT(p->values, j, j), NEAR);
        evaluate(f, moved, image);
        for (int64_t i = 0; i < p->order; i++) {
            mpfr_sub(apart, AT(p->values, i, i), moved, NEAR);
            mpfr_sub(AT(d, i, j), images[i], image, NEAR);
            mpfr_div(AT(d, i, j), AT(d, i, j), apart, NEAR);
            /* Where the Fermi function is this near 1, its own digits have run out. */
            if (f.formula == FERMI && f.power > 0 && mpfr_sgn(moved) < 0 &&
                mpfr_sgn(AT(p->values, i, i)) < 0)
                mirrored_difference(f, AT(p->values, i, i), moved, AT(d, i, j));
        }
    }
    free(images);
    return d;
}

wide *precise_gradient(const precise *p, scalar_function f, const void *u, const void *v) {
    square left = times(p, p->z, true, real_form(p, u), false),
           inner = times(p, left, false, times(p, p->dual, true, real_form(p, v), true), false),
           slopes = divided_differences(p, f);
    EACH_ENTRY(i, j) mpfr_mul(AT(inner, i, j), AT(inner, i, j), AT(slopes, i, j), NEAR);
    square gradient = times(p, p->z, false, times(p, p->z, false, inner, true), false);
    symmetrise(p, gradient);
    free(left);
    free(slopes);
    return complex_form(p, gradient);
}
