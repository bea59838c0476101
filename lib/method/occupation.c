#include "method/occupation.h"

#include "base/status.h"

#include <math.h>
#include <stdbool.h>

zolo_status zl_find_potential(zl_search s, double *potential) {
    enum { MOST_STEPS = 200 };
    double before = NAN, excess_before = NAN;
    for (int steps = 0;; steps++) {
        const double now = *potential;
        double excess;
        ZL_TRY(s.excess(s.context, now, &excess));
        *(excess < 0 ? &s.lo : &s.hi) = now;
        double next = now - excess * (now - before) / (excess - excess_before);
        /* Across a gap the count is flat, and a secant would leave the bracket or crawl. */
        const bool is_slow = steps > 2 && !(fabs(excess) < fabs(excess_before) / 2);
        if (is_slow || !(next > s.lo && next < s.hi && fabs(next - now) <= 64 * s.step)) {
            next = now - copysign(fmin(s.step, (s.hi - s.lo) / 2), excess);
            s.step *= 4;
        }
        if (!(fabs(excess) > s.allowed && next > s.lo && next < s.hi) || steps == MOST_STEPS)
            return ZOLO_OK;
        before = now;
        excess_before = excess;
        *potential = next;
    }
}

zolo_status zl_fail_without_gap(double states, double resolution) {
    return ZL_FAIL(ZOLO_SINGULAR,
                   "there is no gap above %.0f states: the next eigenvalue is within %.1e of the "
                   "last; raise kT",
                   states, resolution);
}
