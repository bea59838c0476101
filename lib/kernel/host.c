#include "kernel/host.h"

#include "kernel/blas.h"

#include "base/limits.h"

#include <math.h>
#include <omp.h>
#include <pthread.h>

#if __has_include(<sys/single_threaded.h>)
#include <sys/single_threaded.h>
#define MAY_HAVE_THREADS (!__libc_single_threaded)
#else
#define MAY_HAVE_THREADS true
#endif

/* OpenBLAS maps a buffer for each thread that calls it. A new thread has a stack and a malloc
 * arena. */
static const double blas_buffer = 136e6, thread_space = 80e6;

/* A forked child has none of its parent's threads, and libgomp would wait for them. */
static bool has_lost_threads;

static void note_fork(void) { has_lost_threads |= MAY_HAVE_THREADS; }

__attribute__((constructor)) static void watch_for_forks(void) {
    (void)pthread_atfork(NULL, NULL, note_fork);
}

/* OpenBLAS asks for omp_get_max_threads(), and its workers wait for each other. */
static int sure_threads(void) {
    if (has_lost_threads || omp_get_active_level() >= omp_get_max_active_levels())
        return 1;
    const int asked = omp_get_max_threads(),
              allowed = omp_get_dynamic() ? omp_get_num_procs() : asked;
    return (int)fmin(fmin(asked, allowed), omp_get_thread_limit());
}

/* Each of the team's threads has modes of its own, and OpenBLAS runs on them too. The team is also
 * made before any mode changes, so that new threads inherit the caller's. */
static void switch_modes(const zl_host *host, bool to_default) {
    static _Thread_local fenv_t own;
    static _Thread_local bool is_switched;
#pragma omp parallel if (host->threads > 1)
    if (omp_get_thread_num() > 0 && is_switched != to_default) {
        if (to_default)
            own = zl_modes_enter();
        else
            zl_modes_leave(&own);
        is_switched = to_default;
    }
}

static void take_over(zl_host *host) {
    if (host->own_dynamic)
        omp_set_dynamic(0);
    if (omp_get_max_threads() != host->threads)
        omp_set_num_threads(host->threads);
    if (!host->has_own_modes)
        return;
    switch_modes(host, true);
    (void)fesetenv(FE_DFL_ENV);
}

void zl_host_enter(zl_host *host) {
    *host = (zl_host){.own_threads = omp_get_max_threads(),
                      .own_dynamic = omp_get_dynamic(),
                      .has_own_modes = !zl_modes_are_default()};
    host->own_modes = zl_modes_enter();
    const double room = zl_address_room(), each = blas_buffer + thread_space;
    host->threads = (int)fmax(fmin(sure_threads(), room / 2 / each), 1);
    host->allows_blas = room > blas_buffer * 1.125;
    host->room = room - (host->threads - 1) * each - host->allows_blas * blas_buffer;
    if (host->has_own_modes)
        zl_modes_leave(&host->own_modes);
    take_over(host);
}

/* The team has to get its own modes back first. */
void zl_host_defer_to_blas(zl_host *host) {
    if (!zl_blas_has_own_threads() || host->threads == 1)
        return;
    if (host->has_own_modes)
        switch_modes(host, false);
    host->threads = 1;
    omp_set_num_threads(1);
}

static void hand_back(const zl_host *host, int threads) {
    if (host->has_own_modes) {
        zl_modes_leave(&host->own_modes);
        switch_modes(host, false);
    }
    if (host->threads != threads)
        omp_set_num_threads(threads);
    if (host->own_dynamic)
        omp_set_dynamic(host->own_dynamic);
}

void zl_host_leave(const zl_host *host) {
    hand_back(host, host->own_threads);
    zl_modes_leave(&host->own_modes);
}

/* A forked child's callback would hang on a team too. */
void zl_host_yield(const zl_host *host) {
    hand_back(host, has_lost_threads ? 1 : host->own_threads);
}

/* The callback may have changed the modes, and the caller is owed them as it left them. */
void zl_host_resume(zl_host *host) {
    if (host->has_own_modes || !zl_modes_are_default()) {
        host->has_own_modes = true;
        (void)fegetenv(&host->own_modes);
    }
    take_over(host);
}
