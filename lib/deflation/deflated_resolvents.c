/* The deflated modes' share of each shifted solution x = w (A - z)^-1 v.
 *
 * For the perturbation E = R Q* + Q R* of deflation.h, x changes by (A - z)^-1 E x. Let mode i have
 * the residual r_i, the gain g_i = 1 / |value_i - z| and the share x_i of x, and let d be the
 * distance from z to the rest of the spectrum. The parts of that change are:
 *
 *     along the modes:  sqrt(sum of (r_i g_i)^2) |rest of x|
 *     out of them:      sum of r_i |x_i| / d
 *     second order:     sum of r_i^2 g_i / d, times |x|
 *     rounding of the values:  noise max g_i, times |modes' part of x|.
 *
 * Where only Im x is wanted at z = i s, each is smaller by the factor `odd`, since
 * |Im 1 / ((a - z) (b - z))| <= s (1 / |a - z| + 1 / |b - z|) / |(a - z) (b - z)|. The sum counts
 * one and a half times, as in deflation.c. */
#include "deflation/deflation.h"

#include <math.h>

/* A zero mode maps to 0 at a shift of 0. */
static zl_complex resolvent(const zl_ritz_pairs *d, const zl_resolvents *each, int j, int64_t i) {
    const zl_complex apart = d->modes.values[i] - zl_pole(&each->shifts, j);
    return apart == 0 ? 0 : zl_weight(&each->shifts, j) / apart;
}

static void add_error(const zl_ritz_pairs *d, const zl_resolvents *each, int j,
                      const zl_complex *parts, double gap, double whole) {
    zl_column *outcome = &each->outcomes[j];
    const double weight = zl_abs(zl_weight(&each->shifts, j)), noise = zl_mode_noise(d);
    const double distance = fmax(zl_pole_separation(each, j, gap), noise);
    double along2 = 0, out = 0, moved = 0, size2 = 0, norm2 = 0, largest = weight / distance;
    for (int64_t i = 0; i < d->modes.count; i++) {
        const zl_complex factor = resolvent(d, each, j, i);
        const double gain = zl_abs(factor) / weight, residual = fmax(d->modes.residuals[i], noise);
        const double odd =
            each->is_squared ? fmin(1, each->shifts.im[j] * (gain + 1 / distance)) : 1;
        const double share = zl_abs(factor * parts[i]);
        along2 += residual * residual * gain * gain * odd * odd;
        out += residual * share * odd;
        moved += residual * residual * gain / distance;
        size2 += share * share;
        norm2 += each->is_squared ? zl_abs2(creal(factor) * parts[i]) : share * share;
        largest = fmax(largest, zl_abs(factor));
    }
    const double odd = each->is_squared ? fmin(1, 2 * each->shifts.im[j] * largest / weight) : 1;
    const double size = zl_hypot(sqrt(size2), outcome->length);
    const double coupled = 1.5 * (sqrt(along2) * outcome->length + out / distance +
                                  odd * (moved * size + noise * largest / weight * sqrt(size2))),
                 split = 2 * zl_split_noise(d) * whole * largest * odd;
    zl_deflation_add_error(d, outcome, coupled);
    zl_column_add_error(outcome, ZL_ROUNDING, split);
    outcome->certified = false;
    outcome->length = size;
    outcome->norm =
        fmax(zl_hypot(outcome->norm, sqrt(norm2)) - ZL_NONLINEAR_MARGIN * (coupled + split), 0);
}

/* Widens the range to the modes that the column meets, and fails it if they are out of
 * bounds. */
static void meet_modes(const zl_ritz_pairs *d, const zl_task *task, zl_resolvents *each,
                       const zl_complex *parts, double whole) {
    for (int64_t i = 0; i < d->modes.count; i++) {
        const double value = d->modes.values[i], above = value - each->point[0];
        if (zl_abs(parts[i]) <= zl_split_noise(d) * whole)
            continue;
        const double limit = each->shifts.off_axis ? zl_task_negative_limit(task) - each->point[0]
                                                   : -zl_mode_noise(d);
        if (above < limit)
            zl_column_fail(&task->columns[0], ZOLO_NEGATIVE_EIGENVALUE, value);
        else if (!each->shifts.off_axis && value != 0 && above <= zl_mode_noise(d))
            zl_column_fail(&task->columns[0], ZOLO_SINGULAR, value);
        for (int p = 0; p < each->points; p++)
            each->gap = fmin(each->gap, fabs(value - each->point[p]));
        each->top = fmax(each->top, fabs(value));
    }
}

void zl_deflation_evaluate_each(const zl_ritz_pairs *d, const zl_task *task, zl_resolvents *each,
                                zl_complex *parts) {
    const int64_t count = d->modes.count;
    const zl_column *column = &task->columns[0];
    double whole2 = column->length * column->length;
    for (int64_t i = 0; i < count; i++)
        whole2 += zl_abs2(parts[i]);
    double rest = zl_deflation_gap(d, task);
    if (rest == 0 && zl_deflation_is_exact(d) && isfinite(each->gap))
        rest = each->gap;
    rest = fmin(rest, each->gap);
    meet_modes(d, task, each, parts, sqrt(whole2));
    for (int j = 0; j < each->shifts.count; j++)
        add_error(d, each, j, parts, rest, sqrt(whole2));
    for (int r = zl_result_count(each) - 1; r >= 0; r--)
        for (int64_t i = 0; i < count; i++) {
            const zl_complex factor = resolvent(d, each, r / each->parts, i);
            parts[i + r * count] = parts[i] * (r % each->parts ? cimag(factor) : creal(factor));
        }
}
