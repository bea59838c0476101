#include "progress.h"

#include "../formats/results.h"

#include <inttypes.h>
#include <time.h>
#include <unistd.h>

static double now(void) {
    struct timespec time;
    (void)clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

progress progress_start(double delay) {
    return (progress){.is_terminal = isatty(STDERR_FILENO), .due = now() + delay};
}

void progress_clear(progress *line) {
    if (line->is_shown)
        fputs("\r\033[K", stderr);
    line->is_shown = false;
}

static bool is_due(progress *line) {
    if (!line->is_terminal || now() < line->due)
        return false;
    line->due = now() + 0.1;
    return line->is_shown = true;
}

void show_reading(void *context, const char *name, double bytes, double size) {
    if (!is_due(context))
        return;
    fprintf(stderr, "\rreading %.40s: %.0f", name, bytes / 1e6);
    if (size > 0)
        fprintf(stderr, " of %.0f", size / 1e6);
    fputs(" MB\033[K", stderr);
}

int show_solving(void *context, const zolo_report *so_far) {
    if (!is_due(context))
        return 0;
    fprintf(stderr, "\r%s: %" PRId64 " products, %.1f s", method_names[zolo_report_method(so_far)],
            zolo_report_matvecs(so_far), zolo_report_seconds(so_far));
    if (zolo_report_method(so_far) == ZOLO_METHOD_CG)
        fprintf(stderr, ", error %.1e", zolo_report_error(so_far));
    fputs("\033[K", stderr);
    return 0;
}
