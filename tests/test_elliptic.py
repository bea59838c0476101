"""The elliptic functions against mpmath."""
import ctypes
import os
from ctypes import byref, c_double

import mpmath as mp
import pytest

library = ctypes.CDLL(os.environ["ZOLO_LIBRARY"])
K, K_PRIME = 1, 2
MODULI = [(K, 0), (K, 1e-20), (K, 1e-5), (K, 0.6), (K, 1 - 1e-12), (K, 1), (K_PRIME, 0),
          (K_PRIME, 1e-30), (K_PRIME, 1e-9), (K_PRIME, 0.3), (K_PRIME, 1)]
ABOVE_ONE = [(K, 1 + 1e-10), (K, 1.7), (K, 300)]


@pytest.fixture(autouse=True)
def precision():
    with mp.workdps(120):
        yield


def parameter(given, modulus):
    return mp.mpf(modulus)**2 if given == K else 1 - mp.mpf(modulus)**2


def assert_close(got, exact, tol=1e-15):
    assert got == exact or abs(got - exact) <= tol * abs(exact)


@pytest.mark.parametrize("a, b", [(1, 2), (3, 3), (0, 5), (1e-300, 1e300), (1e308, 1.7e308)])
def test_agm(a, b):
    mean = c_double()
    assert library.zolo_agm(c_double(a), c_double(b), byref(mean)) == 0
    assert_close(mean.value, mp.agm(a, b), 3e-16)


@pytest.mark.parametrize("given, modulus", MODULI)
def test_complete_integrals(given, modulus):
    quarter, prime = c_double(), c_double()
    assert library.zolo_elliptic_k(given, c_double(modulus), byref(quarter), byref(prime)) == 0
    assert_close(quarter.value, mp.ellipk(parameter(given, modulus)), 3e-16)
    assert_close(prime.value, mp.ellipk(1 - parameter(given, modulus)), 3e-16)


@pytest.mark.parametrize("given, modulus", MODULI + ABOVE_ONE)
def test_real_and_complex_arguments(given, modulus):
    m = parameter(given, modulus)
    # The phase is u k rounded to 64 bits, so a large k costs that many digits near a zero.
    tol = 1e-15 * max(1, modulus)
    for u in 1e-9, 0.4, -1.3, 2.9, 17.0, 60.0:
        values = [c_double() for _ in range(3)]
        assert library.zolo_jacobi(c_double(u), given, c_double(modulus), *map(byref, values)) == 0
        for name, value in zip(("sn", "cn", "dn"), values):
            assert_close(value.value, mp.ellipfun(name, u, m=m), tol)
    for u in 0.3 + 0.2j, -2.1 + 1.1j, 5 - 9j, 0.7j:
        pairs = [(c_double * 2)() for _ in range(3)]
        assert library.zolo_jacobi_complex(c_double(u.real), c_double(u.imag), given,
                                           c_double(modulus), *pairs) == 0
        for name, pair in zip(("sn", "cn", "dn"), pairs):
            assert_close(complex(*pair), mp.ellipfun(name, u, m=m), tol)
