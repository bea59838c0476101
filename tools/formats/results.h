/* What an apply writes: its result, and its report as JSON. */
#ifndef RESULTS_H
#define RESULTS_H

#include "stored_matrix.h"

#include <stdio.h>
#include <zolo.h>

/* Indexed by zolo_method. */
extern const char *const method_names[];

typedef enum { MTX, CSV, NPY, OUTPUT_FORMATS } output_format;
extern const char *const format_names[];

/* A sparse result is the lower triangle of a Hermitian matrix, and is written as Matrix Market. */
void write_result(FILE *file, output_format format, const matrix *y);
void write_report(FILE *file, const zolo_report *report, int64_t columns, const char *message);
/* Marks an earlier report at this path as failed, if there is one. */
void withdraw_report(const char *path, const char *message);

#endif
