/* Selected inversion: the entries of Z = (L D U)^-1 on the factor's own pattern, in its place.
 *
 * Z L = U^-1 D^-1 is upper triangular, so Z_ij = [i = j] / d_j - the sum over k > j of Z_ik L_kj
 * for i >= j (Takahashi, Fagan and Chin, 1973). Where column j of L has entries in rows i and k,
 * the pattern holds (i, k) too, so the recurrence needs no other entry of Z. */
#pragma once

#include "sparse/elimination.h"

/* A supernode's rows and columns of Z, as a dense matrix for each side. */
double zl_inversion_bytes(const zl_factor *factor);
/* From a finished factor that is not twofold. Like zl_factor_advance, it pauses and says whether it
 * has finished. */
bool zl_inversion_advance(zl_factor *factor, void *fronts, int threads);

/* Adds the Hermitian part of weight Z to `sums`, which have the structure's pattern and type, and
 * gives Z's diagonal. */
void zl_inversion_add(const zl_factor *factor, zl_complex weight, void *sums, zl_complex *diagonal);
