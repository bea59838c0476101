#include "operator/power_iteration.h"

#include "base/status.h"

static zolo_status norm_of(zl_linear_map map, const void *x, double *norm) {
    double square[2] = {zl_norm2(map.space, x)};
    ZL_TRY(map.ranks ? zl_sum(map.ranks, square, 1) : ZOLO_OK);
    *norm = sqrt(square[0]);
    return ZOLO_OK;
}

zolo_status zl_power_iteration(zl_linear_map map, int steps, void *work,
                               zl_power_estimate *estimate) {
    void *x = work, *y = zl_column_of(map.space, work, 1);
    double length;
    *estimate = (zl_power_estimate){0, INFINITY};
    zl_randomise(map.space, map.ranks ? (uint64_t)map.ranks->op->rank : 0, y);
    ZL_TRY(norm_of(map, y, &length));
    for (int step = 0; step < steps && length > 0 && isfinite(length); step++) {
        const double before = length;
        zl_scale(map.space, 1 / length, y, x);
        ZL_TRY(map.apply(map.context, x, y));
        ZL_TRY(norm_of(map, y, &length));
        *estimate =
            (zl_power_estimate){length < estimate->norm ? estimate->norm : length, length / before};
    }
    return ZOLO_OK;
}
