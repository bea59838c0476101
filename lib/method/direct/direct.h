/* f(A) v by shifted solves, through a back end (factor/backend.h). A pencil stays in the caller's
 * coordinates: (A - z)^-1 v stands for (H - z S)^-1 S v.
 *
 * Inverse iteration first finds the eigenvalue nearest a breakpoint, which sets the poles' range
 * (range.c). The poles are put in clusters, and one in each is factorised (clusters.c). Its
 * solution is refined as far as it matters (refine.c). Any others in the cluster follow from that
 * by Arnoldi's method on its solves (arnoldi.c). terms.c adds up the terms and their errors, and
 * sum.c runs all of that.
 *
 * `size` is a norm in the metric, |L* x|, in which A is Hermitian and the textbook's bounds hold.
 * `length` is the 2-norm, which is at most |L^-1| times that. */
#pragma once

#include "factor/backend.h"
#include "method/method.h"
#include "operator/exact.h"

/* The poles' share of the tolerance. Halving it would cost about one pole more. */
#define ZL_DIRECT_POLE_SHARE 0.25

/* The spectrum of A - centre, as inverse iteration found it. */
typedef struct {
    bool known;
    bool is_cut;    /* as it was found */
    double centre;  /* f(A - centre) = f(A) */
    double nearest; /* an estimate of the least distance from a breakpoint; 0 if within `zero` */
    double lo, hi;  /* bounds on that distance and on |A|, with a margin */
    double zero;    /* the probe's distance from the breakpoint */
    bool proved;
    double scaled_condition; /* of the probe's matrix with its diagonal scaled to 1, if it follows
                                those; otherwise 0 */
} zl_range;

/* Right-hand sides and solutions of the working type. For a pole off the axis, each is a pair of
 * blocks that stands for even + i odd, and for even - i odd at the conjugate pole. */
typedef struct {
    void *even, *odd; /* a NULL odd part is 0 */
} zl_pair;

/* Poles that share the factor of one of them. */
typedef struct {
    int first, count, stride; /* its poles */
    int centre;
} zl_cluster;

typedef struct {
    zl_poles poles;
    bool are_borrowed;          /* from a gradient */
    bool is_kept[ZL_MAX_POLES]; /* its factor is in its own slot */
    int count;                  /* of clusters */
    int steps;                  /* the most that Arnoldi may take in one; 0 if each has one pole */
    zl_cluster clusters[ZL_MAX_POLES];
} zl_factors;

/* What one thread needs for a solve: the system in the back end's type. */
typedef struct {
    void *b, *x, *mirror;
    zolo_status status;
} zl_worker;

/* A column in hand. */
typedef struct {
    zl_column *column;
    double size;           /* of v */
    double b_size;         /* of its right-hand side, in the dual norm */
    double b_length;       /* in the 2-norm, for a caller's solver */
    double sizes, lengths; /* the sums of its terms' */
    bool has_band_terms;   /* a term has been added in the back end's basis */
} zl_input;

enum { ZL_PANEL_COLUMNS = 32 };

typedef struct {
    int workers;   /* threads */
    int group;     /* shifts whose solutions are held at once */
    int64_t panel; /* columns in one solve */
    int64_t ncols;
    bool off_axis, refines;
    int steps;       /* of Arnoldi */
    bool multiplies; /* the right-hand sides may be H v */
} zl_direct_layout;

typedef struct zl_shifted zl_shifted;

typedef struct {
    zl_direct_layout asked, layout;
    zl_buffer memory;
    zl_worker workers[ZL_SCRATCH_SLOTS];

    /* For all the columns: v, its right-hand side and the result; the last two also in the back
     * end's basis. Those that need not differ are the same array. */
    zl_input *inputs;
    void *v, *b_band, *y_band;
    zl_twofold b, y;
    double b_noise; /* from the product with S */

    /* For a group and a panel. */
    zl_twofold x;
    void *corrections, *residuals;
    zl_products products;
    double *sums;
    zl_shifted *shifts, *steps; /* the second for Arnoldi */

    void *vectors; /* two */
    void *bases;   /* Arnoldi's, for a group */
    zl_complex *hessenbergs;
} zl_direct_work;

typedef struct {
    zl_backend *backend;
    bool analysed; /* the sparse analysis has been tried */
    double columns_done;
    zl_range range;
    zl_factors factors;
    zl_direct_work work;
    zl_buffer plain; /* the plain sum's work */
} zl_direct;

/* zl_method's `run`, once the back end is open (sum.c). */
zolo_status zl_direct_run(zl_direct *direct, const zl_task *task);

/* Makes the back end the sparse one (method.c). */
zolo_status zl_direct_open_sparse(zl_direct *direct, const zl_task *task);

/* ---- plain.h ---- */

zolo_status zl_plain_sum(zl_direct *direct, const zl_task *task);
void zl_tridiagonal_edge(const zl_task *task, const zl_tridiagonal *t);

/* ---- workspace.c ---- */

/* Workspace besides the back end's, at its least. */
double zl_direct_bytes(const zl_task *task);
/* Readies the back end and the workspace for one kind of pole. Refinement and this many steps of
 * Arnoldi get room if there is any. */
zolo_status zl_direct_prepare(zl_direct *direct, const zl_task *task, bool off_axis, bool refines,
                              int steps);

/* Frees the factors in the poles' own slots. */
void zl_direct_drop_factors(zl_direct *direct);

/* Whether the factors are in a lower precision than the vectors. */
static inline bool zl_direct_is_mixed(const zl_direct *direct) {
    return direct->backend->scalar != direct->backend->matrix->space.scalar;
}
/* The perturbation of A in one solve that no residual is measured for. */
double zl_direct_noise(const zl_direct *direct);

/* Solves from the factor in the system's slot. It may run on any thread. */
void zl_direct_solve(const zl_direct *direct, zl_worker *worker, zl_system system, zl_pair b,
                     zl_pair x);
/* Gives a back end's failure its message, and shares it among the ranks. */
zolo_status zl_direct_agree(const zl_direct *direct, zolo_status status);
/* Gives S x for a few columns, which lasts until the next product. Without a metric it is x. */
zolo_status zl_direct_times_metric(zl_direct *direct, int64_t ncols, void *x, void **product);

/* ---- range.c ---- */

/* Readies the workspace for one kind of pole, and starts the range from `hi` and `zero`. */
zolo_status zl_direct_bound_norm(zl_direct *direct, const zl_task *task, bool off_axis);
/* A negative eigenvalue fails every pending column, and leaves the range unknown. */
zolo_status zl_direct_find_range(zl_direct *direct, const zl_task *task);
/* Fails those of the `count` inputs that meet a numerically zero eigenvalue. */
zolo_status zl_direct_find_singular(zl_direct *direct, const zl_task *task, int64_t count);

/* ---- definite_edge.c ---- */

zolo_status zl_direct_find_edge(zl_direct *direct, const zl_task *task);

/* ---- refine.c ---- */

/* One shift's systems, for a panel of columns. */
struct zl_shifted {
    int slot;
    zl_complex z;
    double distance; /* from the spectrum */
    zl_pair b;
    const void *b_low, *b_band;               /* each may be NULL */
    double b_size[ZL_PANEL_COLUMNS], b_noise; /* the second is its relative error */
    double b_length[ZL_PANEL_COLUMNS];        /* for a caller's solver */
    bool in_metric;                           /* errors are sizes, not lengths */
    double cancelled; /* the caller takes this multiple of b from each solution */
    /* A solution is refined until its error is below the first, or the second times itself. */
    double allowed[ZL_PANEL_COLUMNS], relative;

    /* What comes out, beside the solution. Its `length` is measured as its error is. */
    bool is_in_band; /* the back end's basis */
    double size[ZL_PANEL_COLUMNS], odd_size[ZL_PANEL_COLUMNS], length[ZL_PANEL_COLUMNS],
        error[ZL_PANEL_COLUMNS];
};

/* Shifts whose factors are ready. */
typedef struct {
    zl_direct *direct;
    double centre; /* that they are measured from */

    bool off_axis, may_stay_band;
    int64_t columns;
    int count;
    zl_shifted *shifts;
} zl_group;

/* Leaves the solutions in the workspace's `x`. */
zolo_status zl_solve_group(zl_group *group);

/* Column c of the a-th shift's part of a block. */
static inline zl_pair zl_pair_in(const zl_group *group, const void *block, int a, int64_t c) {
    const zl_space *space = &group->direct->backend->matrix->space;
    void *even =
        block ? zl_column_of(space, block, (int64_t)a * (1 + group->off_axis) * group->columns + c)
              : NULL;
    return (zl_pair){even,
                     even && group->off_axis ? zl_column_of(space, even, group->columns) : NULL};
}

/* ---- factoring.c ---- */

/* How far each unit of a factor's growth may move the eigenvalues that are this far from z. */
double zl_growth_noise(const zl_direct *direct, zl_complex z, double distance);
/* Whether refinement from a shift's factor will converge. An infinite distance accepts any. */
bool zl_growth_is_harmless(const zl_direct *direct, const zl_shifted *shift);
/* Each in its own slot, and again in twice the precision if its growth is not harmless. */
zolo_status zl_direct_factor(const zl_direct *direct, const zl_task *task, double centre, int count,
                             const zl_shifted *const *shifts);

/* ---- clusters.c ---- */

/* The poles in hand, and how far each is from the spectrum. */
typedef struct {
    zl_shifts shifts;
    double distance[ZL_MAX_POLES];
} zl_pole_set;

/* The cost of `poles` on a range of this ratio, with as many factors as are cheapest. */
double zl_poles_cost(const zl_backend *backend, const zl_task *task, double poles, double ratio,
                     double columns);
/* With `shares`, a cluster may have several poles. */
void zl_choose_clusters(zl_direct *direct, const zl_task *task, const zl_pole_set *set,
                        bool shares);
/* Factorises the centres of the group's clusters, from the `first` on, and sets their slots. */
zolo_status zl_factor_group(zl_group *group, const zl_task *task, const zl_pole_set *set,
                            int first);

/* ---- arnoldi.c ---- */

/* The most that (A - z)^-1 (A - centre) lengthens a vector, for a pole z of the cluster. */
static inline double zl_cluster_gain(const zl_pole_set *set, const zl_cluster *cluster, int j) {
    return 1 + zl_abs(zl_pole(&set->shifts, j) - zl_pole(&set->shifts, cluster->centre)) /
                   set->distance[j];
}

enum { ZL_MOST_ARNOLDI_STEPS = 128 };

/* The Krylov space of one cluster and one column. */
typedef struct {
    const zl_cluster *cluster;
    const zl_shifted *centre; /* with its solution u, which starts the space */
    double allowed;           /* the sum of |weight| times the error, as a size */
    int steps;
    void *basis;
    zl_complex *hessenberg, *coefficients;
    double *solve_errors, start; /* of each step, and the size of u */
} zl_arnoldi;

/* Runs the group's clusters in step, from the solutions that zl_solve_group has just left. Each has
 * its `cluster` and `allowed` set. */
zolo_status zl_run_arnoldi(const zl_group *group, const zl_pole_set *set, zl_arnoldi *spaces);
/* Adds weight times pole j's solution to some coefficients in the basis, and gives its size and
 * error. */
double zl_arnoldi_solution(const zl_arnoldi *space, const zl_pole_set *set, int j,
                           zl_complex weight, zl_complex *sum, double *error);
/* y <- y + the basis times the coefficients. A NULL part of y is not wanted. */
void zl_arnoldi_add(const zl_arnoldi *space, const zl_group *group, const zl_complex *coefficients,
                    zl_pair y);
