/* The order of elimination: approximate minimum degree, or nested dissection where that pays. METIS
 * and CHOLMOD's own dissection would disturb the host's rand(), and METIS its signal handlers too.
 */
#include "sparse/ordering.h"

#include "base/status.h"

#ifdef ZOLO_HAVE_SUITESPARSE

#include <cholmod.h>

#ifdef ZOLO_HAVE_SCOTCH

#include <locale.h>
#include <stdio.h>

#include <scotch.h>

/* Dissection takes 300 ns for each entry of the matrix. On a 3-D mesh it saves half the flops, of
 * two factorisations or more, at 20 Gflop/s. So it pays from this many flops for each entry, which
 * a 2-D mesh does not reach below several million nodes. */
static const double flops_per_entry = 8000;

/* Multilevel bisection down to 200 vertices, and then minimum fill. Scotch's default takes twice as
 * long, for an order that is no better. */
static const char strategy[] = "n{sep=/(vert>200)?m{vert=100,low=h{pass=4},asc=f{bal=0.2}}:;,"
                               "ole=f{cmin=0,cmax=100000,frat=0},ose=s}";

/* Scotch reads its numbers in the thread's locale, which may have a decimal comma. */
static int read_strategy(SCOTCH_Strat *how) {
    const locale_t plain = newlocale(LC_NUMERIC_MASK, "C", (locale_t)0);
    if (!plain)
        return 1;
    const locale_t own = uselocale(plain);
    const int failed = SCOTCH_stratGraphOrder(how, strategy);
    uselocale(own);
    freelocale(plain);
    return failed;
}

/* One thread and a private seed make it repeat. */
static bool run_scotch(SCOTCH_Num n, const SCOTCH_Num *starts, const SCOTCH_Num *neighbours,
                       SCOTCH_Num *order) {
    SCOTCH_Graph graph, bound;
    SCOTCH_Strat how;
    SCOTCH_Context context;
    SCOTCH_graphInit(&graph);
    SCOTCH_graphInit(&bound);
    SCOTCH_stratInit(&how);
    SCOTCH_contextInit(&context);
    bool failed = SCOTCH_contextRandomClone(&context);
    if (!failed)
        SCOTCH_contextRandomSeed(&context, 1);
    failed =
        failed || SCOTCH_contextThreadSpawn(&context, 1, NULL) || read_strategy(&how) ||
        SCOTCH_graphBuild(&graph, 0, n, starts, NULL, NULL, NULL, starts[n], neighbours, NULL) ||
        SCOTCH_contextBindGraph(&context, &graph, &bound) ||
        SCOTCH_graphOrder(&bound, &how, NULL, order, NULL, NULL, NULL);
    SCOTCH_graphExit(&bound);
    SCOTCH_graphExit(&graph);
    SCOTCH_stratExit(&how);
    SCOTCH_contextExit(&context);
    return !failed;
}

static cholmod_factor *dissect(cholmod_sparse *a, cholmod_common *common) {
    enum { PATTERN_WITHOUT_DIAGONAL = -1 };
    cholmod_sparse *graph = cholmod_l_copy(a, 0, PATTERN_WITHOUT_DIAGONAL, common);
    if (!graph)
        return NULL;
    SuiteSparse_long *starts = graph->p, *rows = graph->i;
    const int64_t n = (int64_t)a->ncol;
    const size_t count = (size_t)(2 * n + 1 + starts[n]);
    SCOTCH_Num *narrow =
        count < SCOTCH_NUMMAX ? cholmod_l_malloc(count, sizeof *narrow, common) : NULL;
    for (int64_t e = 0; narrow && e <= n + starts[n]; e++)
        narrow[n + e] = (SCOTCH_Num)(e <= n ? starts[e] : rows[e - n - 1]);
    cholmod_factor *factor = NULL;
    if (narrow && run_scotch((SCOTCH_Num)n, narrow + n, narrow + 2 * n + 1, narrow)) {
        for (int64_t i = 0; i < n; i++)
            starts[i] = narrow[i];
        common->method[0].ordering = CHOLMOD_GIVEN;
        factor = cholmod_l_analyze_p(a, starts, NULL, 0, common);
        common->method[0].ordering = CHOLMOD_AMD;
    }
    cholmod_l_free(count, sizeof *narrow, narrow, common);
    cholmod_l_free_sparse(&graph, common);
    return factor;
}

#endif

static cholmod_factor *analyse(cholmod_sparse *a, cholmod_common *common) {
    cholmod_factor *factor = cholmod_l_analyze(a, common);
#ifdef ZOLO_HAVE_SCOTCH
    const double flops = common->fl, entries = common->lnz;
    /* Builds of Scotch with integers of different widths share one soname. */
    if (!factor || flops < flops_per_entry * 2 * common->anz ||
        SCOTCH_numSizeof() != sizeof(SCOTCH_Num))
        return factor;
    cholmod_factor *dissected = dissect(a, common);
    if (dissected && common->fl < flops) {
        cholmod_l_free_factor(&factor, common);
        return dissected;
    }
    cholmod_l_free_factor(&dissected, common);
    common->fl = flops;
    common->lnz = entries;
    common->status = CHOLMOD_OK;
#endif
    return factor;
}

zolo_status zl_analyse_pattern(const zl_pattern *pattern, zl_heap *heap, zl_symbolic_fn take,
                               void *owner) {
    cholmod_common common;
    cholmod_l_start(&common);
    common.print = 0;
    common.supernodal = CHOLMOD_SUPERNODAL;
    common.nmethods = 1;
    /* Our kernels need less width than BLAS, so supernodes take fewer zeros than by default. That
     * saves a fifth of a 2-D mesh's factor. */
    common.nrelax[1] = 8;
    common.nrelax[2] = 32;
    common.zrelax[0] = 0.6;
    common.method[0].ordering = CHOLMOD_AMD;
    cholmod_sparse a = {.nrow = (size_t)pattern->n,
                        .ncol = (size_t)pattern->n,
                        .nzmax = (size_t)pattern->starts[pattern->n],
                        .p = pattern->starts,
                        .i = pattern->rows,
                        .stype = -1,
                        .itype = CHOLMOD_LONG,
                        .xtype = CHOLMOD_PATTERN,
                        .dtype = CHOLMOD_DOUBLE,
                        .sorted = 1,
                        .packed = 1};
    cholmod_factor *l = analyse(&a, &common);
    cholmod_l_free_work(&common);
    zl_heap_count_passing(heap, (double)common.memory_usage);
    const zolo_status status =
        l ? take(owner, &(zl_symbolic){(int64_t)l->nsuper, l->Perm, l->super, l->pi, l->s})
          : ZL_FAIL(ZOLO_NO_MEMORY, "out of memory: SuiteSparse could not analyse the matrix");
    cholmod_l_free_factor(&l, &common);
    cholmod_l_finish(&common);
    return status;
}

bool zl_has_sparse_analysis(void) { return true; }

#else

zolo_status zl_analyse_pattern(const zl_pattern *pattern, zl_heap *heap, zl_symbolic_fn take,
                               void *owner) {
    (void)pattern;
    (void)heap;
    (void)take;
    (void)owner;
    return ZL_FAIL(ZOLO_UNSUPPORTED, "this build has no SuiteSparse");
}

bool zl_has_sparse_analysis(void) { return false; }

#endif
