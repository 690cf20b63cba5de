import itertools

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Lasso

from regimes import ChangePointRegression, FusedLassoRegression
from regimes.changepoint import simulate

pytestmark = pytest.mark.kernel
UNPENALIZED = {"sparsity": 0, "graph": None}


def standardized(values):
    return (values - values.mean(axis=0)) / values.std(axis=0)


def correlated(n=40, p=6, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n, p))
    x[:, 1], x[:, 2] = x[:, 0] + 0.3 * x[:, 1], -x[:, 0] + 0.3 * x[:, 2]
    return standardized(x), standardized(x[:, 0] + x[:, 1] - x[:, 2] + rng.standard_normal(n))


def segment_objective(x, y, b, intercept, graph, sparsity, strength, norm):
    links = [
        cp.abs(np.sqrt(abs(graph[m, k])) * (b[m] - np.sign(graph[m, k]) * b[k])) ** norm
        for m, k in zip(*np.nonzero(np.triu(graph)), strict=True)
    ]
    return (
        cp.sum_squares(y - x @ b - intercept) / (2 * len(y))
        + sparsity * cp.norm1(b)
        + strength * sum(links)
    )


@pytest.mark.parametrize("norm", [1, 2])
@pytest.mark.parametrize("graph", ["segment", "global"])
@pytest.mark.parametrize(("rows", "features"), [(40, 6), (16, 12)])
def test_each_segment_matches_cvxpy(norm, graph, rows, features):
    x, y = correlated(rows, features)
    model = ChangePointRegression(
        change_points=[rows // 2],
        sparsity=0.05,
        graph=graph,
        graph_strength=0.1,
        graph_threshold=0.5,
        graph_norm=norm,
    ).fit(x, y)
    for k, part in enumerate(np.split(np.arange(rows), 2)):
        weights = np.corrcoef((x[part] if graph == "segment" else x).T) - np.eye(features)
        assert_allclose(model.graphs_[k], weights * (abs(weights) >= 0.5), atol=1e-10)
        b, penalties = cp.Variable(features), (model.graphs_[k], 0.05, 0.1, norm)
        best = cp.Problem(
            cp.Minimize(segment_objective(x[part], y[part], b, cp.Variable(), *penalties))
        )
        ours = segment_objective(x[part], y[part], model.coef_[k], model.intercept_[k], *penalties)
        assert_allclose(ours.value, best.solve(cp.CLARABEL), rtol=1e-6)


def test_the_absolute_graph_penalty_gives_exact_zeros_and_ties():
    options = {"sparsity": 0.15, "graph_strength": 0.3, "graph_threshold": 0.8, "graph_norm": 1}
    coef = ChangePointRegression(n_changes=0, **options).fit(*correlated(200)).coef_[0]
    assert_allclose([coef[1], -coef[2]], coef[0], rtol=1e-14)
    assert coef[0] > 0
    assert_array_equal(coef[3:], 0)


@pytest.mark.parametrize("unit", [1, 0.01])
def test_sparsity_is_the_alpha_of_scikit_learn_on_standardized_data(unit):
    x, y = correlated(20)
    model = ChangePointRegression(n_changes=0, sparsity=0.07, graph=None).fit(
        unit * x, unit * (y + 1)
    )
    assert_allclose(
        model.coef_[0], Lasso(0.07, tol=1e-12, max_iter=10**6).fit(x, y).coef_, atol=1e-6
    )


@pytest.mark.parametrize("intercept", [True, False])
def test_known_boundaries_without_penalties_give_weighted_least_squares(intercept):
    x, y = correlated(60)
    x, y, weights = 100 * x + 7, 0.01 * y + 3, np.random.default_rng(1).uniform(0.2, 3, 60)
    model = ChangePointRegression(change_points=[25], fit_intercept=intercept, **UNPENALIZED)
    model.fit(x, y, sample_weight=weights)
    for k, part in enumerate([slice(25), slice(25, None)]):
        oracle = sm.WLS(
            y[part], sm.add_constant(x[part]) if intercept else x[part], weights[part]
        ).fit()
        assert_allclose(model.coef_[k], oracle.params[-6:], rtol=1e-7)
        assert_allclose(model.fitted_values_[part], oracle.fittedvalues, rtol=1e-8)


def test_poisson_without_penalties_matches_statsmodels():
    rng = np.random.default_rng(0)
    x, exposure = rng.standard_normal((200, 2)), rng.uniform(1, 5, 200)
    y = rng.poisson(exposure * np.exp(0.5 * x[:, 0]))
    model = ChangePointRegression(change_points=[80], family="poisson", **UNPENALIZED)
    model.fit(x, y, exposure=exposure)
    oracle = sm.GLM(
        y[80:], sm.add_constant(x[80:]), sm.families.Poisson(), exposure=exposure[80:]
    ).fit()
    assert_allclose([model.intercept_[1], *model.coef_[1]], oracle.params, atol=1e-6)
    assert_allclose(model.predict(x[80:], exposure=exposure[80:]), oracle.fittedvalues, rtol=1e-5)


def test_penalized_poisson_matches_cvxpy():
    x, signal = correlated(80)
    y = np.random.default_rng(0).poisson(np.exp(1 + 0.5 * signal))
    model = ChangePointRegression(n_changes=0, family="poisson", sparsity=0.2, graph=None).fit(x, y)
    b, intercept = cp.Variable(6), cp.Variable()
    loss = (cp.sum(cp.exp(x @ b + intercept)) - y @ (x @ b + intercept)) / 80
    cp.Problem(cp.Minimize(loss + 0.2 * cp.norm1(b))).solve(cp.CLARABEL)
    assert_allclose(model.coef_[0], b.value, atol=2e-4)


def test_a_graph_given_as_a_table_is_matched_by_name():
    x, y = correlated()
    names = list("abcdef")
    graph = pd.DataFrame(0.0, names, names)
    graph.loc["a", "f"] = graph.loc["f", "a"] = -1
    model = ChangePointRegression(
        n_changes=0, sparsity=0, graph=graph.iloc[::-1], graph_strength=1e6
    )
    coef = model.fit(pd.DataFrame(x, columns=names), y).coef_[0]
    assert_allclose(coef[0], -coef[5], rtol=1e-4)


@pytest.mark.parametrize("selection", ["cv", "bic"])
def test_chosen_penalties_recover_the_coefficients_and_reproduce_the_fit(selection):
    data = simulate(60, 4)
    model = ChangePointRegression(change_points=data.change_points, selection=selection).fit(
        data.X, data.y
    )
    assert np.sqrt(np.mean((model.coef_ - data.coef) ** 2)) < 0.08
    chosen = {
        name: getattr(model, f"{name}_")
        for name in ("sparsity", "graph_strength", "graph_threshold")
    }
    again = ChangePointRegression(change_points=data.change_points, **chosen).fit(data.X, data.y)
    assert_allclose(again.coef_, model.coef_, atol=1e-7)


def test_segments_that_share_an_intercept_pass_through_the_means():
    data = simulate(10)
    model = ChangePointRegression(change_points=data.change_points, shared_intercept=True)
    model.fit(data.X, data.y)
    assert model.shared_intercept_
    assert_allclose(model.intercept_ + model.coef_ @ data.X.mean(axis=0), data.y.mean())


def test_the_sparsity_path_runs_from_nothing_to_least_squares():
    x, y = correlated(100)
    _, path = ChangePointRegression(n_changes=0, graph=None).fit(x, y).sparsity_path()
    assert_allclose(path[0], 0, atol=1e-12)
    assert_allclose(path[-1, 0], np.linalg.lstsq(x, y, rcond=None)[0], atol=5e-3)


def test_tesla_matches_cvxpy_at_the_penalty_that_its_solution_implies():
    x, y = correlated(45, 3)
    y = standardized(y * np.where(np.arange(45) < 20, 1, -1))
    model = FusedLassoRegression(sparsity=0.03, fusion=0.2).fit(x, y)
    segment = np.searchsorted(model.change_points_, np.arange(45), side="right")
    ours = np.column_stack([model.intercept_, model.coef_])[segment]
    design = sm.add_constant(x)

    def fit_and_jumps(b):
        loss = cp.sum_squares(y - cp.sum(cp.multiply(design, b), axis=1)) / 90
        return loss + 0.03 * cp.sum(cp.abs(b[:, 1:])) / 45, cp.sum(cp.abs(b[1:] - b[:-1]))

    loss, jumps = fit_and_jumps(cp.Variable((45, 4)))
    our_loss, our_jumps = (term.value for term in fit_and_jumps(ours))
    assert our_jumps > 0.1
    assert_allclose(
        our_loss, cp.Problem(cp.Minimize(loss), [jumps <= our_jumps]).solve(cp.CLARABEL), rtol=1e-5
    )


def test_tesla_lets_one_coefficient_change_alone():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((200, 3))
    y = x[:, 0] * np.repeat([1, -1], 100) + x[:, 1] + 0.2 * rng.standard_normal(200)
    model = FusedLassoRegression().fit(x, y)
    assert_allclose(model.coef_[[0, -1]], [[1, 1, 0], [-1, 1, 0]], atol=0.25)
    assert any(np.count_nonzero(b - a) == 1 for a, b in itertools.pairwise(model.coef_))
