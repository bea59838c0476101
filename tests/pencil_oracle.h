/* Small pencils, and an oracle for them and for gradients. */
#ifndef PENCIL_H
#define PENCIL_H

#include "computed.h"

/* H X = S X diag(values) with X* S X = I, by Cholesky and Jacobi in long double. */
typedef struct {
    int64_t n;
    long double *values;
    wide *x, *dual;   /* X and S X */
    wide *dual_terms; /* |S| |X| */
} eigensystem;

/* From the stored entries. A NULL s is the identity. */
eigensystem solve_pencil(const fixture *h, const fixture *s);
void free_eigensystem(eigensystem *e);

typedef enum { LUMPED_MASS, FINITE_ELEMENT_MASS, OVERLAP, METRICS } metric_shape;

/* Its diagonal varies by the factor `grading`. An overlap matrix's condition number is about
 * `kappa` apart from that. */
fixture *metric(zolo_scalar scalar, int64_t n, metric_shape shape, double grading, double kappa);
/* Replaces C's entries by those of L C L*, where S = L L*, so that the pencil has about C's
 * spectrum. */
void move_into_metric(fixture *c, const fixture *s);

typedef enum { SIGN_OR_POWER, LOG, EXP, FERMI } formula;

/* A power, or with `is_sign` sgn, which is 0 up to the cutoff. For exp and Fermi, `power` is t or
 * kT. */
typedef struct {
    bool is_sign;
    double power, cutoff;
    formula formula;
} scalar_function;

/* What the contract measures the error of a unit vector against, if the result is shorter. */
long double floor_of(scalar_function f, long double least, long double greatest);
/* A t or kT for such a spectrum, from flat to stiff, whose results stay in range. */
double draw_parameter(formula which, double least, double greatest);

long double value_of(scalar_function f, long double x);
long double divided_difference(scalar_function f, long double x, long double y);
zolo_plan *plan_for(const zolo_op *op, scalar_function f, zolo_method method, double tol);
wide *function_image(const fixture *h, scalar_function f, const void *v);
wide *pencil_image(const eigensystem *e, scalar_function f, zolo_scalar scalar, const void *v);

/* The most that the oracle's own rounding adds to that, where v's components cancel. */
long double pencil_rounding(const eigensystem *e, scalar_function f, zolo_scalar scalar,
                            const void *v);

#endif
