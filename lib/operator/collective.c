/* Sums over ranks. A rank that fails does not leave: it marks the failure as pending and takes it
 * to the next sum, so that every rank returns from the same place with the same status. */
#include "base/status.h"
#include "operator/matrix.h"

#include <math.h>
#include <string.h>

enum { FAILURES = -ZOLO_NOT_CONVERGED };

static zolo_status reduce(const zl_matrix *m, double *values, int64_t count) {
    zl_host_yield(m->host);
    const int code = m->op->sum(m->op->sum_ctx, count, values);
    zl_host_resume(m->host);
    return code ? ZL_FAIL(ZOLO_CALLBACK_FAILED, "the global-sum callback returned %d", code)
                : ZOLO_OK;
}

zolo_status zl_sum(zl_matrix *m, double *values, int64_t count) {
    if (!m->op->sum)
        return m->pending;
    values[count] = m->pending != ZOLO_OK;
    ZL_TRY(reduce(m, values, count + 1));
    if (values[count] == 0)
        return ZOLO_OK;
    double votes[FAILURES] = {0};
    if (m->pending)
        votes[-m->pending - 1] = 1;
    ZL_TRY(reduce(m, votes, FAILURES));
    int first = 0;
    while (first + 1 < FAILURES && votes[first] == 0)
        first++;
    const zolo_status agreed = (zolo_status)(-first - 1);
    if (agreed != m->pending)
        m->pending = ZL_FAIL(agreed, "another rank stopped: %s", zolo_status_string(agreed));
    return agreed;
}

zolo_status zl_agree(zl_matrix *m, zolo_status local) {
    double flag;
    if (local != ZOLO_OK)
        m->pending = local;
    const zolo_status agreed = zl_sum(m, &flag, 0);
    return agreed ? agreed : local;
}

zolo_status zl_global_norm(zl_matrix *m, const void *x, double *norm) {
    double sum[2] = {zl_norm2(&m->space, x)};
    const zolo_status status = zl_sum(m, sum, 1);
    *norm = sqrt(sum[0]);
    return status;
}

zolo_status zl_agree_exponent(zl_matrix *m, double *size, int *exponent) {
    double sum[2] = {*size};
    *exponent = 0;
    ZL_TRY(zl_sum(m, sum, 1));
    *size = sum[0];
    if (!isnan(*size))
        (void)frexp(fmin(*size, DBL_MAX), exponent);
    return ZOLO_OK;
}

zolo_status zl_agree_least(zl_matrix *m, int *value) {
    double votes[65] = {0};
    votes[*value] = 1;
    ZL_TRY(zl_sum(m, votes, 64));
    for (*value = 0; *value < 63 && votes[*value] == 0;)
        ++*value;
    return ZOLO_OK;
}

zolo_status zl_share(zl_matrix *m, double *values, int64_t count) {
    if (!m->leads)
        memset(values, 0, (size_t)count * sizeof *values);
    return zl_sum(m, values, count);
}

zolo_status zl_elect(zl_matrix *m, double zeros) {
    enum { BITS = 5, NO_VOTE = 1 << BITS };
    m->leads = !m->op->sum || zeros != 1 || m->op->rank == 0;
    for (int shift = 30; m->op->sum && zeros != 1 && shift >= 0; shift -= BITS) {
        const int digit = m->op->rank >> shift & (NO_VOTE - 1);
        int least = m->leads ? digit : NO_VOTE;
        ZL_TRY(zl_agree_least(m, &least));
        m->leads &= digit == least;
    }
    return ZOLO_OK;
}
