/* One file to be read: what is wanted of it, the limits on it, and where its faults go. */
#ifndef INPUT_H
#define INPUT_H

#include "problem.h"

#include <stdio.h>

typedef enum { BOTH_TRIANGLES, LOWER_TRIANGLE, UPPER_TRIANGLE } triangle;

/* `size` is 0 if it is not known. */
typedef void (*progress_fn)(void *context, const char *name, double bytes, double size);

typedef struct {
    bool wants_vectors; /* of n rows, or one row of n; otherwise a square matrix */
    int64_t n;
    triangle triangle; /* the one to believe */
    double memory;     /* the most bytes that the file may make us allocate */
    progress_fn progress;
    void *context;
} read_options;

typedef struct {
    const char *name;
    FILE *file;
    double size, bytes_read;
    read_options options;
    problem *p;
    /* Damage below a parser looks to it like the end of the file, and overrides what it says. */
    bool is_damaged;
    problem damage;
} input;

#define FAIL_IN(in, ...) FAIL((in)->p, (in)->name, __VA_ARGS__)
#define DAMAGED(in, ...)                                                                           \
    ((in)->is_damaged ||                                                                           \
     (describe(&(in)->damage, (in)->name, __VA_ARGS__), (in)->is_damaged = true))

/* Sparse indices have 32 bits. */
enum { MOST_INDICES = INT32_MAX - 2 };
/* How far a parser counts beyond what it can use, only to say how much there is. */
enum { MOST_SURPLUS = 100000 };

/* Whether a declared shape is the one wanted, and its entries fit in memory. */
bool check_shape(input *in, int64_t line, double rows, double columns, double entries,
                 double entry_bytes);

/* NULL, with the problem described, if there is no room. The memory is not cleared. */
void *allocate_for(input *in, double count, size_t size);

#endif
