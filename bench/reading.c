/* Reading a large Matrix Market file. Each reader runs in a child process, which shows its peak
 * memory. */
#include "bench.h"

#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#ifdef ZOLO_HAVE_SUITESPARSE
#include <cholmod.h>
#endif

/* One triangle of a seven-point stencil with random coefficients: ten million entries. */
static void write_stencil(FILE *file) {
    enum { SIDE = 136, N = SIDE * SIDE * SIDE };
    const int steps[] = {0, 1, SIDE, SIDE * SIDE};
    double *values = random_reals(4 * (int64_t)N);
    fprintf(file, "%%%%MatrixMarket matrix coordinate real symmetric\n%d %d %d\n", N, N,
            4 * N - 1 - SIDE - SIDE * SIDE);
    for (int j = 0; j < N; j++)
        for (int d = 0; d < 4 && j + steps[d] < N; d++)
            fprintf(file, "%d %d %.16e\n", j + steps[d] + 1, j + 1, values[4 * j + d]);
    free(values);
}

static bool read_ours(FILE *file) {
    matrix m;
    return read_input(
        &(input){"the stencil", file, .options.memory = INFINITY, .p = &(problem){""}}, &m);
}

static bool read_theirs(FILE *file) {
#ifdef ZOLO_HAVE_SUITESPARSE
    cholmod_common common;
    return cholmod_l_start(&common) && cholmod_l_read_sparse(file, &common);
#else
    (void)file;
    return false;
#endif
}

static timing time_reader(bool (*reader)(FILE *), FILE *file) {
    struct rusage usage;
    int status = 1;
    rewind(file);
    const double start = omp_get_wtime();
    const pid_t child = fork();
    if (child == 0)
        _exit(!reader(file));
    if (child < 0 || wait4(child, &status, 0, &usage) < 0 || status != 0)
        return (timing){NAN, NAN, .workspace = NAN};
    return (timing){omp_get_wtime() - start, NAN, .workspace = 1024.0 * (double)usage.ru_maxrss};
}

void bench_reading(session *s) {
    FILE *file = tmpfile();
    require(file ? ZOLO_OK : ZOLO_NO_MEMORY);
    write_stencil(file);
    const timing ours = quicker(time_reader(read_ours, file), time_reader(read_ours, file)),
                 theirs = quicker(time_reader(read_theirs, file), time_reader(read_theirs, file));
    record(s, true, "reading 1e7 entries", "cholmod_read_sparse", ours, theirs,
           faster_by(ours, theirs, 2));
    record(s, true, "  its peak memory", "cholmod_read_sparse", ours, theirs,
           (target){ours.workspace / theirs.workspace, 1, true});
    (void)fclose(file);
}
