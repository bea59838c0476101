/* One line on a terminal that shows how a long run is going. */
#ifndef PROGRESS_H
#define PROGRESS_H

#include <stdbool.h>
#include <zolo.h>

typedef struct {
    bool is_terminal, is_shown;
    double due; /* when it may next be drawn */
} progress;

/* Nothing shows for the first `delay` seconds. */
progress progress_start(double delay);
void progress_clear(progress *line);

/* The context of both is a progress. */
void show_reading(void *context, const char *name, double bytes, double size);
int show_solving(void *context, const zolo_report *so_far);

#endif
