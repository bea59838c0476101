/* Output that is whole or absent. A regular file is written beside its target and then renamed over
 * it; standard output, a pipe or a device is written directly. */
#ifndef OUTPUT_H
#define OUTPUT_H

#include "problem.h"

#include <stdio.h>

typedef struct {
    FILE *file;
    const char *name;
    char *target, *temporary;
} output;

/* NULL or "-". */
bool is_standard_output(const char *path);

bool output_open(output *o, const char *path, problem *p);
/* Flushes to the disk, and reports any write that failed. */
bool output_finish(output *o, problem *p);
/* Puts a finished file in its place. */
bool output_commit(output *o, problem *p);
/* Ends every output, opened or zeroed. What was not committed is removed. */
void output_close(output *o);

/* Finds a path that cannot be written before any work is spent. */
bool output_probe(const char *path, problem *p);

#endif
