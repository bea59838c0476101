/* Changes of plan within CG: keeping the basis, giving it up, and going on in single precision.
 * They are read off T and the cost model, never the clock. */
#include "base/status.h"
#include "method/cg/batch.h"

#include <math.h>

/* The basis is kept if, within these steps, repeats promise to take this share of the work. */
enum { FIRST_CHANCE = 4, LAST_CHANCE = 48 };
static const double least_waste = 0.15;
/* A basis of this many vectors has to cost no more than a product, or no more than these
 * nanoseconds. */
enum { TRIAL_BASIS = 48 };
static const double cheap_step_cost = 2e4; /* a few times the scalar work that any step has */
/* Across ranks it also takes more global sums, which only a product can make up for. */
static const double extra_sums_cost = 1e5;
/* From this step, a kept basis is reviewed at each doubling. */
enum { FIRST_REVIEW = 32 };

/* The size of the couplings that step i made. */
static double coupling(const zl_lanczos_matrix *t, int64_t i) {
    double sum = 0;
    for (int j = 0; j < t->width; j++)
        sum += zl_square(zl_band_row(t, i * t->width + j)[t->width]);
    return sqrt(sum);
}

/* Repeated steps for each useful one, without a kept basis. Where the couplings fall, each stands
 * for an eigenvalue that has converged. Rounding then brings that back by the factor that it stands
 * above the latest coupling in every step, and it takes a step each time it has grown by 1 / eps.
 */
static double waste(const zl_lanczos_matrix *t, double epsilon) {
    const int64_t steps = t->k / t->width;
    const double latest = fmax(coupling(t, steps - 1), coupling(t, steps - 2));
    double sum = 0;
    for (int64_t i = 0; i < steps - 2 && latest > 0; i++)
        sum += fmax(zl_log(coupling(t, i) / latest), 0);
    return t->width * sum / -zl_log(epsilon);
}

static zolo_status consider_keeping(zl_batch *b, double remaining) {
    zl_matrix *m = b->task->matrix;
    const zl_lanczos *l = &b->cg->lanczos;
    if (l->step < FIRST_CHANCE || l->step > LAST_CHANCE || remaining < 2 * (double)l->step ||
        4 * l->step > b->rules.limit || 2 * (double)l->step > m->global_n)
        return ZOLO_OK;
    /* A kept basis drops what is left of a vector at rounding level, and small rows with it. */
    if (zl_task_hides_small_rows(b->task))
        return ZOLO_OK;
    const zl_lanczos_matrix t = zl_matrix_of(&l->sequences[l->order[0]]);
    if (waste(&t, zl_epsilon(m->space.scalar)) < least_waste)
        return ZOLO_OK;
    if (m->op->kind->probe_cost)
        ZL_TRY(m->op->kind->probe_cost(m));
    const double cost = zl_orthogonal_cost(m, TRIAL_BASIS, 1) + (m->op->sum ? extra_sums_cost : 0);
    return cost <= fmax(zl_matrix_cost(m, 1), cheap_step_cost) ? zl_fall_short(ZL_SPECTRUM_DECAYS)
                                                               : ZOLO_OK;
}

/* Weighs going on for as long again against streaming all of that from the start. About half of the
 * repeats that `waste` counts are really taken. */
static bool has_outgrown_its_use(const zl_batch *b, double remaining) {
    const zl_matrix *m = b->task->matrix;
    const zl_lanczos *l = &b->cg->lanczos;
    if (l->step < FIRST_REVIEW || (l->step & (l->step - 1)) != 0)
        return false;
    const zl_lanczos_matrix t = zl_matrix_of(&l->sequences[0]);
    const int block = l->layout.block;
    const double steps = (double)l->step, ahead = fmin(remaining, steps);
    const double keeping = zl_matrix_cost(m, block) +
                           block * zl_orthogonal_cost(m, block * (steps + ahead / 2), block);
    const double streaming = (1 + waste(&t, zl_epsilon(m->space.scalar)) / 2) * b->per_sequence *
                             zl_stream_step_cost(m, b->per_sequence);
    return keeping > cheap_step_cost && ahead * keeping > (steps + ahead) * streaming;
}

/* The steps to come add about the solver's error to the result, so their products' noise matters
 * that much less. It may take this share of the tolerance, and has to stay well inside the gap. */
static const double single_share = 1.0 / 4, single_gap_share = 1.0 / 64;

static bool can_afford_single(const zl_batch *b) {
    const zl_lanczos *l = &b->cg->lanczos;
    const double noise = zl_single_product_noise(b->task->matrix);
    bool can = true;
    for (int p = 0; p < l->active; p++) {
        const zl_monitor *monitor = zl_monitor_of(b, l->order[p]);
        const double share = noise / monitor->now.gap;
        can &= share < single_gap_share && share * monitor->progress < single_share * b->task->tol;
    }
    return can;
}

static void consider_single(zl_batch *b, double remaining) {
    zl_matrix *m = b->task->matrix;
    zl_lanczos *l = &b->cg->lanczos;
    if (!m->op->kind->make_single_copy || l->single_from < INT64_MAX || b->cg->lacks_single_copy ||
        b->task->route->cg.double_products || b->task->options->frozen || !can_afford_single(b))
        return;
    double price;
    const double saving = m->op->kind->single_saving(m, l->active, &price);
    const double batches = ceil((double)zl_task_pending(b->task) / l->active);
    if (saving * fmin(remaining, (double)l->step) * batches <= price)
        return;
    if (m->op->kind->make_single_copy(m, l->active) == ZOLO_OK)
        l->single_from = l->step;
    else
        b->cg->lacks_single_copy = true;
}

zolo_status zl_review_strategy(zl_batch *b, double remaining) {
    if (b->cg->lanczos.layout.keeps_basis)
        return has_outgrown_its_use(b, remaining) ? zl_fall_short(ZL_BASIS_FAILS) : ZOLO_OK;
    consider_single(b, remaining);
    return b->task->route->cg.recurrence == ZL_THREE_TERMS_AT_FIRST ? consider_keeping(b, remaining)
                                                                    : ZOLO_OK;
}

zolo_status zl_check_short_cuts(const zl_batch *b, int seq) {
    const zl_lanczos *l = &b->cg->lanczos;
    const zl_monitor *monitor = zl_monitor_of(b, seq);
    const zl_errors *errors = &monitor->now.column[0];
    const bool fails = monitor->now.status < 0;
    if (l->sequences[seq].single_rows > 0 &&
        (fails || monitor->has_crossed || errors->single > b->task->tol * errors->norm / 2))
        return zl_fall_short(ZL_SINGLE_PRODUCTS_FAIL);
    return fails && l->layout.block > 1 ? zl_fall_short(ZL_BLOCK_FAILS) : ZOLO_OK;
}
