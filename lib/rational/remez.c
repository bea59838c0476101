#include "rational/remez.h"

#include <float.h>
#include <stddef.h>
#include <string.h>

typedef struct {
    int n;
    long double q;
    long double level,
        offset; /* log(t^q r(t)) is offset +- level at the points, without r's factor */
    long double *a, *x, *errors, *weights, *steps;
} state;

/* t^q r(t), without r's factor. */
static long double weighted_value(const state *s, long double t) {
    long double above = zl_powl(t, s->q), below = 1;
    for (int j = 1; j < s->n; j += 2) {
        above *= j + 1 < s->n ? t + s->a[j + 1] : 1;
        below *= t + s->a[j];
        if (j % 8 == 7) { /* against underflow */
            above /= below;
            below = 1;
        }
    }
    return above / below;
}

/* Barycentric weights for interpolation by c + the sum of b_j / (t + a_j). Their signs alternate.
 */
static void find_weights(const state *s) {
    for (int i = 0; i <= s->n; i++) {
        long double weight = 1;
        for (int k = 0, j = 1; k <= s->n; k++)
            if (k != i)
                weight *= (j < s->n ? s->x[i] + s->a[j++] : 1) / (s->x[i] - s->x[k]);
        s->weights[i] = weight;
    }
}

static int sign_at(int i) { return i % 2 ? 1 : -1; }

/* Finds the level at which the errors can be interpolated, and leaves what they miss it by. Returns
 * the most that they do. */
static long double find_level(state *s) {
    long double weighted = 0, signs = 0, mean = 0, worst = 0;
    const long double first = weighted_value(s, s->x[0]);
    find_weights(s);
    for (int i = 0; i <= s->n; i++) {
        s->errors[i] = zl_logl(weighted_value(s, s->x[i]) / first);
        weighted += s->weights[i] * s->errors[i];
        signs += s->weights[i] * sign_at(i);
    }
    s->level = weighted / signs;
    for (int i = 0; i <= s->n; i++)
        mean += (s->errors[i] -= sign_at(i) * s->level) / (s->n + 1);
    for (int i = 0; i <= s->n; i++)
        worst = fmaxl(worst, fabsl(s->errors[i] -= mean));
    s->offset = zl_logl(first) + mean;
    return isfinite(mean) ? worst : HUGE_VALL;
}

/* Newton's equations are a rational interpolation, whose residues have a closed form. */
static bool move_nodes(const state *s) {
    const long double longest = 0.7L;
    long double largest = 0;
    for (int j = 1; j < s->n; j++) {
        const long double z = -s->a[j];
        long double sum = 0, ratio = (z - s->x[0]) * (z - s->x[s->n]);
        for (int i = 0; i <= s->n; i++)
            sum += s->weights[i] * s->errors[i] / (z - s->x[i]);
        for (int k = 1; k < s->n; k++)
            ratio *= (z - s->x[k]) / (k == j ? z : z + s->a[k]);
        s->steps[j] = -sign_at(j) * ratio * sum;
        largest = fmaxl(largest, fabsl(s->steps[j]));
    }
    bool ordered = true;
    for (int j = 1; j < s->n; j++) {
        const long double step = s->steps[j] * (largest > longest ? longest / largest : 1);
        s->a[j] += s->a[j] * (2 * step / (2 - step));
        ordered &= s->a[j] > s->a[j - 1];
    }
    return ordered;
}

/* A Newton step towards each extremum, in log t. Returns the longest, as a share of the spacing. */
static long double move_points(const state *s) {
    long double longest = 0;
    for (int i = 1; i < s->n; i++) {
        const long double t = s->x[i], room = fminl(1 - s->x[i - 1] / t, 1 - t / s->x[i + 1]) / 3;
        long double slope = s->q, curvature = 0;
        for (int j = 1; j < s->n; j++) {
            const long double share = t / (t + s->a[j]);
            slope -= sign_at(j) * share;
            curvature -= sign_at(j) * share * (1 - share);
        }
        const long double step = fminl(fmaxl(sign_at(i) * slope / fabsl(curvature), -room), room);
        s->x[i] += t * step;
        longest = fmaxl(longest, fabsl(step) / room);
    }
    return longest;
}

/* The points only move while the errors at them are nearly level. */
static bool converge(state *s, long double precision) {
    const int most_steps = 12 + 2 * (int)(-zl_logl(s->x[0]) / s->n) + (precision < 1e-3L ? 12 : 0);
    const long double noise = LDBL_EPSILON * (8 + 2 * sqrtl(s->n) - 2 * zl_logl(s->x[0]));
    long double moved = HUGE_VALL;
    for (int step = 0; step < most_steps; step++) {
        const long double miss = find_level(s), allowed = fmaxl(precision * s->level, noise);
        const bool is_level = miss < fmaxl(s->level / 4, noise);
        if (s->level > 0 && miss <= allowed && moved * moved * s->level <= allowed)
            return true;
        if (!(miss < HUGE_VALL) || !move_nodes(s))
            return false;
        moved = is_level ? move_points(s) : HUGE_VALL;
    }
    return false;
}

/* In log(q / (1 - q)), along which the outermost nodes move evenly. A stage that fails is halved.
 */
static bool continue_to(state *s, long double q, long double *saved) {
    const long double goal = zl_logl(q / (1 - q)), longest = 0.6L, shortest = 1e-3L;
    const size_t bytes = 2 * ((size_t)s->n + 1) * sizeof *saved;
    for (long double at = 0, stride = longest; stride > shortest;) {
        const bool last = fabsl(goal - at) <= stride;
        const long double next = last ? goal : at + copysignl(stride, goal);
        memcpy(saved, s->a, bytes);
        s->q = last ? q : 1 / (1 + zl_expl(-next));
        if (!converge(s, last ? 1e-12L : 0.2L)) {
            memcpy(s->a, saved, bytes);
            stride = fminl(stride, fabsl(goal - at)) / 2;
        } else if (last || s->level < ZL_LEAST_POWER_ERROR / 4) {
            return last;
        } else {
            at = next;
            stride = fminl(stride * 1.25L, longest);
        }
    }
    return false;
}

bool zl_remez_solve(zl_remez *r, zl_zolotarev range, long double q, int degree, long double *work) {
    const ptrdiff_t length = degree + 1;
    state s = {degree,           q, 0, 0, work, work + length, work + 2 * length, work + 3 * length,
               work + 4 * length};
    zl_zolotarev_set_degree(&range, degree);
    if (degree > 1 && range.delta < ZL_LEAST_POWER_ERROR / 4)
        return false;
    for (int j = 0; j <= degree; j++) {
        const long double point = zl_zolotarev_point(&range, j);
        s.a[j] = j > 0 && j < degree ? zl_zolotarev_node(&range, j).shift : 0;
        s.x[j] = point * point;
    }
    if (degree == 1)
        s.level = -(s.offset = q * zl_logl(range.k));
    else if (!continue_to(&s, q, work + 5 * length))
        return false;
    const long double grown = zl_expm1l(2 * s.level);
    *r = (zl_remez){degree, grown / (grown + 2), 2 * zl_expl(s.level - s.offset) / (grown + 2), s.a,
                    s.x};
    return degree == 1 || r->delta >= ZL_LEAST_POWER_ERROR;
}

int zl_remez_guess_degree(const zl_zolotarev *range, long double q, double tol, int limit) {
    return zl_zolotarev_least_degree(range, (double)(tol / zl_sinl(ZL_PI * q)), limit);
}

long double zl_remez_residue(const zl_remez *r, int j) {
    long double residue = j % 2 ? r->factor : (1 - r->delta) * (1 + r->delta) / r->factor;
    for (int k = j % 2; k < r->degree; k++) {
        const long double apart = r->nodes[k] - r->nodes[j];
        residue = k == j ? residue : (k - j) % 2 ? residue * apart : residue / apart;
    }
    return residue;
}
