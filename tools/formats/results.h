/* What an apply writes: its result as Matrix Market, and its report as JSON. */
#ifndef RESULTS_H
#define RESULTS_H

#include "readers.h"

#include <stdio.h>
#include <zolo.h>

/* Indexed by zolo_method. */
extern const char *const method_names[];

void write_result(FILE *file, const matrix *y);
void write_report(FILE *file, const zolo_report *report, int64_t columns, const char *message);

#endif
