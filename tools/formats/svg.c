#include "svg.h"

#include <math.h>

enum { WIDTH = 760, HEIGHT = 440, LEFT = 84, RIGHT = 730, TOP = 84, BOTTOM = 384 };

/* Distinct under the common kinds of colour blindness. */
static const char *const colours[] = {"#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00"};

/* lo and hi are logarithms on a logarithmic axis. */
typedef struct {
    bool vertical, logarithmic;
    double lo, hi;
} axis;

static double position(const axis *a, double coordinate) {
    const double share = (coordinate - a->lo) / (a->hi - a->lo);
    return a->vertical ? BOTTOM - share * (BOTTOM - TOP) : LEFT + share * (RIGHT - LEFT);
}

static double coordinate_of(const axis *a, double value) {
    return a->logarithmic ? log10(value) : value;
}

static axis fit(const plot *p, bool vertical) {
    axis a = {vertical, !vertical || p->log_y, INFINITY, -INFINITY};
    for (const series *s = p->series; s < p->series + p->count; s++)
        for (int i = 0; i < s->count; i++) {
            const double c = coordinate_of(&a, vertical ? s->y[i] : s->x[i]);
            a.lo = isfinite(c) ? fmin(a.lo, c) : a.lo;
            a.hi = isfinite(c) ? fmax(a.hi, c) : a.hi;
        }
    if (!(a.lo <= a.hi))
        a.lo = a.hi = 0;
    const double margin =
        a.hi - a.lo > 1e-12 * fabs(a.hi) + 1e-300 ? (a.hi - a.lo) * (vertical ? 0.08 : 0.02) : 1;
    a.lo -= margin;
    a.hi += margin;
    return a;
}

static void tick(FILE *file, const axis *a, double value) {
    const double c = coordinate_of(a, value), at = position(a, c);
    if (!(c >= a->lo && c <= a->hi))
        return;
    if (a->vertical)
        fprintf(file,
                "<path d='M%d %.1fH%d' stroke='#ddd'/><text x='%d' y='%.1f' "
                "text-anchor='end'>%g</text>\n",
                LEFT, at, RIGHT, LEFT - 8, at + 4, value);
    else
        fprintf(file,
                "<path d='M%.1f %dV%d' stroke='#ddd'/><text x='%.1f' y='%d' "
                "text-anchor='middle'>%g</text>\n",
                at, TOP, BOTTOM, at, BOTTOM + 18, value);
}

static void draw_ticks(FILE *file, const axis *a) {
    const double extent = a->hi - a->lo;
    if (a->logarithmic && extent > 0.7) {
        const int stride = (int)ceil(extent / 9);
        for (int decade = (int)floor(a->lo / stride) * stride; decade <= a->hi; decade += stride) {
            tick(file, a, pow(10, decade));
            for (int multiple = 2; multiple <= 5 && extent < 3; multiple += 3)
                tick(file, a, multiple * pow(10, decade));
        }
        return;
    }
    const double lo = a->logarithmic ? pow(10, a->lo) : a->lo,
                 hi = a->logarithmic ? pow(10, a->hi) : a->hi;
    const double unit = pow(10, floor(log10((hi - lo) / 4))), units = (hi - lo) / unit;
    const double step = unit * (units > 16 ? 5 : units > 8 ? 2 : 1);
    for (int i = 0; i < 12; i++)
        tick(file, a, (floor(lo / step) + i) * step);
}

static void draw_series(FILE *file, const series *s, const char *colour, const axis *x,
                        const axis *y) {
    for (int dots = 0; dots < 2; dots++) {
        if (!(dots ? s->dots : s->line))
            continue;
        fprintf(file,
                "<path fill='none' stroke='%s' stroke-width='%s' stroke-linecap='round' "
                "stroke-linejoin='round' d='",
                colour, dots ? "6" : "1.8");
        bool drawing = false;
        for (int i = 0; i < s->count; i++) {
            const double across = position(x, coordinate_of(x, s->x[i])),
                         up = position(y, coordinate_of(y, s->y[i]));
            if (!isfinite(across + up))
                continue;
            fprintf(file, "%c%.1f %.1f%s", drawing ? 'L' : 'M', across, up, dots ? "h0" : "");
            drawing = !dots;
        }
        fputs("'/>\n", file);
    }
}

void write_svg(FILE *file, const plot *p) {
    const axis x = fit(p, false), y = fit(p, true);
    fprintf(file,
            "<svg xmlns='http://www.w3.org/2000/svg' width='%d' height='%d' viewBox='0 0 %d %d' "
            "font-family='sans-serif' font-size='12' fill='#222'>\n<rect width='100%%' "
            "height='100%%' fill='white'/>\n",
            WIDTH, HEIGHT, WIDTH, HEIGHT);
    fprintf(
        file,
        "<text x='%d' y='26' font-size='16'>%s</text>\n<text x='%d' y='45' fill='#555'>%s</text>\n",
        LEFT, p->title, LEFT, p->subtitle);
    draw_ticks(file, &x);
    draw_ticks(file, &y);
    fprintf(file, "<path d='M%d %dV%dH%d' fill='none' stroke='#555'/>\n", LEFT, TOP, BOTTOM, RIGHT);
    fprintf(file, "<text x='%d' y='%d' text-anchor='middle'>%s</text>\n", (LEFT + RIGHT) / 2,
            HEIGHT - 14, p->x_label);
    fprintf(file, "<text transform='translate(18 %d) rotate(-90)' text-anchor='middle'>%s</text>\n",
            (TOP + BOTTOM) / 2, p->y_label);
    for (int i = 0; i < p->count; i++) {
        const char *colour = colours[(size_t)i % (sizeof colours / sizeof *colours)];
        const int left = LEFT + i * (RIGHT - LEFT) / (p->count > 4 ? p->count : 4);
        draw_series(file, &p->series[i], colour, &x, &y);
        fprintf(file, "<circle cx='%d' cy='66' r='4' fill='%s'/><text x='%d' y='70'>%s</text>\n",
                left + 4, colour, left + 14, p->series[i].label);
    }
    fputs("</svg>\n", file);
}
