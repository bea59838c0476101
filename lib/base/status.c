#include "base/status.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>

/* Per thread, because a constructor that fails has no handle to leave a message in. */
static _Thread_local char message[512];

void zl_set_message(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
}

const char *zolo_last_message(void) { return message; }

void zolo_set_solver_message(const char *cause) {
    if (cause != message)
        zl_set_message("%s", cause ? cause : "");
}

const char *zolo_status_string(zolo_status status) {
    switch (status) {
    case ZOLO_OK:
        return "ok";
    case ZOLO_INACCURATE:
        return "tolerance out of reach";
    case ZOLO_MATVEC_LIMIT:
        return "product limit reached";
    case ZOLO_BAD_ARGUMENT:
        return "bad argument";
    case ZOLO_NO_MEMORY:
        return "out of memory";
    case ZOLO_OVER_BUDGET:
        return "memory budget too small";
    case ZOLO_CALLBACK_FAILED:
        return "callback failed";
    case ZOLO_CANCELLED:
        return "cancelled";
    case ZOLO_NOT_FINITE:
        return "NaN or Inf";
    case ZOLO_NOT_HERMITIAN:
        return "not Hermitian";
    case ZOLO_NEGATIVE_EIGENVALUE:
        return "negative eigenvalue";
    case ZOLO_SINGULAR:
        return "singular";
    case ZOLO_OUT_OF_RANGE:
        return "outside the floating-point range";
    case ZOLO_UNSUPPORTED:
        return "unsupported";
    case ZOLO_SOLVER_FAILED:
        return "factorisation failed";
    case ZOLO_NOT_CONVERGED:
        return "low modes did not converge";
    }
    return "unknown status";
}

#define QUOTED(x) #x
#define DOTTED(major, minor, patch) QUOTED(major) "." QUOTED(minor) "." QUOTED(patch)

const char *zolo_version(void) {
    return DOTTED(ZOLO_VERSION_MAJOR, ZOLO_VERSION_MINOR, ZOLO_VERSION_PATCH);
}

zolo_status zl_check_function(zolo_function function) {
    if (function == ZOLO_SGN || function == ZOLO_SQRT || function == ZOLO_INVSQRT)
        return ZOLO_OK;
    return ZL_FAIL(ZOLO_BAD_ARGUMENT, "function %d is not ZOLO_SGN, ZOLO_SQRT or ZOLO_INVSQRT",
                   (int)function);
}

zolo_status zl_check_tolerance(double tol) {
    if (isfinite(tol) && tol > 0)
        return ZOLO_OK;
    return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the tolerance must be positive and finite, not %g", tol);
}
