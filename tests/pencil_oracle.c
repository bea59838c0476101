#include "pencil_oracle.h"

static wide *hermitian_part(const fixture *f, int64_t n) {
    wide *a = zeros((size_t)(n * n), sizeof *a);
    for (int64_t i = 0; i < n; i++)
        for (int64_t j = 0; j < n; j++)
            a[i + j * n] =
                f ? (get(f->scalar, f->a, i + j * n) + conjl(get(f->scalar, f->a, j + i * n))) / 2
                  : i == j;
    return a;
}

/* In place. */
static wide *cholesky(int64_t n, wide *l) {
    for (int64_t j = 0; j < n; j++)
        for (int64_t i = 0; i < n; i++) {
            wide *entry = &l[i + j * n];
            for (int64_t k = 0; k < j && i >= j; k++)
                *entry -= l[i + k * n] * conjl(l[j + k * n]);
            *entry = i < j ? 0 : i == j ? sqrtl(creall(*entry)) : *entry / creall(l[j + j * n]);
        }
    return l;
}

/* a <- (L a)*, or (L^-1 a)*. */
static void apply_and_adjoin(int64_t n, const wide *l, bool solves, wide *a) {
    wide *result = zeros((size_t)(n * n), sizeof *result);
    for (int64_t j = 0; j < n; j++)
        for (int64_t i = 0; i < n; i++) {
            wide sum = 0;
            for (int64_t k = 0; k < i + !solves; k++)
                sum += l[i + k * n] * (solves ? conjl(result[j + k * n]) : a[k + j * n]);
            result[j + i * n] = conjl(solves ? (a[i + j * n] - sum) / creall(l[i + i * n]) : sum);
        }
    memcpy(a, result, (size_t)(n * n) * sizeof *a);
    free(result);
}

static bool annihilate(int64_t n, int64_t i, int64_t j, wide *a, wide *adjoint_q) {
    const long double size = cabsl(a[i + j * n]), first = creall(a[i + i * n]),
                      second = creall(a[j + j * n]);
    if (size <= LDBL_EPSILON / 4 * sqrtl(fabsl(first * second)) || size < 1e-4000L)
        return false;
    const long double ratio = (first - second) / (2 * size),
                      t = copysignl(1, ratio) / (fabsl(ratio) + hypotl(ratio, 1));
    rotation r = {i, j, 1 / hypotl(t, 1), t / hypotl(t, 1) * a[i + j * n] / size};
    for (int64_t c = 0; c < n; c++) {
        rotate(&r, false, a + c * n, 1);
        rotate(&r, false, adjoint_q + c * n, 1);
    }
    r.s = conjl(r.s);
    for (int64_t row = 0; row < n; row++)
        rotate(&r, false, a + row, n);
    a[i + j * n] = a[j + i * n] = 0;
    return true;
}

/* Frees a and s, and gives no duals. */
static eigensystem solve_once(int64_t n, wide *a, wide *s) {
    wide *l = cholesky(n, s), *adjoint_q = hermitian_part(NULL, n);
    eigensystem e = {n, zeros((size_t)n, sizeof(long double)),
                     zeros((size_t)(n * n), sizeof(wide))};
    apply_and_adjoin(n, l, true, a);
    apply_and_adjoin(n, l, true, a);
    for (bool moved = true; moved;) {
        moved = false;
        for (int64_t p = 0; p < n * n; p++)
            moved |= p % n < p / n && annihilate(n, p % n, p / n, a, adjoint_q);
    }
    for (int64_t j = 0; j < n; j++) {
        e.values[j] = creall(a[j + j * n]);
        for (int64_t i = n - 1; i >= 0; i--) {
            wide sum = conjl(adjoint_q[j + i * n]);
            for (int64_t k = i + 1; k < n; k++)
                sum -= conjl(l[k + i * n]) * e.x[k + j * n];
            e.x[i + j * n] = sum / creall(l[i + i * n]);
        }
    }
    free(l);
    free(a);
    free(adjoint_q);
    return e;
}

/* Frees a. */
static wide *product(int64_t n, wide *a, const wide *b) {
    wide *c = zeros((size_t)(n * n), sizeof *c);
    for (int64_t e = 0; e < n * n; e++)
        for (int64_t i = 0; i < n; i++)
            c[i + e / n * n] += a[i + e % n * n] * b[e];
    free(a);
    return c;
}

/* The rows in order of their scales. S's factor then mixes small rows only into larger ones. */
static wide *ascending_rows(const fixture *h, const fixture *s) {
    const int64_t n = h->n;
    wide *x = zeros((size_t)(n * n), sizeof *x);
    for (int64_t i = 0; i < n; i++) {
        int64_t place = 0;
        for (int64_t k = 0; k < n; k++) {
            const long double other = cabsl(get(h->scalar, h->a, k * (n + 1)) /
                                            get(s->scalar, s->a, k * (n + 1))),
                              own = cabsl(get(h->scalar, h->a, i * (n + 1)) /
                                          get(s->scalar, s->a, i * (n + 1)));
            place += other < own || (other == own && k < i);
        }
        x[i + place * n] = 1;
    }
    return x;
}

/* P* A P, for a permutation P. Frees a. */
static wide *permuted(int64_t n, wide *a, const wide *p) {
    for (int side = 0; side < 2; side++) {
        a = product(n, a, p);
        for (int64_t j = 0; j < n; j++)
            for (int64_t i = j; i < n; i++) {
                const wide lower = a[i + j * n];
                a[i + j * n] = conjl(a[j + i * n]);
                a[j + i * n] = conjl(lower);
            }
    }
    return a;
}

/* The first round loses kappa epsilons. In its basis, the second loses none. */
eigensystem solve_pencil(const fixture *h, const fixture *s) {
    const int64_t n = h->n;
    fixture *identity = blank(h->scalar, n);
    for (int64_t i = 0; i < n; i++)
        put(h->scalar, identity->a, i * (n + 1), 1);
    const fixture *metric = s ? s : identity;
    wide *x = ascending_rows(h, metric);
    eigensystem first =
        solve_once(n, permuted(n, hermitian_part(h, n), x), permuted(n, hermitian_part(s, n), x));
    x = product(n, x, first.x);
    eigensystem e = solve_once(n, projected(h, x), projected(metric, x));
    x = product(n, x, e.x);
    free_eigensystem(&first);
    free(e.x);
    destroy(identity);
    e.x = x;
    e.dual = product(n, hermitian_part(s, n), e.x);
    wide *sizes = hermitian_part(s, n), *of_x = zeros((size_t)(n * n), sizeof *of_x);
    for (int64_t i = 0; i < n * n; i++) {
        sizes[i] = cabsl(sizes[i]);
        of_x[i] = cabsl(x[i]);
    }
    e.dual_terms = product(n, sizes, of_x);
    free(of_x);
    return e;
}

void free_eigensystem(eigensystem *e) {
    free(e->dual_terms);
    free(e->values);
    free(e->x);
    free(e->dual);
}

/* The first two are those of linear elements on an uneven mesh. */
fixture *metric(zolo_scalar scalar, int64_t n, metric_shape shape, double grading, double kappa) {
    fixture *s = shape == OVERLAP
                     ? kernel_matrix(scalar, n, true, log_uniform(0.1, 1), (double)n / kappa)
                     : blank(scalar, n);
    double *sizes = zeros((size_t)n, sizeof *sizes);
    for (int64_t i = 0; i < n; i++)
        sizes[i] = sqrt(log_uniform(1, grading));
    for (int64_t j = 0; j < n; j++)
        for (int64_t i = j; i < n; i++) {
            const wide entry =
                shape == OVERLAP ? get(scalar, s->a, i + j * n)
                : i == j         ? 1
                         : (i == j + 1 && shape == FINITE_ELEMENT_MASS) * (0.1 + 0.3 * uniform());
            put(scalar, s->a, i + j * n, sizes[i] * sizes[j] * entry);
            put(scalar, s->a, j + i * n, conjl(get(scalar, s->a, i + j * n)));
        }
    free(sizes);
    return s;
}

void move_into_metric(fixture *c, const fixture *s) {
    const int64_t n = c->n;
    wide *l = cholesky(n, hermitian_part(s, n)), *a = hermitian_part(c, n);
    apply_and_adjoin(n, l, false, a);
    apply_and_adjoin(n, l, false, a);
    for (int64_t j = 0; j < n; j++)
        for (int64_t i = j; i < n; i++) {
            put(c->scalar, c->a, i + j * n, i == j ? creall(a[i + j * n]) : a[i + j * n]);
            put(c->scalar, c->a, j + i * n, conjl(get(c->scalar, c->a, i + j * n)));
        }
    free(l);
    free(a);
}

long double floor_of(scalar_function f, long double least, long double greatest) {
    return f.formula == EXP ? fmaxl(value_of(f, least), value_of(f, greatest))
                            : f.formula != SIGN_OR_POWER;
}

double draw_parameter(formula which, double least, double greatest) {
    const double norm = fmax(-least, greatest),
                 stiffness = below(10) ? log_uniform(0.1, 1e6) : log_uniform(1e-20, 1e18);
    if (which == FERMI)
        return below(6) ? norm / stiffness : 0;
    const double t = (below(4) ? -1 : 1) * (least < 0 && below(2) ? -1 : 1) * stiffness / norm,
                 edge = fabs(t > 0 ? greatest : least);
    return fabs(t) * edge > 30 ? copysign(30 * uniform() / edge, t) : t;
}

long double value_of(scalar_function f, long double x) {
    if (f.formula == LOG)
        return x > f.cutoff ? logl(x) : 0;
    if (f.formula == EXP)
        return expl(f.power * x);
    if (f.formula == FERMI)
        return f.power > 0 ? 1 / (1 + expl(x / f.power)) : x < 0;
    if (f.is_sign)
        return fabsl(x) > f.cutoff ? copysignl(1, x) : 0;
    if (f.cutoff == 0 && f.power >= 0 && f.power == floor(f.power))
        return powl(x, f.power);
    return x > f.cutoff ? powl(x, f.power) : 0;
}

long double divided_difference(scalar_function f, long double x, long double y) {
    const long double at_x = value_of(f, x), at_y = value_of(f, y);
    if (f.is_sign || at_x == 0 || at_y == 0 || fabsl(x - y) > fabsl(y) / 2)
        return at_x == at_y ? 0 : (at_x - at_y) / (x - y);
    return x == y ? f.power * at_x / x : at_y * expm1l(f.power * log1pl((x - y) / y)) / (x - y);
}

zolo_plan *plan_for(const zolo_op *op, scalar_function f, zolo_method method, double tol) {
    zolo_plan *plan;
    assert_ok(f.formula == EXP     ? zolo_plan_create_exp(&plan, op, f.power)
              : f.formula == FERMI ? zolo_plan_create_fermi(&plan, op, f.power)
              : f.formula == LOG   ? zolo_plan_create(&plan, op, ZOLO_LOG)
              : f.is_sign          ? zolo_plan_create(&plan, op, ZOLO_SGN)
                                   : zolo_plan_create_pow(&plan, op, f.power));
    assert_ok(zolo_plan_set_method(plan, method));
    assert_ok(zolo_plan_set_tolerance(plan, tol));
    assert_ok(zolo_plan_set_cutoff(plan, f.cutoff));
    return plan;
}

static long double value_at(long double x, const void *f) {
    return value_of(*(const scalar_function *)f, x);
}

/* H^0 v is v to the last bit, which the way through the eigenvectors is not. */
wide *function_image(const fixture *h, scalar_function f, const void *v) {
    wide *y = image_with(h, value_at, &f, v);
    for (int64_t i = 0; !f.is_sign && !f.formula && f.power == 0 && f.cutoff == 0 && i < h->n; i++)
        y[i] = get(h->scalar, v, i);
    return y;
}

long double pencil_rounding(const eigensystem *e, scalar_function f, zolo_scalar scalar,
                            const void *v) {
    long double sum = 0;
    for (int64_t j = 0; j < e->n; j++) {
        long double terms = 0, length = 0;
        for (int64_t i = 0; i < e->n; i++) {
            terms = hypotl(terms, cabsl(e->dual_terms[i + j * e->n] * get(scalar, v, i)));
            length = hypotl(length, cabsl(e->x[i + j * e->n]));
        }
        sum += fabsl(value_of(f, e->values[j])) * terms * length;
    }
    return 4 * LDBL_EPSILON * sum;
}

wide *pencil_image(const eigensystem *e, scalar_function f, zolo_scalar scalar, const void *v) {
    wide *y = zeros((size_t)e->n, sizeof *y);
    for (int64_t j = 0; j < e->n; j++) {
        wide component = 0;
        for (int64_t i = 0; i < e->n; i++)
            component += conjl(e->dual[i + j * e->n]) * get(scalar, v, i);
        component *= value_of(f, e->values[j]);
        for (int64_t i = 0; i < e->n; i++)
            y[i] += component * e->x[i + j * e->n];
    }
    return y;
}
