/* The Lanczos step on a kept basis, for one vector or for a block that the columns share.
 *
 * Where the spectrum decays, the top eigenvalues converge within a few steps, orthogonality goes,
 * and the three-term recurrence finds them again and again. Orthogonalising against every earlier
 * vector ends that. Only the vector work differs from lanczos.h: the rows of T go to the same
 * monitor.
 *
 * T is real. For a block of complex vectors, each entry becomes the 2 by 2 block that multiplies a
 * real and an imaginary part, so the band is twice as wide. */
#ifndef ZL_KEPT_H
#define ZL_KEPT_H

#include "method/cg/lanczos.h"

/* Everything, with room for `capacity` rows of T. */
double zl_kept_bytes(const zl_task *task, const zl_layout *layout, int64_t capacity);
zolo_status zl_kept_reserve(zl_lanczos *l, const zl_task *task, const zl_layout *layout);

/* The block is filled out with seeded random vectors, which also stand in for dependent columns. */
zolo_status zl_kept_start(zl_lanczos *l, const zl_task *task, int count, const int64_t *columns);

/* Makes room for a step, and says whether the budget and the space have any. */
zolo_status zl_kept_make_room(zl_lanczos *l, const zl_task *task, bool *has_room);
zolo_status zl_kept_step(zl_lanczos *l);

/* Combines the basis by the lane's coefficients. Returns the results, for unit columns. */
const void *zl_kept_combine(const zl_lanczos *l);

#endif
