/* A lower bound on the norm of a linear map, from a seeded random vector. After k steps it is
 * within a factor s^(-1/k) of the norm, where s is that vector's share of the dominant mode. */
#pragma once

#include "kernel/vector.h"
#include "operator/ranks.h"

typedef struct {
    const zl_space *space;
    zl_ranks *ranks; /* NULL for one */
    /* y <- the map times x, which it may overwrite. */
    zolo_status (*apply)(void *context, void *x, void *y);
    void *context;
} zl_linear_map;

typedef struct {
    double norm;   /* the greatest growth in a step; not finite if a product was not */
    double growth; /* the last step's over the one before */
} zl_power_estimate;

/* `work` is two vectors. */
zolo_status zl_power_iteration(zl_linear_map map, int steps, void *work,
                               zl_power_estimate *estimate);
