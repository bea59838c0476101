/* Where a tridiagonal matrix has its eigenvalues, from Sturm counts. Each count is exact for a
 * matrix whose entries differ by a few roundings, which is less than the reduction's noise. */
#include "method/direct/plain.h"

#include <math.h>

/* Eigenvalues within this many times the noise of a breakpoint are left to inverse iteration. */
enum { CLEARANCE = 16 };

static double noise_of(const zl_matrix *m) {
    return zl_reduction_noise(m, m->space.scalar) + (zl_is_opaque(m) ? zl_arithmetic_noise(m) : 0);
}

void zl_tridiagonal_edge(const zl_task *task, const zl_tridiagonal *t) {
    zl_matrix *m = task->matrix;
    const zl_interval all = zl_enclose_spectrum(t);
    const int side = task->function->side;
    m->norm = fmax(m->norm, fmax(-all.lo, all.hi) / 3);
    const double noise = noise_of(m) + zl_inexactness(m);
    const zl_interval edge = zl_bracket(&m->space, t, side > 0 ? 0 : t->n - 1, all, NAN,
                                        fmax(zl_task_edge_resolution(task) / 16, noise));
    task->known->edge = side > 0 ? (zl_edge){true, edge.lo - noise, edge.hi + noise}
                                 : (zl_edge){true, edge.hi + noise, edge.lo - noise};
}

static zl_interval gap_at(const zl_task *task, const zl_tridiagonal *t, zl_interval all,
                          double point, double resolution) {
    const zl_space *space = &task->matrix->space;
    const int64_t k = zl_count_below(space, t, point);
    return (zl_interval){
        k > 0 ? zl_bracket(space, t, k - 1, (zl_interval){all.lo, point}, point, resolution).hi
              : -INFINITY,
        k < t->n ? zl_bracket(space, t, k, (zl_interval){point, all.hi}, point, resolution).lo
                 : INFINITY};
}

static zl_interval moved(zl_interval interval, double by) {
    return (zl_interval){interval.lo + by, interval.hi + by};
}

bool zl_enclose(const zl_task *task, const zl_tridiagonal *t, zl_enclosure *s) {
    zl_matrix *m = task->matrix;
    const zl_function *f = task->function;
    const zl_interval discs = zl_enclose_spectrum(t);
    const double rough = fmax(-discs.lo, discs.hi) / 16;
    if (!(rough > 0))
        return false;
    const zl_interval least = zl_bracket(&m->space, t, 0, discs, 0, rough),
                      greatest = zl_bracket(&m->space, t, t->n - 1, discs, 0, rough);
    m->norm = fmax(m->norm, fmax(-least.hi, greatest.lo));
    *s = (zl_enclosure){.all = {least.lo, greatest.hi}, .nearest = INFINITY, .noise = noise_of(m)};
    const double zero = fmax(CLEARANCE * (s->noise + zl_inexactness(m)), zl_numerical_zero(m)),
                 limit = zl_task_negative_limit(task);
    if (zl_is_cut(f) && s->all.lo <= limit / 2 && zl_count_below(&m->space, t, limit / 2) > 0)
        return false;
    double points[2];
    s->count = zl_breakpoints(f, points);
    for (int i = 0; i < s->count; i++) {
        const zl_interval gap = s->gaps[i] =
            gap_at(task, t, s->all, points[i], fmax(zero, f->radius) / 8);
        s->nearest = fmin(s->nearest, fmin(points[i] - gap.lo, gap.hi - points[i]));
    }
    const int side = zl_needs_off_axis(f) ? f->side : 1;
    task->known->reaches_zero = !(s->nearest > zero);
    if (!(fmax(s->nearest, f->radius) > zero) ||
        (side != 0 && isfinite(side > 0 ? s->gaps[0].lo : s->gaps[0].hi)))
        return false;
    zl_learn(task->known, zl_fails_at_zero(f) ? s->nearest : 0, fmax(s->nearest, f->radius),
             fmax(-least.hi, greatest.lo));
    task->known->whole = true;
    /* Moving the origin to the middle of the gap changes no sign. */
    if (zl_is_step(f) && s->gaps[0].hi - s->gaps[0].lo < INFINITY &&
        s->gaps[0].hi - s->gaps[0].lo > 4 * s->nearest) {
        s->centre = (s->gaps[0].lo + s->gaps[0].hi) / 2;
        s->all = moved(s->all, -s->centre);
        s->gaps[0] = moved(s->gaps[0], -s->centre);
        s->nearest = s->gaps[0].hi;
    }
    return true;
}

double zl_distance_from(const zl_enclosure *s, zl_complex z) {
    const double x = creal(z);
    double along = fmax(fmax(s->all.lo - x, x - s->all.hi), 0);
    for (int i = 0; i < s->count; i++)
        along = fmax(along, fmin(x - s->gaps[i].lo, s->gaps[i].hi - x));
    return fmax(sqrt(along * along + cimag(z) * cimag(z)) - s->noise, 0);
}
