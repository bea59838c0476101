/* One case of the accuracy sweep: a matrix, a plan's options, and its vectors (sweep_cases.c). */
#ifndef SWEEP_H
#define SWEEP_H

#include "computed.h"

typedef enum { CONSTRUCTED, COVARIANCE, GRAPH, LARGE, FAMILIES } family;
typedef enum { PLAIN, CUTOFF, DEFLATED, INEXACT, ASYMMETRIC, TWISTS } twist;
typedef enum { GEOMETRIC, EVEN, CLUSTERS, LOW_OUTLIERS, HIGH_OUTLIERS, SEMIDEFINITE, SHAPES } shape;

typedef struct {
    family family;
    twist twist;
    zolo_scalar scalar;
    zolo_function function;
    zolo_method method;
    kind kind;
    shape shape;
    int64_t n, columns;
    double kappa, scale, tol, least, cutoff;
    bool must_warn;  /* the contract counts its asymmetry, whatever the true error */
    bool structured; /* may draw ones, a point source or a smooth vector */

    fixture *f;
    zolo_plan *plan;
    inexact product;
    void *modes;
} sweep_case;

/* With `plain`, it is a constructed spectrum on one column, with no twist. */
void open_case(sweep_case *c, int number, bool plain);
void *draw_vector(const sweep_case *c);
void close_case(sweep_case *c);

#endif
