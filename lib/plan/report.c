/* The report, and the message for a column that failed or fell short. */
#include "base/status.h"
#include "operator/exact.h"
#include "operator/scales.h"
#include "plan/plan.h"

#include <inttypes.h>
#include <math.h>
#include <omp.h>
#include <stdio.h>
#include <string.h>

void zl_report_begin(zolo_plan *plan) {
    plan->matrix.products = 0;
    plan->report = (zolo_report){
        .method = plan->options.method == ZOLO_METHOD_AUTO ? ZOLO_METHOD_CG : plan->options.method,
        .error = INFINITY,
        .started = omp_get_wtime(),
        .spectrum_lo = NAN,
        .spectrum_hi = NAN,
        .shift = zl_plan_shift(plan)};
}

static void update(zolo_plan *plan) {
    zolo_report *report = &plan->report;
    report->seconds = omp_get_wtime() - report->started;
    report->matvecs = plan->matrix.products;
    report->shift = zl_plan_shift(plan);
    report->workspace = (int64_t)plan->heap.peak;
    report->poles = report->method == ZOLO_METHOD_EIG ? 0 : plan->applied.poles.count;
    if (isfinite(plan->known.lo))
        report->spectrum_lo = plan->known.lo / plan->matrix.scale;
    if (plan->known.hi > 0)
        report->spectrum_hi = plan->known.hi / plan->matrix.scale;
}

void zl_report_progress(void *owner, const double *error) {
    zolo_plan *plan = owner;
    if (!plan->options.progress || plan->matrix.ranks.pending)
        return;
    update(plan);
    if (error)
        plan->report.error = *error;
    zl_host_yield(&plan->host);
    const int cancels = plan->options.progress(plan->options.progress_ctx, &plan->report);
    zl_host_resume(&plan->host);
    if (cancels)
        zl_defer(&plan->matrix.ranks,
                 ZL_FAIL(ZOLO_CANCELLED,
                         "the progress callback cancelled the apply after %" PRId64 " products",
                         plan->matrix.products));
}

int zl_forward_progress(void *owner, const zolo_report *so_far) {
    (void)so_far;
    zl_report_progress(owner, NULL);
    return ((zolo_plan *)owner)->matrix.ranks.pending != ZOLO_OK;
}

/* Whether rows of very different scales may be behind a warning or a refusal. */
static bool scaling_is_to_blame(const zolo_plan *plan) {
    const zl_scales scales = plan->route.scales;
    return zl_is_graded(&plan->matrix) && !plan->matrix.rounding.follows_scales &&
           (scales != ZL_SCALES_NO_HELP || zl_takes_negative(&plan->function));
}

/* As far as the diagonal and the attempts tell. */
static bool is_definite(const zolo_plan *plan) {
    return !plan->matrix.rounding.has_negative_diagonal && plan->route.scales != ZL_SCALES_NO_HELP;
}

static void name_scaling(const zolo_plan *plan, char *text, size_t size) {
    const zl_matrix *m = &plan->matrix;
    const char *way_out =
        zl_is_opaque(m)
            ? "a callback's products cannot follow that; store H, or rescale its variables"
        : !is_definite(plan)
            ? "no method can follow that unless H is positive definite; rescale its variables"
        : plan->route.scales == ZL_SCALES_NO_ROOM || plan->route.precision == ZL_NO_ROOM_TO_WIDEN
            ? "there is no memory to follow that; raise the budget"
        : plan->options.solver.solve || plan->deflation.modes.count > 0
            ? "a solver callback or deflation cannot follow that; do without it"
        : plan->task.is_for_cg ? "multi-shift CG cannot follow that; rescale its variables"
        : plan->options.method == ZOLO_METHOD_CG || plan->options.method == ZOLO_METHOD_EIG
            ? "this method cannot follow that; the direct method or auto can"
        : plan->options.frozen ? "frozen poles cannot follow that; unfreeze the plan"
                               : "this result does not follow that; rescale its variables";
    (void)snprintf(text, size, "H is badly scaled, with diagonal entries %.0e times apart, and %s",
                   m->rounding.grading, way_out);
}

static const char *deficient_limit(const zolo_plan *plan) {
    return plan->options.pseudo ? "the rounding of H's entries leaves its least eigenvalues "
                                  "uncertain; set a cutoff, or loosen the tolerance"
                                : "H has eigenvalues within rounding of 0; set pseudo to take them "
                                  "as 0, set a cutoff, or loosen the tolerance";
}

/* What limits a result, and what the caller can do about it. */
static void name_limit(const zolo_plan *plan, const zl_column *column, char *text, size_t size) {
    const zl_matrix *m = &plan->matrix;
    const double inexactness = m->norm > 0 ? zl_inexactness(m) / m->norm : 0;
    const zl_cause cause = zl_column_cause(column);
    const bool single = zl_is_single(m->space.scalar) && plan->options.tol > FLT_EPSILON / 2;
    const bool could_be_less = column->relative_error > zl_refined_error(m);
    const bool has_cutoff = zl_has_given_cutoff(&plan->options);
    const char *limit = "rounding allows no better";
    if (cause == ZL_INEXACTNESS && !zl_inexactness_is_of_cutoff(m)) {
        (void)snprintf(text, size,
                       zl_is_opaque(m)
                           ? "the callback's products are inexact, or not Hermitian, by about %.1e "
                             "of H's norm; compute them more accurately, or loosen the tolerance"
                           : "H is not quite Hermitian: its triangles differ by about %.1e of its "
                             "norm; symmetrise it, or choose one triangle",
                       zl_is_opaque(m) ? inexactness : 2 * inexactness);
        return;
    }
    if (plan->singular.way == ZL_BY_RANK || (plan->singular.way == ZL_BY_CUTOFF && !has_cutoff &&
                                             !single && !scaling_is_to_blame(plan))) {
        (void)snprintf(
            text, size, "%s",
            isinf(column->relative_error) && plan->options.pseudo
                ? "the vector lies in the null space to within rounding, or H has no gap above that"
                : deficient_limit(plan));
        return;
    }
    const bool refining_helps =
        zl_plan_could_refine(plan, column) && m->rounding.grading * zl_epsilon(m->space.scalar) < 1;
    if (scaling_is_to_blame(plan) && !(refining_helps && !is_definite(plan)) &&
        column->relative_error > 64 * zl_epsilon(plan->op->scalar) &&
        zl_column_blames_rounding(column)) {
        name_scaling(plan, text, size);
        return;
    }
    if (cause == ZL_SCALING)
        limit = "the scales of H's rows are too far apart for the poles; bring them within 1e60";
    else if (cause == ZL_RESIDUALS)
        limit =
            plan->low.wanted > 0
                ? "the low modes' residuals allow no better; ask for none, or loosen the tolerance"
                : "the deflated vectors' residuals allow no better; give more accurate ones";
    else if (cause == ZL_POLES)
        limit = "the frozen poles allow no better; unfreeze the plan, or widen its spectrum";
    else if (cause == ZL_SOLVER)
        limit = "the solver callback's residuals allow no better";
    else if (cause == ZL_BREAKPOINT && !single && has_cutoff && zl_task_cutoff_is_low(&plan->task))
        limit = "the cutoff is too low for rounding to tell it from 0; raise it";
    else if (plan->scaled.cutoff > 0 && isinf(column->relative_error) && cause != ZL_BREAKPOINT)
        limit = has_cutoff ? "the cutoff drops all of the vector that rounding lets one see, so "
                             "the result is 0 to within rounding"
                           : "with pseudo, the result is 0 to within rounding";
    else if (single && plan->route.precision != ZL_NO_GAIN_FROM_WIDENING)
        limit = plan->route.precision == ZL_NO_ROOM_TO_WIDEN
                    ? "rounding in single precision allows no better, and there is no memory to "
                      "work in double"
                    : "rounding in single precision allows no better; work in double";
    else if (cause == ZL_BREAKPOINT && !zl_takes_cutoff(&plan->function))
        limit = "the function changes within the rounding of H's eigenvalues; make it less steep, "
                "or loosen the tolerance";
    else if (cause == ZL_BREAKPOINT)
        limit = has_cutoff
                    ? "an eigenvalue is within rounding of the cutoff; move the cutoff into a gap"
                    : deficient_limit(plan);
    else if (zl_plan_modes(plan) > 0 && zl_has_exact_product(m) && could_be_less)
        limit =
            "rounding limits a deflated result; without the modes, the direct method refines it";
    else if (zl_plan_could_refine(plan, column) && plan->route.precision == ZL_AS_GIVEN &&
             could_be_less)
        limit = "rounding limits this method; the direct method refines its result";
    else if (plan->report.method == ZOLO_METHOD_DIRECT && plan->methods.direct.work.asked.refines &&
             !plan->methods.direct.work.layout.refines)
        limit = "rounding limits it, and the memory budget has no room for refinement";
    else if (m->metric.amplification > 16)
        limit = "the metric S is ill-conditioned, and amplifies rounding; drop its near "
                "dependencies, or loosen the tolerance";
    else if (zl_is_opaque(m))
        limit = "the rounding of the callback's products allows no better; a stored matrix could "
                "be refined";
    (void)snprintf(text, size, "%s", limit);
}

static void explain_singular(const zolo_plan *plan, const char *which) {
    const zl_matrix *m = &plan->matrix;
    const double zero = fmax(zl_numerical_zero(m), zl_inexactness(m)) / m->scale;
    char scaling[256];
    if (scaling_is_to_blame(plan)) {
        name_scaling(plan, scaling, sizeof scaling);
        zl_set_message("%s%s may not be defined: the arithmetic cannot tell whether H is singular, "
                       "or only has eigenvalues below %.1e. %s",
                       which, plan->function.name, zero, scaling);
        return;
    }
    const char *caveat =
        zl_inexactness(m) > zl_numerical_zero(m) ? " as far as its inexact products can tell"
        : zl_is_single(m->space.scalar) && plan->route.precision != ZL_NO_GAIN_FROM_WIDENING
            ? " as far as single precision can tell"
            : "";
    zl_set_message(
        "%s%s is not defined: H is singular%s, and the vector meets an eigenvalue "
        "within %.1e of zero; %s%s%sor shift H",
        which, plan->function.name, caveat, zero, *caveat ? "give H to more digits, " : "",
        !zl_takes_cutoff(&plan->function) ? "raise kT, "
        : plan->options.pseudo            ? "set a cutoff, "
                                          : "set pseudo or a cutoff, ",
        zl_plan_modes(plan) > 0 ? "deflate all of the zero modes, " : "deflate the zero modes, ");
}

/* The digits after the point that tell an error from the tolerance. */
static int digits_to_differ(double error, double tol) {
    char texts[2][32];
    int digits = 0;
    do {
        digits++;
        (void)snprintf(texts[0], sizeof texts[0], "%.*e", digits, error);
        (void)snprintf(texts[1], sizeof texts[1], "%.*e", digits, tol);
    } while (digits < DBL_DIG && strcmp(texts[0], texts[1]) == 0);
    return digits;
}

void zl_explain_warning(double error, double tol, const char *which, const char *limit) {
    const int digits = digits_to_differ(error, tol);
    if (isinf(error))
        zl_set_message("%sthe result is no larger than its own error: %s", which, limit);
    else
        zl_set_message("%sthe error is at most %.*e, not the %.*e asked for: %s", which, digits,
                       error, digits, tol, limit);
}

void zl_explain_deficient(const zolo_plan *plan, double error) {
    zl_explain_warning(error, plan->options.tol, "", deficient_limit(plan));
}

static void explain(const zolo_plan *plan, const zl_column *column, const char *which) {
    const char *function = plan->function.name;
    const double scale = plan->matrix.scale;
    const int digits = digits_to_differ(column->relative_error, plan->options.tol);
    char limit[256];
    switch (column->status) {
    case ZOLO_NOT_FINITE:
        zl_set_message("%sthe vector has a NaN or Inf entry", which);
        break;
    case ZOLO_NEGATIVE_EIGENVALUE:
        zl_set_message("%s%s is not defined: H has a negative eigenvalue, at or below %.4g; %s",
                       which, function, column->eigenvalue / scale,
                       zl_has_given_cutoff(&plan->options)
                           ? "raise the cutoff above its size to drop it"
                           : "a cutoff above its size would drop it");
        break;
    case ZOLO_SINGULAR:
        explain_singular(plan, which);
        break;
    case ZOLO_OUT_OF_RANGE:
        zl_set_message("%sthe result overflows; rescale H or the vector", which);
        break;
    case ZOLO_MATVEC_LIMIT:
        zl_set_message("%sthe error is at most %.*e, not the %.*e asked for, after %" PRId64
                       " products, which is %s",
                       which, digits, column->relative_error, digits, plan->options.tol,
                       plan->effort.limit_used,
                       plan->effort.limit_used < plan->task.limit
                           ? "all that the memory budget can record"
                           : "the limit");
        break;
    default:
        name_limit(plan, column, limit, sizeof limit);
        zl_explain_warning(column->relative_error, plan->options.tol, which, limit);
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
        if (columns[c].status < 0 || columns[c].relative_error > report->error) {
            report->error = columns[c].relative_error;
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

double zolo_report_shift(const zolo_report *report) { return report ? report->shift : NAN; }

static bool has_column(const zolo_report *report, int64_t column) {
    return report && column >= 0 && column < report->count;
}

zolo_status zolo_report_column_status(const zolo_report *report, int64_t column) {
    if (!has_column(report, column))
        return ZL_FAIL(ZOLO_BAD_ARGUMENT, "the report has no column %" PRId64, column);
    return report->columns ? report->columns[column].status : report->status;
}

double zolo_report_column_error(const zolo_report *report, int64_t column) {
    if (!has_column(report, column))
        return NAN;
    return report->columns ? report->columns[column].relative_error : report->error;
}
