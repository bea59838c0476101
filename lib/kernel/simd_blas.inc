/* The same table on CBLAS, for CPUs that have no tuned loops of ours. BLAS has no sparse or exact
 * products, so those stay portable. The operator gives a dense product to BLAS whole.
 *
 * Vectors go in pieces, which keeps BLAS on the calling thread, and its sums short. */

static void typed(blas_axpy)(int64_t n, zl_complex a, const void *x, void *y) {
    for (int64_t i = 0; i < n; i += BLAS_PIECE)
        zl_blas_axpy(SCALAR, zl_min(BLAS_PIECE, n - i), a, zl_at(SCALAR, x, i),
                     zl_at(SCALAR, y, i));
}

static void typed(blas_add_dot)(int64_t n, const void *x, const void *y, zl_extended *re,
                                zl_extended *im) {
    for (int64_t i = 0; i < n; i += BLAS_PIECE) {
        const zl_complex piece = zl_blas_dot(SCALAR, zl_min(BLAS_PIECE, n - i), zl_at(SCALAR, x, i),
                                             zl_at(SCALAR, y, i));
        *re += creal(piece);
        *im += cimag(piece);
    }
}

static zl_complex typed(blas_dot)(int64_t n, const void *x, const void *y) {
    zl_extended re = 0, im = 0;
    typed(blas_add_dot)(n, x, y, &re, &im);
    return zl_make((double)re, (double)im);
}

static double typed(blas_axpy_norm2)(int64_t n, double a, const void *x, void *y) {
    typed(blas_axpy)(n, a, x, y);
    return creal(typed(blas_dot)(n, y, y));
}

static void typed(blas_three_term)(int64_t n, double a, double b, const void *current,
                                   const void *previous, void *w, zl_extended *sums) {
    zl_extended unused = 0;
    typed(scale)(n, a, w, w);
    typed(blas_axpy)(n, b, previous, w);
    typed(blas_add_dot)(n, current, w, &sums[0], &sums[1]);
    typed(blas_add_dot)(n, previous, w, &sums[2], &unused);
}

/* By columns, it is C^T = B^T A^T. */
static void typed(blas_gemm)(const zl_gemm *g) {
    zl_multiply(zl_real_of(SCALAR),
                &(zl_blas_product){false, g->width, g->rows, g->depth, g->sign ? g->sign : 1,
                                   g->sign != 0, g->b, g->a, g->c, g->ldb, g->a_row_stride,
                                   g->ldc});
}

static const zl_kernels typed(blas_table) = {
    .vector_bytes = 32, /* a guess, for the cost model */
    .scale = typed(scale),
    .axpy = typed(blas_axpy),
    .axpy_norm2 = typed(blas_axpy_norm2),
    .dot = typed(blas_dot),
    .largest = typed(largest),
    .three_term = typed(blas_three_term),
    .gemm = typed(blas_gemm),
    .csr_rows = typed(csr_rows),
    .csr_adjoint = typed(csr_adjoint),
    .exact_row = PARTS == 1 ? exact_row_1 : exact_row_2,
    .exact_sum = exact_sum,
    .update = typed(update),
    .eliminate = typed(factor_supernode),
    .substitute = typed(substitute),
    .twofold_subtract = twofold_subtract,
    .band_lu = typed(band_lu),
    .band_solve = typed(band_solve),
    .eigh = typed(eigh),
    .compose = typed(compose),
    .householder_step = typed(householder_step),
    .householder_pass = typed(householder_pass),
    .tridiagonal = &tridiagonal_kernels,
};
