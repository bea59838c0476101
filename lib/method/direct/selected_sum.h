/* F on the pattern of a sparse A, as the sum over the poles of selected inverses
 * (sparse/inversion.h).
 *
 * A factor is exact for some A + E, which changes entry (i, j) of Z = (A - z)^-1 by at most
 * |E| |Z e_i| |Z e_j|. Off the axis |Z e_i|^2 = Im Z_ii / Im z. For a real z and rows scaled to 1,
 * it is at most |Z| Z_ii. So the diagonals bound every entry's error, with no further solve. The
 * recurrence for Z_jj adds terms as large as |Z| growth / |d_j|, whose rounding counts too. */
#pragma once

#include "method/direct/direct.h"
#include "method/selection.h"

/* Opens the sparse back end. A refusal leaves the task's one column with its status. The poles get
 * this share of the tolerance. */
zolo_status zl_select_by_inversion(zl_direct *direct, const zl_task *task, double pole_share,
                                   zl_selection *selection);

/* ---- inertia.c ---- */

/* Brackets the last occupied eigenvalue and the next, from the signs of the pivots, to a share of
 * the gap between them or to a width, whichever is the larger. */
typedef struct {
    double last[2], next[2];
} zl_frontier;

zolo_status zl_find_frontier(zl_direct *direct, const zl_task *task, int64_t states, double share,
                             double width, zl_frontier *frontier);
