/* One end of the spectrum, from products alone. */
#pragma once

#include "base/observer.h"
#include "operator/matrix.h"

/* The extreme eigenvalue lies between the two, with no spectrum beyond `outer`. */
typedef struct {
    bool is_found;
    double outer, inner;
} zl_edge;

typedef struct {
    zl_matrix *matrix;
    int side;          /* 1 for the least eigenvalue, and -1 for the greatest */
    double resolution; /* the distance between the two that will do */
    int64_t limit;     /* of products */
    zl_observer observer;
    /* Optional. If it returns true, the search falls short with ZL_TOO_SLOW. */
    bool (*gives_way)(const void *owner, double steps, double remaining);
    const void *owner;
} zl_edge_search;

zolo_status zl_find_edge(const zl_edge_search *search, zl_edge *edge);
