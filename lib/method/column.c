#include "method/column.h"

#include <math.h>

void zl_column_add_error(zl_column *column, zl_cause cause, double error) {
    column->error = fmin(column->error + error, INFINITY); /* a NaN would pass every comparison */
    column->causes[cause] += error;
}

void zl_column_add_noise(zl_column *column, const zl_matrix *m, double error) {
    const double inexact =
        zl_inexactness(m) > 0 ? error * zl_inexactness(m) / zl_product_noise(m) : 0;
    zl_column_add_error(column, ZL_INEXACTNESS, inexact);
    zl_column_add_error(column, ZL_ROUNDING, isfinite(error) ? error - inexact : error);
}

void zl_column_stretch(zl_column *column, double norm_factor, double error_factor) {
    column->norm *= norm_factor;
    column->error *= error_factor;
    for (int cause = 0; cause < ZL_CAUSES; cause++)
        column->causes[cause] *= error_factor;
}

void zl_column_absorb(zl_column *column, double factor, const zl_column *other) {
    column->error += factor * other->error;
    for (int cause = 0; cause < ZL_CAUSES; cause++)
        column->causes[cause] += factor * other->causes[cause];
    column->status = other->status ? other->status : column->status;
}

void zl_column_blame_breakpoint(zl_column *column) {
    column->causes[ZL_BREAKPOINT] += column->causes[ZL_ROUNDING];
    column->causes[ZL_ROUNDING] = 0;
}

zl_cause zl_column_cause(const zl_column *column) {
    zl_cause worst = ZL_ROUNDING;
    for (zl_cause cause = worst; cause < ZL_CAUSES; cause++)
        worst = column->causes[cause] > column->causes[worst] ? cause : worst;
    return worst;
}

bool zl_column_blames_rounding(const zl_column *column) {
    const zl_cause cause = zl_column_cause(column);
    return cause == ZL_ROUNDING || cause == ZL_BREAKPOINT || cause == ZL_SCALING;
}

void zl_column_reopen(zl_column *column) {
    *column = (zl_column){.pending = true,
                          .certified = true,
                          .exponent = column->exponent,
                          .length = column->length,
                          .place = column->place};
}

void zl_column_fail(zl_column *column, zolo_status status, double eigenvalue) {
    column->status = status;
    column->eigenvalue = eigenvalue;
}
