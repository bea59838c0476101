/* One case of the accuracy sweep. It is drawn from a number (sweep_cases.c, sweep_vectors.c) or
 * read from a file (sweep_files.c), and then run and judged (test_sweep.c). */
#ifndef SWEEP_H
#define SWEEP_H

#include "scaled.h"

/* Those from MIXED_UNITS on are badly scaled, or have a nearly dependent basis. */
typedef enum {
    CONSTRUCTED,
    COVARIANCE,
    GRAPH,
    LARGE,
    PENCIL,
    MIXED_UNITS,
    PENALTY,
    GRADED_MESH,
    BASIS_SET,
    FAMILIES
} family;
typedef enum { PLAIN, CUTOFF, DEFLATED, INEXACT, ASYMMETRIC, OWN_MODES, TWISTS } twist;
typedef enum { GEOMETRIC, EVEN, CLUSTERS, LOW_OUTLIERS, HIGH_OUTLIERS, SEMIDEFINITE, SHAPES } shape;

/* The second block meets a plan that has learned from the first. */
enum { BLOCKS = 2, MOST_COLUMNS = 5 };

typedef struct {
    void *vectors;
    wide *answers;
    double unresolved[MOST_COLUMNS]; /* a result this small is 0, as far as the oracle can tell */
    double floors[MOST_COLUMNS];     /* the least that an error is relative to */
    double own_error;                /* the oracle's own relative error, for the worst column */
    uint64_t noise;                  /* the random state that an inexact product starts from */
    /* What a regression has to reach: no column's status or reported error may be greater. */
    zolo_status status;
    double ceiling;
} sweep_block;

typedef struct {
    family family;
    twist twist;
    zolo_scalar scalar;
    zolo_function function; /* any other power goes by the root of its sign */
    formula formula;        /* log takes the matrices of invsqrt, and exp and Fermi those of sgn */
    double power;
    shape shape;
    int64_t n, columns;
    double kappa, scale, least, lowest, highest; /* the last two with their signs */
    bool is_indefinite;
    bool must_warn; /* the contract counts its asymmetry, whatever the true error */

    /* The operator. */
    fixture *f, *metric;
    kind kind, metric_kind;
    int variant, metric_variant;
    inexact product;
    double cost;
    bool has_sum;

    /* The plan's options. */
    zolo_method method;
    double tol, cutoff, lo, hi;
    int64_t limit, budget, low_modes, mode_count;
    void *modes;
    int factors; /* that the direct method's poles have to share, or 0 */

    sweep_block blocks[BLOCKS];
    eigensystem pairs; /* the oracle, from PENCIL on */
} sweep_case;

static inline scalar_function function_of(const sweep_case *c) {
    return (scalar_function){c->function == ZOLO_SGN, c->power, c->cutoff, c->formula};
}

static inline long double sum_of_sizes(const sweep_case *c, const void *v) {
    long double sum = 0;
    for (int64_t i = 0; i < c->n; i++)
        sum += cabsl(get(c->scalar, v, i));
    return sum;
}

void draw_case(sweep_case *c, int number);
void draw_block(const sweep_case *c, sweep_block *block);
void free_case(sweep_case *c);

/* A slower and sharper answer, for dense matrices. */
void quadruple_image(const sweep_case *c, const void *v, wide *image);

/* A file holds the whole input and its answers, so it owes nothing to the generator. */
void write_case(sweep_case *c, const char *path);
void read_case(sweep_case *c, const char *path);

#endif
