#include "commands.h"

#include "base/limits.h"

#include <ctype.h>
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

/* Names are matched whole, unlike getopt's, so a later option can never change an earlier command
 * line's meaning. */
static const option *find(const option *options, const char *word, size_t length) {
    for (; options->name; options++)
        if ((strlen(options->name) == length && strncmp(options->name, word, length) == 0) ||
            (options->alias && strcmp(options->alias, word) == 0))
            return options;
    return NULL;
}

/* It goes on after a fault, so that even then the caller knows where its report is. */
bool parse_arguments(int argc, char **argv, const option *options, const char **positional,
                     int most, problem *p) {
    bool options_ended = false, ok = true;
    for (int i = 0, count = 0; i < argc; i++) {
        const char *word = argv[i];
        const size_t length = strcspn(word, "=");
        const option *o = find(options, word, length);
        if (!options_ended && strcmp(word, "--") == 0)
            options_ended = true;
        else if ((options_ended || word[0] != '-' || word[1] == 0) && count < most)
            positional[count++] = word;
        else if (options_ended || word[0] != '-' || word[1] == 0)
            ok = ok && FAIL(p, NULL, 0, "unexpected argument \"%s\"; see zolo --help", word);
        else if (!o || (o->is_flag && word[length]))
            ok = ok && FAIL(p, NULL, 0, "unknown option \"%s\"; see zolo --help", word);
        else if (!o->is_flag && !word[length] && i + 1 == argc)
            ok = ok && FAIL(p, NULL, 0, "%s needs a value", word);
        else
            *o->value = o->is_flag ? word : word[length] ? word + length + 1 : argv[++i];
    }
    return ok;
}

bool option_numbers(const char *name, const char *value, int count, double *numbers, problem *p) {
    const char *at = value;
    for (int i = 0; value && i < count; i++) {
        char *end;
        numbers[i] = strtod(at, &end);
        if (end == at || *end != (i + 1 < count ? ',' : 0) || !isfinite(numbers[i]))
            return FAIL(p, NULL, 0, "%s needs %s, not \"%s\"", name,
                        count == 1 ? "a finite number" : "two finite numbers, as LO,HI", value);
        at = end + 1;
    }
    return true;
}

bool option_integer(const char *name, const char *value, int64_t least, int64_t most,
                    int64_t *number, problem *p) {
    double real = 0;
    if (!value)
        return true;
    if (!option_numbers(name, value, 1, &real, p) || real != floor(real) || real < (double)least ||
        real > (double)most)
        return FAIL(p, NULL, 0,
                    "%s needs a whole number from %" PRId64 " to %" PRId64 ", not \"%s\"", name,
                    least, most, value);
    *number = (int64_t)real;
    return true;
}

bool option_bytes(const char *name, const char *value, int64_t *bytes, problem *p) {
    static const char prefixes[] = "KMGT";
    char *unit = NULL;
    if (!value)
        return true;
    double size = strtod(value, &unit);
    const char *prefix = *unit ? strchr(prefixes, toupper((unsigned char)*unit)) : NULL;
    if (prefix) {
        size = floor(ldexp(size, 10 * (int)(prefix - prefixes + 1)));
        unit += unit[1] == 'i' ? 2 : 1;
    }
    if ((*unit && strcasecmp(unit, "B") != 0) || !(size >= 1 && size <= 1e15) ||
        size != floor(size))
        return FAIL(p, NULL, 0, "%s needs a number of bytes, such as 50000, 500M or 2G, not \"%s\"",
                    name, value);
    *bytes = (int64_t)size;
    return true;
}

bool option_choice(const char *name, const char *value, const char *const *names, int count,
                   int *choice, problem *p) {
    char list[128] = "";
    for (int i = 0; value && i < count; i++) {
        *choice = i;
        if (strcmp(value, names[i]) == 0)
            return true;
        (void)snprintf(list + strlen(list), sizeof list - strlen(list), "%s%s",
                       i == 0          ? ""
                       : i + 1 < count ? ", "
                                       : " or ",
                       names[i]);
    }
    return !value || FAIL(p, NULL, 0, "%s is %s, not \"%s\"", name, list, value);
}

const char *name_of_function(zolo_function function) {
    static const char *const names[] = {"sgn", "sqrt", "invsqrt", "log", "pow", "exp", "fermi"};
    return names[function - ZOLO_SGN];
}

zolo_function function_named(const char *word) {
    for (int function = ZOLO_SGN; function <= (int)FUNCTION_FERMI; function++)
        if (word && strcmp(word, name_of_function((zolo_function)function)) == 0)
            return (zolo_function)function;
    return (zolo_function)0;
}

bool option_power(zolo_function function, const char *value, double *power, problem *p) {
    char *slash = NULL, *end = NULL;
    if ((function == FUNCTION_POW) != (value != NULL))
        return FAIL(p, NULL, 0, "pow needs --power P, and no other function takes it");
    *power = value                   ? strtod(value, &slash)
             : function == ZOLO_SGN  ? 0
             : function == ZOLO_SQRT ? 0.5
                                     : -0.5;
    if (!value || slash == value || *slash != '/')
        return option_numbers("--power", value, 1, power, p);
    *power /= strtod(slash + 1, &end);
    return (*end == 0 && isfinite(*power)) ||
           FAIL(p, NULL, 0, "--power needs a number or a fraction, not \"%s\"", value);
}

bool succeeded(zolo_status status, problem *p) {
    return status == ZOLO_OK || FAIL(p, NULL, 0, "%s", zolo_last_message());
}

zolo_status make_operator(const matrix *m, zolo_op **op) {
    const zolo_scalar scalar = m->is_complex ? ZOLO_C128 : ZOLO_F64;
    const void *values = m->values;
    const int stored = (const int[]){ZOLO_FULL, ZOLO_LOWER, ZOLO_UPPER}[m->triangle];
    const zolo_status status =
        m->row_starts
            ? zolo_op_csr(op, scalar, m->rows, m->row_starts, m->column_indices, values,
                          ZOLO_INDEX32 | stored)
            : zolo_op_dense(op, scalar, m->rows, values, m->rows, ZOLO_COL_MAJOR | stored);
    return status == ZOLO_OK && m->from_single ? zolo_op_set_precision(*op, ZOLO_F32) : status;
}

double available_memory(void) { return fmin(zl_memory_size(), zl_address_room()); }
