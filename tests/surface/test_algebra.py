from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz
from sklearn.exceptions import ConvergenceWarning

from regimes.surface import fiedler_logdet, kron_matvec, kron_solve, weyl_logdet

pytestmark = pytest.mark.kernel
seeds = st.integers(0, 10**6)


def covariance(rng, size):
    x = rng.uniform(-1, 1, size)
    return rng.uniform(0.1, 3) * np.exp(-(((x - x[:, None]) / rng.uniform(0.05, 1)) ** 2))


@given(
    st.lists(st.tuples(st.integers(1, 15), st.integers(1, 15)), min_size=1, max_size=3),
    st.sampled_from([(), (0,), (1,), (5,)]),
    seeds,
)
def test_products_match_dense_algebra(shapes, columns, seed):
    rng = np.random.default_rng(seed)
    factors = [rng.standard_normal(shape) for shape in shapes]
    dense = reduce(np.kron, factors)
    v = rng.standard_normal((dense.shape[1], *columns))
    assert_allclose(kron_matvec(factors, v), dense @ v, atol=1e-10)


@given(
    st.lists(st.tuples(st.integers(1, 7), st.integers(1, 7)), min_size=4, max_size=7),
    st.sampled_from([None, 1, 2]),
    seeds,
)
def test_many_small_factors_match_one_contraction_after_another(shapes, n_jobs, seed):
    rng = np.random.default_rng(seed)
    factors = [rng.standard_normal(shape) for shape in shapes]
    expected = v = rng.standard_normal([width for _, width in shapes])
    for factor in factors:
        expected = np.tensordot(expected, factor, axes=(0, 1))
    assert_allclose(kron_matvec(factors, v.ravel(), n_jobs=n_jobs), expected.ravel(), atol=1e-9)


@pytest.mark.parametrize("size", [300, 512, 1025])
@pytest.mark.parametrize("flaw", [0, 1e-6])
def test_long_toeplitz_factors_and_near_misses_match_dense_algebra(size, flaw):
    rng = np.random.default_rng(0)
    long, short = toeplitz(rng.standard_normal(size)), rng.standard_normal((19, 19))
    long[-2, 5] += flaw
    v = rng.standard_normal((size, 19))
    assert_allclose(kron_matvec([long, short], v.ravel()), (long @ v @ short.T).ravel(), atol=1e-9)
    assert_allclose(
        kron_matvec([short, long], v.T.ravel()), (short @ v.T @ long.T).ravel(), atol=1e-9
    )


@given(
    st.lists(st.integers(1, 8), min_size=1, max_size=3),
    st.integers(1, 3),
    st.sampled_from([1e-6, 1, 1e6]),
    seeds,
)
def test_solves_match_dense_algebra_in_any_units(sizes, count, unit, seed):
    rng, n = np.random.default_rng(seed), np.prod(sizes)
    terms = [[covariance(rng, size) for size in sizes] for _ in range(count)]
    scales, b = unit * rng.random((count, n)), rng.standard_normal((n, 3)) * [1, 0, 1e-9]
    dense = sum(
        np.outer(s, s) * reduce(np.kron, term) for s, term in zip(scales, terms, strict=True)
    )
    solved = kron_solve(terms, scales, 0.05 * unit**2, b)
    exact = np.linalg.solve(dense + 0.05 * unit**2 * np.eye(n), b)
    assert solved.converged
    assert (np.abs(solved.x - exact) <= 1e-8 * np.abs(exact).max(axis=0)).all()


def test_a_solve_that_runs_out_of_steps_says_so():
    rough = toeplitz(0.95 ** np.arange(40))
    with pytest.warns(ConvergenceWarning):
        assert not kron_solve([[rough, rough]], None, 1e-6, np.ones(1600), max_iter=2).converged


@given(st.integers(1, 40), st.integers(1, 4), st.floats(1e-4, 10), st.integers(1, 80), seeds)
def test_every_bound_is_above_the_log_determinant(n, count, noise, window, seed):
    rng = np.random.default_rng(seed)
    matrices = [covariance(rng, n) for _ in range(count)]
    spectra = [rng.permutation(np.linalg.eigvalsh(matrix)) for matrix in matrices]
    truth = np.linalg.slogdet(sum(matrices) + noise * np.eye(n))[1]
    middle, greedy, exact = (
        weyl_logdet(spectra, noise, m, window) for m in ("middle", "greedy", "exact")
    )
    assert (np.diff([truth, exact, greedy, middle]) >= -1e-7).all()
    assert count != 1 or middle == pytest.approx(truth, abs=1e-7)
    assert count != 2 or fiedler_logdet(spectra, noise) >= truth - 1e-7


def test_the_bounds_equal_their_definitions():
    a, b = -np.sort(-np.random.default_rng(0).exponential(size=(2, 30)))
    tightest = [min(a[i] + b[k - i] for i in range(k + 1)) for k in range(30)]
    assert_allclose(weyl_logdet([a, b], 0.1, "exact"), np.log(np.add(tightest, 0.1)).sum())
    assert_allclose(
        weyl_logdet([a, a], 0.1), sum(np.log(a[k // 2] + a[k - k // 2] + 0.1) for k in range(30))
    )
    assert_allclose(fiedler_logdet([a, b], 0.1), np.log(a + b[::-1] + 0.1).sum())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: kron_matvec([np.eye(2)] * 2, np.ones(5)), "v has 5 rows"),
        (lambda: kron_matvec([np.zeros((2, 2))], [0, np.inf]), r"v holds infinity at \[1\]"),
        (
            lambda: kron_matvec(
                [np.eye(300) + np.pad([[np.nan]], [(7, 292), (9, 290)])], np.ones(300)
            ),
            r"NaN at \[7, 9\]",
        ),
        (lambda: kron_matvec([], np.ones(1)), "factors is empty"),
        (lambda: kron_matvec([np.full((2, 2), np.nan)], np.ones(2)), r"factors\[0\] holds NaN"),
        (
            lambda: kron_solve([[np.eye(2)], [np.eye(3)]], None, 1, np.ones(2)),
            r"terms\[1\] has size 3",
        ),
        (lambda: kron_solve([[np.eye(2)]], [np.ones(3)], 1, np.ones(2)), r"scales\[0\]"),
        (lambda: kron_solve([[np.eye(2)]], None, -1, np.ones(2)), "noise"),
        (lambda: weyl_logdet([[1, 2], [1]], 1), "one length"),
        (lambda: weyl_logdet([[1, -2]], 1), "negative eigenvalue"),
        (lambda: fiedler_logdet([[1], [1], [1]], 1), "two spectra"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
