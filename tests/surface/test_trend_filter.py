"""The baseline's filter and smoother against dense algebra, and the scan against brute force."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logsumexp
from scipy.stats import multivariate_normal

from regimes._runtime.native import core
from regimes.surface._shifts.cells import Cells
from regimes.surface._shifts.scan import SHIFT_SDS, SHIFT_SHARES, Series, scan, smooth
from regimes.surface._shifts.variances import Seasons, step_variance

NO_OTHERS = np.empty((0, 2))


def signal_covariance(times, regressors, variances):
    _, level, walk, slope, bend, ar, ar_time = variances[:7]
    firsts, walks = np.split(variances[7:], 2)
    t = times - times[0]
    early, late = np.minimum.outer(t, t), np.maximum.outer(t, t)
    trend = level + slope * np.outer(t, t) + bend * early**2 * (3 * late - early) / 6
    moving = walk + (regressors * walks) @ regressors.T
    fixed = (regressors * firsts) @ regressors.T
    return trend + early * moving + fixed + ar * np.exp((early - late) / ar_time)


def given_the_first(covariance, columns):
    weights = covariance[1:, :1] / covariance[0, 0]
    return covariance[1:, 1:] - weights * covariance[0, 1:], columns[1:] - weights * columns[0]


def uneven(regressors, n=25):
    """Times with gaps and a tie, and one regressor that has no variance."""
    rng = np.random.default_rng(regressors)
    times = np.sort(np.append(rng.uniform(0, 20, n - 2), [7, 7]))
    variances = rng.uniform(0.1, 1.5, 7 + 2 * regressors)
    variances[7 :: regressors or 1] = 0
    return times, rng.normal(size=(n, regressors)), variances, rng


@pytest.mark.kernel
@pytest.mark.parametrize(("regressors", "width"), [(0, 1), (2, 16), (7, 35)])
def test_the_scores_are_those_of_the_dense_covariance(regressors, width):
    times, x, variances, rng = uneven(regressors)
    columns = rng.normal(size=(len(times), width))
    logdets, squares, crosses = core.score_trend_columns(times, x, variances[None], columns, 1)
    full = signal_covariance(times, x, variances) + variances[0] * np.eye(len(times))
    covariance, rest = given_the_first(full, columns)
    gram = rest.T @ np.linalg.solve(covariance, rest)
    assert_allclose(logdets[0], np.linalg.slogdet(covariance)[1], rtol=1e-9)
    assert_allclose([squares[0], crosses[0]], [np.diag(gram), gram[0]], atol=1e-8)


@pytest.mark.kernel
@pytest.mark.parametrize("regressors", [0, 3])
def test_the_smoother_and_its_paths_are_the_conditional_normal(regressors):
    times, x, variances, rng = uneven(regressors)
    n, seen = len(times), np.arange(len(times)) % 4 > 0
    y, signal = np.where(seen, rng.normal(size=n), np.nan), signal_covariance(times, x, variances)
    own = signal[seen][:, seen] + variances[0] * np.eye(seen.sum())
    weights = np.linalg.solve(own, signal[seen]).T
    covariance = signal - weights @ signal[seen]
    # With a path for each unit vector of normals, the paths are a root of their covariance.
    units = np.eye(n * (5 + regressors)).reshape(n, 5 + regressors, -1)
    found = smooth(times, x, variances, y, units)
    assert_allclose(found.means, weights @ y[seen], atol=1e-8)
    assert_allclose(found.variances, np.diag(covariance), atol=1e-8)
    assert_allclose(found.errors @ found.errors.T, covariance, atol=1e-8)
    assert found.log_likelihood == pytest.approx(multivariate_normal(cov=own).logpdf(y[seen]))


@pytest.mark.kernel
def test_sizes_that_disagree_are_refused():
    times, x, variances, _ = uneven(2)
    with pytest.raises(ValueError, match="do not agree"):
        core.score_trend_columns(times, x, variances[None, 1:], x, 1)
    with pytest.raises(ValueError, match="normals"):
        core.smooth_trend(times, x, variances, times, np.ones((3, 1)))


def test_the_bayes_factor_is_the_average_over_the_prior():
    rng, times = np.random.default_rng(0), np.arange(20.0)
    y = rng.normal(size=20) + 0.1 * times + 3 * (times > 11)
    series = Series(times, y, np.empty((20, 0)), Seasons(()), None)
    found = scan(series, Cells.over(times, NO_OTHERS, None), effort=2)

    steps = expit((times[:, None] - found.cells.midpoint) / found.cells.width)
    columns = np.column_stack([y, steps])
    null, changed = [], []
    for variances in series.variances(rng.standard_normal((3000, series.seasons.dimensions))):
        full = signal_covariance(times, series.inputs, variances) + np.eye(20)
        covariance, rest = given_the_first(full, columns - columns[0])
        solved, logdet = np.linalg.solve(covariance, rest), np.linalg.slogdet(covariance)[1]
        squares, crosses = np.sum(rest * solved, axis=0), rest[:, 0] @ solved
        sizes = step_variance(variances) * SHIFT_SDS[:, None] ** 2
        left = squares[0] - sizes * crosses[1:] ** 2 / (1 + sizes * squares[1:])
        logs = -(logdet + np.log1p(sizes * squares[1:]) + 19 * np.log(left)) / 2
        null.append(-(logdet + 19 * np.log(squares[0])) / 2)
        changed.append(logsumexp(logs + found.cells.mass + np.log(SHIFT_SHARES)[:, None]))
    assert found.gain == pytest.approx(logsumexp(changed) - logsumexp(null), abs=0.15)


def test_splitting_cells_keeps_the_prior():
    times = np.arange(1000.0)
    cells = Cells.over(times, NO_OTHERS, None)
    parts = cells.take(cells.divisible(times)).split(times)
    finer = cells.take(~cells.divisible(times)).joined(parts)
    for each in (cells, finer):
        assert np.exp(each.mass).sum() == pytest.approx(1)
        assert np.exp(each.mass) @ each.midpoint == pytest.approx(499.5, abs=0.01)
