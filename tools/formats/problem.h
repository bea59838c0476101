/* What went wrong, in words for the person who ran the program. */
#ifndef PROBLEM_H
#define PROBLEM_H

#include <stdbool.h>
#include <stdint.h>

typedef struct {
    char text[1024];
} problem;

/* Sets "file: line N: cause". The file may be NULL and the line 0. */
void describe(problem *p, const char *file, int64_t line, const char *format, ...)
    __attribute__((format(printf, 4, 5)));

#define FAIL(...) (describe(__VA_ARGS__), false)

#endif
