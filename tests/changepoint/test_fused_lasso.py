import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning

from regimes.changepoint import group_fused_lasso, largest_useful_penalty, position_weights

pytestmark = pytest.mark.kernel
both_solvers = pytest.mark.parametrize("method", ["newton", "fista"])


def problem(n=60, p=3, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n, p))
    coef = rng.standard_normal((3, p))[3 * np.arange(n) // n]
    return x, np.sum(x * coef, axis=1) + 0.3 * rng.standard_normal(n)


def objective(x, y, coef, penalty_weights):
    loss = 0.5 * np.sum((y - np.sum(x * coef, axis=1)) ** 2)
    return loss + np.sum(penalty_weights * np.linalg.norm(np.diff(coef, axis=0), axis=1))


def optimum(x, y, penalty_weights):
    b = cp.Variable(x.shape)
    loss = 0.5 * cp.sum_squares(y - cp.sum(cp.multiply(x, b), axis=1))
    jumps = cp.sum(cp.multiply(penalty_weights, cp.norm(b[1:] - b[:-1], axis=1)))
    cp.Problem(cp.Minimize(loss + jumps)).solve(cp.CLARABEL)
    return objective(x, y, b.value, penalty_weights)


def assert_optimal(x, y, penalty, weights, method):
    penalty_weights = penalty * (np.ones(len(y) - 1) if weights is None else weights)
    result = group_fused_lasso(x, y, penalty, weights, method)
    assert result.converged
    assert_allclose(
        objective(x, y, result.coef, penalty_weights), result.objective, rtol=1e-8, atol=1e-12
    )
    assert_allclose(result.objective, optimum(x, y, penalty_weights), rtol=1e-6, atol=1e-7)


@both_solvers
@pytest.mark.parametrize("share", [0.9, 0.2, 0.01])
@pytest.mark.parametrize("weighted", [False, True])
def test_reaches_the_objective_of_cvxpy(method, share, weighted):
    x, y = problem()
    weights = position_weights(len(y)) if weighted else None
    assert_optimal(x, y, share * largest_useful_penalty(x, y, weights), weights, method)


@both_solvers
@pytest.mark.parametrize(
    "case", ["equal columns", "zero column", "zero rows", "wide", "free jump", "no penalty"]
)
def test_degenerate_problems_reach_the_objective_of_cvxpy(method, case):
    x, y = problem(8, 12) if case == "wide" else problem(40)
    weights = np.ones(len(y) - 1)
    if case == "equal columns":
        x[:, 1] = x[:, 0]
    if case == "zero column":
        x[:, 2] = 0
    if case == "zero rows":
        x[:4] = x[20:23] = 0
    if case == "free jump":
        weights[[0, 17, 18]] = 0
    assert_optimal(x, y, 0.0 if case == "no penalty" else 1.5, weights, method)


@given(st.integers(2, 25), st.integers(1, 6), st.floats(0.01, 20), st.integers(0, 10**6))
def test_newton_matches_cvxpy_on_any_shape(n, p, penalty, seed):
    assert_optimal(*problem(n, p, seed), penalty, None, "newton")


@given(st.sampled_from([1e-6, 1e-2, 1e6]), st.sampled_from([1e-6, 1e3]), st.integers(0, 10**6))
def test_the_solution_follows_a_change_of_units(x_unit, y_unit, seed):
    x, y = problem(seed=seed)
    plain = group_fused_lasso(x, y, 2.0, tol=1e-11)
    scaled = group_fused_lasso(x * x_unit, y * y_unit, 2.0 * x_unit * y_unit, tol=1e-11)
    assert_allclose(scaled.coef * x_unit / y_unit, plain.coef, atol=1e-4)


@both_solvers
def test_the_gap_bounds_the_error_of_an_early_stop(method):
    x, y = problem(200)
    with pytest.warns(ConvergenceWarning):
        early = group_fused_lasso(x, y, 1.0, method=method, max_iter=1)
    assert not early.converged
    assert 0 < early.objective - optimum(x, y, np.ones(199)) <= early.gap * early.objective


def test_the_largest_useful_penalty_is_where_changes_begin():
    x, y = problem()
    largest = largest_useful_penalty(x, y)
    flat = group_fused_lasso(x, y, 1.001 * largest)
    assert_allclose(flat.coef, np.tile(np.linalg.lstsq(x, y, rcond=None)[0], (60, 1)), atol=1e-9)
    assert len(group_fused_lasso(x, y, 0.99 * largest).change_points) > 0


def test_change_points_are_the_rows_where_the_coefficients_differ():
    result = group_fused_lasso(*problem(), 5.0)
    assert_array_equal(
        result.change_points, np.flatnonzero(np.diff(result.coef, axis=0).any(axis=1)) + 1
    )


def test_a_single_row_is_fitted_exactly():
    assert_allclose(group_fused_lasso([[2.0]], [3.0], 1.0).coef, [[1.5]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": np.full(60, np.nan)}, r"y holds NaN at \[0\]"),
        ({"X": np.full((60, 3), np.inf)}, "X holds infinity"),
        ({"X": np.zeros((0, 3))}, "at least one row"),
        ({"y": np.zeros(59)}, "y must have shape"),
        ({"weights": -np.ones(59)}, "weights must not be negative"),
        ({"penalty": -1}, "penalty"),
        ({"method": "admm"}, "method must be one of"),
    ],
)
def test_bad_input_is_named(change, message):
    x, y = problem()
    with pytest.raises(ValueError, match=message):
        group_fused_lasso(**{"X": x, "y": y, "penalty": 1.0} | change)
