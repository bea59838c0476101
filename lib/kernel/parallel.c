#include "kernel/parallel.h"

#include "base/heap.h"

#include <math.h>
#include <omp.h>

int zl_thread_count(void) { return (int)zl_min(omp_get_max_threads(), ZL_MAX_THREADS); }

int zl_parts_for(int threads, double bytes) { return (int)fmax(1, fmin(threads, bytes / 1e5)); }

int64_t zl_part_start(int64_t n, int parts, int part) {
    /* Multiples of 16 rows keep two threads off one cache line. */
    return part == parts ? n : n / parts * part / 16 * 16;
}

void zl_parallel(int parts, void (*work)(void *job, int part), void *job) {
    if (parts == 1 || omp_get_active_level() >= omp_get_max_active_levels()) {
        for (int part = 0; part < parts; part++)
            work(job, part);
        return;
    }
    /* A team of one size throughout lets the OpenMP runtime reuse it. */
#pragma omp parallel for schedule(static, 1)
    for (int part = 0; part < parts; part++)
        work(job, part);
}

void zl_alone(void (*work)(void *job, int part), void *job) {
    if (omp_in_parallel()) {
        work(job, 0);
        return;
    }
#pragma omp parallel num_threads(zl_max(omp_get_max_threads(), 2))
#pragma omp master
    work(job, 0);
}
