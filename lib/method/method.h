/* The table that every method fills in. A method's state is the plan's to hold: it starts as zeros,
 * and lasts from one apply to the next.
 *
 * Costs are nominal nanoseconds, counted from flops and bytes and never measured, so that the
 * choice of method, and with it the result, is reproducible. */
#pragma once

#include "method/resolvents.h"

/* The work that a method is asked to price. */
typedef struct {
    double columns;
    double room; /* bytes, once the method that is running has given up its own */
} zl_demand;

typedef struct {
    double cost;    /* Inf if the method cannot */
    bool densifies; /* as zl_direct_route has it */
} zl_price;

typedef struct {
    zolo_method constant;
    /* Of finishing the columns from here. An iteration cannot know its cost beforehand, and gives
     * the least for which it is worth starting. */
    zl_price (*price)(const void *state, const zl_task *task, zl_demand demand);
    /* Makes one attempt at the pending columns, along the task's route.  If it falls short it
     * returns a reason (base/reason.h), and the columns that it has not finished stay pending. */
    zolo_status (*run)(void *state, const zl_task *task);
    /* Frees the workspace, and forgets. */
    void (*release)(void *state, zl_heap *heap);

    /* Optional. Spends time on a better figure for `price`, if the forecast makes that worth it. */
    void (*analyse)(void *state, const zl_task *task, const zl_forecast *forecast, bool losing);
    /* Optional. Whether it takes a pencil's columns as the caller has them, on this route.
     * Otherwise it is given those of its standard form. */
    bool (*keeps_metric)(const zl_task *task);
    /* Optional. The bytes that `release` would free. */
    double (*holds)(const void *state);
} zl_method;

extern const zl_method zl_cg_method, zl_direct_method, zl_eig_method;
