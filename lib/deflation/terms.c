/* The deflated modes' share of each shifted solution. The residuals couple a mode at x to the rest
 * at y by the resolvent's divided difference, 1 / ((x - z) (y - z)). */
#include "deflation/deflation.h"

#include <math.h>

/* A zero mode maps to 0 at a shift of 0. */
static zl_complex resolvent(const zl_deflation *d, const zl_terms *terms, int j, int64_t i) {
    const zl_complex apart = d->modes.values[i] - zl_pole(&terms->shifts, j);
    return apart == 0 ? 0 : zl_weight(&terms->shifts, j) / apart;
}

static void add_error(const zl_deflation *d, const zl_task *task, int j, const zl_complex *parts,
                      double gap, double whole) {
    const zl_terms *terms = task->terms;
    zl_column *outcome = &terms->outcomes[j];
    const double weight = zl_abs(zl_weight(&terms->shifts, j)), noise = zl_mode_noise(d);
    const double distance =
        fmax(fmin(outcome->eigenvalue, zl_terms_distance(terms, j, gap)), noise);
    double along2 = 0, out = 0, moved = 0, size2 = 0, norm2 = 0, largest = weight / distance;
    for (int64_t i = 0; i < d->modes.count; i++) {
        const zl_complex factor = resolvent(d, terms, j, i);
        const double gain = zl_abs(factor) / weight, residual = fmax(d->modes.residuals[i], noise);
        const double odd =
            terms->is_squared ? fmin(1, terms->shifts.im[j] * (gain + 1 / distance)) : 1;
        const double share = zl_abs(factor * parts[i]);
        along2 += residual * residual * gain * gain * odd * odd;
        out += residual * share * odd;
        moved += residual * residual * gain / distance;
        size2 += share * share;
        norm2 += terms->is_squared ? zl_abs2(creal(factor) * parts[i]) : share * share;
        largest = fmax(largest, zl_abs(factor));
    }
    const double odd = terms->is_squared ? fmin(1, 2 * terms->shifts.im[j] * largest / weight) : 1;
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

/* Widens the terms' range to the modes that the column meets, and fails it if they are out of
 * bounds. */
static void meet_modes(const zl_deflation *d, const zl_task *task, const zl_complex *parts,
                       double whole) {
    zl_terms *terms = task->terms;
    for (int64_t i = 0; i < d->modes.count; i++) {
        const double value = d->modes.values[i], above = value - terms->point[0];
        if (zl_abs(parts[i]) <= zl_split_noise(d) * whole)
            continue;
        const double limit = terms->shifts.off_axis ? zl_task_negative_limit(task) - terms->point[0]
                                                    : -zl_mode_noise(d);
        if (!zl_jumps(task->function) && above < limit)
            zl_column_fail(&task->columns[0], ZOLO_NEGATIVE_EIGENVALUE, value);
        else if (!terms->shifts.off_axis && value != 0 && above <= zl_mode_noise(d))
            zl_column_fail(&task->columns[0], ZOLO_SINGULAR, value);
        for (int p = 0; p < terms->points; p++)
            terms->gap = fmin(terms->gap, fabs(value - terms->point[p]));
        terms->top = fmax(terms->top, fabs(value));
    }
}

void zl_deflation_evaluate_terms(const zl_deflation *d, const zl_task *task, zl_complex *parts) {
    const zl_terms *terms = task->terms;
    const int64_t count = d->modes.count;
    const zl_column *column = &task->columns[0];
    double whole2 = column->length * column->length;
    for (int64_t i = 0; i < count; i++)
        whole2 += zl_abs2(parts[i]);
    double rest = zl_deflation_gap(d, task);
    if (rest == 0 && zl_deflation_is_exact(d) && isfinite(terms->gap))
        rest = terms->gap;
    meet_modes(d, task, parts, sqrt(whole2));
    for (int j = 0; j < terms->shifts.count; j++)
        add_error(d, task, j, parts, rest, sqrt(whole2));
    for (int r = terms->shifts.count * terms->shifts.separate - 1; r >= 0; r--)
        for (int64_t i = 0; i < count; i++) {
            const zl_complex factor = resolvent(d, terms, r / terms->shifts.separate, i);
            parts[i + r * count] =
                parts[i] * (r % terms->shifts.separate ? cimag(factor) : creal(factor));
        }
}
