/* The back end that calls the caller's own solver, and what all back ends share. */
#include "base/status.h"
#include "factor/backend.h"
#include "factor/galerkin.h"

#include <stdio.h>
#include <string.h>

zolo_status zl_backend_new(zl_backend **backend, zl_matrix *m, size_t size) {
    zl_buffer memory = {0};
    *backend = NULL;
    ZL_TRY(zl_reserve(m->heap, &memory, (double)size));
    *backend = memset(memory.data, 0, size);
    (*backend)->matrix = m;
    return ZOLO_OK;
}

void zl_backend_free(zl_backend *backend, size_t size) {
    zl_release(backend->matrix->heap, &(zl_buffer){backend, (double)size});
}

typedef struct {
    zl_backend base;
    const zl_solver *solver;
    zl_galerkin guesses; /* for the operator's solver */
} caller_backend;

/* It only ever runs on the calling thread, so it can leave its own message. */
static zolo_status call(zl_backend *self, const zl_system *system) {
    const caller_backend *caller = (caller_backend *)self;
    const zl_matrix *m = self->matrix;
    const zl_complex shift = -(system->adjoint ? conj(system->z) : system->z) / m->scale;
    const int64_t ld = zl_max(m->space.n, 1);
    const double real_shift = creal(shift) - m->op->shift;
    zolo_set_solver_message(NULL);
    zl_host_yield(m->ranks.host);
    const int code =
        caller->solver->solve(caller->solver->ctx, real_shift, cimag(shift), system->tol,
                              system->ncols, system->b, ld, system->x, ld);
    zl_host_resume(m->ranks.host);
    if (code == ZOLO_NEGATIVE_EIGENVALUE && cimag(shift) == 0)
        return ZOLO_NEGATIVE_EIGENVALUE;
    char cause[256] = "";
    if (code != 0 && *zolo_last_message())
        (void)snprintf(cause, sizeof cause, ": %s", zolo_last_message());
    if (code == ZOLO_UNSUPPORTED && system->ncols == 0)
        return ZL_FAIL(ZOLO_UNSUPPORTED, "the operator's solver is not meant for these shifts%s",
                       cause);
    if (code == ZOLO_SOLVER_FAILED && caller->solver == &m->op->solver)
        return ZL_FAIL(ZOLO_SOLVER_FAILED, "the operator's solver failed at the shift %g%+gi%s",
                       real_shift, cimag(shift), *cause ? cause : ": it did not converge");
    if (code != 0)
        return ZL_FAIL(ZOLO_CALLBACK_FAILED,
                       "the solver callback returned %d at the shift %g%+gi%s", code, creal(shift),
                       cimag(shift), cause);
    zl_space block = m->space;
    if (cimag(shift) != 0)
        block.scalar = zl_complex_of(block.scalar);
    block.kernels = zl_kernels_for(block.scalar);
    block.n *= system->ncols;
    zl_scale(&block, ldexp(1, m->exponent + m->metric.exponent), system->x, system->x);
    return ZOLO_OK;
}

static zolo_status solve(zl_backend *self, const zl_system *system) {
    zl_galerkin *g = &((caller_backend *)self)->guesses;
    zl_matrix *m = self->matrix;
    if (!g->memory.data || cimag(system->z) != 0)
        return call(self, system);
    for (int64_t c = 0; c < system->ncols; c++) {
        void *x = zl_column_of(&m->space, system->x, c);
        double share;
        ZL_TRY(
            zl_galerkin_guess(g, creal(system->z), zl_column_of(&m->space, system->b, c), &share));
        zl_zero(&m->space, x);
        if (share > system->tol) {
            const double tol = fmin(system->tol / share, ZL_LOOSEST_TOL);
            ZL_TRY(zl_agree(
                &m->ranks,
                call(self, &(zl_system){
                               .z = system->z, .tol = tol, .ncols = 1, .b = g->residual, .x = x})));
            ZL_TRY(zl_galerkin_extend(g, x));
        }
        zl_axpy(&m->space, 1, g->guess, x);
    }
    return ZOLO_OK;
}

static void close_backend(zl_backend *self) {
    zl_release(self->matrix->heap, &((caller_backend *)self)->guesses.memory);
    zl_backend_free(self, sizeof(caller_backend));
}

zolo_status zl_caller_open(zl_backend **backend, zl_matrix *m, const zl_solver *solver,
                           bool off_axis, bool may_decline) {
    const zolo_status status = zl_backend_new(backend, m, sizeof(caller_backend));
    caller_backend *self = (caller_backend *)*backend;
    if (self)
        *self = (caller_backend){{.matrix = m,
                                  .name = "the solver callback",
                                  .scalar = m->space.scalar,
                                  .norm_bound = m->metric.lacks_factor ? m->metric.norm_bound : 0,
                                  .solve = solve,
                                  .close = close_backend},
                                 solver};
    ZL_TRY(zl_agree(&m->ranks, status));
    if (!self || solver != &m->op->solver)
        return status;
    /* A call with no columns makes it forget. */
    const zolo_status answer = call(*backend, &(zl_system){.z = zl_make(0, off_axis), .tol = 1});
    ZL_TRY(zl_agree(&m->ranks, answer == ZOLO_UNSUPPORTED && !may_decline ? ZOLO_OK : answer));
    return zl_galerkin_open(&self->guesses, m);
}
