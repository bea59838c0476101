/* Which poles are factorised, and which share the factor of another.
 *
 * Give each pole the position t = log(d / (d + |A|)), where d is its distance from the spectrum. A
 * real pole at a distance w in t from the factorised one is a system of condition number e^w
 * (arnoldi.c), on which CG gains a factor of tanh(w / 4) in each step. An imaginary one is the same
 * system in A^2, and gains tanh(w / 2). So clusters are of equal width in t, and more factors mean
 * fewer solves. */
#include "base/status.h"
#include "method/direct/direct.h"

#include <math.h>
#include <stdlib.h>

/* Beyond this many steps, the basis takes more memory than another factor would. */
enum { MOST_STEPS = 64 };
/* A plan that has been applied before is taken to go on for this many times as long again. */
static const double future_share = 3;

static double steps_for(const zl_task *task, double width) {
    const double growth = zl_exp(width / (zl_needs_off_axis(task->function) ? 2 : 4)),
                 error = zl_task_delta(task, ZL_DIRECT_POLE_SHARE);
    return growth > 1 ? ceil(zl_log(error) / zl_log((growth - 1) / (growth + 1))) : 0;
}

/* With its products and its vector work. Off the axis, the first half of the steps are refined
 * once, and each is made orthogonal to all before it, on one thread. */
static double step_cost(const zl_backend *backend, const zl_task *task, double steps) {
    const double overhead = 2e4, vector = zl_vector_bytes(&task->matrix->space),
                 solve =
                     backend->solve_cost + 3 * zl_matrix_cost(task->matrix, 1) + vector + overhead;
    return zl_needs_off_axis(task->function) ? 1.5 * solve + steps * vector / 3 : solve;
}

static int threads_for(const zl_backend *backend, const zl_task *task) {
    return backend->concurrent ? (int)zl_min(task->matrix->space.threads, ZL_SCRATCH_SLOTS) : 1;
}

typedef struct {
    double poles, width, columns;
    double own_cost; /* of a factor for each pole, less those that are kept */
} problem;

/* The cheapest number of clusters, which keeps the threads busy; 0 for a factor for each pole. */
static int cheapest(const zl_backend *backend, const zl_task *task, problem p, double *cost) {
    const int threads = threads_for(backend, task);
    int best = 0;
    *cost = p.own_cost + p.columns * p.poles * backend->solve_cost;
    for (int count = threads; 2 * count <= p.poles; count += threads) {
        const double steps = steps_for(task, p.width / count),
                     /* At each step, each pole solves a small Hessenberg or tridiagonal system. */
            scalars =
                p.poles / count * steps * (zl_needs_off_axis(task->function) ? 20 + steps : 20),
                     shared = count * (backend->factor_cost +
                                       p.columns * (1 + steps) *
                                           (step_cost(backend, task, steps) + scalars));
        if (steps <= MOST_STEPS && shared < *cost) {
            *cost = shared;
            best = count;
        }
    }
    return best;
}

double zl_poles_cost(const zl_backend *backend, const zl_task *task, double poles, double ratio,
                     double columns) {
    double cost;
    cheapest(backend, task, (problem){poles, zl_log(ratio), columns, poles * backend->factor_cost},
             &cost);
    return cost;
}

static double position(const zl_direct *direct, const zl_pole_set *set, int j) {
    return zl_log(set->distance[j] / (set->distance[j] + direct->range.hi));
}

/* The tests set ZOLO_FACTORS, since a matrix that is small enough for their oracle would never
 * share. */
static int count_clusters(const zl_direct *direct, const zl_task *task, int poles, double width) {
    const zl_backend *backend = direct->backend;
    const zl_heap *heap = task->matrix->heap;
    const char *forced = getenv("ZOLO_FACTORS");
    if (forced && *forced)
        return (int)fmin(fmax(strtod(forced, NULL), 0), poles);
    double missing = 0, cost;
    for (int j = 0; j < poles; j++)
        missing += !direct->factors.is_kept[j];
    const double pending = (double)zl_task_pending(task);
    const bool all_fit =
        heap->used + (missing + threads_for(backend, task)) * backend->slot_bytes <= heap->budget;
    const double applies = 1 + future_share * fmax(direct->columns_done / pending - 1, 0);
    return cheapest(backend, task,
                    (problem){poles, width, applies * pending * task->passes,
                              (all_fit ? 1 : applies) * missing * backend->factor_cost},
                    &cost);
}

/* Of the poles around one point, those from `first` that lie below `end`, with the centre nearest
 * `middle`. */
static zl_cluster gather(const zl_direct *direct, const zl_pole_set *set, int first, int stride,
                         double middle, double end) {
    zl_cluster cluster = {first, 0, stride, first};
    double nearest = INFINITY;
    for (int j = first; j < set->shifts.count && (j == first || position(direct, set, j) < end);
         j += stride, cluster.count++) {
        const double apart = fabs(position(direct, set, j) - middle);
        cluster.centre = apart < nearest ? j : cluster.centre;
        nearest = fmin(nearest, apart);
    }
    return cluster;
}

void zl_choose_clusters(zl_direct *direct, const zl_task *task, const zl_pole_set *set,
                        bool shares) {
    zl_factors *factors = &direct->factors;
    const int poles = set->shifts.count, points = (int)zl_max(factors->poles.jumps, 1);
    const double start = position(direct, set, 0), width = position(direct, set, poles - 1) - start;
    const int wanted =
                  shares && width > 0 ? count_clusters(direct, task, poles, points * width) : 0,
              each = (wanted + points - 1) / points;
    factors->count = factors->steps = 0;
    for (int j = 0; each == 0 && j < poles; j++)
        factors->clusters[factors->count++] = (zl_cluster){j, 1, 1, j};
    for (int point = 0; each > 0 && point < points; point++)
        for (int j = point; j < poles;) {
            const int bin = (int)fmin(
                fmax(floor((position(direct, set, j) - start) / width * each), 0), each - 1);
            const zl_cluster cluster =
                gather(direct, set, j, points, start + (bin + 0.5) * width / each,
                       bin + 1 < each ? start + (bin + 1) * width / each : INFINITY);
            const double centre = position(direct, set, cluster.centre),
                         reach =
                             fmax(centre - position(direct, set, j),
                                  position(direct, set, j + (cluster.count - 1) * points) - centre);
            /* The rate is that of the worst spectrum, but the constant before it may take a few
             * more. */
            const double steps = cluster.count > 1 ? 1.25 * steps_for(task, 2 * reach) + 8 : 0;
            factors->steps = (int)fmax(factors->steps, fmin(steps, ZL_MOST_ARNOLDI_STEPS));
            factors->clusters[factors->count++] = cluster;
            j += cluster.count * points;
        }
}

/* Until a plan is reused, it keeps no more factors than it holds at once, or than fit in this. */
static const double unnoticed_bytes = 64e6;

zolo_status zl_factor_group(zl_group *group, const zl_task *task, const zl_pole_set *set,
                            int first) {
    zl_direct *direct = group->direct;
    zl_backend *backend = direct->backend;
    const zl_heap *heap = backend->matrix->heap;
    const zl_direct_layout *layout = &direct->work.layout;
    const bool may_keep =
        !task->options->single_use &&
        (direct->factors.count <= layout->group ||
         direct->factors.count * backend->slot_bytes <= unnoticed_bytes || task->passes > 1 ||
         task->output == ZL_EACH || direct->columns_done > (double)task->ncols);
    const zl_shifted *missing[ZL_SCRATCH_SLOTS] = {0};
    int count = 0;
    for (int a = 0; a < group->count; a++) {
        const int j = direct->factors.clusters[first + a].centre;
        zl_shifted *shift = &group->shifts[a];
        /* Room stays for the scratch slots, and for a factor in twice the precision. */
        const bool is_kept = direct->factors.is_kept[j],
                   keeps = may_keep &&
                           heap->used + (layout->group + layout->workers) * backend->slot_bytes <=
                               heap->budget;
        shift->z = zl_pole(&set->shifts, j);
        shift->distance = set->distance[j];
        shift->slot = is_kept || keeps ? ZL_SCRATCH_SLOTS + j : a;
        if (is_kept || !backend->factor)
            continue;
        if (keeps && backend->release)
            backend->release(backend, a);
        ZL_TRY(backend->reserve(backend, shift->slot));
        missing[count++] = shift;
    }
    ZL_TRY(zl_direct_factor(direct, task, group->centre, count, missing));
    for (int i = 0; i < count; i++)
        if (missing[i]->slot >= ZL_SCRATCH_SLOTS)
            direct->factors.is_kept[missing[i]->slot - ZL_SCRATCH_SLOTS] = true;
    return ZOLO_OK;
}
