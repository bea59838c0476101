#include "results.h"

#include <inttypes.h>
#include <math.h>

const char *const method_names[] = {"auto", "cg", "direct", "eig"};

void write_result(FILE *file, const matrix *y) {
    fprintf(file, "%%%%MatrixMarket matrix array %s general\n%" PRId64 " %" PRId64 "\n",
            y->is_complex ? "complex" : "real", y->rows, y->columns);
    for (int64_t i = 0; i < y->rows * y->columns && !ferror(file); i++) {
        if (y->is_complex)
            fprintf(file, "%.17g %.17g\n", y->values[2 * i], y->values[2 * i + 1]);
        else
            fprintf(file, "%.17g\n", y->values[i]);
    }
}

/* The constant's name, in lower case and without its prefix. */
static const char *status_key(zolo_status status) {
    static const char *const keys[] = {
        "matvec_limit",        "inaccurate",      "ok",           "bad_argument", "no_memory",
        "over_budget",         "callback_failed", "cancelled",    "not_finite",   "not_hermitian",
        "negative_eigenvalue", "singular",        "out_of_range", "unsupported",  "solver_failed",
        "not_converged"};
    return status <= ZOLO_MATVEC_LIMIT && status >= ZOLO_NOT_CONVERGED
               ? keys[ZOLO_MATVEC_LIMIT - status]
               : "unknown";
}

static void write_number(FILE *file, const char *key, double value, const char *after) {
    if (isfinite(value))
        fprintf(file, "\"%s\": %.17g%s", key, value, after);
    else
        fprintf(file, "\"%s\": null%s", key, after);
}

void write_report(FILE *file, const zolo_report *report, int64_t columns, const char *message) {
    fprintf(file, "{\n  \"status\": \"%s\",\n  \"message\": \"",
            status_key(zolo_report_status(report)));
    for (const char *c = message; *c; c++)
        fprintf(file, *c == '"' || *c == '\\' ? "\\%c" : "%c", *c);
    fputs("\",\n  ", file);
    write_number(file, "error", zolo_report_error(report), ",\n  ");
    fprintf(file,
            "\"certified\": %s,\n  \"method\": \"%s\",\n  \"matvecs\": %" PRId64
            ",\n  \"poles\": %" PRId64 ",\n  \"workspace\": %" PRId64 ",\n  ",
            zolo_report_certified(report) ? "true" : "false",
            method_names[zolo_report_method(report)], zolo_report_matvecs(report),
            zolo_report_poles(report), zolo_report_workspace(report));
    write_number(file, "seconds", zolo_report_seconds(report), ",\n  ");
    write_number(file, "spectrum_lo", zolo_report_spectrum_lo(report), ",\n  ");
    write_number(file, "spectrum_hi", zolo_report_spectrum_hi(report), ",\n  \"columns\": [");
    for (int64_t c = 0; c < columns; c++) {
        fprintf(file, "%s\n    {\"status\": \"%s\", ", c ? "," : "",
                status_key(zolo_report_column_status(report, c)));
        write_number(file, "error", zolo_report_column_error(report, c), "}");
    }
    fputs("\n  ]\n}\n", file);
}
