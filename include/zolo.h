/* zolo: sgn(H) v, sqrt(H) v, H^(-1/2) v and other functions of a Hermitian H.
 * Copyright (c) The zolo authors. SPDX-License-Identifier: BSD-2-Clause
 *
 *     zolo_op *H;
 *     zolo_op_dense(&H, ZOLO_F64, n, a, lda, ZOLO_COL_MAJOR | ZOLO_LOWER);
 *     zolo_status status = apply_sgn(H, v);
 *     zolo_op_destroy(H);
 *
 * The library never prints, exits or aborts, and threads share no state through it.
 * A block of vectors is stored by columns, with a leading dimension counted in scalars.
 */
#ifndef ZOLO_H
#define ZOLO_H

#include <stdint.h>

#define ZOLO_VERSION_MAJOR 0
#define ZOLO_VERSION_MINOR 3
#define ZOLO_VERSION_PATCH 0

#if defined(__GNUC__)
#define ZOLO_API __attribute__((visibility("default")))
#else
#define ZOLO_API
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* ---- Status ---- */

/* Positive: a result was written, but it missed the tolerance. Negative: nothing was written. */
typedef enum zolo_status {
    ZOLO_OK = 0,
    ZOLO_INACCURATE = 1,
    ZOLO_MATVEC_LIMIT = 2,
    ZOLO_BAD_ARGUMENT = -1,
    ZOLO_NO_MEMORY = -2,
    ZOLO_OVER_BUDGET = -3,
    ZOLO_CALLBACK_FAILED = -4,
    ZOLO_CANCELLED = -5,
    ZOLO_NOT_FINITE = -6,
    ZOLO_NOT_HERMITIAN = -7,
    ZOLO_NEGATIVE_EIGENVALUE = -8,
    ZOLO_SINGULAR = -9,
    ZOLO_OUT_OF_RANGE = -10,
    ZOLO_UNSUPPORTED = -11,
    ZOLO_SOLVER_FAILED = -12,
    ZOLO_NOT_CONVERGED = -13
} zolo_status;

/* A fixed phrase for the status. */
ZOLO_API const char *zolo_status_string(zolo_status status);

/* The cause and figures of the calling thread's latest status other than ZOLO_OK. Like errno, it
 * belongs to the thread, and holds until the thread's next call into the library. */
ZOLO_API const char *zolo_last_message(void);

/* For a solver that is about to return a failure: gives its cause, which joins zolo's own message.
 */
ZOLO_API void zolo_set_solver_message(const char *cause);

/* The linked library's version, as "major.minor.patch". */
ZOLO_API const char *zolo_version(void);

/* ---- Operators ---- */

/* float, double, float complex, double complex. */
typedef enum zolo_scalar { ZOLO_F32 = 1, ZOLO_F64 = 2, ZOLO_C64 = 3, ZOLO_C128 = 4 } zolo_scalar;

/* Storage flags, combined with |. */
enum {
    ZOLO_COL_MAJOR = 1,
    ZOLO_ROW_MAJOR = 2,
    ZOLO_LOWER = 4,
    ZOLO_UPPER = 8,
    ZOLO_FULL = 16, /* both triangles are stored; they are checked against each other */
    ZOLO_INDEX32 = 32,
    ZOLO_INDEX64 = 64,
    ZOLO_BASE0 = 128, /* the default */
    ZOLO_BASE1 = 256
};

/* An operator borrows the caller's arrays and never writes them. Any number of plans may use one
 * operator at once, as long as no thread is changing it. */
typedef struct zolo_op zolo_op;

/* y <- H x for ncols columns. A non-zero return aborts the computation. */
typedef int (*zolo_matvec_fn)(void *ctx, int64_t ncols, const void *x, int64_t ldx, void *y,
                              int64_t ldy);

/* Replaces each value by its sum over all ranks, the same bits on each. Non-zero aborts. */
typedef int (*zolo_sum_fn)(void *ctx, int64_t count, double *values);

/* Solves (H + (shift_re + i shift_im) I) x = b to the relative residual tol. For a pencil, S takes
 * the place of I. H is the caller's matrix: the operator's mu is already part of shift_re. If
 * shift_im is not 0, b and x are complex even for a real operator, in its precision. Return 0, or
 * ZOLO_NEGATIVE_EIGENVALUE if a real shift leaves the matrix indefinite. Any other value aborts. */
typedef int (*zolo_solver_fn)(void *ctx, double shift_re, double shift_im, double tol,
                              int64_t ncols, const void *b, int64_t ldb, void *x, int64_t ldx);

/* flags: a layout, and ZOLO_LOWER, ZOLO_UPPER or ZOLO_FULL. An unnamed triangle is never read. */
ZOLO_API zolo_status zolo_op_dense(zolo_op **op, zolo_scalar scalar, int64_t n, const void *a,
                                   int64_t lda, int flags);

/* flags: an index width, optionally a base, and ZOLO_LOWER, ZOLO_UPPER or ZOLO_FULL. A row's
 * entries may come in any order, and repeated entries add up. With ZOLO_COL_MAJOR the arrays are
 * compressed columns, as in Eigen, MATLAB and Julia: column starts and row indices. */
ZOLO_API zolo_status zolo_op_csr(zolo_op **op, zolo_scalar scalar, int64_t n,
                                 const void *row_starts, const void *columns, const void *values,
                                 int flags);

/* matvec runs on the thread that applies a plan, and may itself call the library. */
ZOLO_API zolo_status zolo_op_callback(zolo_op **op, zolo_scalar scalar, int64_t n,
                                      zolo_matvec_fn matvec, void *ctx);

/* The operator S^-1 H, for a positive definite S that is dense or CSR and an H of any kind, or for
 * two callback operators that are distributed alike. Its shift gives H - mu S. It borrows both, so
 * destroy it first. */
ZOLO_API zolo_status zolo_op_pencil(zolo_op **op, const zolo_op *h, const zolo_op *s);

/* Makes the operator H - mu I. A later call replaces mu. */
ZOLO_API zolo_status zolo_op_set_shift(zolo_op *op, double mu);

/* Says that double entries were computed in single precision (ZOLO_F32 or ZOLO_C64), so that H is
 * Hermitian and semidefinite only to that precision. */
ZOLO_API zolo_status zolo_op_set_precision(zolo_op *op, zolo_scalar computed_in);

/* Makes a callback operator distributed: its n, and every vector, are this rank's rows. Applying
 * a plan is then collective. zolo_mpi.h supplies the rank and the sum for a communicator. */
ZOLO_API zolo_status zolo_op_set_global_sum(zolo_op *op, int rank, zolo_sum_fn sum, void *ctx);

/* Optional: about how long a callback operator's product with one vector takes. It guides the
 * choice of method, and how long CG searches for a faint mode. 0 removes it. */
ZOLO_API zolo_status zolo_op_set_cost(zolo_op *op, double seconds);

/* Has zolo_op_destroy call release on a callback operator's ctx. */
ZOLO_API zolo_status zolo_op_set_release(zolo_op *op, void (*release)(void *ctx));

/* Offers iterative shifted solves, such as multigrid's, for a callback operator or a pencil of two.
 * The direct method then uses them, and auto chooses between that and CG. The solver gets a call
 * with no columns whenever the matrix may have changed, and returns ZOLO_SOLVER_FAILED if it does
 * not converge. That call has the kind of shift that is to come, and ZOLO_UNSUPPORTED then sends
 * auto to CG. Unless it is NULL, release gets ctx once the solver is replaced or the operator
 * destroyed. */
ZOLO_API zolo_status zolo_op_set_solver(zolo_op *op, zolo_solver_fn solver, void *ctx,
                                        void (*release)(void *ctx));

/* Call this after changing the entries, or what the callback computes: every plan on the operator
 * then forgets what it learned. apply_sgn and its siblings keep nothing, so they do not need it. */
ZOLO_API zolo_status zolo_op_changed(zolo_op *op);

/* The n that the operator was made with. */
ZOLO_API int64_t zolo_op_size(const zolo_op *op);

/* ZOLO_OK if the operator has this scalar type, otherwise ZOLO_BAD_ARGUMENT. */
ZOLO_API zolo_status zolo_op_check_scalar(const zolo_op *op, zolo_scalar scalar);

/* Destroy an operator after its plans. Every destroy function accepts NULL. */
ZOLO_API void zolo_op_destroy(zolo_op *op);

/* ---- One call ---- */

/* v <- f(H) v, to a relative error of 1e-10 in double and 1e-4 in single precision. */
ZOLO_API zolo_status zolo_apply_sgn(const zolo_op *op, void *v);
ZOLO_API zolo_status zolo_apply_sqrt(const zolo_op *op, void *v);
ZOLO_API zolo_status zolo_apply_invsqrt(const zolo_op *op, void *v);
ZOLO_API zolo_status zolo_apply_log(const zolo_op *op, void *v);
/* For -8 <= power <= 8. */
ZOLO_API zolo_status zolo_apply_pow(const zolo_op *op, double power, void *v);

/* The trace of log(H), which for a pencil is log det H - log det S. */
ZOLO_API zolo_status zolo_logdet(const zolo_op *op, double *logdet);

/* ---- Plans ---- */

typedef enum zolo_function {
    ZOLO_SGN = 1,
    ZOLO_SQRT = 2,
    ZOLO_INVSQRT = 3,
    ZOLO_LOG = 4
} zolo_function;

typedef enum zolo_method {
    ZOLO_METHOD_AUTO = 0,
    ZOLO_METHOD_CG = 1,     /* multi-shift conjugate gradients */
    ZOLO_METHOD_DIRECT = 2, /* shifted solves, by factorisation */
    ZOLO_METHOD_EIG = 3     /* eigendecomposition */
} zolo_method;

/* A plan holds options and what earlier applies learned. One thread uses it at a time. */
typedef struct zolo_plan zolo_plan;
typedef struct zolo_report zolo_report;
typedef struct zolo_rational zolo_rational;

/* Sees the products, seconds and error so far. A non-zero return cancels the apply. */
typedef int (*zolo_progress_fn)(void *ctx, const zolo_report *so_far);

ZOLO_API zolo_status zolo_plan_create(zolo_plan **plan, const zolo_op *op, zolo_function function);
ZOLO_API zolo_status zolo_plan_create_pow(zolo_plan **plan, const zolo_op *op, double power);
/* exp(t H). Its error is relative to |exp(t H)| |v|, if that is the larger. */
ZOLO_API zolo_status zolo_plan_create_exp(zolo_plan **plan, const zolo_op *op, double t);
/* 1 / (1 + exp((H - mu) / kt)), for kt >= 0 and the operator's shift mu. Its error, like that of
 * log, is relative to |v| if that is the larger. */
ZOLO_API zolo_status zolo_plan_create_fermi(zolo_plan **plan, const zolo_op *op, double kt);
ZOLO_API void zolo_plan_destroy(zolo_plan *plan);
ZOLO_API const zolo_op *zolo_plan_op(const zolo_plan *plan);

/* The relative error allowed in each column. It may change from one apply to the next. */
ZOLO_API zolo_status zolo_plan_set_tolerance(zolo_plan *plan, double tol);

/* Bounds on |eigenvalue| for sgn and on the eigenvalues for the roots, after any shift and
 * deflation. They are optional, and corrected if the solver sees that they are wrong. 0, 0 removes
 * them. */
ZOLO_API zolo_status zolo_plan_set_spectrum(zolo_plan *plan, double lo, double hi);

/* Eigenvalues with |eigenvalue| <= cutoff, after any shift, map to 0. 0 removes the cutoff. */
ZOLO_API zolo_status zolo_plan_set_cutoff(zolo_plan *plan, double cutoff);

/* The same, as a share of each matrix's greatest |eigenvalue|, below 1. The larger cutoff holds. */
ZOLO_API zolo_status zolo_plan_set_relative_cutoff(zolo_plan *plan, double share);

/* Eigenvalues that the rounding of H's entries could account for map to 0, and derivatives are at
 * constant rank. That is judged row by row, or for a callback by its norm. */
ZOLO_API zolo_status zolo_plan_set_pseudo(zolo_plan *plan, int pseudo);

/* Has the Fermi function find the shift at which its trace is `states`, or at kT = 0 the middle of
 * the gap above that many. zolo_report_shift gives it. NaN turns this off. */
ZOLO_API zolo_status zolo_plan_set_states(zolo_plan *plan, double states);

ZOLO_API zolo_status zolo_plan_set_method(zolo_plan *plan, zolo_method method);

/* The most workspace the plan may hold. 0 restores the default, half of the memory that the
 * process may use. */
ZOLO_API zolo_status zolo_plan_set_memory_budget(zolo_plan *plan, int64_t bytes);

/* The most steps that CG may take for one column; each is one product with H. 0 restores the
 * default. */
ZOLO_API zolo_status zolo_plan_set_matvec_limit(zolo_plan *plan, int64_t limit);

/* Eigenpairs to treat exactly. The vectors are borrowed. values may be NULL; count 0 removes them.
 * Deflated zero modes map to 0. */
ZOLO_API zolo_status zolo_plan_set_deflation(zolo_plan *plan, int64_t count, const double *values,
                                             const void *vectors, int64_t ld);

/* Has the plan find the `count` eigenpairs nearest 0 at its first apply, and deflate them. Any
 * deflation vectors, or its own earlier modes, then only start the search. 0 turns it off. */
ZOLO_API zolo_status zolo_plan_set_low_modes(zolo_plan *plan, int64_t count);
ZOLO_API int64_t zolo_plan_low_mode_count(const zolo_plan *plan);

/* Copies out those eigenpairs, after any shift and nearest 0 first. It finds them if no apply has
 * yet. Either output may be NULL. */
ZOLO_API zolo_status zolo_plan_low_modes(zolo_plan *plan, double *values, void *vectors,
                                         int64_t ld);

/* While frozen, the plan keeps the rational function of its next apply. */
ZOLO_API zolo_status zolo_plan_set_frozen(zolo_plan *plan, int frozen);

ZOLO_API zolo_status zolo_plan_set_progress(zolo_plan *plan, zolo_progress_fn progress, void *ctx);

/* The direct method then uses this solver, and auto chooses the direct method. */
ZOLO_API zolo_status zolo_plan_set_solver(zolo_plan *plan, zolo_solver_fn solver, void *ctx);

/* y <- f(H) v for ncols columns; y may be v. Returns the worst column's status. */
ZOLO_API zolo_status zolo_plan_apply(zolo_plan *plan, int64_t ncols, const void *v, int64_t ldv,
                                     void *y, int64_t ldy);

/* f <- all of f(H), with the errors of applying the plan to the identity. Without a metric it is
 * exactly Hermitian. */
ZOLO_API zolo_status zolo_plan_matrix(zolo_plan *plan, void *f, int64_t ldf);

/* The same for `count` dense matrices, of which the plan's H is the first, and each starts `stride`
 * scalars after the last. The results are n by n, by columns, and one after the other. Each matrix
 * has its own status and error, unless those are NULL. One that fails is not written, and the
 * others are. Returns the first failure, or else the least accurate one's status. */
ZOLO_API zolo_status zolo_plan_stack(zolo_plan *plan, int64_t count, int64_t stride, void *f,
                                     zolo_status *statuses, double *errors);

/* The sum of f over the eigenvalues. Its error is relative to the sum of |f|, or for log to n if
 * that is larger. A large callback's is sampled: its error is a 99.9 % interval, by default of
 * 1e-3. */
ZOLO_API zolo_status zolo_plan_trace(zolo_plan *plan, double *trace);
/* The same for each matrix of a stack, as in zolo_plan_stack. */
ZOLO_API zolo_status zolo_plan_stack_traces(zolo_plan *plan, int64_t count, int64_t stride,
                                            double *traces, zolo_status *statuses, double *errors);

/* Below, F is f(H), or for a pencil the Hermitian f(S^-1 H) S^-1. The error is relative to the
 * 2-norm of what is given. */
ZOLO_API zolo_status zolo_plan_diagonal(zolo_plan *plan, double *diagonal);
/* F wherever H stores an entry, and wherever S does. For a CSR operator they lie as its values do,
 * and for any other they are n by n, by columns. Either may be NULL. */
ZOLO_API zolo_status zolo_plan_entries(zolo_plan *plan, void *on_h, void *on_s);
/* How many that gives for H, or for the metric. */
ZOLO_API int64_t zolo_op_entry_count(const zolo_op *op, int of_metric);

/* d <- the derivative of all of f(H) along the Hermitian part of e, for such a stack or with a
 * count of 1 for any H. e and d are laid out as f is above, and may be the same. The map is its own
 * adjoint, so it also takes a gradient with respect to f(H) to one with respect to H. The error is
 * relative to the Frobenius norm. */
ZOLO_API zolo_status zolo_plan_derivative(zolo_plan *plan, int64_t count, int64_t stride,
                                          const void *e, void *d, zolo_status *statuses,
                                          double *errors);

/* Multi-shift CG: column j of x <- (H + shifts[j])^-1 v, where each H + shifts[j] is positive
 * definite. A plan for sgn gives (H^2 + shifts[j])^-1 v for positive shifts, which are the terms
 * of its partial fractions. The report has one column for each shift. */
ZOLO_API zolo_status zolo_plan_solve_shifts(zolo_plan *plan, int64_t count, const double *shifts,
                                            const void *v, void *x, int64_t ldx);

/* Takes `count` pairs of columns, which last until it returns. Non-zero aborts. */
typedef int (*zolo_pairs_fn)(void *ctx, int64_t count, const void *a, int64_t lda, const void *b,
                             int64_t ldb);

/* The gradient of Re tr(u* f(H) v) with respect to H, as pairs A and B: for any Hermitian dH, the
 * change is Re tr(A* dH B). They are handed over in blocks, once all are known. The tolerance
 * bounds the relative Frobenius error of the Hermitian part of A B*. A frozen plan differentiates
 * its own rational function. */
ZOLO_API zolo_status zolo_plan_gradient(zolo_plan *plan, int64_t ncols, const void *u, int64_t ldu,
                                        const void *v, int64_t ldv, zolo_pairs_fn pairs, void *ctx);

/* A new copy of the rational function that the latest apply used. */
ZOLO_API zolo_status zolo_plan_rational(const zolo_plan *plan, zolo_rational **rational);

/* ---- Reports ---- */

/* The plan owns its report, which describes the latest apply. */
ZOLO_API const zolo_report *zolo_plan_report(const zolo_plan *plan);

ZOLO_API zolo_status zolo_report_status(const zolo_report *report);
/* The worst column's relative error: approximation, solver and rounding together. */
ZOLO_API double zolo_report_error(const zolo_report *report);
/* 1 if the error rests on a proof, 0 if on an estimate of the spectrum. */
ZOLO_API int zolo_report_certified(const zolo_report *report);
ZOLO_API zolo_method zolo_report_method(const zolo_report *report);
/* Products of H with one vector, summed over the columns. */
ZOLO_API int64_t zolo_report_matvecs(const zolo_report *report);
ZOLO_API int64_t zolo_report_poles(const zolo_report *report);
ZOLO_API double zolo_report_seconds(const zolo_report *report);
/* The most bytes that the plan held at one time. */
ZOLO_API int64_t zolo_report_workspace(const zolo_report *report);
/* Estimates of the least and greatest |eigenvalue| that the plan has met; NaN if it met none. */
ZOLO_API double zolo_report_spectrum_lo(const zolo_report *report);
ZOLO_API double zolo_report_spectrum_hi(const zolo_report *report);
/* The operator's shift, or the one that the plan has found for its states. */
ZOLO_API double zolo_report_shift(const zolo_report *report);
ZOLO_API zolo_status zolo_report_column_status(const zolo_report *report, int64_t column);
ZOLO_API double zolo_report_column_error(const zolo_report *report, int64_t column);

/* ---- Best rational approximations (these and the elliptic functions need only libm) ---- */

#define ZOLO_MAX_DEGREE 10000

/* The best approximation for lo <= |x| <= hi (sgn) or lo <= x <= hi (the roots), by relative
 * error. Type 0 is Zolotarev's R, and type 1 is R' = (1 - max_error^2) / R. */
ZOLO_API zolo_status zolo_rational_from_degree(zolo_rational **rational, zolo_function function,
                                               int type, double lo, double hi, int degree);
/* The same, with the least degree whose max_error is at most tol. */
ZOLO_API zolo_status zolo_rational_from_tolerance(zolo_rational **rational, zolo_function function,
                                                  int type, double lo, double hi, double tol);
/* The same two for x^power, with 0 < |power| < 1. Degree 2 m + 1 has m poles and m zeros. An error
 * below 2e-16 is out of their reach, and they have no continued fraction or Cayley form. */
ZOLO_API zolo_status zolo_rational_pow_from_degree(zolo_rational **rational, double power, int type,
                                                   double lo, double hi, int degree);
ZOLO_API zolo_status zolo_rational_pow_from_tolerance(zolo_rational **rational, double power,
                                                      int type, double lo, double hi, double tol);
ZOLO_API void zolo_rational_destroy(zolo_rational *rational);

ZOLO_API int zolo_rational_degree(const zolo_rational *rational);
ZOLO_API double zolo_rational_max_error(const zolo_rational *rational);
ZOLO_API double zolo_rational_eval(const zolo_rational *rational, double x);

/* Below, degree + 1 entries are enough for every array, and any output may be NULL. The first two
 * forms give g, where sgn x ~ x g(x^2), and a root or power ~ g(x). */

/* g(t) = constant + linear t + sum of residues[j] / (t + shifts[j]), shifts ascending.
 * linear is 0 except for a positive power of type 1 and even degree. */
ZOLO_API zolo_status zolo_rational_partial_fractions(const zolo_rational *rational,
                                                     double *constant, double *linear, int *count,
                                                     double *shifts, double *residues);

/* g(t) = factor * product of (t - zeros[j]) / product of (t - poles[j]). */
ZOLO_API zolo_status zolo_rational_product(const zolo_rational *rational, double *factor,
                                           int *zero_count, double *zeros, int *pole_count,
                                           double *poles);

/* The next two forms give S(s) ~ sgn s, where sqrt x ~ s S(s) and 1/sqrt x ~ S(s) / s at
 * s = sqrt x. */

/* S(s) = b[0] s + 1 / (b[1] s + 1 / (b[2] s + ...)). */
ZOLO_API zolo_status zolo_rational_continued_fraction(const zolo_rational *rational, int *count,
                                                      double *b);

/* S(s) = ((1 - T) / (1 + T))^power, with power 1 or -1 and T the product of
 * (1 - weights[j] s) / (1 + weights[j] s) over degree weights. */
ZOLO_API zolo_status zolo_rational_cayley(const zolo_rational *rational, int *power,
                                          double *weights);

/* The degree + 1 points, from lo to hi, where the error alternates between its extremes. */
ZOLO_API zolo_status zolo_rational_extrema(const zolo_rational *rational, double *points);

/* ---- Elliptic functions ---- */

/* Whether a modulus is k or k' = sqrt(1 - k^2). Give the smaller one to keep every digit. */
typedef enum zolo_modulus { ZOLO_K = 1, ZOLO_K_PRIME = 2 } zolo_modulus;

/* The arithmetic-geometric mean of a, b >= 0. */
ZOLO_API zolo_status zolo_agm(double a, double b, double *mean);

/* The complete integrals K and K' for a modulus in [0, 1]. Any output may be NULL. */
ZOLO_API zolo_status zolo_elliptic_k(zolo_modulus given, double modulus, double *quarter,
                                     double *quarter_prime);

/* Jacobi's sn, cn and dn for k >= 0, or k' in [0, 1]. Any output may be NULL. */
ZOLO_API zolo_status zolo_jacobi(double u, zolo_modulus given, double modulus, double *sn,
                                 double *cn, double *dn);

/* The same at u_re + i u_im. Each output is a pair: the real part, then the imaginary part. */
ZOLO_API zolo_status zolo_jacobi_complex(double u_re, double u_im, zolo_modulus given,
                                         double modulus, double *sn, double *cn, double *dn);

#ifdef __cplusplus
}
#endif

/* ---- Pointer checks ----
 * The macros below shadow the functions of the same name. They refuse a pointer to the wrong one
 * of the four scalar types; any other pointer, such as void *, is trusted. Names that end in an
 * underscore are not part of the interface. */

#ifndef ZOLO_NO_POINTER_CHECKS

#ifdef __cplusplus
extern "C++" {
#include <complex>
#include <type_traits>
template <typename Pointer, typename Scalar> constexpr bool zolo_points_to_() {
    return std::is_same<Pointer, Scalar *>::value || std::is_same<Pointer, const Scalar *>::value;
}
template <typename Pointer> constexpr int zolo_type_of_() {
    return zolo_points_to_<Pointer, float>()                  ? ZOLO_F32
           : zolo_points_to_<Pointer, double>()               ? ZOLO_F64
           : zolo_points_to_<Pointer, std::complex<float>>()  ? ZOLO_C64
           : zolo_points_to_<Pointer, std::complex<double>>() ? ZOLO_C128
                                                              : 0;
}
}
#define ZOLO_TYPE_OF_(p) zolo_type_of_<typename std::decay<decltype(p)>::type>()
#elif defined(__STDC_VERSION__) && __STDC_VERSION__ >= 201112L && !defined(__STDC_NO_COMPLEX__)
/* clang-format off */
#define ZOLO_TYPE_OF_(p) _Generic((p),                                  \
    float *: ZOLO_F32, const float *: ZOLO_F32,                         \
    double *: ZOLO_F64, const double *: ZOLO_F64,                       \
    float _Complex *: ZOLO_C64, const float _Complex *: ZOLO_C64,       \
    double _Complex *: ZOLO_C128, const double _Complex *: ZOLO_C128,   \
    default: 0)
/* clang-format on */
#else
#define ZOLO_TYPE_OF_(p) 0
#endif

static inline zolo_scalar zolo_matching_(zolo_scalar declared, int type) {
    return type == 0 || type == (int)declared ? declared : (zolo_scalar)0;
}

static inline zolo_status zolo_check_(const zolo_op *op, int type) {
    return type == 0 || !op ? ZOLO_OK : zolo_op_check_scalar(op, (zolo_scalar)type);
}

static inline zolo_status zolo_apply_(zolo_status (*apply)(const zolo_op *, void *),
                                      const zolo_op *op, void *v, int type) {
    return zolo_check_(op, type) ? ZOLO_BAD_ARGUMENT : apply(op, v);
}

static inline zolo_status zolo_apply_pow_(const zolo_op *op, double power, void *v, int type) {
    return zolo_check_(op, type) ? ZOLO_BAD_ARGUMENT : zolo_apply_pow(op, power, v);
}

static inline zolo_status zolo_plan_apply_(zolo_plan *plan, int64_t ncols, const void *v,
                                           int64_t ldv, void *y, int64_t ldy, int v_type,
                                           int y_type) {
    if (zolo_check_(zolo_plan_op(plan), v_type) || zolo_check_(zolo_plan_op(plan), y_type))
        return ZOLO_BAD_ARGUMENT;
    return zolo_plan_apply(plan, ncols, v, ldv, y, ldy);
}

static inline zolo_status zolo_plan_solve_shifts_(zolo_plan *plan, int64_t count,
                                                  const double *shifts, const void *v, void *x,
                                                  int64_t ldx, int v_type, int x_type) {
    if (zolo_check_(zolo_plan_op(plan), v_type) || zolo_check_(zolo_plan_op(plan), x_type))
        return ZOLO_BAD_ARGUMENT;
    return zolo_plan_solve_shifts(plan, count, shifts, v, x, ldx);
}

static inline zolo_status zolo_plan_set_deflation_(zolo_plan *plan, int64_t count,
                                                   const double *values, const void *vectors,
                                                   int64_t ld, int type) {
    if (zolo_check_(zolo_plan_op(plan), type))
        return ZOLO_BAD_ARGUMENT;
    return zolo_plan_set_deflation(plan, count, values, vectors, ld);
}

static inline zolo_status zolo_plan_low_modes_(zolo_plan *plan, double *values, void *vectors,
                                               int64_t ld, int type) {
    if (zolo_check_(zolo_plan_op(plan), type))
        return ZOLO_BAD_ARGUMENT;
    return zolo_plan_low_modes(plan, values, vectors, ld);
}

static inline zolo_status zolo_plan_gradient_(zolo_plan *plan, int64_t ncols, const void *u,
                                              int64_t ldu, const void *v, int64_t ldv,
                                              zolo_pairs_fn pairs, void *ctx, int u_type,
                                              int v_type) {
    if (zolo_check_(zolo_plan_op(plan), u_type) || zolo_check_(zolo_plan_op(plan), v_type))
        return ZOLO_BAD_ARGUMENT;
    return zolo_plan_gradient(plan, ncols, u, ldu, v, ldv, pairs, ctx);
}

static inline zolo_status zolo_plan_matrix_(zolo_plan *plan, void *f, int64_t ldf, int type) {
    return zolo_check_(zolo_plan_op(plan), type) ? ZOLO_BAD_ARGUMENT
                                                 : zolo_plan_matrix(plan, f, ldf);
}

static inline zolo_status zolo_plan_stack_(zolo_plan *plan, int64_t count, int64_t stride, void *f,
                                           zolo_status *statuses, double *errors, int type) {
    if (zolo_check_(zolo_plan_op(plan), type))
        return ZOLO_BAD_ARGUMENT;
    return zolo_plan_stack(plan, count, stride, f, statuses, errors);
}

static inline zolo_status zolo_plan_derivative_(zolo_plan *plan, int64_t count, int64_t stride,
                                                const void *e, void *d, zolo_status *statuses,
                                                double *errors, int e_type, int d_type) {
    if (zolo_check_(zolo_plan_op(plan), e_type) || zolo_check_(zolo_plan_op(plan), d_type))
        return ZOLO_BAD_ARGUMENT;
    return zolo_plan_derivative(plan, count, stride, e, d, statuses, errors);
}

static inline zolo_status zolo_plan_entries_(zolo_plan *plan, void *on_h, void *on_s, int h_type,
                                             int s_type) {
    if (zolo_check_(zolo_plan_op(plan), h_type) || zolo_check_(zolo_plan_op(plan), s_type))
        return ZOLO_BAD_ARGUMENT;
    return zolo_plan_entries(plan, on_h, on_s);
}

#define zolo_plan_entries(plan, on_h, on_s)                                                        \
    zolo_plan_entries_(plan, on_h, on_s, ZOLO_TYPE_OF_(on_h), ZOLO_TYPE_OF_(on_s))
#define zolo_plan_matrix(plan, f, ldf) zolo_plan_matrix_(plan, f, ldf, ZOLO_TYPE_OF_(f))
#define zolo_plan_stack(plan, count, stride, f, statuses, errors)                                  \
    zolo_plan_stack_(plan, count, stride, f, statuses, errors, ZOLO_TYPE_OF_(f))
#define zolo_plan_derivative(plan, count, stride, e, d, statuses, errors)                          \
    zolo_plan_derivative_(plan, count, stride, e, d, statuses, errors, ZOLO_TYPE_OF_(e),           \
                          ZOLO_TYPE_OF_(d))
#define zolo_plan_gradient(plan, ncols, u, ldu, v, ldv, pairs, ctx)                                \
    zolo_plan_gradient_(plan, ncols, u, ldu, v, ldv, pairs, ctx, ZOLO_TYPE_OF_(u), ZOLO_TYPE_OF_(v))
#define zolo_plan_low_modes(plan, values, vectors, ld)                                             \
    zolo_plan_low_modes_(plan, values, vectors, ld, ZOLO_TYPE_OF_(vectors))
#define zolo_op_dense(op, scalar, n, a, lda, flags)                                                \
    zolo_op_dense(op, zolo_matching_(scalar, ZOLO_TYPE_OF_(a)), n, a, lda, flags)
#define zolo_op_csr(op, scalar, n, row_starts, columns, values, flags)                             \
    zolo_op_csr(op, zolo_matching_(scalar, ZOLO_TYPE_OF_(values)), n, row_starts, columns, values, \
                flags)
#define zolo_apply_sgn(op, v) zolo_apply_(zolo_apply_sgn, op, v, ZOLO_TYPE_OF_(v))
#define zolo_apply_sqrt(op, v) zolo_apply_(zolo_apply_sqrt, op, v, ZOLO_TYPE_OF_(v))
#define zolo_apply_invsqrt(op, v) zolo_apply_(zolo_apply_invsqrt, op, v, ZOLO_TYPE_OF_(v))
#define zolo_apply_log(op, v) zolo_apply_(zolo_apply_log, op, v, ZOLO_TYPE_OF_(v))
#define zolo_apply_pow(op, power, v) zolo_apply_pow_(op, power, v, ZOLO_TYPE_OF_(v))
#define zolo_plan_apply(plan, ncols, v, ldv, y, ldy)                                               \
    zolo_plan_apply_(plan, ncols, v, ldv, y, ldy, ZOLO_TYPE_OF_(v), ZOLO_TYPE_OF_(y))
#define zolo_plan_solve_shifts(plan, count, shifts, v, x, ldx)                                     \
    zolo_plan_solve_shifts_(plan, count, shifts, v, x, ldx, ZOLO_TYPE_OF_(v), ZOLO_TYPE_OF_(x))
#define zolo_plan_set_deflation(plan, count, values, vectors, ld)                                  \
    zolo_plan_set_deflation_(plan, count, values, vectors, ld, ZOLO_TYPE_OF_(vectors))

#endif

#ifndef ZOLO_NO_SHORT_NAMES
#define apply_sgn zolo_apply_sgn
#define apply_sqrt zolo_apply_sqrt
#define apply_invsqrt zolo_apply_invsqrt
#define apply_pow zolo_apply_pow
#endif

#endif
