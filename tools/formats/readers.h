/* Matrices and vectors from files. Everything here needs freeing whether or not it succeeds. */
#ifndef READERS_H
#define READERS_H

#include "number.h"

/* Dense by columns, or CSR with both triangles. Complex values are pairs. */
typedef struct {
    int64_t rows, columns;
    bool is_complex;
    double *values;
    int64_t *row_starts, *column_indices; /* NULL if dense */
} matrix;

bool read_matrix(const char *path, matrix *m, problem *p);
/* Matrix Market or plain columns, as a dense matrix of n rows. */
bool read_vectors(const char *path, int64_t n, matrix *m, problem *p);
bool parse_vectors(const text *t, int64_t n, matrix *m, problem *p);

/* With n < 0 the matrix has to be square. Otherwise it has n rows, or is one row of n. */
bool parse_market(const text *t, int64_t n, matrix *m, problem *p);
bool parse_table(const text *t, int64_t n, matrix *m, problem *p);

bool make_dense(matrix *m, double memory);
bool make_complex(matrix *m);

void matrix_free(matrix *m);

/* ---- Between market.c and coordinate.c ---- */

typedef enum { GENERAL, SYMMETRIC, HERMITIAN, SKEW_SYMMETRIC } symmetry;

typedef struct {
    int64_t row, column, line;
    double re, im;
} entry;

entry mirror_image(entry e, symmetry s);

/* Adds up repeated entries, and fills in what the symmetry implies. The entries are reordered. */
bool build_csr(const char *file, entry *entries, int64_t count, symmetry s, bool pattern, matrix *m,
               problem *p);

#endif
