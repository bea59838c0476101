/* zolo sgn, zolo sqrt, and the other commands that apply a function. */
#include "../formats/output.h"
#include "../formats/results.h"
#include "chosen_entries.h"
#include "commands.h"
#include "progress.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

typedef struct {
    zolo_function function;
    const char *files[2], *out, *report, *deflate, *save_modes, *metric;
    double power, time, kt, tol, shift, cutoff, relative_cutoff, states, spectrum[2];
    int64_t limit, budget, low_modes;
    int method, triangle, format;
    bool has_format;
    const char *pseudo;
    result_kind kind;
} request;

static const char *const kind_options[] = {NULL, "--whole", "--trace", "--diagonal", "--entries"};

static bool read_kind(request *r, const char *const *given, problem *p) {
    for (result_kind kind = WHOLE; kind < RESULT_KINDS; kind++) {
        if (given[kind] && (r->kind != VECTORS || r->files[1]))
            return FAIL(p, NULL, 0, "%s takes no %s", kind_options[kind],
                        r->files[1] ? "VECTORS" : kind_options[r->kind]);
        r->kind = given[kind] ? kind : r->kind;
    }
    return true;
}

static bool read_time_and_kt(request *r, const char *time, const char *kt, problem *p) {
    if (time && r->function != FUNCTION_EXP)
        return FAIL(p, NULL, 0, "only exp takes --time");
    if ((r->function == FUNCTION_FERMI) != (kt != NULL))
        return FAIL(p, NULL, 0, "fermi needs --kt KT, and no other function takes it");
    r->time = 1;
    return option_numbers("--time", time, 1, &r->time, p) &&
           option_numbers("--kt", kt, 1, &r->kt, p);
}

static zolo_status create_plan(const request *r, const zolo_op *op, zolo_plan **plan) {
    return r->function == FUNCTION_POW     ? zolo_plan_create_pow(plan, op, r->power)
           : r->function == FUNCTION_EXP   ? zolo_plan_create_exp(plan, op, r->time)
           : r->function == FUNCTION_FERMI ? zolo_plan_create_fermi(plan, op, r->kt)
                                           : zolo_plan_create(plan, op, r->function);
}

typedef struct {
    matrix h, s, v, deflated;
    zolo_op *op, *metric, *pencil;
    zolo_plan *plan;
    progress progress;
} job;

static bool check_outputs(const request *r, problem *p) {
    const char *const paths[] = {r->out, r->report, r->save_modes}, *const names[] = {"result",
                                                                                      "report",
                                                                                      "modes"};
    for (int i = 0; i < 3; i++)
        for (int j = 0; j < i; j++)
            if (paths[i] && paths[j] && strcmp(paths[i], paths[j]) == 0)
                return FAIL(p, NULL, 0, "the %s and the %s cannot both go to %s", names[j],
                            names[i], paths[i]);
    return output_probe(r->out, p) && output_probe(r->report, p) && output_probe(r->save_modes, p);
}

static bool read_request(int argc, char **argv, request *r, problem *p) {
    const char *tol = NULL, *shift = NULL, *cutoff = NULL, *spectrum = NULL, *method = NULL,
               *stored = NULL, *format = NULL, *limit = NULL, *budget = NULL, *low_modes = NULL,
               *power = NULL, *time = NULL, *kt = NULL, *relative_cutoff = NULL, *states = NULL,
               *kinds[RESULT_KINDS] = {NULL};
    const option options[] = {{"--output", "-o", &r->out, false},
                              {"--tol", NULL, &tol, false},
                              {"--shift", NULL, &shift, false},
                              {"--spectrum", NULL, &spectrum, false},
                              {"--method", NULL, &method, false},
                              {"--deflate", NULL, &r->deflate, false},
                              {"--matvec-limit", NULL, &limit, false},
                              {"--memory-budget", NULL, &budget, false},
                              {"--report", NULL, &r->report, false},
                              {"--cutoff", NULL, &cutoff, false},
                              {"--power", NULL, &power, false},
                              {"--time", NULL, &time, false},
                              {"--kt", NULL, &kt, false},
                              {"--metric", NULL, &r->metric, false},
                              {"--low-modes", NULL, &low_modes, false},
                              {"--save-modes", NULL, &r->save_modes, false},
                              {"--triangle", NULL, &stored, false},
                              {"--output-format", NULL, &format, false},
                              {"--relative-cutoff", NULL, &relative_cutoff, false},
                              {"--pseudo", NULL, &r->pseudo, true},
                              {"--states", NULL, &states, false},
                              {"--whole", NULL, &kinds[WHOLE], true},
                              {"--trace", NULL, &kinds[TRACE], true},
                              {"--diagonal", NULL, &kinds[DIAGONAL], true},
                              {"--entries", NULL, &kinds[ENTRIES], true},
                              {0}};
    static const char *const triangles[] = {"full", "lower", "upper"};
    const int64_t most = 1000000000000000;
    if (!parse_arguments(argc, argv, options, r->files, 2, p) ||
        !option_power(r->function, power, &r->power, p) || !read_time_and_kt(r, time, kt, p) ||
        !option_numbers("--tol", tol, 1, &r->tol, p) ||
        !option_numbers("--shift", shift, 1, &r->shift, p) ||
        !option_numbers("--cutoff", cutoff, 1, &r->cutoff, p) ||
        !option_numbers("--relative-cutoff", relative_cutoff, 1, &r->relative_cutoff, p) ||
        !option_numbers("--states", states, 1, &r->states, p) ||
        !option_numbers("--spectrum", spectrum, 2, r->spectrum, p) ||
        !option_integer("--low-modes", low_modes, 0, most, &r->low_modes, p) ||
        !option_integer("--matvec-limit", limit, 1, most, &r->limit, p) ||
        !option_bytes("--memory-budget", budget, &r->budget, p) ||
        !option_choice("--method", method, method_names, ZOLO_METHOD_EIG + 1, &r->method, p) ||
        !option_choice("--triangle", stored, triangles, 3, &r->triangle, p) ||
        !option_choice("--output-format", format, format_names, OUTPUT_FORMATS, &r->format, p))
        return false;
    r->has_format = format != NULL;
    if (r->format == NPY && is_standard_output(r->out) && isatty(STDOUT_FILENO))
        return FAIL(p, NULL, 0, "npy is binary, and standard output is a terminal; use -o");
    if (!r->files[0])
        return FAIL(p, NULL, 0, "no MATRIX file was given; see zolo --help");
    if (!read_kind(r, kinds, p))
        return false;
    if (r->save_modes && r->low_modes == 0)
        return FAIL(p, NULL, 0, "--save-modes needs --low-modes");
    return input_probe(r->files[0], p) && input_probe(r->files[1], p) &&
           input_probe(r->metric, p) && input_probe(r->deflate, p) && check_outputs(r, p);
}

static bool random_vector(int64_t n, matrix *v) {
    *v = (matrix){.rows = n, .columns = 1, .values = calloc((size_t)n + 1, sizeof(double))};
    unsigned short seed[3] = {1877, 2003, 4};
    for (int64_t i = 0; v->values && i < n; i++)
        v->values[i] = 2 * erand48(seed) - 1;
    return v->values != NULL;
}

static bool room_for_whole(int64_t n, matrix *v) {
    *v = (matrix){
        .rows = n, .columns = n, .values = calloc((size_t)n + 1, ((size_t)n + 1) * sizeof(double))};
    return v->values != NULL;
}

/* A NULL path is no file. */
static bool read_one(const request *r, job *j, const char *path, bool wants_vectors, matrix *m,
                     problem *p) {
    const read_options options = {
        wants_vectors,      j->h.rows,    wants_vectors ? BOTH_TRIANGLES : (triangle)r->triangle,
        available_memory(), show_reading, &j->progress};
    const bool ok = !path || read_file(path, options, m, p);
    progress_clear(&j->progress);
    if (ok && m->note)
        fprintf(stderr, "zolo: note: %s: %s\n", path, m->note);
    return ok;
}

static bool read_inputs(const request *r, job *j, problem *p) {
    j->progress = progress_start(0.3);
    if (!read_one(r, j, r->files[0], false, &j->h, p) ||
        !read_one(r, j, r->metric, false, &j->s, p) ||
        !read_one(r, j, r->files[1], true, &j->v, p) ||
        !read_one(r, j, r->deflate, true, &j->deflated, p))
        return false;
    const bool is_complex =
        j->h.is_complex || j->s.is_complex || j->v.is_complex || j->deflated.is_complex;
    const double whole_bytes = (double)j->h.rows * (double)j->h.rows * (is_complex ? 16 : 8);
    if (r->kind == ENTRIES && r->format != MTX && j->h.row_starts &&
        (!r->metric || j->s.row_starts))
        return FAIL(p, NULL, 0, "a sparse matrix's entries are written only as mtx");
    if (r->kind == WHOLE && whole_bytes > available_memory())
        return FAIL(p, NULL, 0, "the whole matrix needs %.2g bytes, which is more than there are",
                    whole_bytes);
    if ((!r->files[1] && r->kind <= WHOLE &&
         !(r->kind == WHOLE ? room_for_whole : random_vector)(j->h.rows, &j->v)) ||
        (is_complex && !(make_complex(&j->h) && make_complex(&j->s) && make_complex(&j->v) &&
                         make_complex(&j->deflated))))
        return FAIL(p, NULL, 0, "out of memory");
    return true;
}

static bool make_plan(const request *r, job *j, problem *p) {
    if (!succeeded(make_operator(&j->h, &j->op), p) ||
        (r->metric && !(succeeded(make_operator(&j->s, &j->metric), p) &&
                        succeeded(zolo_op_pencil(&j->pencil, j->op, j->metric), p))))
        return false;
    zolo_op *op = r->metric ? j->pencil : j->op;
    return succeeded(zolo_op_set_shift(op, r->shift), p) &&
           succeeded(create_plan(r, op, &j->plan), p) &&
           succeeded(zolo_plan_set_tolerance(j->plan, r->tol), p) &&
           succeeded(zolo_plan_set_spectrum(j->plan, r->spectrum[0], r->spectrum[1]), p) &&
           succeeded(zolo_plan_set_cutoff(j->plan, r->cutoff), p) &&
           succeeded(zolo_plan_set_relative_cutoff(j->plan, r->relative_cutoff), p) &&
           succeeded(zolo_plan_set_pseudo(j->plan, r->pseudo != NULL), p) &&
           succeeded(zolo_plan_set_states(j->plan, r->states), p) &&
           succeeded(zolo_plan_set_method(j->plan, (zolo_method)r->method), p) &&
           succeeded(zolo_plan_set_low_modes(j->plan, r->low_modes), p) &&
           succeeded(zolo_plan_set_matvec_limit(j->plan, r->limit), p) &&
           succeeded(zolo_plan_set_memory_budget(j->plan, r->budget), p) &&
           succeeded(zolo_plan_set_deflation(j->plan, j->deflated.columns, NULL,
                                             (void *)j->deflated.values, j->h.rows),
                     p) &&
           succeeded(zolo_plan_set_progress(j->plan, j->progress.is_terminal ? show_solving : NULL,
                                            &j->progress),
                     p);
}

static bool write_modes(const request *r, const job *j, output *out, problem *p) {
    matrix modes = {j->h.rows, r->low_modes, j->h.is_complex,
                    calloc((size_t)j->h.rows + 1, (size_t)r->low_modes * 2 * sizeof(double))};
    bool ok = (modes.values || FAIL(p, NULL, 0, "out of memory")) &&
              succeeded(zolo_plan_low_modes(j->plan, NULL, (void *)modes.values, modes.rows), p) &&
              output_open(out, r->save_modes, p);
    if (ok) {
        write_result(out->file, (output_format)r->format, &modes);
        ok = output_finish(out, p);
    }
    matrix_free(&modes);
    return ok;
}

/* The result is committed last, so that any failure leaves an existing OUT as it was. */
static bool write_outputs(const request *r, const job *j, problem *p) {
    const zolo_report *report = zolo_plan_report(j->plan);
    const bool has_result = zolo_report_status(report) >= 0;
    output result = {0}, json = {0}, modes = {0};
    bool ok = !r->report || output_open(&json, r->report, p);
    if (ok && r->report) {
        write_report(json.file, report, r->kind > WHOLE ? 1 : j->v.columns, p->text);
        ok = output_finish(&json, p);
    }
    ok = ok && (!has_result || output_open(&result, r->out, p));
    if (ok && has_result) {
        write_result(result.file, (output_format)r->format, &j->v);
        ok = output_finish(&result, p);
    }
    ok = ok && (!has_result || !r->save_modes || write_modes(r, j, &modes, p));
    ok = ok && output_commit(&modes, p) && output_commit(&json, p) && output_commit(&result, p);
    output_close(&modes);
    output_close(&json);
    output_close(&result);
    return ok;
}

static void note_format(const char *path) {
    static const char *const others[] = {".csv", ".tsv",  ".npy",  ".npz", ".mat",
                                         ".h5",  ".json", ".xlsx", ".gz"};
    const char *suffix = path ? strrchr(path, '.') : NULL;
    for (size_t i = 0; suffix && i < sizeof others / sizeof *others; i++)
        if (strcasecmp(suffix, others[i]) == 0)
            fprintf(stderr,
                    "zolo: note: %s is Matrix Market, whatever its name; --output-format gives csv "
                    "or npy\n",
                    path);
}

static void summarise(const request *r, const job *j) {
    note_format(r->has_format ? NULL : r->out);
    note_format(r->has_format ? NULL : r->save_modes);
    const zolo_report *report = zolo_plan_report(j->plan);
    fprintf(stderr, "%s of order %" PRId64 "%s", name_of_function(r->function), j->h.rows,
            r->kind > WHOLE ? ", its " : " on ");
    if (r->files[1])
        fprintf(stderr, "%" PRId64 " vector%s", j->v.columns, j->v.columns == 1 ? "" : "s");
    else
        fputs(r->kind > WHOLE    ? kind_options[r->kind] + 2
              : r->kind == WHOLE ? "the identity"
                                 : "a seeded random vector",
              stderr);
    if (!isnan(r->states))
        fprintf(stderr, " at shift %.17g", zolo_report_shift(report));
    fprintf(stderr, ": error %.1e (%s), %s, %" PRId64 " products, %" PRId64 " poles, %.3g s\n",
            zolo_report_error(report), zolo_report_certified(report) ? "certified" : "estimate",
            method_names[zolo_report_method(report)], zolo_report_matvecs(report),
            zolo_report_poles(report), zolo_report_seconds(report));
}

static int exit_status(zolo_status status) {
    switch (status) {
    case ZOLO_NOT_FINITE:
    case ZOLO_NOT_HERMITIAN:
    case ZOLO_NEGATIVE_EIGENVALUE:
    case ZOLO_SINGULAR:
    case ZOLO_OUT_OF_RANGE:
        return EXIT_UNDEFINED;
    default:
        return status == ZOLO_OK ? EXIT_MET : status > 0 ? EXIT_MISSED : EXIT_USAGE;
    }
}

int apply_command(zolo_function function, int argc, char **argv, problem *p) {
    request r = {.function = function, .tol = 1e-10, .states = NAN};
    job j = {0};
    int code = EXIT_USAGE;
    bool has_report = false;
    const bool is_understood = read_request(argc, argv, &r, p);
    withdraw_report(r.report, "the run has not finished");
    if (is_understood && read_inputs(&r, &j, p) && make_plan(&r, &j, p)) {
        j.progress = progress_start(0.1);
        void *v = j.v.values;
        const zolo_status status =
            r.kind > WHOLE    ? select_result(j.plan, r.kind, &j.h, &j.s, &j.v)
            : r.kind == WHOLE ? zolo_plan_matrix(j.plan, v, j.v.rows)
                              : zolo_plan_apply(j.plan, j.v.columns, v, j.v.rows, v, j.v.rows);
        progress_clear(&j.progress);
        const bool lacks_room =
            status == ZOLO_NO_MEMORY && zolo_report_status(zolo_plan_report(j.plan)) != status;
        (void)(lacks_room ? FAIL(p, NULL, 0, "out of memory") : succeeded(status, p));
        has_report = !lacks_room && write_outputs(&r, &j, p);
        code = has_report ? exit_status(status) : EXIT_USAGE;
        if (code <= EXIT_MISSED)
            summarise(&r, &j);
    }
    if (!has_report)
        withdraw_report(r.report, p->text);
    zolo_plan_destroy(j.plan);
    zolo_op_destroy(j.pencil);
    zolo_op_destroy(j.metric);
    zolo_op_destroy(j.op);
    matrix_free(&j.s);
    matrix_free(&j.h);
    matrix_free(&j.v);
    matrix_free(&j.deflated);
    return code;
}
