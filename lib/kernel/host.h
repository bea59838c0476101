/* The calling program's threads and floating-point modes. A call sets them as it needs them, and
 * puts them back for each callback and when it returns. */
#pragma once

#include "base/modes.h"

typedef struct {
    int threads;      /* that are sure to arrive */
    double room;      /* address space for the workspace; Inf without a limit */
    bool allows_blas; /* there is address space for its buffers, without which it would wait for
                         ever */

    int own_threads, own_dynamic;
    bool has_own_modes;
    fenv_t own_modes;
} zl_host;

void zl_host_enter(zl_host *host);
/* If BLAS has threads of its own, OpenMP's would spin beside them for milliseconds after each of
 * our loops. Those then take one thread. From this order, a reduction gains more than one such
 * wait. */
enum { ZL_LONG_REDUCTION = 1400 };
void zl_host_defer_to_blas(zl_host *host);
void zl_host_leave(const zl_host *host);

/* Round a callback. */
void zl_host_yield(const zl_host *host);
void zl_host_resume(zl_host *host);
