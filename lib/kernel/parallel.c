#include "kernel/parallel.h"

#include "base/heap.h"
#include "base/modes.h"

#include <math.h>
#include <omp.h>

int zl_thread_count(void) { return (int)zl_min(omp_get_max_threads(), ZL_MAX_THREADS); }

int zl_parts_for(int threads, double bytes) { return (int)fmax(1, fmin(threads, bytes / 1e5)); }

int64_t zl_part_start(int64_t n, int parts, int part) {
    /* Multiples of 16 rows keep two threads off one cache line. */
    return part == parts ? n : n / parts * part / 16 * 16;
}

/* A worker may have kept modes that the calling thread no longer has. */
static void run_in_default_modes(void (*work)(void *job, int part), void *job, int part) {
    if (zl_modes_are_default()) {
        work(job, part);
        return;
    }
    ZL_DEFAULT_MODES;
    work(job, part);
}

void zl_parallel(int parts, void (*work)(void *job, int part), void *job) {
    if (parts == 1 || omp_get_max_threads() == 1 ||
        omp_get_active_level() >= omp_get_max_active_levels()) {
        for (int part = 0; part < parts; part++)
            work(job, part);
        return;
    }
    /* A team of one size throughout lets the OpenMP runtime reuse it. */
#pragma omp parallel for schedule(static, 1)
    for (int part = 0; part < parts; part++)
        run_in_default_modes(work, job, part);
}

/* CHOLMOD names its number of threads, so only the limit on levels stops it. Before gcc 11, libgomp
 * shares that limit among the program's threads, and it has to be left alone. */
void zl_alone(void (*work)(void *job, int part), void *job) {
    const int threads = omp_get_max_threads();
    omp_set_num_threads(1);
#if defined(__clang__) || __GNUC__ >= 11
    const int levels = omp_get_max_active_levels();
    omp_set_max_active_levels(0);
    work(job, 0);
    omp_set_max_active_levels(levels);
#else
    work(job, 0);
#endif
    omp_set_num_threads(threads);
}
