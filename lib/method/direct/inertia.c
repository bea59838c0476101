/* By Sylvester's law of inertia, A - z has a negative pivot for each eigenvalue below z. */
#include "base/status.h"
#include "factor/sparse.h"
#include "method/direct/selected_sum.h"

/* A lattice's own symmetry would put the exact middle on its diagonal entries. */
static const double off_middle = 0.4871;

zolo_status zl_find_frontier(zl_direct *direct, const zl_task *task, int64_t states, double share,
                             double width, zl_frontier *f) {
    const double top = direct->range.hi;
    *f = (zl_frontier){{-top, top}, {-top, top}};
    for (;;) {
        const double *wider = f->last[1] - f->last[0] > f->next[1] - f->next[0] ? f->last : f->next,
                     length = wider[1] - wider[0];
        if (length <= fmax(fmax(width, share * (f->next[0] - f->last[1])), 4 * direct->range.zero))
            return ZOLO_OK;
        const double point = wider[0] + off_middle * length;
        const zl_shifted *shift = &(zl_shifted){0, zl_make(point, direct->range.zero),
                                                fmax(length, f->next[0] - f->last[1])};
        ZL_TRY(zl_direct_factor(direct, task, 0, 1, &shift));
        const int64_t below = zl_sparse_factor(direct->backend, 0)->negative_pivots;
        for (int i = 0; i < 2; i++) {
            double *bracket = i ? f->next : f->last;
            if (point > bracket[0] && point < bracket[1])
                bracket[below >= states + i] = point;
        }
    }
}
