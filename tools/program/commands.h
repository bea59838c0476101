/* The program's commands, and the reading of their arguments. */
#ifndef COMMANDS_H
#define COMMANDS_H

#include "../formats/readers.h"

#include <zolo.h>

enum { EXIT_MET = 0, EXIT_MISSED = 1, EXIT_USAGE = 2, EXIT_UNDEFINED = 3 };

/* The program's names for the functions that take a parameter, beside the library's. */
#define FUNCTION_POW ((zolo_function)(ZOLO_LOG + 1))
#define FUNCTION_EXP ((zolo_function)(ZOLO_LOG + 2))
#define FUNCTION_FERMI ((zolo_function)(ZOLO_LOG + 3))

/* Each takes the words after its own name, and returns the exit status. */
int apply_command(zolo_function function, int argc, char **argv, problem *p);
int coeffs_command(int argc, char **argv, problem *p);

typedef struct {
    const char *name, *alias;
    const char **value; /* a flag's is set to its own name */
    bool is_flag;
} option;

/* `options` ends with a NULL name. Words that are not options fill `positional`. */
bool parse_arguments(int argc, char **argv, const option *options, const char **positional,
                     int most, problem *p);

/* Reads `count` finite numbers, separated by commas. A NULL value leaves them as they are. */
bool option_numbers(const char *name, const char *value, int count, double *numbers, problem *p);
bool option_integer(const char *name, const char *value, int64_t least, int64_t most,
                    int64_t *number, problem *p);

/* With an optional K, M, G or T, which are powers of 1024. */
bool option_bytes(const char *name, const char *value, int64_t *bytes, problem *p);
bool option_choice(const char *name, const char *value, const char *const *names, int count,
                   int *choice, problem *p);

/* 0 if the word names no function. */
zolo_function function_named(const char *word);
const char *name_of_function(zolo_function function);

/* pow needs --power, and no other function takes it. */
bool option_power(zolo_function function, const char *value, double *power, problem *p);

zolo_status make_operator(const matrix *m, zolo_op **op);
/* In bytes, by the same limits that the library keeps to. */
double available_memory(void);

/* True for ZOLO_OK; otherwise the library's message becomes the problem. */
bool succeeded(zolo_status status, problem *p);

#endif
