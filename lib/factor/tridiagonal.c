#include "factor/tridiagonal.h"

#include <math.h>
#include <string.h>

zl_interval zl_enclose_spectrum(const zl_tridiagonal *t) {
    zl_interval all = {INFINITY, -INFINITY};
    for (int64_t i = 0; i < t->n; i++) {
        const double radius =
            (i > 0 ? fabs(t->off[i - 1]) : 0) + (i + 1 < t->n ? fabs(t->off[i]) : 0);
        all.lo = t->diagonal[i] - radius < all.lo ? t->diagonal[i] - radius : all.lo;
        all.hi = t->diagonal[i] + radius > all.hi ? t->diagonal[i] + radius : all.hi;
    }
    const double rounding = 4 * DBL_EPSILON * fmax(-all.lo, all.hi);
    return (zl_interval){all.lo - rounding, all.hi + rounding};
}

int64_t zl_count_below(const zl_space *space, const zl_tridiagonal *t, double x) {
    double points[ZL_STURM_POINTS];
    int64_t counts[ZL_STURM_POINTS];
    for (int i = 0; i < ZL_STURM_POINTS; i++)
        points[i] = x;
    space->kernels->tridiagonal->count(t, points, counts);
    return counts[0];
}

zl_interval zl_bracket(const zl_space *space, const zl_tridiagonal *t, int64_t k,
                       zl_interval around, double origin, double resolution) {
    for (;;) {
        const double width = around.hi - around.lo,
                     distance = fmax(around.lo - origin, origin - around.hi);
        if (!(width > fmax(fmax(resolution, distance / 8), 32 * DBL_EPSILON * fabs(around.lo))))
            return around;
        double points[ZL_STURM_POINTS];
        int64_t counts[ZL_STURM_POINTS];
        for (int i = 0; i < ZL_STURM_POINTS; i++)
            points[i] = around.lo + width * (i + 1) / (ZL_STURM_POINTS + 1);
        space->kernels->tridiagonal->count(t, points, counts);
        int i = 0;
        for (; i < ZL_STURM_POINTS && counts[i] <= k; i++)
            around.lo = points[i];
        around.hi = i < ZL_STURM_POINTS ? points[i] : around.hi;
    }
}

/* A part has its solutions, their squares, and the weights for one term alone. */
static int64_t part_length(const zl_pole_lanes *l) {
    return 4 * (ZL_LANE_MULTIPLE * l->t->n + l->lanes.count);
}

void zl_pole_lanes_carve(zl_pole_lanes *l, int poles, zl_carver *carver) {
    l->lanes.count = (poles + ZL_LANE_MULTIPLE - 1) & -ZL_LANE_MULTIPLE;
    l->lanes.z = zl_carve(carver, l->lanes.count, sizeof(zl_complex));
    l->weights = zl_carve(carver, l->lanes.count, sizeof(zl_complex));
    l->lanes.inverses = zl_carve(carver, (double)(l->lanes.count * l->t->n), sizeof(zl_complex));
    l->work = zl_carve(carver, (double)(l->parts * part_length(l)), sizeof(double));
}

void zl_pole_lanes_factor(const zl_pole_lanes *l, const zl_poles *poles, double centre) {
    for (int lane = 0, count = l->lanes.count; lane < count; lane++) {
        const int j = (int)zl_min(lane, poles->count - 1);
        l->lanes.z[lane] = centre + poles->re[j];
        l->lanes.z[count + lane] = poles->im[j];
        l->weights[lane] = lane == j ? poles->weight_re[j] : 0;
        l->weights[count + lane] = lane == j ? poles->weight_im[j] : 0;
    }
    l->space->kernels->tridiagonal->factor(l->t, &l->lanes);
}

const double *zl_pole_lanes_add(const zl_pole_lanes *l, int part, int only, const void *b,
                                void *y) {
    const int64_t count = l->lanes.count, planes = zl_parts_of(l->space->scalar);
    double *squares = l->work + part * part_length(l), *alone = squares + 2 * count;
    memset(squares, 0, 4 * (size_t)count * sizeof *squares);
    if (only >= 0)
        alone[only] = 1;
    for (int64_t p = 0; p < planes; p++)
        l->space->kernels->tridiagonal->sum(l->t, &l->lanes,
                                            &(zl_lanes_sum){only < 0 ? l->weights : alone,
                                                            (const double *)b + p, (double *)y + p,
                                                            planes, squares, alone + 2 * count});
    return squares;
}

/* ---- All of the sum ---- */

typedef struct {
    const zl_space *space;
    const zl_tridiagonal *t;
    const zl_poles *poles;
    double centre, constant, factor;
    void *f;
    int parts;
    double *columns, *sums; /* each pole's ratios and diagonal; and each part's rows */
} whole_job;

static void carve_whole(whole_job *job, int poles, zl_carver *carver) {
    const double n = (double)job->space->n;
    job->parts = zl_parts_for(job->space->threads, n * n * sizeof(double));
    job->columns = zl_carve(carver, 2 * n * poles, sizeof(zl_complex));
    job->sums = zl_carve(carver, n * ZL_SPREAD_ROWS * job->parts, sizeof(double));
}

double zl_whole_sum_bytes(const zl_space *space, int poles) {
    whole_job job = {space};
    return ZL_BYTES_OF(carve_whole, &job, poles);
}

typedef struct {
    zl_extended re, im;
} extended_complex;

static extended_complex divided(zl_extended x, extended_complex z) {
    if (z.im == 0)
        return (extended_complex){x / z.re};
    const zl_extended scale = x / (z.re * z.re + z.im * z.im);
    return (extended_complex){z.re * scale, -z.im * scale};
}

/* Elimination from the top leaves the pivots a_i - above_i, and from the bottom a_i - below_i,
 * where a is the diagonal of T - z. The resolvent's diagonal is then 1 / (a_i - above_i - below_i),
 * and each column is exact for a T whose entries have been rounded a few times (Dhillon and
 * Parlett, "Orthogonal eigenvectors and relative gaps", 2004). That rounding is amplified by the
 * condition number, so it is in extended precision. The sums have room for `below`. */
static void eliminate(void *context, int part) {
    const whole_job *job = context;
    const zl_tridiagonal *t = job->t;
    extended_complex *below = (void *)(job->sums + part * t->n * ZL_SPREAD_ROWS);
    for (int j = part; j < job->poles->count; j += job->parts) {
        const zl_extended re = (zl_extended)job->centre + job->poles->re[j], im = job->poles->im[j];
        zl_complex *ratios = (zl_complex *)job->columns + 2 * t->n * j, *diagonal = ratios + t->n;
        extended_complex next = {0}, above = {0};
        for (int64_t i = t->n - 1; i >= 0; i--) {
            const zl_extended e = i > 0 ? t->off[i - 1] : 0;
            below[i] = next;
            next = divided(e * e, (extended_complex){t->diagonal[i] - re - next.re, -im - next.im});
        }
        for (int64_t i = 0; i < t->n; i++) {
            const zl_extended e = i + 1 < t->n ? t->off[i] : 0;
            const extended_complex pivot = {t->diagonal[i] - re - above.re, -im - above.im},
                                   ratio = divided(-e, pivot),
                                   own = divided(job->factor,
                                                 (extended_complex){pivot.re - below[i].re,
                                                                    pivot.im - below[i].im});
            ratios[i] = zl_make((double)ratio.re, (double)ratio.im);
            diagonal[i] = zl_times(zl_make(job->poles->weight_re[j], job->poles->weight_im[j]),
                                   zl_make((double)own.re, (double)own.im));
            above = (extended_complex){-e * ratio.re, -e * ratio.im};
        }
    }
}

static void fill_rows(void *context, int part) {
    const whole_job *job = context;
    const zolo_scalar s = job->space->scalar;
    const int64_t n = job->t->n;
    double *sums = job->sums + part * n * ZL_SPREAD_ROWS;
    for (int64_t first = (int64_t)part * ZL_SPREAD_ROWS; first < n;
         first += (int64_t)job->parts * ZL_SPREAD_ROWS) {
        const int64_t end = zl_min(first + ZL_SPREAD_ROWS, n);
        memset(sums, 0, (size_t)end * ZL_SPREAD_ROWS * sizeof *sums);
        for (int j = 0; j < job->poles->count; j++) {
            const double *ratios = job->columns + 4 * n * j;
            job->space->kernels->tridiagonal->spread(job->poles->off_axis, first, end, ratios,
                                                     ratios + 2 * n, sums);
        }
        for (int64_t i = first; i < end; i++)
            sums[i * ZL_SPREAD_ROWS + i - first] += job->factor * job->constant;
        for (int64_t j = 0; j < end; j++)
            if (s == ZOLO_F64)
                memcpy(zl_at(s, job->f, first + j * n), sums + j * ZL_SPREAD_ROWS,
                       (size_t)(end - first) * sizeof *sums);
            else
                for (int64_t i = first; i < end; i++)
                    ((zl_complex *)job->f)[i + j * n] = sums[j * ZL_SPREAD_ROWS + i - first];
    }
}

void zl_whole_sum(const zl_space *space, const zl_tridiagonal *t, const zl_poles *poles,
                  double centre, double constant, double factor, void *work, void *f) {
    whole_job job = {space, t, poles, centre, constant, factor, f};
    carve_whole(&job, poles->count, &(zl_carver){work});
    zl_parallel(job.parts, eliminate, &job);
    zl_parallel(job.parts, fill_rows, &job);
}
