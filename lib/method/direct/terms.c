/* From the shifted solutions to the output: their weighted sum, or each by itself. */
#include "method/direct/terms.h"

#include "base/status.h"

#include <math.h>
#include <string.h>

/* A pole may take this share of the error that is still to be had. The largest seldom has more than
 * an eighth of the sum. */
static const double pole_allowance = 1.0 / 6;

static double working_tolerance(const zl_task *task) {
    return fmax(fmin(task->tol, ZL_LOOSEST_TOL), 2 * DBL_EPSILON);
}

/* Clusters that run at once may share out all of it. */
static double allowance(const zl_direct *direct) {
    return direct->work.layout.steps > 0 ? fmax(1.0 / direct->factors.count, pole_allowance)
                                         : pole_allowance;
}

/* For all the terms to come. Refining far below the errors that will stay gains nothing. */
static double allowed_error(const zl_task *task, const zl_column *column) {
    const double lasting = column->causes[ZL_BREAKPOINT] + column->causes[ZL_INEXACTNESS];
    const double whole = (1 - 2 * ZL_DIRECT_POLE_SHARE) * working_tolerance(task) * column->norm;
    return fmax(fmax(whole - column->error, whole / 16), lasting / 2);
}

/* From a size to the norm of the task's errors. */
static double stretch(const zl_terms *t) {
    return t->task->is_reduced ? 1 : t->task->matrix->metric.inverse_norm;
}

static void *among_all(const zl_terms *t, const void *block, int64_t c) {
    return block ? zl_column_of(&t->task->matrix->space, block, c) : NULL;
}

/* The sum of |weight| gain over a cluster, which is what an error in its centre's solution counts.
 * With each solution as an output, the shortest of them sets the scale. */
static double cluster_weight(const zl_terms *t, const zl_cluster *cluster) {
    double weight = 0, shortening = 1;
    for (int i = 0, j = cluster->first; i < cluster->count; i++, j += cluster->stride) {
        const double apart =
            zl_abs(zl_pole(&t->set.shifts, j) - zl_pole(&t->set.shifts, cluster->centre));
        weight += zl_abs(zl_weight(&t->set.shifts, j)) * zl_cluster_gain(&t->set, cluster, j);
        shortening = fmax(shortening, 1 + apart / t->set.distance[cluster->centre]);
    }
    return t->each ? weight * shortening : weight;
}

/* Where the terms do not cancel, each may be wrong by a share of itself. Their lengths add up to a
 * few times the result's. */
static void pose(const zl_terms *t, zl_group *group, int a, const zl_cluster *cluster,
                 int64_t first) {
    const zl_direct_work *work = &t->direct->work;
    const bool shares = work->layout.steps > 0;
    const double weight = cluster_weight(t, cluster),
                 own = zl_abs(zl_weight(&t->set.shifts, cluster->centre));
    zl_shifted *shift = &group->shifts[a];
    shift->b = (zl_pair){among_all(t, work->b.high, first)};
    shift->b_low = among_all(t, work->b.low, first);
    shift->b_noise = work->b_noise;
    shift->b_band = t->direct->backend->change_basis ? among_all(t, work->b_band, first) : NULL;
    shift->in_metric = t->task->is_reduced || shares;
    shift->cancelled = t->set.shifts.vanishes_at_zero ? 1 / zl_abs(shift->z) : 0;
    shift->relative = t->is_relative ? working_tolerance(t->task) * allowance(t->direct) /
                                           (t->each ? 2 : 4) * own / weight
                                     : 0;
    for (int64_t c = 0; c < group->columns; c++) {
        const zl_input *input = &work->inputs[first + c];
        shift->b_size[c] = input->b_size;
        shift->b_length[c] = input->b_length;
        shift->allowed[c] = t->each ? 0
                                    : allowance(t->direct) * allowed_error(t->task, input->column) /
                                          weight / (shares ? stretch(t) : 1);
    }
    shift->relative /=
        shares && !t->task->is_reduced && !t->each ? zl_metric_condition(t->task->matrix) : 1;
}

/* Counts pole j's error, and those that no refinement removes. A change E in A or in the pole
 * changes its solution x by at most |E| |x| / distance. */
static void count_term(const zl_terms *t, int j, zl_input *input, double size, double length,
                       double error) {
    const zl_matrix *m = t->task->matrix;
    const double weight = zl_abs(zl_weight(&t->set.shifts, j)),
                 sensitivity = weight * size / t->set.distance[j] * stretch(t);
    zl_column *column = t->each ? &t->each->outcomes[j] : input->column;
    input->sizes += weight * size;
    input->lengths += weight * length;
    zl_column_add_error(column, t->direct->backend->factor ? ZL_ROUNDING : ZL_SOLVER,
                        weight * error);
    zl_column_add_error(column, ZL_INEXACTNESS, zl_inexactness(m) * sensitivity);
    zl_column_add_error(column, ZL_BREAKPOINT, t->direct->factors.poles.misplacement * sensitivity);
    if (t->each) {
        column->norm = length;
        column->length = size * stretch(t);
        zl_column_add_error(column, ZL_ROUNDING, zl_summation_noise(m, 1) * length);
    } else if (t->is_relative && !t->direct->factors.poles.cancels) {
        column->norm = fmax(column->norm,
                            input->sizes / 2 / (t->task->is_reduced ? 1 : m->metric.factor_norm));
    }
}

/* What the poles make of eigenvalues that are below their range, or at a jump. */
static void count_unresolved(const zl_terms *t, int j, zl_column *column, double size,
                             double odd_size) {
    const zl_range *range = &t->direct->range;
    const zl_poles *poles = &t->direct->factors.poles;
    const int jumps = (int)zl_max(poles->jumps, 1);
    const double uncertainty = 2 * range->zero;
    if (j == 0 && !poles->off_axis && poles->vanishes_at_zero && range->lo < poles->lo)
        zl_column_add_error(column, ZL_BREAKPOINT, stretch(t) * zl_error_below_range(poles, size));
    const bool is_nearest =
        poles->im[j] >= uncertainty && (j < jumps || poles->im[j - jumps] < uncertainty);
    if (poles->off_axis && !zl_fails_at_zero(t->task->function) && range->nearest == 0 &&
        is_nearest)
        zl_column_add_error(column, ZL_BREAKPOINT,
                            stretch(t) *
                                zl_error_at_jump(poles, uncertainty, poles->im[j], odd_size));
}

/* The sum of the products a[i] b[i], as if in twice the precision (Ogita, Rump and Oishi, "Accurate
 * sum and dot product", 2005). */
static double compensated_dot(int count, const double *a, const double *b) {
    double high = 0, low = 0;
    for (int i = 0; i < count; i++) {
        const double product = a[i] * b[i], sum = high + product, part = sum - high;
        low += fma(a[i], b[i], -product) + (high - (sum - part)) + (product - part);
        high = sum;
    }
    return high + low;
}

/* Takes off a term's value at 0, as a multiple of v. The two may nearly cancel, so the multiple
 * Re weight / z has to be exact to twice the precision. */
static void add_constant(const zl_terms *t, int j, const void *v, zl_combination *sum) {
    const zl_complex weight = zl_weight(&t->set.shifts, j), z = zl_pole(&t->set.shifts, j);
    zl_add_term(sum, j == 0 ? t->set.shifts.constant : 0, v);
    if (!t->set.shifts.vanishes_at_zero)
        return;
    const double re = creal(z), im = cimag(z), constant = creal(zl_times(weight, zl_reciprocal(z))),
                 re_part = constant * re, im_part = constant * im;
    const double left[] = {creal(weight),
                           cimag(weight),
                           -re_part,
                           -im_part,
                           fma(-constant, re, re_part),
                           fma(-constant, im, im_part)},
                 right[] = {re, im, re, im, re, im};
    zl_add_term(sum, constant, v);
    zl_add_term(sum, compensated_dot(6, left, right) / zl_abs2(z), v);
}

static zl_twofold result_of(const zl_terms *t, int64_t c) {
    return (zl_twofold){among_all(t, t->direct->work.y.high, c),
                        among_all(t, t->direct->work.y.low, c)};
}

static zl_pair own_results(const zl_terms *t, int j) {
    void *even = among_all(t, t->task->result, (int64_t)j * t->each->parts);
    return (zl_pair){even, t->each->parts > 1 ? among_all(t, even, 1) : NULL};
}

static void add_own_term(const zl_terms *t, const zl_group *group, int a, int j, int64_t first,
                         int64_t c) {
    const zl_direct_work *work = &t->direct->work;
    const zl_space *space = &t->task->matrix->space;
    const zl_shifted *shift = &group->shifts[a];
    const zl_pair x = zl_pair_in(group, work->x.high, a, c),
                  low = zl_pair_in(group, shift->is_in_band ? NULL : work->x.low, a, c);
    zl_input *input = &work->inputs[first + c];
    count_term(t, j, input, shift->size[c], shift->length[c], shift->error[c]);
    if (t->each) {
        const zl_space parts = zl_space_of(space, space->scalar, t->each->parts * space->n);
        zl_scale(&parts, 1, x.even, own_results(t, j).even);
        return;
    }
    count_unresolved(t, j, input->column, shift->size[c], shift->odd_size[c]);
    const zl_complex weight = zl_weight(&t->set.shifts, j);
    const zl_twofold y = shift->is_in_band ? (zl_twofold){among_all(t, work->y_band, first + c)}
                                           : result_of(t, first + c);
    zl_combination sum = {0};
    zl_add_twofold(&sum, creal(weight), (zl_twofold){x.even, low.even});
    zl_add_twofold(&sum, -cimag(weight), (zl_twofold){x.odd, low.odd});
    add_constant(t, j, among_all(t, shift->is_in_band ? work->b_band : work->v, first + c), &sum);
    input->has_band_terms |= shift->is_in_band;
    for (int i = 0; shift->is_in_band && i < sum.count; i++)
        zl_axpy(space, sum.a[i], sum.x[i], y.high);
    zl_add_twofold(&sum, 1, y);
    if (!shift->is_in_band)
        zl_combine(space, &sum, y);
}

static void add_shared_terms(const zl_terms *t, const zl_group *group, const zl_arnoldi *arnoldi,
                             int64_t c) {
    const zl_matrix *m = t->task->matrix;
    const zl_cluster *cluster = arnoldi->cluster;
    const double shortest = t->task->is_reduced ? 1 : m->metric.factor_norm;
    void *part = t->direct->work.vectors;
    zl_complex coefficients[ZL_MOST_ARNOLDI_STEPS] = {0};
    for (int i = 0, j = cluster->first; i < cluster->count; i++, j += cluster->stride) {
        double error;
        const double size = zl_arnoldi_solution(arnoldi, &t->set, j, zl_weight(&t->set.shifts, j),
                                                coefficients, &error);
        error += zl_summation_noise(m, arnoldi->steps) * fmax(size, arnoldi->start);
        count_term(t, j, &t->direct->work.inputs[c], size, size / shortest, stretch(t) * error);
        if (t->each) {
            zl_arnoldi_add(arnoldi, group, coefficients, own_results(t, j));
            memset(coefficients, 0, sizeof coefficients);
            continue;
        }
        zl_combination sum = {0};
        add_constant(t, j, among_all(t, t->direct->work.v, c), &sum);
        if (i + 1 == cluster->count) {
            zl_zero(&m->space, part);
            zl_arnoldi_add(arnoldi, group, coefficients, (zl_pair){part});
            zl_add_term(&sum, 1, part);
        }
        if (sum.count == 0)
            continue;
        zl_add_twofold(&sum, 1, result_of(t, c));
        zl_combine(&m->space, &sum, result_of(t, c));
    }
}

static zolo_status add_panel(const zl_terms *t, zl_group *group, const zl_cluster *clusters,
                             int64_t first) {
    for (int a = 0; a < group->count; a++)
        pose(t, group, a, &clusters[a], first);
    ZL_TRY(zl_solve_group(group));
    if (t->direct->work.layout.steps == 0) {
        for (int a = 0; a < group->count; a++)
            for (int64_t c = 0; c < group->columns; c++)
                add_own_term(t, group, a, clusters[a].centre, first, c);
        return ZOLO_OK;
    }
    zl_arnoldi spaces[ZL_SCRATCH_SLOTS];
    for (int a = 0; a < group->count; a++) {
        const zl_shifted *centre = &group->shifts[a];
        spaces[a].cluster = &clusters[a];
        spaces[a].allowed = fmax(centre->allowed[0], centre->relative * centre->size[0]) *
                            cluster_weight(t, &clusters[a]);
        spaces[a].allowed *=
            t->each ? 1 / zl_cluster_gain(&t->set, &clusters[a], clusters[a].first) : 1;
    }
    ZL_TRY(zl_run_arnoldi(group, &t->set, spaces));
    for (int a = 0; a < group->count; a++)
        add_shared_terms(t, group, &spaces[a], first);
    return ZOLO_OK;
}

zolo_status zl_add_terms(const zl_terms *t, int64_t count) {
    const zl_factors *factors = &t->direct->factors;
    const zl_direct_layout *layout = &t->direct->work.layout;
    zl_group group = {t->direct, t->centre, t->set.shifts.off_axis, !t->each,
                      .shifts = t->direct->work.shifts};
    for (int cluster = 0; cluster < factors->count; cluster += group.count) {
        group.count = (int)zl_min(layout->group, factors->count - cluster);
        ZL_TRY(zl_factor_group(&group, t->task, &t->set, cluster));
        for (int64_t first = 0; first < count; first += group.columns) {
            group.columns = zl_min(layout->panel, count - first);
            ZL_TRY(add_panel(t, &group, factors->clusters + cluster, first));
            zl_notify(&t->task->observer, NULL);
        }
    }
    return ZOLO_OK;
}
