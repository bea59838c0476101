/* CSR operators: checking the structure, and the threaded product. Compressed columns are read as
 * the rows of conj(H). */
#include "base/status.h"
#include "operator/csr_copy.h"
#include "operator/hermitian.h"

#include <inttypes.h>
#include <math.h>
#include <string.h>

typedef struct {
    zolo_op base;
    zl_csr arrays;
} csr_op;

static const zl_csr *arrays_of(const zolo_op *op) { return &((const csr_op *)op)->arrays; }

static zolo_status fail_index(const zolo_op *op, int64_t row, int64_t column) {
    const int base = arrays_of(op)->base;
    if (column < 0 || column >= op->n)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT,
                       "%s %" PRId64 " has the %s index %" PRId64 ", outside %d to %" PRId64,
                       op->by_columns ? "column" : "row", row + base,
                       op->by_columns ? "row" : "column", column + base, base, op->n - 1 + base);
    return ZL_FAIL(
        ZOLO_BAD_ARGUMENT,
        "entry (%" PRId64 ", %" PRId64
        ") is outside the triangle that the flags name; use ZOLO_FULL if both are stored",
        (op->by_columns ? column : row) + base, (op->by_columns ? row : column) + base);
}

static zolo_status check_structure(const zolo_op *op, int64_t *longest_row) {
    const zl_csr a = *arrays_of(op);
    *longest_row = 0;
    if (op->n == 0)
        return ZOLO_OK;
    if (!a.starts)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT,
                       "the array of row starts is NULL or, in Fortran, not contiguous");
    if (zl_csr_start(&a, 0) != 0)
        return ZL_FAIL(ZOLO_BAD_ARGUMENT,
                       "the first row starts at %" PRId64
                       ", not %d; check the flags for the base and the index width",
                       zl_csr_start(&a, 0) + a.base, a.base);
    int64_t longest = 0;
    for (int64_t row = 0; row < op->n; row++) {
        if (zl_csr_start(&a, row + 1) < zl_csr_start(&a, row))
            return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the row starts decrease after row %" PRId64,
                           row + a.base);
        longest = zl_max(longest, zl_csr_start(&a, row + 1) - zl_csr_start(&a, row));
    }
    if (longest > 0 && (!a.columns || !a.values))
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the array of column indices or of values is NULL or, in "
                                          "Fortran, too short or not contiguous");
    for (int64_t row = 0; row < op->n; row++) {
        const int64_t least = op->stored == ZOLO_UPPER ? row : 0;
        const int64_t most = op->stored == ZOLO_LOWER ? row : op->n - 1;
        for (int64_t i = zl_csr_start(&a, row), end = zl_csr_start(&a, row + 1); i < end; i++)
            if (zl_csr_column(&a, i) < least || zl_csr_column(&a, i) > most)
                return fail_index(op, row, zl_csr_column(&a, i));
    }
    *longest_row = longest;
    return ZOLO_OK;
}

static zl_complex entry(const zolo_op *op, int64_t i, int64_t j) {
    zl_complex sum = 0;
    for (int64_t e = zl_csr_start(arrays_of(op), i); e < zl_csr_start(arrays_of(op), i + 1); e++)
        if (zl_csr_column(arrays_of(op), e) == j)
            sum += zl_get(op->scalar, arrays_of(op)->values, e);
    return sum;
}

static double diagonal(const zolo_op *op, int64_t i) { return creal(entry(op, i, i)); }

static void add_row(const zolo_op *op, int64_t i, void *row) {
    const zl_csr *a = arrays_of(op);
    for (int64_t e = zl_csr_start(a, i); e < zl_csr_start(a, i + 1); e++) {
        const int64_t j = zl_csr_column(a, e);
        zl_put(op->scalar, row, j, zl_get(op->scalar, row, j) + zl_get(op->scalar, a->values, e));
    }
}

/* The arrays that a product reads, and whether they hold both triangles. */
static zl_csr working_arrays(const zl_matrix *m) {
    return m->copy.data ? zl_csr_copied(m) : *arrays_of(m->op);
}

static bool is_full(const zl_matrix *m) { return m->copy.data || m->op->stored == ZOLO_FULL; }

static void visit_lower(const zl_matrix *m, zl_entry_fn visit, void *job) {
    const zolo_op *op = m->op;
    const zl_csr *a = arrays_of(op);
    const double share = op->stored == ZOLO_FULL ? 0.5 : 1;
    for (int64_t row = 0; row < op->n; row++)
        for (int64_t e = zl_csr_start(a, row); e < zl_csr_start(a, row + 1); e++) {
            const int64_t column = zl_csr_column(a, e);
            const zl_complex value = m->scale * zl_csr_value(op, a, e);
            if (column == row)
                visit(job, row, row, creal(value));
            else if (column < row)
                visit(job, row, column, share * value);
            else
                visit(job, column, row, share * conj(value));
        }
}

static zolo_status copy(zl_matrix *m) { return zl_csr_copy(m, arrays_of(m->op)); }

static zolo_status prepare_rows(zl_matrix *m) { return m->copy.data ? ZOLO_OK : copy(m); }

static int64_t list_row(const zl_matrix *m, int64_t i, int64_t *columns, zl_complex *values) {
    const zl_csr a = zl_csr_copied(m);
    const int64_t first = zl_csr_start(&a, i), count = zl_csr_start(&a, i + 1) - first;
    for (int64_t e = 0; e < count; e++) {
        columns[e] = zl_csr_column(&a, first + e);
        values[e] = zl_get(m->space.scalar, a.values, first + e);
    }
    return count;
}

static zolo_status name_bad_entry(const zolo_op *op) {
    int64_t e = 0, row = 0;
    zl_complex value = zl_get(op->scalar, arrays_of(op)->values, 0);
    while (isfinite(creal(value)) && isfinite(cimag(value)))
        value = zl_get(op->scalar, arrays_of(op)->values, ++e);
    while (zl_csr_start(arrays_of(op), row + 1) <= e)
        row++;
    const int64_t column = zl_csr_column(arrays_of(op), e);
    return zl_fail_not_finite(op->by_columns ? column : row, op->by_columns ? row : column, value);
}

static zolo_status measure(zl_matrix *m, double other_bytes) {
    const zolo_op *op = m->op;
    int64_t longest_row;
    ZL_TRY(check_structure(op, &longest_row));
    zl_space values = m->space;
    values.n = zl_csr_start(arrays_of(op), op->n);
    const double largest = zl_largest(&values, arrays_of(op)->values);
    if (isnan(largest))
        return name_bad_entry(op);
    zl_matrix_set_scale(m, largest);
    m->rounding.terms = (double)longest_row;
    m->rounding.chain = fmin(m->rounding.terms, ZL_CHAIN);
    zl_release(m->heap, &m->copy);
    if (op->stored == ZOLO_FULL)
        return ZOLO_OK;
    /* A product from one triangle has to scatter, on one thread. A full copy gathers, on all. */
    if (m->heap->used + zl_csr_copy_bytes(m, arrays_of(op)) + other_bytes <= m->heap->budget)
        return copy(m);
    m->rounding.terms = fmin((double)op->n, (double)values.n); /* a column may be that long */
    return ZOLO_OK;
}

typedef struct {
    const zl_matrix *m;
    const zl_product *product;
    zl_csr a;
    int parts;
    const void *x;
    int64_t ldx;
    bool conjugates;
} product_job;

static void finish_rows(void *context, int part, int64_t from, int64_t to) {
    const product_job *job = context;
    const zl_product *p = job->product;
    const zl_space rows = zl_space_of(&job->m->space, job->m->space.scalar, to - from);
    void *y = zl_at(rows.scalar, p->y, from);
    if (job->conjugates)
        zl_conjugate(&rows, p->ncols, y, p->ld, y, p->ld);
    if (p->then)
        p->then(p->job, part, from, to);
}

/* Splits the rows so that each part has the same number of entries plus rows. */
static int64_t first_row(const zl_csr *a, int64_t n, int parts, int part) {
    const int64_t wanted = (zl_csr_start(a, n) + n) / parts * part;
    int64_t lo = 0, hi = n;
    while (lo < hi) {
        const int64_t middle = lo + (hi - lo) / 2;
        if (zl_csr_start(a, middle) + middle < wanted)
            lo = middle + 1;
        else
            hi = middle;
    }
    return part == parts ? n : lo / 16 * 16;
}

static void multiply_part(void *context, int part) {
    product_job *job = context;
    const zl_matrix *m = job->m;
    const zl_product *p = job->product;
    const int64_t first = first_row(&job->a, m->space.n, job->parts, part);
    const int64_t end = first_row(&job->a, m->space.n, job->parts, part + 1);
    for (int64_t from = first; from < end; from += ZL_CHUNK) {
        const int64_t to = zl_min(from + ZL_CHUNK, end);
        m->space.kernels->csr_rows(&job->a, from, to, p->ncols, job->x, job->ldx, p->y, p->ld);
        if (is_full(m))
            finish_rows(job, part, from, to);
    }
}

/* With `conjugates`, y = conj(A conj(x)). */
static void multiply_arrays(zl_matrix *m, const zl_product *product, bool conjugates) {
    const zl_csr a = working_arrays(m);
    const zolo_scalar scalar = m->space.scalar;
    const double count = (double)(zl_csr_start(&a, m->space.n) + 3 * m->space.n);
    const double bytes = count * (double)(zl_size_of(scalar) + 4) * (double)product->ncols;
    product_job job = {m,          product,     a,         zl_parts_for(m->space.threads, bytes),
                       product->x, product->ld, conjugates};
    if (conjugates) {
        job.x = zl_column_of(&m->space, m->scratch.data, 1);
        job.ldx = m->space.n;
        zl_conjugate(&m->space, product->ncols, product->x, product->ld, (void *)job.x, job.ldx);
    }
    zl_parallel(job.parts, multiply_part, &job);
    if (is_full(m))
        return;
    for (int64_t c = 0; c < product->ncols; c++)
        m->space.kernels->csr_adjoint(&a, m->space.n, false, zl_at(scalar, job.x, c * job.ldx),
                                      zl_at(scalar, product->y, c * product->ld), m->scratch.data);
    zl_matrix_for_rows(m, product->ncols, finish_rows, &job);
}

static bool reads_conjugate(const zl_matrix *m) {
    return m->op->by_columns && zl_is_complex(m->space.scalar) && !m->copy.data;
}

static void multiply(zl_matrix *m, const zl_product *product) {
    multiply_arrays(m, product, reads_conjugate(m));
}

static double scratch_bytes(const zl_matrix *m, int64_t ncols) {
    return (reads_conjugate(m) ? 1 + (double)ncols : !is_full(m)) * zl_vector_bytes(&m->space);
}

static void compare(zl_matrix *m, const void *x, void *y, void *work) {
    multiply_arrays(m, &(zl_product){.ncols = 1, .x = x, .y = y, .ld = m->space.n}, false);
    zl_scale(&m->space, -1, y, y);
    m->space.kernels->csr_adjoint(arrays_of(m->op), m->space.n, true, x, y, work);
}

static zolo_status inspect(zl_matrix *m, double other_bytes) {
    ZL_TRY(measure(m, other_bytes));
    return zl_check_hermitian(m, &(zl_storage){entry, add_row, compare}, other_bytes);
}

static double entries(const zl_matrix *m) {
    const zl_csr a = working_arrays(m);
    return m->space.n > 0 ? (double)zl_csr_start(&a, m->space.n) : 0;
}

/* One triangle serves twice, and the second time on one thread. */
static double cost(const zl_matrix *m, int64_t ncols) {
    return zl_sparse_product_cost(m, entries(m) * (is_full(m) ? 1 : 4), ncols);
}

typedef struct {
    const zl_space *space;
    void *a;
} assembly;

static void add_entry(void *context, int64_t i, int64_t j, zl_complex value) {
    const assembly *job = context;
    const int64_t place = i + j * job->space->n;
    zl_put(job->space->scalar, job->a, place, zl_get(job->space->scalar, job->a, place) + value);
}

static zolo_status assemble(zl_matrix *m, zolo_scalar scalar, void *a) {
    const zl_space space = zl_space_of(&m->space, scalar, m->space.n);
    memset(a, 0, (size_t)((double)space.n * zl_vector_bytes(&space)));
    visit_lower(m, add_entry, &(assembly){&space, a});
    return ZOLO_OK;
}

static const zl_kind csr_kind = {.inspect = inspect,
                                 .multiply = multiply,
                                 .cost = cost,
                                 .assemble = assemble,
                                 .copy = copy,
                                 .list_row = list_row,
                                 .diagonal = diagonal,
                                 .arrays = arrays_of,
                                 .prepare_rows = prepare_rows,
                                 .scratch_bytes = scratch_bytes,
                                 .entries = entries,
                                 .visit_lower = visit_lower};

zolo_status zolo_op_csr(zolo_op **op, zolo_scalar scalar, int64_t n, const void *row_starts,
                        const void *columns, const void *values, int flags) {
    enum {
        WIDTHS = ZOLO_INDEX32 | ZOLO_INDEX64,
        BASES = ZOLO_BASE0 | ZOLO_BASE1,
        LAYOUTS = ZOLO_COL_MAJOR | ZOLO_ROW_MAJOR
    };
    ZL_TRY(zl_op_check_new(op, scalar, n));
    ZL_TRY(zl_op_check_flags(flags, WIDTHS | BASES | LAYOUTS));
    ZL_TRY(zl_op_need_one(flags, WIDTHS, "ZOLO_INDEX32 and ZOLO_INDEX64"));
    if (flags & BASES)
        ZL_TRY(zl_op_need_one(flags, BASES, "ZOLO_BASE0 and ZOLO_BASE1"));
    if (flags & LAYOUTS)
        ZL_TRY(zl_op_need_one(flags, LAYOUTS, "ZOLO_COL_MAJOR and ZOLO_ROW_MAJOR"));
    const bool by_columns = flags & ZOLO_COL_MAJOR, flips = by_columns && !(flags & ZOLO_FULL);
    const csr_op description = {
        {.kind = &csr_kind,
         .scalar = scalar,
         .n = n,
         .stored = (flags & ZL_TRIANGLES) ^ (flips ? ZOLO_LOWER | ZOLO_UPPER : 0),
         .by_columns = by_columns},
        {row_starts, columns, values, flags & ZOLO_INDEX64, flags & ZOLO_BASE1 ? 1 : 0}};
    int64_t longest_row;
    ZL_TRY(check_structure(&description.base, &longest_row));
    return zl_op_publish(op, &description.base, sizeof description);
}
