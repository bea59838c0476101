/* The vectors that a case is applied to, and the oracle's answers for them. */
#include "sweep.h"

#include <float.h>

typedef enum { RANDOM, EQUAL, FAINT_LOW_MODES, ONLY_LOW_MODES, ONE_MODE, WEIGHTINGS } weighting;

static void *make_vector(const sweep_case *c, const fixture *f) {
    wide *components = zeros((size_t)c->n, sizeof(wide));
    const weighting w = (weighting)below(WEIGHTINGS);
    const double faint = log_uniform(is_single(c->scalar) ? 1e-7 : 1e-14, 1e-2);
    const double reach = is_single(c->scalar) ? 1e15 : 1e200,
                 size = below(3) ? 1 : log_uniform(1 / reach, reach);
    const int64_t chosen = c->n - 1 - below((int)(c->n - c->n / 3));
    for (int64_t i = 0; i < c->n; i++) {
        const double re = w == EQUAL ? 1 : gaussian();
        const bool is_low = i <= c->n / 3 && (i < 3 || c->shape == CLUSTERS);
        components[i] = size * (re + (is_complex(c->scalar) && w != EQUAL ? I * gaussian() : 0));
        if ((w == FAINT_LOW_MODES && is_low) || (w == ONLY_LOW_MODES && !is_low))
            components[i] *= faint;
        if (w == ONE_MODE && i != chosen)
            components[i] = 0;
    }
    void *v = from_components(f, components);
    free(components);
    return v;
}

static void *draw_vector(const sweep_case *c) {
    if (c->modes && below(4) == 0)
        return copy_of(c->scalar, c->modes, c->n);
    if (c->family >= MIXED_UNITS && below(3))
        return below(2) ? random_block(c->scalar, c->n)
                        : weighted_modes(&c->pairs, c->scalar, below(4) ? 0.5 : 0);
    if (c->family >= MIXED_UNITS || below(c->family == CONSTRUCTED ? 6 : 2) == 0)
        return structured_vector(c->scalar, c->n, (structure)below(STRUCTURES));
    return make_vector(c, c->f);
}

static long double unit_of(const sweep_case *c) {
    return c->function == ZOLO_SGN || c->formula
               ? 1
               : powl(c->power < 0 && c->cutoff > 0 ? c->cutoff : c->scale, c->power);
}

/* An answer of exactly 0 comes out of the oracle as its own rounding, which is below this. */
static long double oracle_residue(const sweep_case *c, const void *v) {
    /* A deflated zero mode maps to 0, whatever its rounding holds of the other modes. */
    const bool is_mode = c->modes && memcmp(v, c->modes, (size_t)c->n * size_of(c->scalar)) == 0 &&
                         c->f->spectrum[0] <= 0 && c->function == ZOLO_SQRT;
    if (c->family >= MIXED_UNITS || c->formula)
        return 0;
    return (is_single(c->scalar) && is_mode ? 1e-11 : DBL_EPSILON / (is_mode ? 1 : 16)) *
           unit_of(c) * sum_of_sizes(c, v);
}

void draw_block(const sweep_case *c, sweep_block *block) {
    block->vectors = zeros((size_t)(c->n * c->columns), size_of(c->scalar));
    block->answers = zeros((size_t)(c->n * c->columns), sizeof(wide));
    for (int64_t j = 0; j < c->columns; j++) {
        void *v = draw_vector(c);
        wide *answer = c->pairs.x ? pencil_image(&c->pairs, function_of(c), c->scalar, v)
                                  : function_image(c->f, function_of(c), v);
        long double size = 0;
        for (int64_t i = 0; i < c->n; i++)
            size += cabsl(answer[i]);
        long double length = 0;
        for (int64_t i = 0; i < c->n; i++)
            length = hypotl(length, cabsl(get(c->scalar, v, i)));
        block->floors[j] =
            (double)fminl(length * floor_of(function_of(c), c->lowest, c->highest), DBL_MAX);
        size = fmaxl(size, block->floors[j]);
        if (c->pairs.x && size > 0)
            block->own_error =
                fmax(block->own_error,
                     (double)(pencil_rounding(&c->pairs, function_of(c), c->scalar, v) *
                              sqrtl(c->n) / size));
        else if ((c->cutoff > 0 || c->function == ZOLO_SQRT) &&
                 size > 0) /* its eigenvectors leak */
            block->own_error = fmax(
                block->own_error, (double)(LDBL_EPSILON * unit_of(c) * sum_of_sizes(c, v) / size));
        if (size < oracle_residue(c, v))
            block->unresolved[j] = (double)oracle_residue(c, v);
        else
            memcpy(block->answers + j * c->n, answer, (size_t)c->n * sizeof *answer);
        memcpy(at(c->scalar, block->vectors, j * c->n), v, (size_t)c->n * size_of(c->scalar));
        free(answer);
        free(v);
    }
    block->noise = random_state();
}
