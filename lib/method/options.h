/* What the caller has asked of a plan, as zolo.h describes it. Only the setters write it. */
#pragma once

#include "operator/op.h"

typedef struct {
    double tol, given_lo, given_hi, cutoff, relative_cutoff;
    bool pseudo, has_tol, has_states;
    double states;
    zolo_method method;
    double budget;
    int64_t limit;
    bool frozen;
    bool single_use; /* nothing is worth keeping for later */
    zolo_progress_fn progress;
    void *progress_ctx;
    zl_solver solver;
} zl_options;

/* A function may also have a cutoff that `pseudo` has placed, and the caller knows nothing of. */
static inline bool zl_has_given_cutoff(const zl_options *options) {
    return options->cutoff > 0 || options->relative_cutoff > 0;
}
