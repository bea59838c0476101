// The header as C++17, with std::complex.
#include <zolo.h>

#include <cstdio>
#include <vector>

template <typename T> static bool takes(zolo_scalar scalar, T phase) {
    // The eigenvalues are 2 and -2, so sgn(H) = H / 2.
    const std::vector<T> a = {T(0), T(2) * phase, T(0), T(0)};
    std::vector<T> v = {T(1), T(0)}, y(2);
    std::complex<long double> *untyped = nullptr;
    zolo_op *h = nullptr;
    zolo_plan *plan = nullptr;
    const bool ok =
        zolo_op_dense(&h, scalar, 2, a.data(), 2, ZOLO_COL_MAJOR | ZOLO_LOWER) == ZOLO_OK &&
        apply_sgn(h, v.data()) == ZOLO_OK && std::abs(v[1] - phase) < 1e-4 &&
        zolo_plan_create(&plan, h, ZOLO_SGN) == ZOLO_OK &&
        zolo_plan_apply(plan, 1, v.data(), 2, y.data(), 2) == ZOLO_OK &&
        std::abs(y[0] - T(1)) < 1e-4 && zolo_plan_apply(plan, 0, nullptr, 2, untyped, 2) == ZOLO_OK;
    std::complex<float> single[2];
    double real[2] = {};
    const bool refused =
        (scalar == ZOLO_C64 ? apply_sqrt(h, real) : apply_sqrt(h, single)) == ZOLO_BAD_ARGUMENT;
    zolo_plan_destroy(plan);
    zolo_op_destroy(h);
    if (!ok || !refused)
        std::printf("scalar type %d: %s\n", scalar, zolo_last_message());
    return ok && refused;
}

int main() {
    return !(takes<float>(ZOLO_F32, -1) && takes<double>(ZOLO_F64, 1) &&
             takes<std::complex<float>>(ZOLO_C64, {0, 1}) &&
             takes<std::complex<double>>(ZOLO_C128, {0.6, -0.8}));
}
