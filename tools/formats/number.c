#include "number.h"

#include <ctype.h>
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

/* The exact decimal expansion of a double has under 1,100 characters. */
enum { LONGEST = 1200 };

static const char not_a_number[] = "is not a number";

static const char *skip_digits(const char *at, const char *end) {
    while (at < end && isdigit((unsigned char)*at))
        at++;
    return at;
}

static bool is_sign(const char *at, const char *end) {
    return at < end && (*at == '+' || *at == '-');
}

static void note_mark(decimal_marks *marks, int64_t line, const char *digits, const char *mark,
                      const char *fraction_end, bool has_exponent) {
    int64_t *first = *mark == '.' ? &marks->point_line : &marks->comma_line;
    if (*first == 0)
        *first = line;
    const bool could_group = mark > digits && mark - digits <= 3 && *digits != '0' &&
                             fraction_end - mark == 4 && !has_exponent;
    marks->comma_is_decimal |= *mark == ',' && !could_group;
}

const char *parse_real(span word, int64_t line, decimal_marks *marks, double *value) {
    const char *end = word.end, *digits = word.start + is_sign(word.start, end);
    if (span_is((span){digits, end}, "nan")) {
        *value = NAN;
        return NULL;
    }
    if (span_is((span){digits, end}, "inf") || span_is((span){digits, end}, "infinity")) {
        *value = *word.start == '-' ? -INFINITY : INFINITY;
        return NULL;
    }
    const char *mark = skip_digits(digits, end);
    const bool has_mark = mark < end && (*mark == '.' || *mark == ',');
    const char *mantissa_end = has_mark ? skip_digits(mark + 1, end) : mark,
               *exponent = mantissa_end;
    if (mantissa_end - digits == has_mark || (has_mark && *mark == ',' && mantissa_end == mark + 1))
        return not_a_number;
    if (exponent < end) {
        /* Fortran drops the letter before an exponent of three digits. */
        if (strchr("eEdDqQ", *exponent))
            exponent++;
        else if (!(has_mark && is_sign(exponent, end) && end - exponent == 4))
            return not_a_number;
        const char *power = exponent + is_sign(exponent, end);
        if (power == end || skip_digits(power, end) != end)
            return not_a_number;
    }
    if (end - word.start > LONGEST)
        return "has too many digits";

    char plain[LONGEST + 2];
    size_t length = (size_t)(mantissa_end - word.start);
    memcpy(plain, word.start, length);
    if (has_mark) {
        plain[mark - word.start] = '.';
        note_mark(marks, line, digits, mark, mantissa_end, exponent < end);
    }
    if (exponent < end) {
        plain[length++] = 'e';
        memcpy(plain + length, exponent, (size_t)(end - exponent));
        length += (size_t)(end - exponent);
    }
    plain[length] = 0;
    *value = strtod(plain, NULL);
    return isinf(*value) ? "is too large for a double" : NULL;
}

const char *parse_complex(span word, int64_t line, decimal_marks *marks, double *re, double *im,
                          bool *is_complex) {
    *re = *im = 0;
    const bool bracketed = word.end - word.start > 2 && *word.start == '(' && word.end[-1] == ')';
    const span inner = {word.start + bracketed, word.end - bracketed};
    if (inner.end - inner.start < 2 || !strchr("ijIJ", inner.end[-1]))
        return parse_real(word, line, marks, re); /* (5) is not 5: accounts write -5 so */
    const char *split = inner.end - 2;
    while (split > inner.start && !(is_sign(split, inner.end) && !strchr("eEdD", split[-1])))
        split--;
    *is_complex = true;
    const char *fault =
        split > inner.start ? parse_real((span){inner.start, split}, line, marks, re) : NULL;
    return fault ? fault : parse_real((span){split, inner.end - 1}, line, marks, im);
}

bool check_marks(const decimal_marks *marks, const char *file, problem *p) {
    if (marks->comma_line > 0 && marks->point_line > 0)
        return FAIL(p, file, marks->comma_line,
                    "a number here has a comma, but line %" PRId64
                    " has a decimal point; use one decimal mark, and no thousands separators",
                    marks->point_line);
    if (marks->comma_line > 0 && !marks->comma_is_decimal)
        return FAIL(p, file, marks->comma_line,
                    "ambiguous: a comma before three digits may be a decimal mark or a thousands "
                    "separator; use decimal points");
    return true;
}
