#include "operator/equilibrate.h"

#include "base/status.h"
#include "operator/power_iteration.h"

#include <math.h>
#include <string.h>

/* With this many samples, the worst of a million rows is misjudged by a factor of about 2. */
enum { SAMPLES = 16 };
/* A round halves the logarithm of the rows' spread, or on a smoothly graded mesh removes it. */
enum { MOST_ROUNDS = 10, EVEN_SPREAD = 8 };

/* y <- D^-1 A D^-1 z. z is divided by D. */
static zolo_status multiply_scaled(zl_matrix *a, const double *roots, void *z, void *y) {
    zl_scale_rows(&a->space, roots, true, z);
    ZL_TRY(zl_matrix_apply(a, 1, z, y));
    zl_scale_rows(&a->space, roots, true, y);
    return ZOLO_OK;
}

typedef struct {
    void *z, *y;
    double *inputs, *outputs; /* each row's sums of squares */
} arrays;

static void carve(arrays *w, const zl_space *space, zl_carver *carver) {
    w->z = zl_carve(carver, zl_vector_bytes(space), 1);
    w->y = zl_carve(carver, zl_vector_bytes(space), 1);
    w->inputs = zl_carve(carver, 2 * (double)space->n, sizeof(double));
    w->outputs = w->inputs ? w->inputs + space->n : NULL;
}

/* The mean of |(A z)_i|^2 over random z is the square of row i's norm. Dividing the row and its
 * column by the root of that norm is a step of Ruiz's equilibration. */
static zolo_status balance(zl_matrix *a, int round, const arrays *w, double *roots,
                           double *spread) {
    const zl_space *space = &a->space;
    memset(w->inputs, 0, 2 * (size_t)space->n * sizeof(double));
    for (int k = 0; k < SAMPLES; k++) {
        zl_randomise(space, (uint64_t)a->op->rank + ((uint64_t)(round * SAMPLES + k + 1) << 40),
                     w->z);
        for (int64_t i = 0; i < space->n; i++)
            w->inputs[i] += zl_abs2(zl_get(space->scalar, w->z, i));
        ZL_TRY(multiply_scaled(a, roots, w->z, w->y));
        for (int64_t i = 0; i < space->n; i++)
            w->outputs[i] += zl_abs2(zl_get(space->scalar, w->y, i));
    }
    double most = 0, inverse = 0;
    for (int64_t i = 0; i < space->n; i++) {
        const double norm = sqrt(w->outputs[i] / w->inputs[i]);
        if (!isfinite(norm))
            zl_defer(&a->ranks, zl_fail_product());
        most = fmax(most, fmin(norm, 1e300));
        inverse = fmax(inverse, fmin(1 / norm, 1e300));
        roots[i] *= sqrt(norm);
    }
    ZL_TRY(zl_agree_greatest(&a->ranks, &most));
    ZL_TRY(zl_agree_greatest(&a->ranks, &inverse));
    *spread = inverse < 1e300 ? most * inverse : INFINITY;
    return ZOLO_OK;
}

zolo_status zl_equilibrate(zl_matrix *a, double *roots, bool *has_zero_row) {
    zl_buffer memory = {0};
    arrays w;
    double spread = DBL_MAX;
    for (int64_t i = 0; i < a->space.n; i++)
        roots[i] = 1;
    zolo_status status = zl_agree(&a->ranks, ZL_LAY_OUT(a->heap, &memory, carve, &w, &a->space));
    for (int round = 0;
         status == ZOLO_OK && round < MOST_ROUNDS && spread > EVEN_SPREAD && isfinite(spread);
         round++)
        status = balance(a, round, &w, roots, &spread);
    zl_release(a->heap, &memory);
    *has_zero_row = isinf(spread);
    return status;
}

typedef struct {
    zl_matrix *a;
    const double *roots;
} scaled_matrix;

static zolo_status apply_scaled(void *context, void *x, void *y) {
    const scaled_matrix *s = context;
    return multiply_scaled(s->a, s->roots, x, y);
}

zolo_status zl_scaled_norm(zl_matrix *a, const double *roots, int steps, void *work, double *norm) {
    zl_power_estimate estimate;
    ZL_TRY(zl_power_iteration(
        (zl_linear_map){&a->space, &a->ranks, apply_scaled, &(scaled_matrix){a, roots}}, steps,
        work, &estimate));
    *norm = estimate.norm;
    return isfinite(*norm) ? ZOLO_OK : zl_fail_product();
}

zolo_status zl_guess_top(zl_matrix *a, const double *roots, void *work, double *top) {
    enum { STEPS = 12, ROUNDINGS = 6 }; /* of D and of the product */
    const double margin = 1.2;
    const zl_space *space = &a->space;
    void *y = zl_column_of(space, work, 1);
    zl_randomise(space, (uint64_t)a->op->rank, work);
    ZL_TRY(multiply_scaled(a, roots, work, y));
    double changed[2] = {0};
    for (int64_t i = 0; i < space->n; i++) {
        const zl_complex z = zl_get(space->scalar, work, i) * roots[i];
        changed[0] += !(zl_abs(zl_get(space->scalar, y, i) - z) <=
                        ROUNDINGS * zl_epsilon(space->scalar) * zl_abs(z));
    }
    ZL_TRY(zl_sum(&a->ranks, changed, 1));
    *top = 1;
    if (changed[0] == 0)
        return ZOLO_OK;
    ZL_TRY(zl_scaled_norm(a, roots, STEPS, work, top));
    *top = margin * fmax(*top, 1);
    return ZOLO_OK;
}
