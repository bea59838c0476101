/* Complex shifts, by UMFPACK. */
#include "factor/sparse.h"

#include "base/status.h"

#ifdef ZOLO_HAVE_SUITESPARSE

#include <math.h>
#include <string.h>
#include <umfpack.h>

typedef struct {
    void *numeric;
    zl_complex *values, *b, *solution;
    double *work;
    SuiteSparse_long *integers;
} state;

static zolo_status from_umfpack(SuiteSparse_long status) {
    return status == UMFPACK_OK                    ? ZOLO_OK
           : status == UMFPACK_ERROR_out_of_memory ? ZOLO_NO_MEMORY
                                                   : ZOLO_SOLVER_FAILED;
}

static void set_controls(double control[UMFPACK_CONTROL]) {
    umfpack_zl_defaults(control);
    control[UMFPACK_STRATEGY] = UMFPACK_STRATEGY_SYMMETRIC;
    control[UMFPACK_SYM_PIVOT_TOLERANCE] = 0.01;
    control[UMFPACK_IRSTEP] = 0; /* the direct method refines, where that matters */
}

static void carve(const zl_sparse *self, zl_carver *carver) {
    const double n = (double)self->a->ncol;
    state *kept = zl_carve(carver, 1, sizeof *kept), s = {0};
    s.values = zl_carve(carver, (double)self->a->nzmax, sizeof(zl_complex));
    s.b = zl_carve(carver, n, sizeof(zl_complex));
    s.solution = zl_carve(carver, n, sizeof(zl_complex));
    s.work = zl_carve(carver, 4 * n, sizeof(double));
    s.integers = zl_carve(carver, n, sizeof(SuiteSparse_long));
    if (kept)
        *kept = s;
}

/* UMFPACK's analysis takes a time that grows as the square of a row's length. So a hub's row is
 * stretched: its sum is cut into pieces, by the order of elimination, and each piece becomes an
 * unknown with an equation of its own. Eliminating those gives back A - z, and its adjoint too. */
typedef struct {
    int64_t n, piece_length, pieces, hubs;
    SuiteSparse_long *place, *first_piece, *order; /* the second is 0 for a row that is no hub */
} stretching;

static void append(cholmod_triplet *t, int64_t i, int64_t j, zl_complex value) {
    ((SuiteSparse_long *)t->i)[t->nnz] = i;
    ((SuiteSparse_long *)t->j)[t->nnz] = j;
    ((zl_complex *)t->x)[t->nnz++] = value;
}

/* `link` is 1 for H, and 0 for S. */
static bool stretch(const stretching *s, double link, cholmod_sparse **a, cholmod_common *common) {
    const SuiteSparse_long *starts = (*a)->p, *rows = (*a)->i;
    const size_t added = (size_t)(s->hubs * s->pieces), order = (size_t)s->n + added;
    cholmod_triplet *t = cholmod_l_allocate_triplet(order, order, (*a)->nzmax + 2 * added, 0,
                                                    CHOLMOD_COMPLEX, common);
    for (int64_t j = 0; t && j < s->n; j++) {
        for (int64_t e = starts[j]; e < starts[j + 1]; e++) {
            const int64_t first = rows[e] == j ? 0 : s->first_piece[rows[e]];
            append(t, first ? first + s->place[j] / s->piece_length : rows[e], j,
                   ((zl_complex *)(*a)->x)[e]);
        }
        for (int64_t k = s->first_piece[j]; s->first_piece[j] && k < s->first_piece[j] + s->pieces;
             k++) {
            append(t, k, k, -link);
            append(t, j, k, link);
        }
    }
    cholmod_l_free_sparse(a, common);
    *a = t ? cholmod_l_triplet_to_sparse(t, 0, common) : NULL;
    cholmod_l_free_triplet(&t, common);
    return *a;
}

/* A piece is eliminated after its last term, and the hubs come last of all. */
static void order_pieces(const stretching *s, const SuiteSparse_long *order) {
    int64_t next = 0;
    for (int64_t k = 0; k < s->n; k++) {
        s->place[order[k]] = k;
        if (!s->first_piece[order[k]])
            s->order[next++] = order[k];
        for (int64_t hub = 0; ((k + 1) % s->piece_length == 0 || k + 1 == s->n) && hub < s->hubs;
             hub++)
            s->order[next++] = s->n + hub * s->pieces + k / s->piece_length;
    }
    for (int64_t i = 0; i < s->n; i++)
        if (s->first_piece[i])
            s->order[next++] = i;
}

static zolo_status analyse_stretched(zl_sparse *self, double info[UMFPACK_INFO]) {
    const SuiteSparse_long *starts = self->a->p;
    const int64_t n = (int64_t)self->a->ncol, length = (int64_t)(4 * sqrt((double)n)) + 1,
                  hub = 3 * length;
    stretching s = {n, length, (n + length - 1) / length};
    for (int64_t i = 0; i < n; i++)
        s.hubs += starts[i + 1] - starts[i] > hub;
    const int64_t order = n + s.hubs * s.pieces;
    const size_t count = (size_t)(2 * n + order);
    s.place = cholmod_l_calloc(count, sizeof *s.place, &self->common);
    if (!s.place)
        return ZOLO_NO_MEMORY;
    s.first_piece = s.place + n;
    s.order = s.first_piece + n;
    for (int64_t i = 0, found = 0; i < n; i++)
        s.first_piece[i] = starts[i + 1] - starts[i] > hub ? n + s.pieces * found++ : 0;
    order_pieces(&s, self->pattern->Perm);
    double control[UMFPACK_CONTROL];
    set_controls(control);
    const bool is_ready =
        s.hubs == 0 || (stretch(&s, 1, &self->a, &self->common) &&
                        (!self->metric || stretch(&s, 0, &self->metric, &self->common)));
    const zolo_status status =
        is_ready ? from_umfpack(umfpack_zl_qsymbolic(order, order, self->a->p, self->a->i, NULL,
                                                     NULL, s.order, &self->symbolic, control, info))
                 : ZOLO_NO_MEMORY;
    cholmod_l_free(count, sizeof *s.place, s.place, &self->common);
    return status;
}

static zolo_status analyse(zl_sparse *self, double entries, double flops) {
    const size_t n = self->a->ncol;
    double info[UMFPACK_INFO];
    ZL_TRY(analyse_stretched(self, info));
    cholmod_l_free_factor(&self->pattern, &self->common);
    self->counted = info[UMFPACK_SYMBOLIC_SIZE] * info[UMFPACK_SIZE_OF_UNIT];
    /* Both triangles are kept, in complex arithmetic. An indefinite matrix refuses some diagonal
     * pivots, which about doubles the entries and trebles the flops. */
    entries *= 4;
    flops *= 24;
    zl_backend *base = &self->base;
    base->slot_bytes = entries * (sizeof(zl_complex) + 4) + 128 * (double)n;
    base->factors_call_blas = true;
    base->factor_cost = flops / 30 + 20 * entries + 1500 * (double)n;
    base->solve_cost = 2 * entries + 100 * (double)n;
    return ZOLO_OK;
}

static zolo_status factor(zl_sparse *self, zl_sparse_slot *slot, zl_complex z) {
    state *s = slot->memory.data;
    double control[UMFPACK_CONTROL], info[UMFPACK_INFO];
    set_controls(control);
    umfpack_zl_free_numeric(&s->numeric);
    const zolo_status status = from_umfpack(
        umfpack_zl_numeric(self->a->p, self->a->i, zl_shifted_values(self, z, s->values), NULL,
                           self->symbolic, &s->numeric, control, info));
    slot->bytes = status == ZOLO_OK ? info[UMFPACK_NUMERIC_SIZE] * info[UMFPACK_SIZE_OF_UNIT] : 0;
    slot->passing_bytes =
        fmax(info[UMFPACK_PEAK_MEMORY] * info[UMFPACK_SIZE_OF_UNIT] - slot->bytes, 0);
    return status;
}

static zolo_status solve(const zl_sparse *self, const zl_system *system) {
    const state *s = self->slots[system->slot].memory.data;
    const int64_t n = self->base.matrix->space.n;
    const zolo_scalar scalar = zl_complex_of(self->base.scalar);
    double control[UMFPACK_CONTROL];
    set_controls(control);
    memset(s->b + n, 0, (self->a->ncol - (size_t)n) * sizeof *s->b);
    for (int64_t first = 0; first < n * system->ncols; first += n) {
        zl_convert(n, 1, scalar, zl_at(scalar, system->b, first), ZOLO_C128, s->b);
        ZL_TRY(from_umfpack(umfpack_zl_wsolve(
            system->adjoint ? UMFPACK_At : UMFPACK_A, NULL, NULL, NULL, NULL, (double *)s->solution,
            NULL, (double *)s->b, NULL, s->numeric, control, NULL, s->integers, s->work)));
        zl_convert(n, 1, ZOLO_C128, s->solution, scalar, zl_at(scalar, system->x, first));
    }
    return ZOLO_OK;
}

static void release(void *kept) { umfpack_zl_free_numeric(&((state *)kept)->numeric); }
static void forget(zl_sparse *self) { umfpack_zl_free_symbolic(&self->symbolic); }

const zl_factorisation zl_sparse_lu = {analyse, carve, factor, solve, release, forget};

#endif
