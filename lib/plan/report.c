/* The report, and the message for a column that failed or fell short. */
#include "base/status.h"
#include "plan/plan.h"

#include <inttypes.h>
#include <math.h>
#include <omp.h>
#include <stdio.h>

void zl_report_begin(zolo_plan *plan) {
    plan->matrix.products = 0;
    plan->report =
        (zolo_report){.method = plan->method == ZOLO_METHOD_AUTO ? ZOLO_METHOD_CG : plan->method,
                      .error = INFINITY,
                      .started = omp_get_wtime(),
                      .spectrum_lo = NAN,
                      .spectrum_hi = NAN};
}

static void update(zolo_plan *plan) {
    zolo_report *report = &plan->report;
    report->seconds = omp_get_wtime() - report->started;
    report->matvecs = plan->matrix.products;
    report->workspace = (int64_t)plan->heap.peak;
    report->poles = report->method == ZOLO_METHOD_EIG ? 0 : plan->known.poles.count;
    if (plan->known.lo > 0)
        report->spectrum_lo = plan->known.lo / plan->matrix.scale;
    if (plan->known.hi > 0)
        report->spectrum_hi = plan->known.hi / plan->matrix.scale;
}

/* An error of NaN leaves the last one standing. */
void zl_report_progress(void *owner, double error) {
    zolo_plan *plan = owner;
    if (!plan->progress || plan->matrix.pending)
        return;
    update(plan);
    if (!isnan(error))
        plan->report.error = error;
    if (plan->progress(plan->progress_ctx, &plan->report) != 0)
        plan->matrix.pending = ZL_FAIL(
            ZOLO_CANCELLED, "the progress callback cancelled the apply after %" PRId64 " products",
            plan->matrix.products);
}

static void explain(const zolo_plan *plan, const zl_column *column, const char *which) {
    const char *function = plan->function.name;
    const double scale = plan->matrix.scale;
    switch (column->status) {
    case ZOLO_NOT_FINITE:
        zl_set_message("%sthe vector has a NaN or Inf entry", which);
        break;
    case ZOLO_NEGATIVE_EIGENVALUE:
        zl_set_message("%s%s is not defined: H has a negative eigenvalue, at or below %.4g", which,
                       function, column->eigenvalue / scale);
        break;
    case ZOLO_SINGULAR:
        zl_set_message("%s%s is not defined: H is singular, and the vector meets an eigenvalue "
                       "within %.1e of zero; deflate the zero modes, or shift H",
                       which, function, zl_numerical_zero(&plan->matrix) / scale);
        break;
    case ZOLO_OUT_OF_RANGE:
        zl_set_message("%sthe result overflows; rescale H or the vector", which);
        break;
    case ZOLO_MATVEC_LIMIT:
        zl_set_message("%sthe error is at most %.1e, not the %.1e asked for, after %" PRId64
                       " products, which is %s",
                       which, column->error, plan->tol, plan->task.limit_used,
                       plan->task.limit_used < plan->task.limit
                           ? "all that the memory budget can record"
                           : "the limit");
        break;
    default:
        zl_set_message(
            "%sthe error is at most %.1e, not the %.1e asked for: %s%srounding allows no better",
            which, column->error, plan->tol, plan->frozen ? "the frozen poles or " : "",
            plan->deflation.modes.count > 0 ? "the deflated vectors' residuals or " : "");
    }
}

zolo_status zl_report_end(zolo_plan *plan, zolo_status status, int64_t count,
                          const zl_column *columns) {
    zolo_report *report = &plan->report;
    report->count = count;
    report->columns = status == ZOLO_OK ? columns : NULL;
    report->certified = true;
    report->error = 0;
    int64_t worst = -1;
    for (int64_t c = 0; report->columns && c < count && status >= 0; c++) {
        report->certified &= columns[c].certified;
        if (columns[c].status < 0 || columns[c].error > report->error) {
            report->error = columns[c].error;
            status = columns[c].status;
            worst = c;
        }
    }
    if (worst >= 0 && status != ZOLO_OK) {
        char which[64] = "";
        if (count > 1)
            (void)snprintf(which, sizeof which, "column %" PRId64 " of %" PRId64 ": ", worst + 1,
                           count);
        explain(plan, &columns[worst], which);
    }
    if (status < 0) {
        report->error = NAN;
        report->certified = false;
    }
    update(plan);
    return report->status = status;
}

const zolo_report *zolo_plan_report(const zolo_plan *plan) { return plan ? &plan->report : NULL; }

zolo_status zolo_report_status(const zolo_report *report) {
    return report ? report->status : ZOLO_BAD_ARGUMENT;
}
double zolo_report_error(const zolo_report *report) { return report ? report->error : NAN; }
int zolo_report_certified(const zolo_report *report) { return report && report->certified; }
zolo_method zolo_report_method(const zolo_report *report) {
    return report ? report->method : ZOLO_METHOD_AUTO;
}
int64_t zolo_report_matvecs(const zolo_report *report) { return report ? report->matvecs : 0; }
int64_t zolo_report_poles(const zolo_report *report) { return report ? report->poles : 0; }
double zolo_report_seconds(const zolo_report *report) { return report ? report->seconds : NAN; }
int64_t zolo_report_workspace(const zolo_report *report) { return report ? report->workspace : 0; }
double zolo_report_spectrum_lo(const zolo_report *report) {
    return report ? report->spectrum_lo : NAN;
}
double zolo_report_spectrum_hi(const zolo_report *report) {
    return report ? report->spectrum_hi : NAN;
}

static bool has_column(const zolo_report *report, int64_t column) {
    return report && column >= 0 && column < report->count;
}

zolo_status zolo_report_column_status(const zolo_report *report, int64_t column) {
    if (!has_column(report, column))
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the report has no column %" PRId64, column);
    return report->columns ? report->columns[column].status : report->status;
}

double zolo_report_column_error(const zolo_report *report, int64_t column) {
    return has_column(report, column) && report->columns ? report->columns[column].error : NAN;
}
