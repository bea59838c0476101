/* The outcome of one result: its status, its norm, and its error by cause. */
#pragma once

#include "operator/rounding.h"

/* What an error comes from. */
typedef enum {
    ZL_ROUNDING,
    ZL_INEXACTNESS, /* H is not quite Hermitian, or its products are inexact */
    ZL_BREAKPOINT,  /* an eigenvalue is too near a breakpoint to tell its side */
    ZL_RESIDUALS,   /* of the deflated modes */
    ZL_POLES,
    ZL_SCALING, /* eigenvalues of small rows may hide below the method's numerical zero */
    ZL_SOLVER,  /* the caller's */
    ZL_CAUSES
} zl_cause;

typedef struct {
    bool pending;       /* no method has finished it yet */
    zolo_status status; /* a failure, ZOLO_MATVEC_LIMIT, or ZOLO_OK until the error is judged */
    bool certified;
    int exponent;             /* the methods see 2^-exponent v */
    double length;            /* the norm of what they see */
    double norm, error;       /* of the exact result (a lower bound), and absolute */
    double relative_error;    /* what the caller is told, once it has been judged */
    double error_quotient;    /* a bound on |A e| / |e| for its error e; 0 if there is none */
    double causes[ZL_CAUSES]; /* parts of the error that are worth naming */
    double eigenvalue;        /* the one behind a failure */
    int64_t place;            /* in a gathered block */
} zl_column;

void zl_column_add_error(zl_column *column, zl_cause cause, double error);
/* Splits an error that goes with the product's whole noise between its two causes. */
void zl_column_add_noise(zl_column *column, const zl_matrix *m, double error);
/* Multiplies its norm and its errors by two factors. */
void zl_column_stretch(zl_column *column, double norm_factor, double error_factor);
/* Adds a multiple of another's errors, and takes any status that it has. */
void zl_column_absorb(zl_column *column, double factor, const zl_column *other);
/* For a spectrum that reaches a breakpoint, through which rounding then acts. */
void zl_column_blame_breakpoint(zl_column *column);
zl_cause zl_column_cause(const zl_column *column);
/* Whether better arithmetic, or arithmetic that follows the scales, would remove most of its error.
 */
bool zl_column_blames_rounding(const zl_column *column);
/* Makes it pending again, with no result. */
void zl_column_reopen(zl_column *column);
void zl_column_fail(zl_column *column, zolo_status status, double eigenvalue);
