/* Numbers as C, Fortran, NumPy and spreadsheets write them. The program never sets a locale. */
#ifndef NUMBER_H
#define NUMBER_H

#include "problem.h"
#include "span.h"

/* How one file has written its decimal marks so far. */
typedef struct {
    int64_t point_line, comma_line; /* the first line with each; 0 if none */
    bool comma_is_decimal;          /* one of the commas cannot be grouping thousands */
} decimal_marks;

/* Reads the commonest kind of number quickly, and returns where it ends. NULL leaves it to
 * parse_real. */
const char *scan_plain(span rest, int64_t line, decimal_marks *marks, double *value);

/* NULL, or why the word is not a number. NaN and Inf are numbers here. */
const char *parse_real(span word, int64_t line, decimal_marks *marks, double *value);

/* Also 1+2i, 1 + 2im, 2j, (1+2j) and (1,2). */
const char *parse_complex(span word, int64_t line, decimal_marks *marks, double *re, double *im,
                          bool *is_complex);

/* The length of the i, j or im that ends the word, or 0. */
int imaginary_unit(span word);

/* Refuses a file whose commas might not be decimal marks. */
bool check_marks(const decimal_marks *marks, const char *file, problem *p);

#endif
