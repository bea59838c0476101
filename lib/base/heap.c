#include "base/heap.h"

#include "base/status.h"

#include <math.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

enum { CACHE_LINE = 64, HUGE_PAGE = 2 << 20 };

zolo_status zl_heap_require_blas(const zl_heap *heap, const char *purpose) {
    if (!heap->lacks_blas)
        return ZOLO_OK;
    return ZL_FAIL(
        ZOLO_NO_MEMORY,
        "out of memory: %s needs OpenBLAS, whose buffers do not fit the limit on address space",
        purpose);
}

zolo_status zl_heap_require(const zl_heap *heap, double extra, const char *purpose) {
    if (heap->used + extra <= heap->budget)
        return ZOLO_OK;
    return ZL_FAIL(ZOLO_OVER_BUDGET, "%s needs %.0f bytes, but the memory budget is %.0f", purpose,
                   ceil(heap->used + extra), heap->budget);
}

void zl_heap_count(zl_heap *heap, double bytes) {
    heap->used += bytes;
    heap->peak = fmax(heap->peak, heap->used);
}

zolo_status zl_reserve(zl_heap *heap, zl_buffer *buffer, double bytes) {
    if (buffer->data && bytes <= buffer->bytes)
        return ZOLO_OK;
    zl_release(heap, buffer);
    const size_t alignment = bytes >= HUGE_PAGE ? HUGE_PAGE : CACHE_LINE;
    void *data = NULL;
    if (bytes >= (double)PTRDIFF_MAX || posix_memalign(&data, alignment, (size_t)fmax(bytes, 1))) {
        heap->refused = heap->used + bytes;
        return ZL_FAIL(ZOLO_NO_MEMORY, "out of memory: could not allocate %.0f bytes", bytes);
    }
#ifdef MADV_HUGEPAGE
    /* Faulting a vector in by small pages costs about as much as a sparse product. */
    if (alignment == HUGE_PAGE)
        (void)madvise(data, (size_t)bytes, MADV_HUGEPAGE);
#endif
    *buffer = (zl_buffer){data, bytes};
    zl_heap_count(heap, bytes);
    return ZOLO_OK;
}

zolo_status zl_reserve_within(zl_heap *heap, zl_buffer *buffer, double bytes, const char *purpose) {
    ZL_TRY(zl_heap_require(heap, bytes - buffer->bytes, purpose));
    return zl_reserve(heap, buffer, bytes);
}

void zl_prefault(const zl_buffer *buffer) {
#ifdef MADV_POPULATE_WRITE
    const size_t page = (size_t)sysconf(_SC_PAGESIZE), bytes = (size_t)buffer->bytes;
    const size_t skipped = -(uintptr_t)buffer->data % page;
    if (bytes > skipped + 16 * page)
        (void)madvise((char *)buffer->data + skipped, (bytes - skipped) / page * page,
                      MADV_POPULATE_WRITE);
#else
    (void)buffer;
#endif
}

void zl_release(zl_heap *heap, zl_buffer *buffer) {
    if (!buffer->data)
        return;
    free(buffer->data);
    zl_heap_count(heap, -buffer->bytes);
    *buffer = (zl_buffer){0};
}

void *zl_carve(zl_carver *carver, double count, size_t size) {
    void *start = carver->base ? carver->base + (size_t)carver->bytes : NULL;
    /* A cast is many times quicker than ceil, and no allocation comes near its limit. */
    const double bytes = count * (double)size + (CACHE_LINE - 1), castable = 1e18;
    carver->bytes += bytes < castable ? (double)((int64_t)bytes & -CACHE_LINE) : bytes;
    return start;
}
