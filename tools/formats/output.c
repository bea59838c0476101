#include "output.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static bool fail_errno(const output *o, problem *p) {
    return FAIL(p, o->name, 0, "cannot write it: %s", strerror(errno));
}

bool is_standard_output(const char *path) {
    return !path || strcmp(path, "-") == 0 || strcmp(path, "/dev/stdout") == 0;
}

static mode_t default_mode(void) {
    const mode_t mask = umask(0);
    (void)umask(mask);
    return 0666 & ~mask;
}

bool output_open(output *o, const char *path, problem *p) {
    *o = (output){.name = is_standard_output(path) ? "standard output" : path};
    struct stat old;
    const bool exists = !is_standard_output(path) && stat(path, &old) == 0;
    if (is_standard_output(path) || (exists && !S_ISREG(old.st_mode))) {
        o->file = is_standard_output(path) ? stdout : fopen(path, "w");
        return o->file || fail_errno(o, p);
    }
    if (exists && access(path, W_OK) != 0)
        return fail_errno(o, p);
    o->target = exists ? realpath(path, NULL) : strdup(path); /* a link stays a link */
    const size_t size = o->target ? strlen(o->target) + sizeof ".XXXXXX" : 0;
    char *temporary = size ? malloc(size) : NULL;
    if (!temporary)
        return fail_errno(o, p);
    (void)snprintf(temporary, size, "%s.XXXXXX", o->target);
    const int descriptor = mkstemp(temporary);
    if (descriptor < 0) {
        (void)fail_errno(o, p);
        free(temporary);
        return false;
    }
    o->temporary = temporary;
    (void)fchmod(descriptor, exists ? old.st_mode & 0777 : default_mode());
    o->file = fdopen(descriptor, "w");
    if (!o->file)
        (void)close(descriptor);
    return o->file || fail_errno(o, p);
}

bool output_finish(output *o, problem *p) {
    if (fflush(o->file) != 0 || ferror(o->file) || (o->temporary && fsync(fileno(o->file)) != 0))
        return fail_errno(o, p);
    FILE *file = o->file;
    o->file = NULL;
    return file == stdout || fclose(file) == 0 || fail_errno(o, p);
}

bool output_commit(output *o, problem *p) {
    if (o->temporary && rename(o->temporary, o->target) != 0)
        return fail_errno(o, p);
    free(o->temporary);
    o->temporary = NULL;
    return true;
}

void output_close(output *o) {
    if (o->file && o->file != stdout)
        (void)fclose(o->file);
    if (o->temporary)
        (void)unlink(o->temporary);
    free(o->temporary);
    free(o->target);
    *o = (output){0};
}

bool output_probe(const char *path, problem *p) {
    struct stat old;
    /* Opening a pipe would be seen at its other end. */
    if (is_standard_output(path) || (stat(path, &old) == 0 && S_ISFIFO(old.st_mode)))
        return true;
    output o;
    const bool ok = output_open(&o, path, p);
    output_close(&o);
    return ok;
}
