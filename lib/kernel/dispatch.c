#include "kernel/simd.h"

#include <stdlib.h>
#include <string.h>

static const zl_kernels *widest(zolo_scalar scalar, bool allow_avx512) {
    const char *cap = getenv("ZOLO_SIMD");
    if (cap && strcmp(cap, "portable") == 0)
        return zl_kernels_portable(scalar);
    if (cap && strcmp(cap, "blas") == 0)
        return zl_kernels_blas(scalar);
#ifdef ZOLO_HAVE_AVX2
#ifdef ZOLO_HAVE_AVX512
    if (allow_avx512 && __builtin_cpu_supports("avx512f") && !(cap && strcmp(cap, "avx2") == 0))
        return zl_kernels_avx512(scalar);
#endif
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return zl_kernels_avx2(scalar);
#endif
    (void)allow_avx512;
    return zl_kernels_blas(scalar);
}

const zl_kernels *zl_kernels_for(zolo_scalar scalar) { return widest(scalar, true); }

const zl_kernels *zl_kernels_for_unaligned(zolo_scalar scalar) { return widest(scalar, false); }
