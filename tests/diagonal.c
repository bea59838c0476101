#include "diagonal.h"

static int multiply_diagonal(void *context, int64_t ncols, const void *x, int64_t ldx, void *y,
                             int64_t ldy) {
    fixture *f = context;
    const int64_t parts = is_complex(f->scalar) ? 2 : 1;
    f->calls++;
    for (int64_t c = 0; c < ncols; c++)
        for (int64_t i = 0; i < f->n; i++)
            for (int64_t p = 0; p < parts; p++) {
                const int64_t from = (i + c * ldx) * parts + p, to = (i + c * ldy) * parts + p;
                if (is_single(f->scalar))
                    ((float *)y)[to] = (float)f->spectrum[i] * ((const float *)x)[from];
                else
                    ((double *)y)[to] = f->spectrum[i] * ((const double *)x)[from];
            }
    return 0;
}

fixture *diagonal(zolo_scalar scalar, int64_t n, const double *spectrum, kind k) {
    fixture *f = zeros(1, sizeof *f);
    *f = (fixture){.scalar = scalar, .n = n, .spectrum = zeros((size_t)n, sizeof(double))};
    int32_t *index = f->storage[0] = zeros((size_t)n + 1, sizeof *index);
    void *values = f->storage[1] = zeros((size_t)n, size_of(scalar));
    for (int32_t i = 0; i < n; i++) {
        index[i + 1] = i + 1;
        put(scalar, values, i, spectrum[i]);
        f->spectrum[i] = (double)creall(get(scalar, values, i));
    }
    assert_ok(k == CSR
                  ? zolo_op_csr(&f->op, scalar, n, index, index, values, ZOLO_INDEX32 | ZOLO_FULL)
                  : zolo_op_callback(&f->op, scalar, n, multiply_diagonal, f));
    return f;
}

fixture *diagonal_with_outliers(zolo_scalar scalar, int64_t n, int outliers, double lo, double bulk,
                                bool both_signs, kind k) {
    double *spectrum = zeros((size_t)n, sizeof(double));
    for (int i = 0; i < n; i++) {
        const double share = (double)(i - outliers) / (double)(n - 1 - outliers);
        spectrum[i] =
            i < outliers ? lo * pow(bulk / lo, (double)i / outliers) : bulk + (1 - bulk) * share;
        spectrum[i] *= both_signs && i % 2 ? -1 : 1;
    }
    fixture *f = diagonal(scalar, n, spectrum, k);
    free(spectrum);
    return f;
}
