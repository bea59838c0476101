#include "method/resolvents.h"

#include <math.h>

bool zl_poles_cover(const zl_resolvents *each) {
    const double margin = 1.25;
    /* In a wide gap, a contour may cross the axis above the cutoff. */
    const double moved = each->poles->cancels ? each->poles->jump[0] - each->point[0] : 0;
    /* Of two jumps at -c and c, the further is |x| + c from x. */
    const double further = each->poles->jumps > 1 ? each->poles->jump[0] : 0;
    return each->gap >= margin * each->poles->lo + moved &&
           fmax(margin * each->top, each->bound) + further <= each->poles->hi;
}

bool zl_poles_cover_known(zl_resolvents *each, const zl_task *task) {
    each->gap = task->known->gap;
    each->top = fmax(task->known->hi, task->matrix->norm);
    return isfinite(each->gap) && each->gap > zl_numerical_zero(task->matrix) &&
           (each->is_given || zl_poles_cover(each));
}

double zl_pole_separation(const zl_resolvents *each, int j, double gap) {
    const double re = each->shifts.re[j];
    if (!each->shifts.off_axis)
        return gap + (each->point[0] - re);
    double along = 0;
    for (int i = 0; i < each->points; i++)
        along = fmax(along, gap - fabs(re - each->point[i]));
    return zl_hypot(along, each->shifts.im[j]);
}
