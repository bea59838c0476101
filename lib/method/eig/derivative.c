/* The derivative of all of f(A) along E is Q (F o (Q* E Q)) Q*, where F holds the divided
 * differences of f on the eigenvalues (see zl_sensitivity).
 *
 * Let the decomposition be exact for a matrix that differs from A by eta, relative to the
 * eigenvalues' distances from a breakpoint. A second divided difference is at most |p| + 2 times a
 * first, over that distance, and the change enters on both sides. So the derivative errs by at most
 * 2 (|p| + 2) eta max |F| |E|, besides the rounding of the products and of F. */
#include "method/eig/eig.h"

#include "base/status.h"
#include "operator/exact.h"

#include <math.h>

/* The Frobenius norm, whose square may be out of range. */
static double careful_norm(const zl_space *square, const void *x, void *work) {
    const double largest = zl_largest(square, x);
    if (!(largest > 0 && largest < INFINITY))
        return largest;
    const int exponent = (int)zl_max(ilogb(largest), DBL_MIN_EXP);
    zl_scale(square, ldexp(1, -exponent), x, work);
    return ldexp(sqrt(zl_norm2(square, work)), exponent);
}

static zolo_status find_eta(zl_eig *eig, const zl_task *task, double *eta, double *steepening) {
    const zl_function *f = task->function;
    const zl_matrix *m = task->matrix;
    const double *values = eig->values.data,
                 noise = zl_decomposition_noise(m) + zl_product_noise(m);
    /* Following the scales, an eigenvalue is still only known relative to itself. */
    const double zero = fmax(zl_numerical_zero(m), 4 * zl_relative_noise(m) * f->cutoff);
    double nearest = values[f->side < 0 ? m->space.n - 1 : 0];
    for (int64_t i = 0; i < m->space.n; i++)
        nearest = zl_clearance(f, values[i]) < zl_clearance(f, nearest) ? values[i] : nearest;
    const double gap = zl_clearance(f, nearest);
    if (zl_degree(f) < 0 && values[0] < zl_task_negative_limit(task))
        return ZL_FAIL(ZOLO_NEGATIVE_EIGENVALUE,
                       "%s has no derivative: H has a negative eigenvalue, at %.4g", f->name,
                       values[0] / m->scale);
    *eta = zl_slope_change(f, gap, m->norm, zero, noise);
    if (isinf(*eta))
        return zl_task_fail_derivative(task, f->name, zero);
    if (gap > zero && zl_degree(f) < 0 && !eig->correction.ready && 64 * *eta > task->tol &&
        zl_has_exact_product(m)) {
        const zolo_status status =
            zl_correction_make(&eig->correction, task, values, eig->vectors.data);
        ZL_TRY(status < 0 && status != ZOLO_OVER_BUDGET ? status : ZOLO_OK);
    }
    *eta = eig->correction.ready ? fmin(*eta, eig->correction.eta) : *eta;
    /* Where f falls off exponentially, so do its differences, on the scale of its radius. */
    *steepening = f->radius > 0 ? *eta * gap / f->radius *
                                      fabs(zl_divided_difference(f, nearest, nearest, 0, 0))
                                : 0;
    return ZOLO_OK;
}

zolo_status zl_eig_differentiate(zl_eig *eig, const zl_task *task, void *e, zl_column *outcome) {
    const zl_function *f = task->function;
    const zl_matrix *m = task->matrix;
    const zolo_scalar s = m->space.scalar;
    const int64_t n = m->space.n;
    const zl_space square = zl_space_of(&m->space, s, n * n);
    double eta = 0, steepening = 0, largest = 0;
    ZL_TRY(zl_eig_prepare(eig, task));
    ZL_TRY(find_eta(eig, task, &eta, &steepening));
    void *q = eig->vectors.data, *first = zl_column_of(&square, e, 1),
         *second = zl_column_of(&square, e, 2);
    zl_adjoint(s, n, 0.5, e, first);
    zl_axpy(&square, 0.5, e, first);
    const double size = sqrt(zl_norm2(&square, first)), *values = eig->values.data;
    zl_multiply_square(s, false, n, n, first, q, second);
    zl_multiply_square(s, true, n, n, q, second, first);
    double *images = second;
    for (int64_t j = 0; j < n; j++)
        images[j] = zl_evaluate(f, values[j]);
    for (int64_t j = 0; j < n; j++)
        for (int64_t i = j; i < n; i++) {
            const double slope =
                zl_divided_difference(f, values[i], values[j], images[i], images[j]);
            largest = fmax(largest, fabs(slope));
            zl_put(s, first, i + j * n, slope * zl_get(s, first, i + j * n));
        }
    zl_mirror(s, n, first);
    zl_adjoint(s, n, 1, q, e);
    zl_multiply_square(s, false, n, n, first, e, second);
    zl_multiply_to_hermitian(s, n, q, second, e);
    /* Differences that fall off exponentially may all have underflowed. */
    const double underflow = f->radius > 0 && size > 0 ? DBL_MIN * (1 + size / f->radius) : 0;
    zl_column_add_error(outcome, ZL_ROUNDING, underflow);
    zl_column_add_error(
        outcome, ZL_ROUNDING,
        ((2 * (f->order + 2) * eta + 2 * zl_eigenvector_noise(m) + 16 * DBL_EPSILON) * largest +
         2 * steepening) *
            size);
    outcome->norm = fmax(careful_norm(&square, e, first) - outcome->error, 0);
    return ZOLO_OK;
}
