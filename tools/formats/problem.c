#include "problem.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

void describe(problem *p, const char *file, int64_t line, const char *format, ...) {
    int used = 0;
    if (file && line > 0)
        used = snprintf(p->text, sizeof p->text, "%.500s: line %" PRId64 ": ", file, line);
    else if (file)
        used = snprintf(p->text, sizeof p->text, "%.500s: ", file);
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(p->text + used, sizeof p->text - (size_t)used, format, arguments);
    va_end(arguments);
    /* A message may quote a damaged file, which must not drive the terminal. */
    for (char *c = p->text; *c; c++)
        if ((unsigned char)*c < ' ' || *c == 127)
            *c = '?';
}
