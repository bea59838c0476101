#include "sweep.h"

#include <float.h>

typedef enum { MIXED, LOPSIDED, MIRRORED, DEFINITE, SIGN_PATTERNS } signs;

static double epsilon(const sweep_case *c) {
    return is_single(c->scalar) ? FLT_EPSILON : DBL_EPSILON;
}

static double magnitude(const sweep_case *c, int64_t i, const double *centres) {
    const double share = c->n > 1 ? (double)i / (double)(c->n - 1) : 1, lo = 1 / c->kappa;
    switch (c->shape) {
    case EVEN:
        return lo + share * (1 - lo);
    case CLUSTERS:
        return centres[i * 4 / c->n] * (1 + centres[4] * uniform());
    case LOW_OUTLIERS:
        return i < 3 ? fmin(lo * (double)(1 + i * i), 1) : fmax(lo, 0.1 + 0.9 * share);
    case HIGH_OUTLIERS:
        return i + 2 >= c->n ? fmax(share, lo) : fmin(lo * (1 + 9 * share), 1);
    default:
        return pow(lo, 1 - share);
    }
}

static fixture *make_matrix(sweep_case *c) {
    double *spectrum = zeros((size_t)c->n, sizeof(double)), centres[5] = {1 / c->kappa, 0, 0, 1};
    centres[1] = log_uniform(1 / c->kappa, 1);
    centres[2] = log_uniform(centres[1], 1);
    centres[4] = log_uniform(1e-14, 1e-2);
    const signs pattern = c->function == ZOLO_SGN ? (signs)below(SIGN_PATTERNS) : DEFINITE;
    c->least = INFINITY;
    for (int64_t i = 0; i < c->n; i++) {
        spectrum[i] = c->scale * magnitude(c, i, centres);
        if (pattern == MIRRORED && i % 2)
            spectrum[i] = -spectrum[i - 1];
        else if ((pattern == MIXED && below(2)) ||
                 (pattern == LOPSIDED && (i == 1 || below(20) == 0)))
            spectrum[i] = -spectrum[i];
        if (c->shape == SEMIDEFINITE && c->function == ZOLO_SQRT && i < c->n / 3)
            spectrum[i] = 0;
        c->least = fmin(c->least, fabs(spectrum[i]));
    }
    const int layers[] = {0, 1, 3, FULLY_MIXED};
    fixture *f = with_spectrum(c->scalar, c->n, spectrum, layers[below(4)]);
    free(spectrum);
    return f;
}

static sweep_case draw_basics(void) {
    sweep_case c = {0};
    c.scalar = (zolo_scalar)(1 + below(4));
    c.function = (zolo_function)(1 + below(3));
    c.method = below(3) ? (zolo_method)below(4) : ZOLO_METHOD_CG;
    c.kind = (kind)below(KINDS);
    c.shape = (shape)below(SHAPES);
    c.n = (int64_t)log_uniform(1, below(20) ? 80 : 300);
    const bool single = is_single(c.scalar);
    c.kappa = below(20) ? log_uniform(1, single ? 1e5 : 1e12) : 1;
    c.scale = below(2) ? 1 : single ? log_uniform(1e-20, 1e20) : log_uniform(1e-200, 1e200);
    c.tol = below(3) ? log_uniform(single ? 1e-7 : 1e-15, 1e-2) : default_tolerance(c.scalar);
    return c;
}

/* Bounds that are right, or wrong at either end; or a limit that cuts CG short. */
static void set_options(sweep_case *c) {
    const int option = below(12);
    if (option < 3 && c->least > 0) {
        c->hi = c->scale * (option == 1 ? log_uniform(1e-3, 1) : 1.02);
        c->lo = fmin(c->hi, c->least * (option == 2 ? log_uniform(1, 1e6) : 1));
    }
    if (option == 3)
        c->limit = 1 + below(100);
    if (option == 4 && !c->metric && c->method == ZOLO_METHOD_CG && c->kind == CALLBACK)
        c->budget = 400000 + (c->family == LARGE ? 8 * c->n * (int64_t)size_of(c->scalar) : 0);
}

/* Only sqrt, or a cutoff, can take a singular matrix. */
static bool may_be_singular(const sweep_case *c) {
    return c->function == ZOLO_SQRT || c->twist == CUTOFF;
}

static fixture *make_computed(sweep_case *c) {
    c->n = 2 + (int64_t)log_uniform(2, 48);
    const bool singular = may_be_singular(c) && below(2);
    const double jitter = singular ? 0 : (double)c->n / c->kappa;
    if (c->family == GRAPH)
        return graph_laplacian(c->scalar, c->n, 1 + below(3), jitter);
    if (singular && below(2))
        return is_single(c->scalar) || below(2)
                   ? gram_matrix(c->scalar, c->n, 1 + below((int)c->n))
                   : posterior(c->scalar, c->n, log_uniform(0.1, 2), log_uniform(1e-4, 1));
    return kernel_matrix(c->scalar, c->n, below(2), log_uniform(0.1, 3), jitter);
}

/* Dense and beyond the cache, where CG fills its block, and both CG and the direct method use
 * single precision. Half of the spectra decay like a kernel's. */
static fixture *make_beyond_cache(sweep_case *c) {
    enum { N = 2048 };
    double spectrum[N];
    const bool decays = below(2);
    const double lo = decays ? log_uniform(1e-6, 1e-2)
                             : log_uniform(c->method == ZOLO_METHOD_DIRECT ? 1e-7 : 0.03, 0.3),
                 power = 1 + 3 * uniform();
    for (int i = 0; i < N; i++)
        spectrum[i] = (lo + (decays ? pow(N - i, -power) : (double)i / N)) *
                      (c->function == ZOLO_SGN && below(decays ? 50 : 2) == 0 ? -1 : 1);
    c->n = N;
    c->scalar = ZOLO_F64;
    c->kind = DENSE;
    c->method = c->method == ZOLO_METHOD_DIRECT ? c->method : ZOLO_METHOD_CG;
    c->twist = c->twist == CUTOFF ? PLAIN : c->twist;
    return walsh_mixed(N, spectrum);
}

/* Factorisations that fill in are left to the smaller ones. */
static fixture *make_large(sweep_case *c) {
    if (below(100) == 0)
        return make_beyond_cache(c);
    const int which = below(3);
    const double lo = 1 / c->kappa, sign = c->function == ZOLO_SGN ? -1 : 1;
    c->n = (int64_t)log_uniform(20, which == 0  ? (below(20) ? 150 : 1000)
                                    : below(50) ? 3000
                                                : 1.1e6);
    c->method = c->n > 200 && (which != 1 || c->kind == CALLBACK || c->method == ZOLO_METHOD_EIG)
                    ? ZOLO_METHOD_CG
                    : c->method;
#ifndef ZOLO_HAVE_SUITESPARSE
    c->method = c->n > 200 ? ZOLO_METHOD_CG : c->method;
#endif
    if (which == 0)
        return equal_correlations(c->scalar, c->n, 1 - sign * fmin(lo * (double)c->n, uniform()),
                                  c->kind, c->variant = below(VARIANTS));
    if (which == 1) {
        const double weight = uniform() + 0.1, spread = weight * sqrt((double)c->n - 1);
        return star_graph(c->scalar, c->n, -weight, spread * (sign > 0 ? 1 + 2 * lo : lo * 0.9),
                          c->kind);
    }
    const int dimensions = (int)log2((double)c->n);
    c->n = (int64_t)1 << dimensions;
    return hypercube(c->scalar, dimensions,
                     fmin(2 * dimensions * lo, 1.5) - (sign < 0) * 2 * below(dimensions), c->kind);
}

static void add_asymmetry(sweep_case *c) {
    const fixture *f = c->f;
    double largest = 0;
    for (int64_t e = 0; e < f->n * f->n; e++)
        largest = fmax(largest, (double)cabsl(get(f->scalar, f->a, e)));
    const double size = largest * log_uniform(epsilon(c), 1e-4) / sqrt((double)f->n);
    c->must_warn = 4 * size * sqrt((double)f->n) > sqrt(epsilon(c)) * largest;
    for (int64_t j = 0; j < f->n; j++)
        for (int64_t i = 0; i < j; i++) {
            const double change = size * gaussian();
            put(f->scalar, f->a, i + j * f->n, get(f->scalar, f->a, i + j * f->n) + change);
            put(f->scalar, f->a, j + i * f->n, get(f->scalar, f->a, j + i * f->n) - change);
        }
}

static void measure_spectrum(sweep_case *c) {
    c->least = c->lowest = INFINITY;
    c->highest = -INFINITY;
    c->scale = 0;
    for (int64_t i = 0; i < c->n; i++)
        c->scale = fmax(c->scale, fabs(c->f->spectrum[i]));
    for (int64_t i = 0; i < c->n; i++) {
        /* The oracle finds a zero eigenvalue to this, which a small power would make much of. */
        if (c->f->sharp && fabs(c->f->spectrum[i]) < 1e-27 * c->scale)
            c->f->sharp[i] = c->f->spectrum[i] = 0;
        c->least = fmin(c->least, fabs(c->f->spectrum[i]));
        c->lowest = fmin(c->lowest, c->f->spectrum[i]);
        c->highest = fmax(c->highest, c->f->spectrum[i]);
        c->is_indefinite |= c->f->spectrum[i] < 0;
    }
}

/* Anywhere in the spectrum, or within rounding of an eigenvalue. */
static void set_cutoff(sweep_case *c) {
    const double lowest = c->family >= MIXED_UNITS ? c->least / c->scale / 10
                          : is_single(c->scalar)   ? 1e-5
                                                   : 1e-11;
    c->cutoff = below(20)
                    ? c->scale * log_uniform(fmin(fmax(c->least / c->scale / 10, lowest), 0.1), 0.9)
                    : fmax(fabs(c->f->spectrum[below((int)c->n)]), c->scale * lowest) *
                          (1 + epsilon(c) / 16);
}

/* Some of the lowest modes or any others, skewed and inexact or not. A mode that the plan may take
 * for a zero mode is left out, unless it is one. */
static void set_deflation(sweep_case *c) {
    fixture *f = c->f;
    const int64_t count = 1 + below((int)fmin((double)c->n, 4)),
                  first = below(3) ? 0 : below((int)(c->n - count + 1));
    const double noise = below(2) ? 0 : log_uniform(epsilon(c), 1e-3) / sqrt((double)c->n);
    const double kept = below(2) ? 1 : log_uniform(pow(epsilon(c), 0.2), 1);
    for (int64_t j = first; j < first + count; j++)
        if (fabs(f->spectrum[j]) < fmax(1000, (double)c->n) * epsilon(c) * c->scale)
            return;
    c->modes = zeros((size_t)(c->n * count), size_of(c->scalar));
    for (int64_t j = 0; j < count; j++) {
        void *mode = eigenvector(f, first + j);
        for (int64_t i = 0; i < c->n; i++) {
            const wide entry = get(c->scalar, mode, i) + noise * gaussian();
            put(c->scalar, c->modes, i + j * c->n,
                j && kept < 1 ? get(c->scalar, c->modes, i) + kept * entry : entry);
        }
        free(mode);
    }
    c->mode_count = count;
}

/* Noise that hid the least eigenvalue would make H singular. */
static void set_inexact(sweep_case *c) {
    const double most = c->function == ZOLO_SQRT ? 3e-4 : fmin(3e-4, c->least / c->scale / 30);
    c->kind = CALLBACK;
    c->product =
        (inexact){c->f, (flaw)below(FLAWS), log_uniform(fmin(epsilon(c), most), most), c->scale};
    if (c->product.flaw == SINGLE_PRODUCT && most < FLT_EPSILON)
        c->product.flaw = RANDOM_NOISE;
}

/* Often one of rational HMC's, and sometimes at or next to an end of the range. */
static double draw_power(void) {
    const double ends[] = {1, 0, log_uniform(1e-9, 0.01), 1 - log_uniform(1e-9, 0.01)};
    return below(8) == 0 ? ends[below(4)] : below(2) ? 1.0 / (3 + below(6)) : uniform();
}

/* Rounding in the metric must leave the least eigenvalue its sign. */
static fixture *make_pencil(sweep_case *c) {
    const double room = 1e-4 / epsilon(c);
    c->n = (int64_t)log_uniform(1, 24);
    c->kappa = fmin(c->kappa, room / 30);
    c->shape = c->shape == SEMIDEFINITE ? GEOMETRIC : c->shape;
    c->scale = below(2) ? 1 : log_uniform(1e-8, 1e8);
    fixture *f = make_matrix(c);
    c->metric = metric(c->scalar, c->n, (metric_shape)below(METRICS),
                       below(2) ? 3 : log_uniform(1, is_single(c->scalar) ? 1e3 : 1e8),
                       log_uniform(1, fmin(room / c->kappa, 1e8)));
    move_into_metric(f, c->metric);
    return f;
}

/* Well conditioned once it is scaled; for sgn it may be indefinite. */
static fixture *make_mixed_units(sweep_case *c) {
    const double room = is_single(c->scalar) ? 1e3 : 1e6;
    c->n = (int64_t)log_uniform(2, 24);
    c->kappa = log_uniform(1, room);
    c->shape = c->shape == SEMIDEFINITE ? GEOMETRIC : c->shape;
    c->scale = 1;
    fixture *h = below(2) ? make_matrix(c)
                          : kernel_matrix(c->scalar, c->n, below(2), log_uniform(0.1, 1),
                                          (double)c->n / c->kappa);
    mix_units(h, 15 * uniform(), below(2) ? 0 : 2 + below(3));
    if (below(4) == 0)
        c->metric = metric(c->scalar, c->n, (metric_shape)below(METRICS), log_uniform(1, 1e6),
                           log_uniform(1, 1e3));
    return h;
}

/* The mesh's stiffness matrix stays definite when it is rounded. */
static fixture *make_elements(sweep_case *c) {
    const int64_t ny = below(2) ? 1 : 2 + below(3), nx = 3 + below(ny > 1 ? 4 : 20);
    const double finest =
        c->family == PENALTY ? 1 : log_uniform(is_single(c->scalar) ? 1e-3 : 1e-8, 1);
    fixture *mass, *h = elements(c->scalar, nx, ny, finest, &mass);
    c->n = h->n;
    if (c->family == PENALTY)
        add_penalty(h, log_uniform(1e4, 1e30));
    if (below(3))
        c->metric = mass;
    else
        destroy(mass);
    return h;
}

/* A density matrix, or a power of the overlap. */
static fixture *make_basis_set(sweep_case *c) {
    fixture *overlap, *h = gaussian_basis(
                          c->scalar, c->n = 4 + below(20),
                          is_single(c->scalar) ? log_uniform(3, 6) : log_uniform(1.5, 5), &overlap);
    if (c->function == ZOLO_SGN) {
        c->metric = overlap;
        return h;
    }
    destroy(h);
    return overlap;
}

static fixture *make_family(sweep_case *c) {
    fixture *(*const makers[FAMILIES])(sweep_case *) = {
        make_matrix,      make_computed, make_computed, make_large,    make_pencil,
        make_mixed_units, make_elements, make_elements, make_basis_set};
    fixture *f = makers[c->family](c);
    if (c->family < PENCIL)
        return f;
    c->pairs = solve_pencil(f, c->metric);
    for (int64_t i = 0; i < c->n; i++)
        f->spectrum[i] = (double)c->pairs.values[i];
    return f;
}

/* A mode that the rounding of H's entries could have moved off 0 is mapped to 0. */
static void set_low_modes(sweep_case *c) {
    bool is_clear = c->n <= 3000;
    for (int64_t i = 0; i < c->n && (c->family < MIXED_UNITS || c->kind == CALLBACK); i++)
        is_clear &=
            (c->function == ZOLO_SGN ? fabs(c->f->spectrum[i]) : c->f->spectrum[i]) >
            (c->kind != CALLBACK && is_single(c->scalar) ? 4 : 1000) * epsilon(c) * c->scale;
    const int64_t count = 1 + below((int)fmin((double)c->n, 6));
    c->low_modes = is_clear ? count : 0;
    c->has_sum = !c->metric && c->kind == CALLBACK && c->method == ZOLO_METHOD_CG &&
                 c->scale < 1e4 * c->least;
}

void draw_case(sweep_case *c, int number) {
    const family families[] = {CONSTRUCTED, CONSTRUCTED, CONSTRUCTED, CONSTRUCTED,
                               COVARIANCE,  COVARIANCE,  GRAPH,       LARGE};
    const twist twists[] = {PLAIN,  PLAIN,    PLAIN,    PLAIN,   CUTOFF,
                            CUTOFF, DEFLATED, DEFLATED, INEXACT, ASYMMETRIC};
    seed((uint64_t)number + (UINT64_C(1) << 40));
    family chosen = families[below(8)];
    twist twisted = twists[below(chosen == LARGE ? 8 : 10)];
    const int64_t columns = below(8) ? 1 : 2 + below(4);
    const double size = below(2) ? draw_power() : 0.5;
    if (below(8) == 0) {
        chosen = PENCIL;
        twisted = twisted == CUTOFF ? CUTOFF : twisted == DEFLATED ? OWN_MODES : PLAIN;
    } else if (twisted == DEFLATED && below(3) == 0) {
        twisted = OWN_MODES;
    }
    if (below(5) == 0) {
        chosen = below(2) ? MIXED_UNITS : (family)(PENALTY + below(3));
        twisted = twisted == CUTOFF || twisted == OWN_MODES ? twisted : PLAIN;
    }
    const int factors = below(2) ? 0 : 1 + below(4);
    seed((uint64_t)number);
    *c = draw_basics();
    c->factors = factors;
    if (chosen >= MIXED_UNITS && below(2))
        c->method = ZOLO_METHOD_AUTO;
    c->power = c->function == ZOLO_SQRT ? (size > 0 ? size : 1) : -size;
    /* The result has to stay in range. */
    if (number % 16 == 0 && c->function != ZOLO_SGN) {
        c->power = copysign(
            fmin(ceil(8 * uniform() * uniform()) + (c->power == 0 ? 1 : fabs(c->power)), 8),
            c->power);
        c->scale = 1;
    }
    if (number % 16 > 10 && c->function != ZOLO_SQRT)
        c->formula = c->function == ZOLO_INVSQRT ? LOG : (formula)(EXP + below(2));
    twisted = twisted == CUTOFF && c->formula >= EXP ? PLAIN : twisted;
    c->family = chosen;
    c->twist = twisted;
    c->columns = columns;
    c->f = make_family(c);
    if (twisted == ASYMMETRIC) {
        c->kind = c->kind == CALLBACK ? DENSE : c->kind;
        add_asymmetry(c);
    }
    if (chosen == CONSTRUCTED)
        sharpen(c->f);
    else if (chosen < LARGE)
        solve_stored(c->f);
    measure_spectrum(c);
    if (c->formula >= EXP)
        c->power = draw_parameter(c->formula, c->lowest, c->highest);
    /* Where the triangles may differ, H is only defined if both are stored. */
    const int variant = below(VARIANTS), both = variant - variant % 3 + 2;
    if (chosen != LARGE)
        c->variant = chosen == CONSTRUCTED && twisted != ASYMMETRIC ? variant : both;
    if (c->metric) {
        c->metric_variant = below(VARIANTS);
        c->metric_kind = (kind)below(2);
    }
    if (twisted == INEXACT)
        set_inexact(c);
    /* A dear product makes CG keep its basis wherever the spectrum decays. */
    if (c->kind == CALLBACK && below(3) == 0)
        c->cost = 1e-3;
    if (c->twist == CUTOFF)
        set_cutoff(c);
    else if (twisted == DEFLATED)
        set_deflation(c);
    else if (twisted == OWN_MODES)
        set_low_modes(c);
    else
        set_options(c);
}

void free_case(sweep_case *c) {
    free_eigensystem(&c->pairs);
    if (c->metric)
        destroy(c->metric);
    destroy(c->f);
    free(c->modes);
    for (int b = 0; b < BLOCKS; b++) {
        free(c->blocks[b].vectors);
        free(c->blocks[b].answers);
    }
}
