/* Solves with a factor. The adjoint system is the conjugate of the transposed one, in which L and U
 * change places. */
#include "sparse/elimination.h"

#include "kernel/simd.h"

typedef struct {
    const zl_factor *factor;
    int64_t width, count;
    bool conjugates;
} panel;

/* Between the caller's columns and scaled rows in the order of elimination. */
ZL_INLINE void permute_as(zolo_scalar given, const panel *p, int64_t width, bool into,
                          void *columns) {
    const zl_factor *f = p->factor;
    const zolo_scalar own = zl_double_of(given);
    const int64_t n = f->structure->n;
    for (int64_t i = 0; i < n; i++)
        for (int64_t c = 0; c < width; c++) {
            const int64_t outside = f->structure->order[i] + c * n, inside = i * width + c;
            zl_complex entry = c >= p->count ? 0
                               : into        ? zl_get(given, columns, outside)
                                             : zl_get(own, f->x, inside);
            entry = f->scales[i] * (p->conjugates ? conj(entry) : entry);
            if (into)
                zl_put(own, f->x, inside, entry);
            else if (c < p->count)
                zl_put(given, columns, outside, entry);
        }
}

/* The usual cases get loops of their own. */
static void permute(zolo_scalar given, const panel *p, bool into, const void *columns) {
    if (given == ZOLO_C128 && p->width == 1)
        permute_as(ZOLO_C128, p, 1, into, (void *)columns);
    else if (given == ZOLO_F64)
        permute_as(ZOLO_F64, p, p->width, into, (void *)columns);
    else
        permute_as(given, p, p->width, into, (void *)columns);
}

void zl_factor_solve(const zl_factor *f, bool adjoint, zolo_scalar scalar, int64_t ncols,
                     const void *b, void *x) {
    const int64_t n = f->structure->n;
    panel p = {f, .conjugates = adjoint && f->off_axis};
    zl_supernodes factor = f->factor;
    factor.sides[0] = f->factor.sides[p.conjugates];
    factor.sides[1] = f->factor.sides[!p.conjugates];
    for (int64_t first = 0; first < ncols; first += p.width) {
        p.width = ncols - first > 1 && !f->is_twofold ? ZL_SOLVE_WIDTH / zl_parts_of(f->scalar) : 1;
        p.count = zl_min(p.width, ncols - first);
        permute(scalar, &p, true, zl_at(scalar, b, first * n));
        if (f->is_twofold)
            zl_twofold_substitute(f, p.conjugates);
        else
            zl_kernels_for(f->scalar)->substitute(&factor, p.width > 1, f->x, f->gathered);
        permute(scalar, &p, false, zl_at(scalar, x, first * n));
    }
}
