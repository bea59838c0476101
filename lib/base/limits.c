#include "base/limits.h"

#include <fcntl.h>
#include <math.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

enum { TEXT = 2048 };

/* A file that cannot be read is empty. This allocates nothing, since there may be no memory left.
 */
static char *read_start(const char *path, char *text, size_t size) {
    const int file = open(path, O_RDONLY | O_CLOEXEC);
    const ssize_t length = file < 0 ? 0 : read(file, text, size - 1);
    text[length > 0 ? length : 0] = 0;
    if (file >= 0)
        (void)close(file);
    return text;
}

static double limit_along(const char *root, const char *controller, char *group, const char *name) {
    double least = INFINITY;
    for (char *end = group + strlen(group); end; end = strrchr(group, '/')) {
        char path[TEXT], number[32];
        *end = 0;
        (void)snprintf(path, sizeof path, "%s%s%s/%s", root, controller, group, name);
        const unsigned long long limit =
            strtoull(read_start(path, number, sizeof number), NULL, 10);
        least = limit > 0 ? fmin(least, (double)limit) : least;
    }
    return least;
}

/* A line is "0::/group" in version 2, and "7:memory:/group" in version 1. */
double zl_cgroup_limit(const char *listing, const char *root) {
    char text[TEXT], *rest = NULL;
    double least = INFINITY;
    for (char *line = strtok_r(read_start(listing, text, sizeof text), "\n", &rest); line;
         line = strtok_r(NULL, "\n", &rest)) {
        char *controllers = strchr(line, ':'),
             *group = controllers ? strchr(controllers + 1, ':') : NULL;
        if (!group)
            continue;
        *group++ = 0;
        if (controllers[1] == 0)
            least = fmin(least, limit_along(root, "", group, "memory.max"));
        else if (strstr(controllers, "memory"))
            least = fmin(least, limit_along(root, "/memory", group, "memory.limit_in_bytes"));
    }
    return least;
}

/* Reading the files takes as long as a small apply, so it is done once. */
double zl_memory_size(void) {
    static _Atomic double known;
    if (known == 0) {
        const double physical = (double)sysconf(_SC_PHYS_PAGES) * (double)sysconf(_SC_PAGESIZE);
        known = fmin(physical > 0 ? physical : 0x1p33,
                     zl_cgroup_limit("/proc/self/cgroup", "/sys/fs/cgroup"));
    }
    return known;
}

double zl_address_room(void) {
    const struct {
        int resource, field; /* of /proc/self/statm */
    } limits[] = {{RLIMIT_AS, 0}, {RLIMIT_DATA, 5}};
    double room = INFINITY;
    for (int i = 0; i < 2; i++) {
        struct rlimit limit;
        if (getrlimit(limits[i].resource, &limit) != 0 || limit.rlim_cur == RLIM_INFINITY)
            continue;
        char text[256], *next = read_start("/proc/self/statm", text, sizeof text);
        double pages = 0;
        for (int field = 0; field <= limits[i].field; field++)
            pages = (double)strtoull(next, &next, 10);
        room = fmin(room, fmax((double)limit.rlim_cur - pages * (double)sysconf(_SC_PAGESIZE), 0));
    }
    return room;
}
