#include "base/modes.h"

#include <stdint.h>

/* Standard C cannot ask about traps or flushing. */
bool zl_modes_are_default(void) {
#if defined(__x86_64__)
    uint32_t sse;
    uint16_t x87;
    __asm__ volatile("stmxcsr %0\n\tfnstcw %1" : "=m"(sse), "=m"(x87));
    return (sse & 0xffc0) == 0x1f80 && (x87 & 0x0f3f) == 0x033f;
#elif defined(__aarch64__)
    uint64_t control;
    __asm__ volatile("mrs %0, fpcr" : "=r"(control));
    return control == 0;
#else
    return false;
#endif
}

fenv_t zl_modes_enter(void) {
    fenv_t own;
    (void)fegetenv(&own);
    if (!zl_modes_are_default())
        (void)fesetenv(FE_DFL_ENV);
    return own;
}

void zl_modes_leave(const fenv_t *own) { (void)fesetenv(own); }
