#include "function/poles.h"

#include <math.h>

void zl_zolotarev_terms(zolo_function function, double lo, double hi, double delta, zl_poles *poles,
                        zl_term *terms) {
    lo = fmax(lo, hi * 1e-18);
    zl_zolotarev z = {0};
    zl_zolotarev_set_range(&z, function, lo, hi);
    const int count = (zl_zolotarev_least_degree(&z, delta, 2 * ZL_MAX_POLES - 1) + 1) / 2;
    zl_zolotarev_set_degree(&z, 2 * count);
    poles->count = count;
    poles->lo = lo;
    poles->hi = hi;
    poles->delta = (double)z.delta;
    for (int j = 0; j < count; j++) {
        const zl_term term = zl_zolotarev_node(&z, 2 * j + 1);
        terms[j] = (zl_term){term.shift * z.top * z.top, term.residue * z.top};
    }
}

/* On a wide range the first shift is lo h^2, with node spacing h = pi^2 / (2 log(4 / delta)). The
 * 8 allows for a degree that was rounded up. */
double zl_start_clear_of(double zero, double delta) {
    const double spacing = (double)(ZL_PI * ZL_PI) / (2 * log(8 / delta));
    return 2 * zero / (spacing * spacing);
}

/* The error at x is at most sqrt(s) s / (x + s) for the first shift s: that holds at x = -s / 2,
 * and above 0 the error falls off exponentially in sqrt(x / s). */
double zl_error_below_range(const zl_poles *poles, double first_solution) {
    return sqrt(poles->shift[0]) * poles->shift[0] * first_solution;
}
