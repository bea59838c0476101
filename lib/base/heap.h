/* A plan's memory: buffers that only grow, and their total beside the budget.
 * Sizes are doubles, so that a product of sizes cannot wrap round. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <zolo.h>

typedef struct {
    double used, peak, budget;
    double refused;    /* the total that the latest failed allocation would have made */
    double affordable; /* what failed allocations have left of any budget */
    bool lacks_blas;   /* there is no address space for its buffers */
} zl_heap;

typedef struct {
    void *data;
    double bytes;
} zl_buffer;

/* ZOLO_NO_MEMORY if BLAS cannot be called. */
zolo_status zl_heap_require_blas(const zl_heap *heap, const char *purpose);

/* ZOLO_OVER_BUDGET, with the total that is needed, unless `extra` more bytes fit. */
zolo_status zl_heap_require(const zl_heap *heap, double extra, const char *purpose);

/* Counts memory that another library holds for the plan; negative when it is given back. */
void zl_heap_count(zl_heap *heap, double bytes);

/* The same for memory that it has given back already. */
static inline void zl_heap_count_passing(zl_heap *heap, double bytes) {
    zl_heap_count(heap, bytes);
    zl_heap_count(heap, -bytes);
}

/* Makes the buffer at least this large. Its contents are lost if it grows. The budget is not
 * enforced here: each method checks its whole need beforehand. */
zolo_status zl_reserve(zl_heap *heap, zl_buffer *buffer, double bytes);
/* The same within the budget, or ZOLO_OVER_BUDGET. */
zolo_status zl_reserve_within(zl_heap *heap, zl_buffer *buffer, double bytes, const char *purpose);
/* Maps a buffer that is about to be written whole, in one call in place of a fault for each page.
 */
void zl_prefault(const zl_buffer *buffer);
void zl_release(zl_heap *heap, zl_buffer *buffer);

/* Lays arrays out in one buffer. With a NULL base it only adds up their sizes. */
typedef struct {
    char *base;
    double bytes;
} zl_carver;

void *zl_carve(zl_carver *carver, double count, size_t size);

/* For a function `carve` whose last argument is a carver: the bytes that it lays out; and the
 * status of reserving those and letting it lay them out. */
#define ZL_BYTES_OF(carve, ...)                                                                    \
    __extension__({                                                                                \
        zl_carver sizing_ = {0};                                                                   \
        (carve)(__VA_ARGS__, &sizing_);                                                            \
        sizing_.bytes;                                                                             \
    })
#define ZL_LAY_OUT(heap, buffer, carve, ...)                                                       \
    (zl_reserve(heap, buffer, ZL_BYTES_OF(carve, __VA_ARGS__))                                     \
         ? ZOLO_NO_MEMORY                                                                          \
         : ((carve)(__VA_ARGS__, &(zl_carver){(buffer)->data, 0}), ZOLO_OK))

static inline int64_t zl_min(int64_t a, int64_t b) { return a < b ? a : b; }
static inline int64_t zl_max(int64_t a, int64_t b) { return a > b ? a : b; }
