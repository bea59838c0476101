/* The three-term recurrence  beta_k v_(k+1) = (A - alpha_k) v_k - beta_(k-1) v_(k-1),  for several
 * columns in step, so that one pass over H serves them all.
 *
 * A step makes two passes over the vectors, the first fused into the product, and two sums over
 * ranks. There is no pass to normalise: a vector keeps its length, and the length joins the next
 * coefficients. With deflation, a new vector is projected when the modes have crept back. A
 * callback that shows itself not Hermitian or not finite fails the step. */
#ifndef ZL_LANCZOS_H
#define ZL_LANCZOS_H

#include "method/cg/projection.h"
#include "method/task.h"

enum { ZL_MAX_LANES = 32 };

typedef struct {
    int lanes;        /* columns in step */
    int window;       /* Lanczos vectors kept for each, in a ring */
    int basis;        /* vectors for the search directions; 0 in two-pass mode */
    int directions;   /* real search directions that the basis may have to express */
    int poles;        /* that the monitor may have to follow */
    int width;        /* of T's band */
    int outputs;      /* results for each lane */
    int64_t capacity; /* rows that T has room for at first */

    int columns; /* in each lane */
    int block; /* vectors in a step on a kept basis (kept.h), which has one lane; 0 for streaming */
} zl_layout;

typedef struct {
    double *band; /* T, as projection.h lays it out */
    int width, columns;
    const double *start;
    double *trends;       /* the monitor's trend at each step */
    double *coefficients; /* of the result in the Lanczos vectors, once they are known */
    double *lengths;      /* of the vectors in the ring */
    double *shares;       /* of the deflated modes in the last two, as estimated */
    int64_t rows, rough_rows;
    int position;    /* of its vectors in the block */
    int rank;        /* basis vectors in use: those just before the ring */
    double symmetry; /* the running sum behind the Hermitian check */
    double drift;    /* how far a replay strayed from the recorded T */
} zl_lane;

typedef struct {
    zl_matrix *matrix;
    zl_subspace *deflation;
    zl_layout layout;
    int threads;
    int64_t ld, capacity;
    zl_buffer vectors, history, small;
    zl_buffer orthogonal; /* work for a kept basis */
    double *work;         /* for projection.h */
    double *sums;
    zl_extended *partials; /* each thread's sums */

    zl_lane lanes[ZL_MAX_LANES];
    int order[ZL_MAX_LANES]; /* the lane at each position; the active ones come first */
    int active;
    int64_t step;
    bool replaying;
    int64_t projections; /* the latest steps that had one */
    int64_t rough_from;  /* the first step, from 0, whose product is in single precision */
} zl_lanczos;

double zl_lanczos_bytes(const zl_task *task, const zl_layout *layout);
double zl_lanczos_history_bytes(const zl_layout *layout, int64_t capacity);
/* Moves T, and the trends, to room for `capacity` rows. */
zolo_status zl_lanczos_resize_history(zl_lanczos *l, int64_t capacity);
zolo_status zl_lanczos_reserve(zl_lanczos *l, const zl_task *task, const zl_layout *layout);
void zl_lanczos_release(zl_lanczos *l, zl_heap *heap);

/* Starts lane i from the task's column columns[i]. A replay makes the same vectors again, and
 * leaves T as it was recorded. */
void zl_lanczos_start(zl_lanczos *l, const zl_task *task, int count, const int64_t *columns,
                      bool replay);
/* Shows the rounding model the block that a step, counted from 0, is about to multiply. */
zolo_status zl_examine_step(zl_matrix *m, int64_t step, int ncols, const void *x, int64_t ld);
zolo_status zl_lanczos_step(zl_lanczos *l);
/* Takes the lane at a position out of the block; the last active lane moves into its place. */
void zl_lanczos_retire(zl_lanczos *l, int position);

/* Slot 0 to window - 1 of the ring, or -rank to -1 of the basis. v_k is in slot (k - 1) % window.
 */
void *zl_lanczos_slot(const zl_lanczos *l, const zl_lane *lane, int64_t slot);

static inline zl_projection zl_lane_projection(const zl_lane *lane) {
    return (zl_projection){lane->band,    lane->rows,  lane->width,
                           lane->columns, lane->start, lane->rough_rows};
}

#endif
