/* Line plots as SVG, with a logarithmic x axis. */
#ifndef SVG_H
#define SVG_H

#include <stdbool.h>
#include <stdio.h>

/* Points that are not finite are left out. */
typedef struct {
    const char *label;
    int count;
    const double *x, *y;
    bool line, dots;
} series;

typedef struct {
    const char *title, *subtitle, *x_label, *y_label;
    bool log_y;
    int count;
    const series *series;
} plot;

void write_svg(FILE *file, const plot *p);

#endif
