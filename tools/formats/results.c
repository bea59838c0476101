#include "results.h"

#include "npy.h"
#include "output.h"

#include <inttypes.h>
#include <math.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

const char *const method_names[] = {"auto", "cg", "direct", "eig"};

const char *const format_names[] = {"mtx", "csv", "npy"};

static void write_market(FILE *file, const matrix *y) {
    fprintf(file, "%%%%MatrixMarket matrix array %s general\n%" PRId64 " %" PRId64 "\n",
            y->is_complex ? "complex" : "real", y->rows, y->columns);
    for (int64_t i = 0; i < y->rows * y->columns && !ferror(file); i++) {
        if (y->is_complex)
            fprintf(file, "%.17g %.17g\n", y->values[2 * i], y->values[2 * i + 1]);
        else
            fprintf(file, "%.17g\n", y->values[i]);
    }
}

static void write_coordinates(FILE *file, const matrix *y) {
    fprintf(file, "%%%%MatrixMarket matrix coordinate %s\n%" PRId64 " %" PRId64 " %" PRId32 "\n",
            y->is_complex ? "complex hermitian" : "real symmetric", y->rows, y->columns,
            y->row_starts[y->rows]);
    for (int64_t i = 0; i < y->rows && !ferror(file); i++)
        for (int64_t e = y->row_starts[i]; e < y->row_starts[i + 1]; e++) {
            fprintf(file, "%" PRId64 " %" PRId32 " %.17g", i + 1, y->column_indices[e] + 1,
                    y->values[e * parts_of(y)]);
            fprintf(file, y->is_complex ? " %.17g\n" : "\n", y->values[(e + 1) * parts_of(y) - 1]);
        }
}

/* Every number has a point, so that no comma can be taken for a decimal mark. */
static void write_csv(FILE *file, const matrix *y) {
    for (int64_t i = 0; i < y->rows && !ferror(file); i++)
        for (int64_t j = 0; j < y->columns; j++) {
            const double *value = y->values + (i + j * y->rows) * parts_of(y);
            fprintf(file, "%.16e", value[0]);
            if (y->is_complex)
                fprintf(file, "%+.16ej", value[1]);
            fputc(j + 1 < y->columns ? ',' : '\n', file);
        }
}

static void write_npy(FILE *file, const matrix *y) {
    enum { HEADER = 118 }; /* with the 10 bytes before it, a multiple of 64 */
    char header[HEADER], columns[24] = "";
    if (!y->is_flat)
        (void)snprintf(columns, sizeof columns, " %" PRId64, y->columns);
    (void)snprintf(header, sizeof header,
                   "{'descr': '%c%s', 'fortran_order': True, 'shape': (%" PRId64 ",%s)}",
                   __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__ ? '>' : '<', y->is_complex ? "c16" : "f8",
                   y->rows, columns);
    fprintf(file, "%s%c%c%c%c%-*s\n", NPY_MAGIC, 1, 0, HEADER, 0, HEADER - 1, header);
    (void)fwrite(y->values, sizeof *y->values, (size_t)(y->rows * y->columns * parts_of(y)), file);
}

void write_result(FILE *file, output_format format, const matrix *y) {
    (y->row_starts   ? write_coordinates
     : format == NPY ? write_npy
     : format == CSV ? write_csv
                     : write_market)(file, y);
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
    else /* JSON has no infinity, but its readers take a number that overflows for one */
        fprintf(file, "\"%s\": %s%s", key, value > 0 ? "1e999" : "null", after);
}

static void write_verdict(FILE *file, const char *status, const char *message) {
    fprintf(file, "{\n  \"status\": \"%s\",\n  \"message\": \"", status);
    /* A file's name need not be UTF-8. */
    for (const char *c = message; *c; c++)
        fprintf(file, *c == '"' || *c == '\\' ? "\\%c" : "%c", *c & 0x80 ? '?' : *c);
    fputs("\",\n  ", file);
}

/* Anything else at that path may be there because of a mistyped command. */
static bool holds_report(const char *path) {
    struct stat status;
    char start[1024] = "";
    FILE *file = stat(path, &status) == 0 && S_ISREG(status.st_mode) ? fopen(path, "r") : NULL;
    if (!file)
        return false;
    (void)!fread(start, 1, sizeof start - 1, file);
    (void)fclose(file);
    return *start == '{' && strstr(start, "\"status\"");
}

void withdraw_report(const char *path, const char *message) {
    output json;
    problem ignored;
    if (is_standard_output(path) || !holds_report(path))
        return;
    bool ok = output_open(&json, path, &ignored);
    if (ok) {
        write_verdict(json.file, "failed", message);
        fputs("\"error\": null,\n  \"certified\": false,\n  \"columns\": []\n}\n", json.file);
        ok = output_finish(&json, &ignored) && output_commit(&json, &ignored);
    }
    output_close(&json);
    if (!ok) /* even a full disk allows this */
        (void)!truncate(path, 0);
}

void write_report(FILE *file, const zolo_report *report, int64_t columns, const char *message) {
    write_verdict(file, status_key(zolo_report_status(report)), message);
    write_number(file, "error", zolo_report_error(report), ",\n  ");
    fprintf(file,
            "\"certified\": %s,\n  \"method\": \"%s\",\n  \"matvecs\": %" PRId64
            ",\n  \"poles\": %" PRId64 ",\n  \"workspace\": %" PRId64 ",\n  ",
            zolo_report_certified(report) ? "true" : "false",
            method_names[zolo_report_method(report)], zolo_report_matvecs(report),
            zolo_report_poles(report), zolo_report_workspace(report));
    write_number(file, "seconds", zolo_report_seconds(report), ",\n  ");
    write_number(file, "shift", zolo_report_shift(report), ",\n  ");
    write_number(file, "spectrum_lo", zolo_report_spectrum_lo(report), ",\n  ");
    write_number(file, "spectrum_hi", zolo_report_spectrum_hi(report), ",\n  \"columns\": [");
    for (int64_t c = 0; c < columns; c++) {
        fprintf(file, "%s\n    {\"status\": \"%s\", ", c ? "," : "",
                status_key(zolo_report_column_status(report, c)));
        write_number(file, "error", zolo_report_column_error(report, c), "}");
    }
    fputs("\n  ]\n}\n", file);
}
