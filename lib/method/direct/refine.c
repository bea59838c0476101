/* Solves a group of shifted systems, and refines those whose errors matter.
 *
 * A sweep solves for a correction d from the residual r, adds it to the solution, and takes (A - z)
 * d from r. Where the product's own rounding would matter, it is exact. The error is then the least
 * of:
 *
 *   a residual's bound:  |r| / distance(z, spectrum);
 *   the model's:         noise |d| / distance, for a back end that is backward stable;
 *   a measurement:       |d| itself. If a solve's relative error is c <= 1/2, then d is the error
 * before it to within c, and leaves at most c / (1 - c) |d|.
 *
 * The first two take the worst direction and the norm of H. The last holds in the caller's own
 * coordinates, and for rows of any scale. Each also counts the errors of the residuals, which no
 * sweep can see. */
#include "base/status.h"
#include "method/direct/direct.h"

#include <math.h>
#include <string.h>

/* A sweep has to shrink the correction by this factor. */
static const double least_gain = 0.5;

typedef struct {
    int index; /* in the group */
    bool stalled;
    /* For each column: the latest correction's norms, and the errors of the residuals so far. */
    double size[ZL_PANEL_COLUMNS], length[ZL_PANEL_COLUMNS], unseen[ZL_PANEL_COLUMNS];
} active_shift;

/* The corrections and residuals of the active shifts lie side by side. Without refinement there is
 * one sweep, in which the corrections are the solutions, and none moves. */
typedef struct {
    zl_group *group;
    zl_direct_work *work;
    zl_backend *backend;
    zl_matrix *m;
    int count, sweep;
    const void *right_sides; /* after the first sweep */
    active_shift active[ZL_SCRATCH_SLOTS];
} sweeps;

static zl_shifted *shift_of(const sweeps *s, int a) {
    return &s->group->shifts[s->active[a].index];
}
static int64_t own_columns(const sweeps *s) { return (1 + s->group->off_axis) * s->group->columns; }
static int64_t block_columns(const sweeps *s) { return s->count * own_columns(s); }
static void *part_of(const sweeps *s, const void *block, int a) {
    return zl_pair_in(s->group, block, a, 0).even;
}

static void copy_part(const sweeps *s, const void *from, void *to) {
    if (from != to)
        memcpy(to, from, (size_t)((double)own_columns(s) * zl_vector_bytes(&s->m->space)));
}

/* From a size to the norm that a shift's errors are in. */
static double stretch(const sweeps *s, int a) {
    return shift_of(s, a)->in_metric ? 1 : s->m->metric.inverse_norm;
}

/* The error that a residual of size 1 may leave. */
static double amplification(const sweeps *s, int a) {
    return stretch(s, a) / shift_of(s, a)->distance;
}

/* Rounding that follows the scales moves an eigenvalue x by the scaled condition number times eps
 * x, in place of eps |A|. This is the ratio of the two, for those nearest the shift. */
static double scaled_share(const sweeps *s, int a) {
    const zl_range *range = &s->group->direct->range;
    const zl_shifted *shift = shift_of(s, a);
    return s->m->rounding.follows_scales
               ? fmin(range->scaled_condition * (zl_abs(shift->z) + shift->distance) / s->m->norm,
                      1)
               : 1;
}

/* The perturbation of A in one of a shift's solves. */
static double solve_noise(const sweeps *s, int a) {
    const zl_shifted *shift = shift_of(s, a);
    return fmax(zl_direct_noise(s->group->direct) * scaled_share(s, a),
                s->backend->growth[shift->slot] *
                    zl_growth_noise(s->group->direct, shift->z, shift->distance));
}

/* The relative residual that a caller's solver may leave. A residual's dual norm is at most |L^-1|
 * times its length, and the solution's size is at least that of b over |A - z|. */
static double solver_tolerance(const sweeps *s, int a) {
    const zl_shifted *shift = shift_of(s, a);
    const double least_length = 1 / (zl_abs(shift->z) + s->group->direct->range.hi) /
                                (shift->in_metric ? 1 : s->m->metric.factor_norm);
    double share = INFINITY;
    for (int64_t c = 0; c < s->group->columns; c++)
        share =
            fmin(share, fmax(shift->allowed[c], shift->relative * least_length * shift->b_size[c]) /
                            shift->b_length[c]);
    return fmax(fmin(share / amplification(s, a) / s->m->metric.inverse_norm, ZL_LOOSEST_TOL),
                zl_epsilon(s->m->space.scalar));
}

static void solve_part(void *context, int part) {
    const sweeps *s = context;
    zl_worker *worker = &s->work->workers[part];
    worker->status = ZOLO_OK;
    for (int a = part; a < s->count && worker->status == ZOLO_OK; a += s->work->layout.workers) {
        const zl_shifted *shift = shift_of(s, a);
        const zl_system system = {shift->slot, s->group->centre + shift->z,
                                  .tol = s->backend->factor ? 0 : solver_tolerance(s, a),
                                  s->group->columns};
        zl_direct_solve(s->group->direct, worker, system,
                        s->sweep > 0    ? zl_pair_in(s->group, s->right_sides, a, 0)
                        : shift->b_band ? (zl_pair){(void *)shift->b_band}
                                        : shift->b,
                        zl_pair_in(s->group, s->work->corrections, a, 0));
    }
}

typedef enum { LENGTH, SIZE, DUAL_SIZE } norm_kind;

/* A metric's small rows make a solution so long that single precision may not hold its square. */
static double squared_length(const zl_space *space, const void *x) {
    const double quick = zl_norm2(space, x);
    double sum = 0;
    for (int64_t i = 0; !isfinite(quick) && i < space->n; i++)
        sum += zl_abs2(zl_get(space->scalar, x, i));
    return isfinite(quick) ? quick : sum;
}

/* Leaves each column's squared norm in `sums`. */
static zolo_status measure(const sweeps *s, const void *block, norm_kind kind) {
    double *sums = s->work->sums, total = 0;
    for (int64_t c = 0; c < block_columns(s); c++) {
        const void *x = zl_column_of(&s->m->space, block, c);
        sums[c] = kind == LENGTH ? squared_length(&s->m->space, x)
                                 : zl_metric_norm2(s->m, kind == DUAL_SIZE, x);
    }
    ZL_TRY(zl_sum(&s->m->ranks, sums, block_columns(s)));
    for (int64_t c = 0; c < block_columns(s); c++)
        total += sums[c];
    return isfinite(total) ? ZOLO_OK
                           : ZL_FAIL(ZOLO_NOT_FINITE, "%s gave NaN or Inf", s->backend->name);
}

static double measured(const sweeps *s, int a, int64_t c, bool only_odd) {
    const double *even = s->work->sums + a * own_columns(s) + c;
    return sqrt((only_odd ? 0 : *even) + (s->group->off_axis ? even[s->group->columns] : 0));
}

static zolo_status solve(sweeps *s) {
    const int parts = (int)zl_min(s->work->layout.workers, s->count);
    s->right_sides = s->work->residuals;
    if (s->sweep > 0 && s->backend->change_basis) {
        void *copy = s->work->products.part[0].high;
        s->right_sides = memcpy(copy, s->work->residuals,
                                (size_t)((double)block_columns(s) * zl_vector_bytes(&s->m->space)));
        s->backend->change_basis(s->backend, true, block_columns(s), copy);
    }
    zl_parallel(parts, solve_part, s);
    zolo_status status = ZOLO_OK;
    for (int part = parts - 1; part >= 0; part--)
        status = s->work->workers[part].status ? s->work->workers[part].status : status;
    ZL_TRY(zl_direct_agree(s->group->direct, status));
    ZL_TRY(measure(s, s->work->corrections, s->backend->change_basis ? LENGTH : SIZE));
    for (int a = 0; a < s->count; a++) {
        active_shift *active = &s->active[a];
        zl_shifted *shift = shift_of(s, a);
        active->stalled = s->sweep > 0;
        for (int64_t c = 0; c < s->group->columns; c++) {
            const double size = measured(s, a, c, false);
            active->stalled &= !(size < least_gain * active->size[c]);
            active->size[c] = size;
            active->length[c] = size * stretch(s, a);
            if (s->sweep > 0)
                continue;
            shift->size[c] = size;
            shift->odd_size[c] = measured(s, a, c, true);
            shift->length[c] = size / (shift->in_metric ? 1 : s->m->metric.factor_norm);
            shift->error[c] = INFINITY;
        }
    }
    return ZOLO_OK;
}

static double allowed(const zl_shifted *shift, int64_t c) {
    return fmax(shift->allowed[c], shift->relative * shift->length[c]);
}

/* No sweep removes the error that the residual cannot show. */
static bool is_done(const sweeps *s, int a) {
    const double nearly = 1.25;
    bool done = true;
    for (int64_t c = 0; c < s->group->columns; c++)
        done &=
            shift_of(s, a)->error[c] <=
            fmax(allowed(shift_of(s, a), c), nearly * amplification(s, a) * s->active[a].unseen[c]);
    return done || s->active[a].stalled || !s->work->layout.refines;
}

/* The last active shift takes its place. */
static void retire(sweeps *s, int a) {
    s->active[a] = s->active[--s->count];
    if (!s->work->layout.refines)
        return;
    copy_part(s, part_of(s, s->work->corrections, s->count), part_of(s, s->work->corrections, a));
    copy_part(s, part_of(s, s->work->residuals, s->count), part_of(s, s->work->residuals, a));
}

static void retire_those_done(sweeps *s) {
    for (int a = s->count - 1; a >= 0; a--)
        if (is_done(s, a))
            retire(s, a);
}

/* Half of the way to the back end's basis and back comes before the first solve, which amplifies
 * it. */
static double modelled_error(const sweeps *s, int a, int64_t c) {
    const double entering = s->sweep == 0 ? zl_reflection_noise(s->m, s->backend->scalar) / 2 : 0;
    return amplification(s, a) * (zl_hypot(zl_direct_noise(s->group->direct) * s->active[a].size[c],
                                           entering * shift_of(s, a)->b_size[c]) +
                                  s->active[a].unseen[c]);
}

/* A stable back end's first solution needs no residual. If it is good enough, it stays in the back
 * end's basis, where it is summed in plain arithmetic. */
static void leave_in_band(sweeps *s) {
    for (int a = s->count - 1; a >= 0; a--) {
        zl_shifted *shift = shift_of(s, a);
        for (int64_t c = 0; c < s->group->columns; c++)
            shift->error[c] = modelled_error(s, a, c) +
                              stretch(s, a) * zl_addition_noise(s->m) *
                                  (shift->size[c] + shift->cancelled * shift->b_size[c]);
        shift->is_in_band = is_done(s, a);
        if (!shift->is_in_band)
            continue;
        copy_part(s, part_of(s, s->work->corrections, a),
                  part_of(s, s->work->x.high, s->active[a].index));
        retire(s, a);
    }
}

static void add_corrections(const sweeps *s) {
    const zl_space own =
        zl_space_of(&s->m->space, s->m->space.scalar, s->m->space.n * own_columns(s));
    for (int a = 0; s->work->layout.refines && a < s->count; a++) {
        const zl_twofold x = {part_of(s, s->work->x.high, s->active[a].index),
                              part_of(s, s->work->x.low, s->active[a].index)};
        zl_combination sum = {0};
        zl_add_term(&sum, 1, part_of(s, s->work->corrections, a));
        zl_add_twofold(&sum, s->sweep > 0, x);
        zl_combine(&own, &sum, x);
    }
}

static zolo_status judge_corrections(sweeps *s) {
    const bool measures = zl_has_metric(s->m) && !shift_of(s, 0)->in_metric;
    if (measures)
        ZL_TRY(measure(s, s->work->corrections, LENGTH));
    const double back = zl_reflection_noise(s->m, s->backend->scalar) + zl_transform_noise(s->m);
    for (int a = 0; a < s->count; a++) {
        const active_shift *active = &s->active[a];
        zl_shifted *shift = shift_of(s, a);
        const bool contracts =
            s->sweep > 0 && !active->stalled && solve_noise(s, a) <= least_gain * shift->distance;
        for (int64_t c = 0; c < s->group->columns; c++) {
            const double length = measures ? measured(s, a, c, false) : active->length[c];
            double *error = &shift->error[c];
            shift->length[c] = s->sweep == 0 ? length : shift->length[c];
            *error = s->sweep > 0 ? *error + length : INFINITY;
            if (s->backend->stable)
                *error = fmin(*error, modelled_error(s, a, c) + back * active->length[c]);
            if (contracts)
                *error = fmin(*error, length + amplification(s, a) * active->unseen[c]);
        }
    }
    if (s->backend->stable || s->sweep > 0)
        retire_those_done(s);
    return ZOLO_OK;
}

/* r <- r - (H - (mu + centre + z) S) d, for one half of one column. At first r is b. */
static void update_residual(const sweeps *s, bool exact, int a, int64_t c, bool odd) {
    const zl_shifted *shift = shift_of(s, a);
    const zl_products *products = &s->work->products;
    const int64_t columns = s->group->columns, even = a * own_columns(s) + c,
                  own = even + odd * columns;
    const void *b = odd ? shift->b.odd : shift->b.even;
    void *r = zl_column_of(&s->m->space, s->work->residuals, own);
    zl_combination sum = {0};
    zl_add_term(&sum, 1, s->sweep > 0 ? r : b ? zl_column_of(&s->m->space, b, c) : NULL);
    if (s->sweep == 0 && !odd && shift->b_low)
        zl_add_term(&sum, 1, zl_column_of(&s->m->space, shift->b_low, c));
    zl_add_operator_terms(&sum, s->m, products, exact, own, -1);
    zl_add_metric_terms(&sum, s->m, products, exact, own, s->group->centre);
    zl_add_metric_terms(&sum, s->m, products, exact, own, creal(shift->z));
    if (s->group->off_axis)
        zl_add_metric_terms(&sum, s->m, products, exact, odd ? even : even + columns,
                            (odd ? 1 : -1) * cimag(shift->z));
    zl_combine(&s->m->space, &sum, (zl_twofold){r});
}

/* A row's rounding goes with |D d|, whose square is about d* H d. So a correction that reaches into
 * the large rows counts as if it were this long, and lay in the modes nearest the shift. */
static double size_by_scales(const sweeps *s, int a, int64_t c) {
    const zl_shifted *shift = shift_of(s, a);
    double energy = 0;
    for (int odd = 0; s->m->rounding.follows_scales && odd <= s->group->off_axis; odd++) {
        const int64_t own = a * own_columns(s) + c + odd * s->group->columns;
        energy += zl_abs(zl_dot(&s->m->space, zl_column_of(&s->m->space, s->work->corrections, own),
                                zl_column_of(&s->m->space, s->work->products.part[0].high, own)));
    }
    energy *= zl_part_of(s->m, 0).factor * s->work->products.unit[0];
    return fmax(s->active[a].size[c], sqrt(energy / (zl_abs(shift->z) + shift->distance)));
}

static zolo_status update_residuals(sweeps *s) {
    zl_matrix *m = s->m;
    if (s->sweep == 0)
        ZL_TRY(zl_matrix_examine(m, m->space.n, (int)s->group->columns, s->work->corrections,
                                 m->space.n));
    const double plain = zl_arithmetic_noise(m);
    bool exact = false;
    for (int a = 0; a < s->count; a++)
        for (int64_t c = 0; c < s->group->columns; c++)
            exact |= s->work->layout.refines && amplification(s, a) * plain * s->active[a].size[c] >
                                                    allowed(shift_of(s, a), c) / 2;
    ZL_TRY(zl_multiply_parts(m, exact, block_columns(s), s->work->corrections, &s->work->products));
    for (int a = 0; a < s->count; a++) {
        /* S's product counts |z| times, and the residual is rounded once it is formed. */
        const double of_metric = zl_has_metric(m) ? zl_abs(shift_of(s, a)->z) / m->norm : 0,
                     noise = exact ? zl_exact_noise(m) * (scaled_share(s, a) + of_metric) +
                                         DBL_EPSILON * solve_noise(s, a)
                                   : plain * (1 + of_metric);
        for (int64_t c = 0; c < s->group->columns; c++) {
            for (int odd = 0; odd <= s->group->off_axis; odd++)
                update_residual(s, exact, a, c, odd);
            s->active[a].unseen[c] +=
                noise * (exact ? size_by_scales(s, a, c) : s->active[a].size[c]);
        }
    }
    return ZOLO_OK;
}

static zolo_status judge_residuals(sweeps *s) {
    ZL_TRY(measure(s, s->work->residuals, DUAL_SIZE));
    for (int a = 0; a < s->count; a++)
        for (int64_t c = 0; c < s->group->columns; c++) {
            double *error = &shift_of(s, a)->error[c];
            *error = fmin(*error, amplification(s, a) *
                                      (measured(s, a, c, false) + s->active[a].unseen[c]));
        }
    retire_those_done(s);
    return ZOLO_OK;
}

static zolo_status sweep(sweeps *s) {
    ZL_TRY(solve(s));
    if (s->sweep == 0 && s->backend->change_basis && s->group->may_stay_band &&
        !zl_direct_is_mixed(s->group->direct))
        leave_in_band(s);
    if (s->count == 0)
        return ZOLO_OK;
    if (s->backend->change_basis)
        s->backend->change_basis(s->backend, false, block_columns(s), s->work->corrections);
    add_corrections(s);
    ZL_TRY(judge_corrections(s));
    if (s->count == 0)
        return ZOLO_OK;
    ZL_TRY(update_residuals(s));
    return s->backend->stable ? ZOLO_OK : judge_residuals(s);
}

zolo_status zl_solve_group(zl_group *group) {
    zl_direct *direct = group->direct;
    sweeps s = {group, &direct->work, direct->backend, direct->backend->matrix, group->count};
    for (int a = 0; a < s.count; a++) {
        zl_shifted *shift = &group->shifts[a];
        s.active[a].index = a;
        shift->is_in_band = false;
        for (int64_t c = 0; c < group->columns; c++)
            s.active[a].unseen[c] = shift->b_noise * shift->b_size[c];
    }
    for (; s.count > 0; s.sweep++)
        ZL_TRY(sweep(&s));
    return ZOLO_OK;
}
