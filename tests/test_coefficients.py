"""zolo coeffs against mpmath, which builds each form from the product of the zeros and poles."""
import json
import xml.etree.ElementTree as ElementTree

import mpmath as mp
import numpy as np
import pytest

mp.mp.dps = 400


def coefficients(program, function, lo, hi, *options):
    done = program("coeffs", function, "--range", f"{lo!r},{hi!r}", "--json", *options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


class Oracle:
    """Zolotarev's R on [k, 1], or R', as s factor prod(t + zeros) / prod(t + poles) at t = s^2."""

    def __init__(self, k, n, prime):
        with mp.workdps(80):
            m = 1 - k * k
            step = mp.ellipk(m) / n
            sn = [mp.ellipfun("sn", j * step, m=m) for j in range(n + 1)]
            self.extrema = [k / mp.sqrt(1 - m * s * s) for s in sn]
            nodes = [0] + [k * k * s * s / (1 - s * s) for s in sn[1:n]]
        self.zeros, self.poles = (nodes[1::2], nodes[::2]) if prime else (nodes[2::2], nodes[1::2])
        self.factor = 1
        first, second = self(self.extrema[0]), self(self.extrema[1])
        self.factor, self.delta = 2 / (first + second), abs(first - second) / (first + second)
        self.residues = [self.factor * mp.fprod(z - p for z in self.zeros)
                         / mp.fprod(q - p for q in self.poles if q != p) for p in self.poles]
        self.constant = self.factor if len(self.zeros) == len(self.poles) else 0

    def __call__(self, s):
        return (s * self.factor * mp.fprod(s * s + z for z in self.zeros)
                / mp.fprod(s * s + p for p in self.poles))

    def continued_fraction(self):
        """Euclid's algorithm on the numerator and denominator."""
        def polynomial(roots, leading):
            terms = [leading]
            for root in roots:
                terms = [a + root * b for a, b in zip(terms + [0], [0] + terms)]
            return terms

        top, bottom = polynomial(self.zeros, self.factor), polynomial(self.poles, 1)
        b = []
        if not self.constant:
            b, top, bottom = [0], bottom, top
        while bottom and top and bottom[0] != 0 and len(b) <= len(self.extrema):
            b.append(top[0] / bottom[0])
            rest = [x - b[-1] * y for x, y in zip(top[1:], bottom[1:] + [0])]
            top, bottom = bottom, rest
        return b


def assert_close(got, expected, tol=1e-13):
    assert len(got) == len(expected)
    assert all(abs(g - e) <= tol * abs(e) for g, e in zip(got, expected))


@pytest.mark.parametrize("kind", [0, 1])
@pytest.mark.parametrize("eps, n", [(0.5, 1), (0.5, 2), (1 - 1e-9, 4), (0.999, 5), (1e-2, 24),
                                    (1e-15, 3), (1e-6, 41), (1e-8, 100), (1e-15, 200)])
def test_every_form_to_the_last_digits(program, eps, n, kind):
    c = coefficients(program, "sgn", eps, 1.0, "--degree", n, "--type", kind)
    exact = Oracle(mp.mpf(eps), n, kind)
    assert_close([c["max_error"], c["constant"], c["product"]["factor"]],
                 [exact.delta, exact.constant, exact.factor])
    assert_close(c["shifts"] + c["residues"], exact.poles + exact.residues)
    assert_close(c["product"]["zeros"] + c["product"]["poles"], [-x for x in exact.zeros + exact.poles])
    assert_close(c["extrema"], exact.extrema)
    b = c["continued_fraction"]["b"]
    assert_close(b, exact.continued_fraction()[:len(b)])
    assert len(b) == n + (b[0] == 0)
    for weight in c["cayley"]["weights"]:  # S - 1 changes sign within 1e-13 of 1 / weight
        sides = [exact((1 + mp.mpf(side)) / weight) - 1 for side in (-1e-13, 1e-13)]
        assert sides[0] * sides[1] < 0


@pytest.mark.parametrize("kind", [0, 1])
@pytest.mark.parametrize("n", [7, 8])
@pytest.mark.parametrize("function, power", [("sqrt", 0.5), ("invsqrt", -0.5)])
def test_the_roots_equioscillate_by_the_documented_formula(program, function, power, n, kind):
    c = coefficients(program, function, 0.003, 70.0, "--degree", n, "--type", kind)
    assert_close([c["max_error"]], [Oracle(mp.sqrt(mp.mpf(0.003) / 70), n, 0).delta])
    x = np.array(c["extrema"])
    g = c["constant"] + c["linear"] * x + sum(r / (x + s) for s, r in zip(c["shifts"], c["residues"]))
    error = g / x**power - 1
    assert np.allclose(error, error[0] * (-1.0)**np.arange(n + 1), rtol=1e-9, atol=0)
    assert abs(error[0]) == pytest.approx(c["max_error"], rel=1e-9)
    assert kind == 1 or c["linear"] == 0


def test_extreme_ranges_and_degrees_stay_finite(program):
    c = coefficients(program, "sgn", 1e-150, 1e-140, "--degree", 10000)
    assert len(c["shifts"]) == 5000 and 0 < min(c["shifts"] + c["residues"]) and c["shifts"][-1] < 1
    assert coefficients(program, "invsqrt", 4.0, 4.0, "--tol", 1e-15)["constant"] == 0.5


def test_the_table_and_the_plot(program):
    done = program("coeffs", "sgn", "--range", "0.01,1", "--degree", 6, "--plot", "error.svg")
    rows = [[float(word) for word in line.split()] for line in done.stdout.splitlines()[-3:]]
    exact = Oracle(mp.mpf(0.01), 6, 0)
    assert_close([row[1] for row in rows] + [row[2] for row in rows], exact.poles + exact.residues)
    paths = [e.get("d") for e in ElementTree.parse(program.folder / "error.svg").iter() if e.get("d")]
    heights = [float(dot.split()[1][:-2]) for dot in paths[-1].split("M")[1:]]
    assert len(heights) == 7 and len(set(heights[::2])) == len(set(heights[1::2])) == 1
    assert heights[0] > heights[1]


@pytest.mark.parametrize("options, words", [
    ("sgn --range 0,1 --degree 4", "0 < lo <= hi"), ("sgn --range 1,nan --degree 4", "finite"),
    ("sgn --range 1,2 --degree 0", "from 1 to 10000"), ("sgn --range 1,2 --tol -1", "positive"),
    ("sgn --range 1,2", "one of"), ("sgn --range 1,2 --degree 4 --tol 1", "one of"),
    ("cos --range 1,2 --degree 4", "function"), ("sgn --range 1,2 --degree 4 --type 2", "--type"),
    ("pow --range 1,2 --degree 4", "--power"), ("sgn --range 1,2 --degree 4 --power 0.3", "--power"),
    ("pow --range 1,2 --degree 4 --power 1", "0 < |p| < 1"),
    ("pow --range 1,2 --degree 4 --power 1/0", "fraction"),
    ("pow --range 1,2 --degree 40 --power 0.3", "arithmetic"),
    ("pow --range 1,2 --tol 1e-30 --power 0.3", "arithmetic"),
    ("sgn --range 1e-200,1 --degree 400", "rescale")])
def test_bad_requests(program, options, words):
    done = program("coeffs", *options.split())
    assert done.returncode == 2 and words in done.stderr and not done.stdout


def power_coefficients(program, power, lo, hi, *options):
    return coefficients(program, "pow", lo, hi, "--power", power, *options)


@pytest.mark.parametrize("power", [-0.98, -0.75, -0.25, -0.02, 0.01, 0.125, 0.6, 0.95])
@pytest.mark.parametrize("ratio, n, kind", [(1.5, 1, 0), (3, 2, 1), (10, 5, 0), (1e3, 16, 0),
                                            (1e3, 9, 1), (1e8, 6, 0), (1e12, 71, 0)])
def test_powers_equioscillate_in_high_precision(program, power, ratio, n, kind):
    """By de la Vallee Poussin's theorem, n + 1 alternations of the greatest error make it the best."""
    c = power_coefficients(program, power, 0.007, 0.007 * ratio, "--degree", n, "--type", kind)
    form, points, delta = c["product"], c["extrema"], c["max_error"]

    def error(x):
        return (form["factor"] * mp.fprod(x - z for z in form["zeros"])
                / mp.fprod(x - z for z in form["poles"]) / x**power - 1)

    with mp.workdps(40):
        at_points = [error(mp.mpf(x)) for x in points]
        between = [error(mp.mpf(a)**(1 - t) * mp.mpf(b)**t)
                   for a, b in zip(points, points[1:]) for t in (0.02, 0.5, 0.98)]
        x = mp.mpf(points[-1])
        fractions = c["constant"] + c["linear"] * x + mp.fsum(
            r / (x + s) for s, r in zip(c["shifts"], c["residues"]))
        assert abs(fractions / x**power - 1 - at_points[-1]) < 1e-13 / min(abs(power), 1 - abs(power))
    assert len(points) == n + 1 and c["power"] == power and c["cayley"] is None
    assert all(a * b < 0 for a, b in zip(at_points, at_points[1:]))
    assert all(abs(abs(e) - delta) < 1e-9 * delta + 1e-14 for e in at_points)
    assert max(map(abs, between)) < delta + 1e-14


def test_a_tolerance_gives_the_least_degree_and_halves_give_the_roots(program):
    for power, tol in (-0.25, 1e-9), (0.875, 1e-4), (0.001, 1e-12):
        c = power_coefficients(program, power, 4e-4, 64.0, "--tol", tol)
        below = power_coefficients(program, power, 4e-4, 64.0, "--degree", c["degree"] - 1)
        assert c["max_error"] <= tol < below["max_error"]
    half = power_coefficients(program, "-1/2", 0.1, 9.0, "--degree", 8, "--plot", "error.svg")
    assert half == dict(coefficients(program, "invsqrt", 0.1, 9.0, "--degree", 8),
                        function="pow", power=-0.5)
