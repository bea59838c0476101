/* SU(3) gauge fields on a four-dimensional periodic lattice. */
#ifndef GAUGE_H
#define GAUGE_H

#include <complex.h>
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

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

/* Generating and reading return NULL, or what went wrong. The field needs freeing either way. */

static inline su3 su3_product(const su3 *a, const su3 *b) {
    su3 c = {{{0}}};
    for (int i = 0; i < 3; i++)
        for (int j = 0; j < 3; j++)
            for (int k = 0; k < 3; k++)
                c.e[i][j] += a->e[i][k] * b->e[k][j];
    return c;
}

static inline su3 su3_adjoint(const su3 *a) {
    su3 c;
    for (int i = 0; i < 9; i++)
        c.e[i / 3][i % 3] = conj(a->e[i % 3][i / 3]);
    return c;
}

/* Two noisy rows of the identity, made orthonormal; the third row then fixes the determinant. */
static inline su3 su3_random(unsigned short seed[3], double disorder) {
    su3 u;
    for (int i = 0; i < 2; i++) {
        double complex overlap = 0;
        double norm2 = 0;
        for (int j = 0; j < 3; j++) {
            const double re = 2 * erand48(seed) - 1, im = 2 * erand48(seed) - 1;
            u.e[i][j] = (i == j) + disorder * (re + I * im);
            overlap += i ? conj(u.e[0][j]) * u.e[i][j] : 0;
        }
        for (int j = 0; j < 3; j++) {
            u.e[i][j] -= overlap * u.e[0][j];
            norm2 += creal(u.e[i][j] * conj(u.e[i][j]));
        }
        for (int j = 0; j < 3; j++)
            u.e[i][j] /= sqrt(norm2);
    }
    for (int j = 0; j < 3; j++)
        u.e[2][j] = conj(u.e[0][(j + 1) % 3] * u.e[1][(j + 2) % 3] -
                         u.e[0][(j + 2) % 3] * u.e[1][(j + 1) % 3]);
    return u;
}

static inline const char *gauge_allocate(gauge_field *u, const int size[4]) {
    *u = (gauge_field){.sites = 1};
    for (int mu = 0; mu < 4; mu++) {
        if (size[mu] < 1 || size[mu] > 1024)
            return "each lattice size must be from 1 to 1024";
        u->size[mu] = size[mu];
        u->sites *= size[mu];
    }
    u->links = calloc((size_t)u->sites, sizeof *u->links);
    u->ahead = calloc((size_t)u->sites, sizeof *u->ahead);
    u->behind = calloc((size_t)u->sites, sizeof *u->behind);
    if (!u->links || !u->ahead || !u->behind)
        return "out of memory";
    for (int64_t site = 0; site < u->sites; site++)
        for (int64_t mu = 0, stride = 1; mu < 4; stride *= size[mu++]) {
            const bool wraps = site / stride % size[mu] == size[mu] - 1;
            u->ahead[site][mu] = site + (wraps ? 1 - size[mu] : 1) * stride;
            u->behind[u->ahead[site][mu]][mu] = site;
        }
    return NULL;
}

static inline void gauge_free(gauge_field *u) {
    free(u->links);
    free(u->ahead);
    free(u->behind);
}

/* Links scattered about the identity; a disorder of 0 gives the free field. */
static inline const char *gauge_generate(gauge_field *u, const int size[4], double disorder) {
    unsigned short seed[3] = {3, 14, 15};
    const char *fault = gauge_allocate(u, size);
    for (int64_t link = 0; !fault && link < 4 * u->sites; link++)
        u->links[link / 4][link % 4] = su3_random(seed, disorder);
    return fault;
}

/* The header is 24 words: the magic number, four sizes, a time stamp of 16, the site order, and two
 * checksums. Each link is then 18 floats. */
enum { MAGIC = 20103, HEADER_WORDS = 24, ORDER_WORD = 21, CHECKSUM_WORD = 22, LINK_WORDS = 18 };

static inline bool read_words(FILE *file, bool big_endian, int count, uint32_t *words) {
    for (int i = 0; i < count; i++) {
        unsigned char bytes[4];
        if (fread(bytes, 1, 4, file) != 4)
            return false;
        words[i] = 0;
        for (int b = 0; b < 4; b++)
            words[i] = words[i] << 8 | bytes[big_endian ? b : 3 - b];
    }
    return true;
}

static inline uint32_t rotated(uint32_t word, int64_t bits) {
    return bits ? word << bits | word >> (32 - bits) : word;
}

/* The checksums are the exclusive or of every word, rotated by its index modulo 29 and 31. */
static inline const char *read_links(gauge_field *u, FILE *file, bool big_endian,
                                     const uint32_t *expected) {
    uint32_t sum29 = 0, sum31 = 0, words[LINK_WORDS];
    float values[LINK_WORDS];
    for (int64_t link = 0; link < 4 * u->sites; link++) {
        if (!read_words(file, big_endian, LINK_WORDS, words))
            return "the file is shorter than its lattice";
        memcpy(values, words, sizeof values);
        for (int i = 0; i < LINK_WORDS; i++) {
            sum29 ^= rotated(words[i], (link * LINK_WORDS + i) % 29);
            sum31 ^= rotated(words[i], (link * LINK_WORDS + i) % 31);
            u->links[link / 4][link % 4].e[i / 6][i / 2 % 3] += i % 2 ? I * values[i] : values[i];
        }
    }
    return sum29 == expected[0] && sum31 == expected[1] ? NULL : "the checksums do not match";
}

static inline const char *read_milc(gauge_field *u, FILE *file) {
    uint32_t header[HEADER_WORDS];
    const bool big_endian = ungetc(fgetc(file), file) == 0;
    if (!read_words(file, big_endian, HEADER_WORDS, header) || header[0] != MAGIC)
        return "this is not a MILC gauge file";
    if (header[ORDER_WORD] != 0)
        return "the sites are not in natural order";
    const double bytes =
        4 * (HEADER_WORDS + 4.0 * LINK_WORDS * header[1] * header[2] * header[3] * header[4]);
    if (fseek(file, 0, SEEK_END) != 0 || (double)ftell(file) != bytes ||
        fseek(file, 4L * HEADER_WORDS, SEEK_SET) != 0)
        return "the file's length does not match its lattice";
    const char *fault =
        gauge_allocate(u, (int[]){(int)header[1], (int)header[2], (int)header[3], (int)header[4]});
    return fault ? fault : read_links(u, file, big_endian, header + CHECKSUM_WORD);
}

/* MILC's binary format, in either byte order, with its checksums verified. */
static inline const char *gauge_read_milc(gauge_field *u, const char *path) {
    *u = (gauge_field){0};
    FILE *file = fopen(path, "rb");
    if (!file)
        return "the file cannot be opened";
    const char *fault = read_milc(u, file);
    (void)fclose(file);
    return fault;
}

/* The mean of Re tr(U_mu U_nu U_mu* U_nu*) / 3. */
static inline double gauge_plaquette(const gauge_field *u) {
    double sum = 0;
    for (int64_t site = 0; site < u->sites; site++)
        for (int mu = 0; mu < 4; mu++)
            for (int nu = 0; nu < mu; nu++) {
                const su3 one_way =
                    su3_product(&u->links[site][mu], &u->links[u->ahead[site][mu]][nu]);
                const su3 other_way =
                    su3_product(&u->links[site][nu], &u->links[u->ahead[site][nu]][mu]);
                for (int i = 0; i < 9; i++)
                    sum += creal(one_way.e[i / 3][i % 3] * conj(other_way.e[i / 3][i % 3]));
            }
    return sum / (18 * (double)u->sites);
}

#endif
