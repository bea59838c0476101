/* SU(3) gauge fields on a four-dimensional periodic lattice. */
#ifndef GAUGE_H
#define GAUGE_H

#include <complex.h>
#include <stdint.h>

typedef struct {
    double complex e[3][3];
} su3;

/* Sites are numbered with x fastest. Directions 0 to 3 are x, y, z and t. */
typedef struct {
    int size[4];
    int64_t sites;
    su3 (*links)[4];
    int64_t (*ahead)[4], (*behind)[4];
} gauge_field;

/* These two return NULL, or what went wrong. The field needs freeing either way. */

/* Links scattered about the identity; a disorder of 0 gives the free field. */
const char *gauge_generate(gauge_field *u, const int size[4], double disorder);
/* MILC's binary format, in either byte order, with its checksums verified. */
const char *gauge_read_milc(gauge_field *u, const char *path);
void gauge_free(gauge_field *u);

/* The mean of Re tr(U_mu U_nu U_mu* U_nu*) / 3. */
double gauge_plaquette(const gauge_field *u);

su3 su3_random(unsigned short seed[3], double disorder);
su3 su3_product(const su3 *a, const su3 *b);
su3 su3_adjoint(const su3 *a);

#endif
