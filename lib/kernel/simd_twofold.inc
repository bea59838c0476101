/* Complex arithmetic to twice the precision, from error-free sums and products (Ogita, Rump and
 * Oishi, "Accurate sum and dot product", 2005). */

/* high + low <- high + low + a x. The first product is written so that it cannot be fused. */
INLINE void add_product(double a, double a_low, double x, double x_low, double *high, double *low) {
    const double product = __builtin_fma(a, x, 0), sum = *high + product, part = sum - *high,
                 rest = *low + ((*high - (sum - part)) + (product - part)) +
                        (__builtin_fma(a, x, -product) + (a * x_low + a_low * x));
    *high = sum + rest;
    *low = rest - (*high - sum);
}

INLINE void twofold_loop(int64_t n, const zl_complex a[2], zl_twofold_array x, int64_t stride,
                         zl_twofold_array y) {
    const double re = creal(a[0]), im = cimag(a[0]), re_low = creal(a[1]), im_low = cimag(a[1]),
                 *from = (double *)x.high, *from_low = (double *)x.low;
    double *to = (double *)y.high, *to_low = (double *)y.low;
#pragma omp simd
    for (int64_t i = 0; i < n; i++) {
        const int64_t e = 2 * i * stride;
        double high_re = to[2 * i], low_re = to_low[2 * i], high_im = to[2 * i + 1],
               low_im = to_low[2 * i + 1];
        add_product(-re, -re_low, from[e], from_low[e], &high_re, &low_re);
        add_product(im, im_low, from[e + 1], from_low[e + 1], &high_re, &low_re);
        add_product(-re, -re_low, from[e + 1], from_low[e + 1], &high_im, &low_im);
        add_product(-im, -im_low, from[e], from_low[e], &high_im, &low_im);
        to[2 * i] = high_re;
        to[2 * i + 1] = high_im;
        to_low[2 * i] = low_re;
        to_low[2 * i + 1] = low_im;
    }
}

static void twofold_subtract(int64_t n, const zl_complex a[2], zl_twofold_array x, int64_t stride,
                             zl_twofold_array y) {
    if (stride == 1)
        twofold_loop(n, a, x, 1, y);
    else
        twofold_loop(n, a, x, stride, y);
}
