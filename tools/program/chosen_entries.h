/* --trace, --diagonal and --entries. */
#ifndef CHOSEN_ENTRIES_H
#define CHOSEN_ENTRIES_H

#include "../formats/stored_matrix.h"

#include <zolo.h>

typedef enum { VECTORS, WHOLE, TRACE, DIAGONAL, ENTRIES, RESULT_KINDS } result_kind;

/* Entries are dense if h or the metric is, and otherwise the lower triangle of both patterns. A
 * metric with no rows is none. */
zolo_status select_result(zolo_plan *plan, result_kind kind, const matrix *h, const matrix *s,
                          matrix *result);

#endif
