/* The search for the chemical potential at which the Fermi function holds a given number of states.
 */
#pragma once

#include <zolo.h>

typedef struct {
    /* The states at a potential, less those that are wanted. It rises. */
    zolo_status (*excess)(void *context, double potential, double *excess);
    void *context;
    double lo, hi;  /* a bracket */
    double step;    /* the first one's length: about kT */
    double allowed; /* excess */
} zl_search;

/* By the secant method within the bracket, from the given potential. Its last call of `excess` is
 * for the one that it gives. */
zolo_status zl_find_potential(zl_search search, double *potential);

/* For kT = 0, where the eigenvalues on either side are within `resolution`. */
zolo_status zl_fail_without_gap(double states, double resolution);
