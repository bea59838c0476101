#include "bench.h"

static const char usage[] =
    "usage: bench [--full] [--only GROUP] [--gauge MILC_FILE] [--out DIRECTORY]\n"
    "       bench --size N\n"
    "       bench --matrix FILE.mtx --function sgn|sqrt|invsqrt\n"
    "\n"
    "The first form writes results.csv, time-n.svg and time-kappa.svg to DIRECTORY (default: .).\n"
    "GROUP is reading, coefficients, dense, covariance, choice, kernels, grid, laplacian,\n"
    "callback, wilson, powers, stiff or mpi.\n";

static const struct {
    const char *name;
    void (*run)(session *s);
} groups[] = {
    {"reading", bench_reading}, /* first, since its children start with this process's memory */
    {"coefficients", bench_coefficients},
    {"orders", bench_orders},
    {"dense", bench_dense},
    {"covariance", bench_covariance},
    {"choice", bench_choice},
    {"kernels", bench_kernels},
    {"grid", bench_grid},
    {"laplacian", bench_laplacian},
    {"callback", bench_callback},
    {"wilson", bench_wilson},
    {"powers", bench_powers},
    {"stiff", bench_stiff},
    {"factors", bench_factors},
    {"mpi", bench_mpi}};

enum { GROUPS = sizeof groups / sizeof *groups };

int main(int argc, char **argv) {
    session s = {.directory = ".", .helpers = "bench"};
    const char *full = NULL, *only = NULL, *size = NULL, *path = NULL, *function = NULL,
               *help = NULL;
    const option options[] = {{"--full", NULL, &full, true},
                              {"--only", NULL, &only, false},
                              {"--gauge", NULL, &s.gauge, false},
                              {"--out", NULL, &s.directory, false},
                              {"--size", NULL, &size, false},
                              {"--matrix", NULL, &path, false},
                              {"--function", NULL, &function, false},
                              {"--help", "-h", &help, true},
                              {0}};
    problem why = {""};
    int64_t n = 0;
    bool ok = parse_arguments(argc - 1, argv + 1, options, NULL, 0, &why) &&
              option_integer("--size", size, 1, 30000, &n, &why);
    int chosen = 0;
    while (only && chosen < GROUPS && strcmp(only, groups[chosen].name) != 0)
        chosen++;
    if (!ok || help || chosen == GROUPS ||
        (path && (!function_named(function) || function_named(function) == FUNCTION_POW))) {
        fprintf(help ? stdout : stderr, "%s%s%s", why.text, why.text[0] ? "\n" : "", usage);
        return help ? 0 : 2;
    }
    s.full = full != NULL;
    s.csv = size || path ? NULL : open_output(&s, "results.csv");
    print_header(&s);
    if (size)
        bench_size(&s, n);
    if (path)
        bench_file(&s, path, function_named(function));
    if (!s.csv)
        return 0;
    for (int g = chosen; g < (only ? chosen + 1 : GROUPS); g++)
        groups[g].run(&s);
    printf("\n%d targets met, %d missed; every row is in %s/results.csv\n", s.met, s.missed,
           s.directory);
    return fclose(s.csv) != 0;
}
