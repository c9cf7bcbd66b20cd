"""Automatic derivatives, against differences and against autograd."""

import math
import re

import numpy as np
import pytest
from scipy import special

from mfgpetsc.derivatives.autodiff import NotDifferentiable, derivatives
from mfgpetsc.derivatives.derivative_rules import PARTIALS, STEPS, UNARY
from mfgpetsc.derivatives.ufuncs import ARITHMETIC
from mfgpetsc.problem.binding import Binder, Offer
from mfgpetsc.problem.functions import Differentiable

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

ALL = [(), ("p",), ("m",), ("p", "p"), ("p", "m"), ("m", "p"), ("m", "m")]
M, P = (np.asfortranarray(a) for a in np.random.default_rng(0).uniform(0.1, 0.9, (2, 4, 5)))
M.flags.writeable = P.flags.writeable = False


def expand(function, m=M, p=P, wanted=ALL):
    return derivatives(lambda v: function(v["m"], v["p"]), {"m": m, "p": p}, wanted)


def assert_matches_differences(function, m=M, p=P):
    """The value, its differences, and the differences of the first derivatives."""
    found = expand(function, m, p)
    assert np.isfinite(found[()]).all()
    np.testing.assert_allclose(found[()], function(m, p), rtol=1e-13, atol=1e-15)
    for name, (dm, dp) in {"m": (1e-5, 0), "p": (0, 1e-5)}.items():
        above, below = (expand(function, m + s * dm, p + s * dp, ALL[:3]) for s in (1, -1))
        for key in ALL[:3]:
            expected = (above.get(key, 0) - below.get(key, 0)) / 2e-5 + 0 * m
            given = found.get((*key, name), 0) + 0 * m
            assert given == pytest.approx(expected, rel=1e-5, abs=1e-6), (*key, name)


def ufunc_named(name):
    ufunc = getattr(np, name, None)
    return ufunc if isinstance(ufunc, np.ufunc) else getattr(special, name)


RULES = {*UNARY, *PARTIALS, *STEPS, *(u.__name__ for u in ARITHMETIC)} - {"_lambertw", "ldexp"}
DIFFERENCED = ["erfcx", "dawsn", "k0", "beta", "betaln", "rgamma", "ive", "owens_t", "hyp1f1"]


@pytest.mark.parametrize("name", sorted(RULES) + DIFFERENCED)
def test_ufuncs(name):
    ufunc = ufunc_named(name)
    shift = 1.0 * (name == "arccosh")

    def arguments(m, p):
        return [shift + m * (1 + p * p) / 2, p / (1 + m * m), (m + p) / 2][: ufunc.nin]

    assert_matches_differences(lambda m, p: ufunc(*arguments(m, p)))
    for k in range(ufunc.nin if ufunc.nin > 1 else 0):
        assert_matches_differences(
            lambda m, p, k=k: ufunc(
                *[arguments(m, p)[k] if n == k else 0.45 for n in range(ufunc.nin)]
            )
        )
    # Other signs and sizes, wherever they are in the domain.
    if ufunc.nin < 3:
        m, p = np.random.default_rng(1).uniform(-3, 3, (2, 40))
        inside = np.isfinite(ufunc(*(m, p)[: ufunc.nin]) + ufunc(*(m, p + 0.01)[: ufunc.nin]))
        inside &= (abs(m) > 0.05) & (abs(p) > 0.05) & (abs(m - np.rint(m)) > 0.02)
        inside &= abs(m + p - np.rint(m + p)) > 0.02  # The poles of the gamma function.
        assert_matches_differences(lambda *x: ufunc(*x[: ufunc.nin]), m[inside], p[inside])


@pytest.mark.parametrize("e", [-2, -1, -0.75, 0, 0.5, 1, 1.5, 1.7, 2, 2.5, 3, 4, 5, np.int64(2)])
def test_powers(e):
    assert_matches_differences(lambda m, p: (m * p + p) ** e)
    if e >= 2:
        found = expand(lambda m, p: p**e, p=np.zeros(2))
        assert np.all(found["p",] == 0) and np.all(found["p", "p"] == 2 * (e == 2))


def in_place(m, p):
    total = alias = p * p
    total += m
    total *= p
    return alias


def into_a_plain_array(m, p):
    total = np.ones(M.shape)
    total += p * m
    return total


def into_a_buffer(m, p):
    buffer = np.empty_like(m)
    np.multiply(p, p, out=buffer)
    np.exp(buffer, out=buffer, where=m > 0.5)
    return buffer * m


def with_masks(m, p):
    weight = np.ones_like(p)
    weight[1] = 3
    total = weight * p**2 * m
    total[m > 0.5] = 1
    return total


def changing_a_constant(m, p):
    weight = np.ones(M.shape)
    total = weight * p
    weight += 1
    return total + weight * m


FORMS = {
    "select": lambda m, p: np.select([m < 0.3, m < 0.6], [p * m, np.sqrt(m - 0.3)], p**3),
    "piecewise": lambda m, p: p * np.piecewise(m, [m < 0.6, m < 0.3], [np.exp, 2, np.log]),
    "where with NaN": lambda m, p: m * np.where(p > 0.5, (p - 0.5) ** 2.5, 0),
    "clip": lambda m, p: np.clip(m * p, a_min=0.1, a_max=0.4) + np.clip(m, None, p) ** 2,
    "clip method": lambda m, p: m.clip(max=0.5) * p.clip(0.3),
    "interp": lambda m, p: p * np.interp(m, [0.2, 0.5, 0.7], [1, 3, 2], left=0),
    "periodic interp": lambda m, p: np.interp(3 * m * p, [0.7, 0.2, 1.5], [1, 3, 2], period=1),
    "polyval": lambda m, p: np.polyval([1, 2, 3], m * p),
    "polynomial": lambda m, p: np.polynomial.polynomial.polyval(m * p, [1, 2, 3]),
    "Polynomial": lambda m, p: np.polynomial.Polynomial([1, 2, 3], domain=[0, 3])(m * p),
    "Chebyshev": lambda m, p: np.polynomial.Chebyshev([1, 2, 3, 4])(m * p),
    "sinc": lambda m, p: np.sinc(m - p) + np.sinc(m * p / 20),
    "i0": lambda m, p: np.i0(m * p),
    "nan_to_num": lambda m, p: np.nan_to_num(np.sqrt(m - 0.5), nan=2.0) * p,
    "like": lambda m, p: np.zeros_like(m) + np.ones_like(p) * m * np.full_like(p, 2) * p,
    "full_like": lambda m, p: np.full_like(m, p) * m,
    "masks": lambda m, p: ((m > 0.5) & ~(p > 0.5)) * p**2 + (m < p).astype(float) * m,
    "steps": lambda m, p: np.round(3 * m) * p + (3 * m).astype(int) * p + m // 0.3,
    "several outputs": lambda m, p: divmod(m, p)[1] * np.modf(3 * m)[0] + special.airy(m * p)[2],
    "lambertw": lambda m, p: special.lambertw(m * p).real,
    "whole arguments": lambda m, p: np.ldexp(m, 3) * special.eval_legendre(3, p) + special.yn(1, m),
    "zeta": lambda m, p: special.zeta(2 + m, p),
    "complex": lambda m, p: np.exp(1j * m * p).imag + abs(m + 1j * p) + np.angle(p + 1j * m),
    "out and where": lambda m, p: np.divide(p, m, out=np.zeros_like(m), where=m > 0.5),
    "same shape": lambda m, p: np.atleast_1d(m).copy() * np.broadcast_to(p, M.shape).astype(float),
    "reflected": lambda m, p: 2**m / (1 - p) + np.float64(3) / m - M * p + sum([m, p]),
    "field of exponents": lambda m, p: (m + p) ** np.arange(5),
} | {
    f.__name__: f
    for f in (in_place, into_a_plain_array, into_a_buffer, with_masks, changing_a_constant)
}


@pytest.mark.parametrize("name", FORMS)
def test_forms(name):
    assert_matches_differences(FORMS[name])
    together = expand(FORMS[name])
    # A variable that is not wanted is a plain array, which takes other routes through NumPy.
    for key in [("p",), ("p", "p")] if name != "full_like" else []:
        alone = expand(FORMS[name], wanted=[key])
        assert alone.get(key, 0) + 0 * M == pytest.approx(together.get(key, 0) + 0 * M)


def test_agreement_with_autograd_on_a_function_written_for_it():
    autograd = pytest.importorskip("autograd")
    anp = pytest.importorskip("autograd.numpy")

    def function(m, p):
        return anp.where(m > 0.5, anp.tanh(p * m), p**m) / anp.sqrt(1 + anp.maximum(m, p))

    for key, found in expand(function).items():
        expected = function
        for name in key:
            expected = autograd.elementwise_grad(expected, "mp".index(name))
        assert found == pytest.approx(expected(M, P), rel=1e-12)


@pytest.mark.parametrize(
    "function",
    [
        lambda m, p: np.maximum(p - 1, 0) ** 2.5,
        lambda m, p: np.maximum(p - 1, 0) ** 1.5,
        lambda m, p: np.maximum(0, p - 1) ** 1.2 / (1 + m),
        lambda m, p: np.where(p > 1, (p - 1) ** 2.5, 0),
        lambda m, p: np.sqrt(np.clip(p - 1, 0, None)) * m,
        lambda m, p: 0 * np.sqrt(p),
        lambda m, p: special.xlogy(0, p),
    ],
)
def test_flat_stretches_have_no_nan(function):
    found = expand(function, np.ones(3), np.array([0, 0.5, 1]))
    assert ("p",) in found and not any(np.any(term) for term in found.values())


def test_a_zero_times_infinity_that_is_not_zero_is_not_called_zero():
    zero = np.zeros(1)
    assert expand(lambda m, p: m * np.sqrt(m), zero, zero)["m",] == 0
    for function in (lambda m, p: np.sqrt(m) * np.sqrt(m), lambda m, p: np.sqrt(m) ** 2):
        assert np.isnan(expand(function, zero, zero)["m",])


def test_a_power_that_underflows_keeps_its_derivatives():
    found = expand(lambda m, p: p**1.9, p=1e-200)
    assert found["p", "p"] == pytest.approx(1.9 * 0.9 * 1e20)


@pytest.mark.parametrize(
    ("function", "slope", "points"),
    [
        (special.k0, lambda x: -special.k1(x), [1e-20, 1e-6, 0.02, 1, 40]),
        (special.dawsn, lambda x: 1 - 2 * x * special.dawsn(x), [0, 1e-20, -3, 30]),
        (lambda x: special.sici(x)[0], lambda x: np.sin(x) / x, [1e-9, 2, 1e3, 1e5]),
        (special.spence, lambda x: np.log(x) / (1 - x), [1e-4, 0.5, 1e6]),
        (lambda x: special.chdtr(2, x), lambda x: np.exp(-x / 2) / 2, [0, 1e-20, 1e-9, 3]),
        (lambda x: special.betaincinv(1, 2, x), lambda x: 0.5 / np.sqrt(1 - x), [0, 0.9999]),
    ],
)
def test_differences_adapt_to_the_scale_and_the_domain(function, slope, points):
    x = np.array(points, float)
    assert expand(lambda m, p: function(m), x)["m",] == pytest.approx(slope(x), rel=1e-6, abs=0)


def test_only_what_is_wanted_and_not_zero_comes_back():
    assert expand(lambda m, p: p**2 / 2 - m, wanted=ALL[2:]) == {("m",): -1.0, ("p", "p"): 1.0}
    seen = []
    found = expand(lambda m, p: seen.append(m) or p * np.exp(m * p), wanted=[("p", "p")])
    assert list(found) == [("p", "p")] and len(seen) == 1 and seen[0] is M


def test_small_shapes_broadcast_and_results_keep_fortran_order():
    function, column = (lambda m, p: np.exp(m * p) + m**3 * np.arange(5)), M[:, :1]
    small, full = expand(function, column), expand(function, column + 0 * M)
    for key in ALL:
        assert small[key] == pytest.approx(full[key]) and small[key].flags.f_contiguous


def stale(m, p):
    buffer = np.zeros(M.shape)
    np.multiply(p, p, out=buffer)
    return buffer + m


REFUSED = {
    "indexes": lambda m, p: p[0],
    ".sum": lambda m, p: p.sum(),
    ".mean": lambda m, p: m.mean(),
    ".T": lambda m, p: m.T,
    "np.roll": lambda m, p: np.roll(m, 1),
    "np.gradient": lambda m, p: np.gradient(m),
    "np.linalg.norm": lambda m, p: np.linalg.norm(p),
    "np.stack": lambda m, p: np.stack([m, p]),
    "np.dot": lambda m, p: np.dot(p, np.ones(5)),
    "np.reshape": lambda m, p: np.reshape(p, -1),
    "add.reduce": lambda m, p: np.add.reduce(p),
    "uses @": lambda m, p: p @ np.ones(5),
    "plain array": lambda m, p: np.asarray(p),
    "math.exp": lambda m, p: math.exp(p),
    "table of np.interp": lambda m, p: np.interp(0.5, m, p),
    "several values": lambda m, p: (m, p),
}


@pytest.mark.parametrize("deed", REFUSED)
def test_what_is_not_pointwise_is_refused(deed):
    with pytest.raises(NotDifferentiable, match=re.escape(deed) + r".*one number a point.*\|∇u\|"):
        expand(REFUSED[deed])


def test_derivatives_cannot_be_lost_in_a_plain_array():
    with pytest.raises(NotDifferentiable, match="reads that array later"):
        expand(stale)
    kept = np.zeros(M.shape)
    with pytest.raises(NotDifferentiable, match="reads that array later"):
        expand(lambda m, p: [np.multiply(p, p, out=kept), kept][1])
    m = M.copy()
    with pytest.raises(NotDifferentiable, match="overwrites an argument"):
        expand(lambda m, p: np.add(m, p, out=m), m, wanted=[("p",)])
    assert (m == M).all()


def test_derivatives_by_hand_gain_the_value_and_second_derivatives_in_densities():
    def value(m, p, mean):
        return p * m + m * m * mean + mean * np.log(mean) + m

    def by_hand(m, p, mean):
        return {"p": m, "pm": 1.0, "m": p + 2 * m * mean + 1, "mean": m * m + np.log(mean) + 1}

    value, by_hand = (Binder().bind(f, "H", Offer("mp", ["mean"])) for f in (value, by_hand))
    variables = {"m": np.array([0, 1e-20, 1e-4, 3]), "p": 0.5, "mean": np.array([2, 1, 1e-9, 1])}
    wanted = [*ALL, ("mean", "m"), ("mean", "mean"), ("mean", "p")]
    given, automatic = (
        Differentiable(value, d).derivatives(variables, wanted) for d in (by_hand, None)
    )
    assert given.keys() == automatic.keys()
    for key in given:
        assert given[key] == pytest.approx(automatic[key], rel=1e-6, abs=1e-6), key
