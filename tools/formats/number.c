#include "number.h"

#include <float.h>
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

/* The exact decimal expansion of a double has under 1,100 characters. */
enum { LONGEST = 1200 };

static const char not_a_number[] = "is not a number";

static const char *skip_digits(const char *at, const char *end) {
    while (at < end && is_digit(*at))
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

/* With 64 bits or more, both factors are exact and the product is rounded once. Rounding that to a
 * double is then right, unless it lies just half way between two. */
enum { MOST_DIGITS = 19, MOST_POWER = LDBL_MANT_DIG == 64 || LDBL_MANT_DIG == 113 ? 27 : 0 };

static bool scale_exactly(uint64_t digits, int power, double *value) {
    static const long double tens[] = {1e0L,  1e1L,  1e2L,  1e3L,  1e4L,  1e5L,  1e6L,
                                       1e7L,  1e8L,  1e9L,  1e10L, 1e11L, 1e12L, 1e13L,
                                       1e14L, 1e15L, 1e16L, 1e17L, 1e18L, 1e19L, 1e20L,
                                       1e21L, 1e22L, 1e23L, 1e24L, 1e25L, 1e26L, 1e27L};
    *value = (double)digits;
    if (power == 0 || abs(power) > MOST_POWER)
        return power == 0;
    const long double wide =
        power < 0 ? (long double)digits / tens[-power] : (long double)digits * tens[power];
    *value = (double)wide;
    const long double beyond = wide + (wide - *value);
    return wide == *value || (double)beyond != beyond;
}

static const char *add_digits(const char *at, const char *end, uint64_t *digits) {
    for (; at < end && is_digit(*at); at++)
        *digits = 10 * *digits + (uint64_t)(*at - '0');
    return at;
}

const char *scan_plain(span rest, int64_t line, decimal_marks *marks, double *value) {
    const char *end = rest.end, *first = rest.start + is_sign(rest.start, end);
    uint64_t digits = 0, exponent = 0;
    const char *point = add_digits(first, end, &digits);
    const bool has_point = point < end && *point == '.';
    const char *at = has_point ? add_digits(point + 1, end, &digits) : point;
    int64_t count = at - first - has_point, power = has_point ? point + 1 - at : 0;
    for (const char *zero = first; count > MOST_DIGITS && (*zero == '0' || *zero == '.'); zero++)
        count -= *zero == '0';
    if (count == 0 || count > MOST_DIGITS || power < -LONGEST)
        return NULL;
    if (at < end && (*at == 'e' || *at == 'E')) {
        const char *start = at + 1 + is_sign(at + 1, end);
        at = add_digits(start, end, &exponent);
        if (at == start || at - start > 3)
            return NULL;
        power += start[-1] == '-' ? -(int64_t)exponent : (int64_t)exponent;
    }
    if ((at < end && !is_blank(*at)) || !scale_exactly(digits, (int)power, value))
        return NULL;
    *value = *rest.start == '-' ? -*value : *value;
    if (has_point && marks->point_line == 0)
        marks->point_line = line;
    return at;
}

const char *parse_real(span word, int64_t line, decimal_marks *marks, double *value) {
    if (scan_plain(word, line, marks, value) == word.end)
        return NULL;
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

/* As C++ and Fortran write a complex number, less its brackets. */
static const char *parse_pair(span inner, int64_t line, decimal_marks *marks, double *re,
                              double *im) {
    const char *comma = memchr(inner.start, ',', (size_t)(inner.end - inner.start));
    if (!comma) /* (5) is not 5: accounts write -5 so */
        return not_a_number;
    const span second = trimmed((span){comma + 1, inner.end});
    const char *fault = span_has(second, ',')
                            ? not_a_number
                            : parse_real(trimmed((span){inner.start, comma}), line, marks, re);
    return fault ? fault : parse_real(second, line, marks, im);
}

/* A sum, less its imaginary unit. */
static const char *parse_sum(span sum, int64_t line, decimal_marks *marks, double *re, double *im) {
    const char *sign = sum.end - 1;
    while (sign > sum.start && !(is_sign(sign, sum.end) && !strchr("eEdD+", sign[-1])))
        sign--;
    if (sign == sum.start)
        return parse_real(sum, line, marks, im);
    const char *fault = parse_real(trimmed((span){sum.start, sign}), line, marks, re);
    fault = fault ? fault : parse_real(trimmed((span){sign + 1, sum.end}), line, marks, im);
    *im = *sign == '-' ? -*im : *im;
    return fault;
}

int imaginary_unit(span word) {
    const int64_t length = word.end - word.start;
    if (length > 2 && word.end[-2] == 'i' && word.end[-1] == 'm')
        return 2;
    return length > 1 && strchr("ijIJ", word.end[-1]);
}

const char *parse_complex(span word, int64_t line, decimal_marks *marks, double *re, double *im,
                          bool *is_complex) {
    *re = *im = 0;
    const bool bracketed = word.end - word.start > 2 && *word.start == '(' && word.end[-1] == ')';
    const span inner = bracketed ? trimmed((span){word.start + 1, word.end - 1}) : word;
    const int unit = imaginary_unit(inner);
    *is_complex = unit || bracketed;
    if (unit)
        return parse_sum((span){inner.start, inner.end - unit}, line, marks, re, im);
    return bracketed ? parse_pair(inner, line, marks, re, im) : parse_real(word, line, marks, re);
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
