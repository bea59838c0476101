#include "../formats/output.h"
#include "commands.h"

#include <signal.h>
#include <string.h>

static const char usage[] =
    "usage: zolo sgn|sqrt|invsqrt|log MATRIX [VECTORS] [options]\n"
    "       zolo pow --power P MATRIX [VECTORS] [options]\n"
    "       zolo exp [--time T] MATRIX [VECTORS] [options]\n"
    "       zolo fermi --kt KT MATRIX [VECTORS] [options]\n"
    "       zolo coeffs sgn|sqrt|invsqrt|pow --range LO,HI (--degree N | --tol T) [options]\n"
    "\n"
    "Applies sgn(H), sqrt(H), 1/sqrt(H), log(H), H^P, exp(T H) or 1/(1 + exp(H/KT))\n"
    "to vectors, for a Hermitian matrix H.\n"
    "A file is Matrix Market, a table such as CSV, .npy, .npz or .tar.gz, as told from\n"
    "its contents. Without VECTORS, a seeded random vector is used.\n"
    "\n"
    "  -o, --output OUT       write the result here (default: standard output)\n"
    "  --output-format F      mtx (default), csv or npy\n"
    "  --whole                write all of f(H), in place of its product with VECTORS\n"
    "  --trace                write the sum of f over the eigenvalues; for log, log det H\n"
    "  --diagonal             write the diagonal of f(H), or of f(S^-1 H) S^-1\n"
    "  --entries              write its entries wherever H or S stores one\n"
    "  --triangle WHICH       read only the lower or upper triangle\n"
    "  --tol T                relative error allowed in each column (default: 1e-10)\n"
    "  --power P              from -8 to 8, as a number or a fraction such as -1/4\n"
    "  --time T               for exp (default: 1)\n"
    "  --kt KT                for fermi, from 0 up; --shift is the chemical potential\n"
    "  --states N             for fermi: find the shift at which its trace is N\n"
    "  --metric FILE          use S^-1 H, for the positive definite S in this file\n"
    "  --shift MU             use H - MU I, or H - MU S\n"
    "  --cutoff C             eigenvalues with |eigenvalue| <= C map to 0\n"
    "  --relative-cutoff C    the same, as a share of the largest |eigenvalue|\n"
    "  --pseudo               eigenvalues that are 0 to within rounding map to 0\n"
    "  --spectrum LO,HI       bounds on |eigenvalue| for sgn, on eigenvalues otherwise\n"
    "  --method METHOD        auto (default), cg, direct or eig\n"
    "  --deflate VECTORS      eigenvectors to treat exactly; zero modes map to 0\n"
    "  --low-modes K          find the K eigenpairs nearest 0, and deflate them\n"
    "  --save-modes FILE      write those, for a later --deflate\n"
    "  --matvec-limit N       most products with H for each column\n"
    "  --memory-budget SIZE   most workspace, as in 2G (default: half of the memory)\n"
    "  --report FILE.json     write the status, error and costs as JSON\n"
    "\n"
    "coeffs prints the best rational approximation on a range.\n"
    "\n"
    "  --degree N             the degree n\n"
    "  --tol T                the least degree whose error is at most T\n"
    "  --type 0|1             R (default), or R' = (1 - max_error^2) / R\n"
    "  --json                 every form, with digits that read back exactly\n"
    "  --plot FILE.svg        plot the error\n"
    "\n"
    "  -h, --help             print this text\n"
    "  --version              print the version\n"
    "\n"
    "Exit status: 0 tolerance met; 1 result written, tolerance missed; 2 bad usage,\n"
    "or a file that cannot be read or written; 3 function not defined for this input.\n";

static int run(int argc, char **argv, problem *p) {
    for (int i = 1; i < argc && strcmp(argv[i], "--") != 0; i++) {
        const bool version = strcmp(argv[i], "--version") == 0;
        if (!version && strcmp(argv[i], "--help") != 0 && strcmp(argv[i], "-h") != 0)
            continue;
        if (version)
            printf("zolo %s\n", zolo_version());
        else
            fputs(usage, stdout);
        return output_finish(&(output){.file = stdout, .name = "standard output"}, p) ? EXIT_MET
                                                                                      : EXIT_USAGE;
    }
    if (argc < 2) {
        fputs(usage, stderr);
        return EXIT_USAGE;
    }
    if (strcmp(argv[1], "coeffs") == 0)
        return coeffs_command(argc - 2, argv + 2, p);
    if (function_named(argv[1]))
        return apply_command(function_named(argv[1]), argc - 2, argv + 2, p);
    describe(
        p, NULL, 0,
        "unknown command \"%s\"; it is one of sgn, sqrt, invsqrt, pow, log, exp, fermi and coeffs",
        argv[1]);
    return EXIT_USAGE;
}

int main(int argc, char **argv) {
    (void)signal(SIGXFSZ, SIG_IGN); /* a file-size limit is then an ordinary failed write */
    problem p = {""};
    const int status = run(argc, argv, &p);
    if (p.text[0])
        fprintf(stderr, "zolo: %s%s\n", status == EXIT_MISSED ? "warning: " : "", p.text);
    return status;
}
