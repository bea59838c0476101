/* The sparse back end, on SuiteSparse: one symbolic analysis (sparse.c), then CHOLMOD's Cholesky
 * for each real shift (sparse_cholesky.c) or UMFPACK's LU for each complex one (sparse_lu.c). Both
 * work in double, whatever the operator's type. */
#pragma once

#include "factor/backend.h"
#include "operator/suitesparse.h"

#ifdef ZOLO_HAVE_SUITESPARSE

typedef struct {
    zl_buffer memory;
    double counted, bytes; /* that the library holds for it */
    double passing_bytes;  /* that the factorisation took besides, and has given back */
} zl_sparse_slot;

typedef struct zl_sparse zl_sparse;

/* What differs between the two factorisations. A slot's state lies at the start of its memory. */
typedef struct {
    /* After the ordering. It sets the back end's predictions. */
    zolo_status (*analyse)(zl_sparse *self, double entries, double flops);
    void (*carve)(const zl_sparse *self, zl_carver *carver);
    zolo_status (*factor)(zl_sparse *self, zl_sparse_slot *slot, zl_complex z);
    zolo_status (*solve)(const zl_sparse *self, const zl_system *system);
    void (*release)(void *state);
    void (*forget)(zl_sparse *self);
} zl_factorisation;

extern const zl_factorisation zl_sparse_cholesky, zl_sparse_lu;

struct zl_sparse {
    zl_backend base;
    const zl_factorisation *kind;
    zolo_scalar stored;
    cholmod_common common;
    cholmod_sparse *a;      /* the upper triangle for CHOLMOD, and both for UMFPACK */
    cholmod_sparse *metric; /* a pencil's S, in the same pattern; otherwise NULL */
    cholmod_factor *pattern;
    void *symbolic; /* UMFPACK's */
    double counted, longest_column;
    zl_sparse_slot slots[ZL_SLOTS];
};

/* The entries of A - z S, in A's pattern. */
void *zl_shifted_values(const zl_sparse *self, zl_complex z, void *values);

#endif
