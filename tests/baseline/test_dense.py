"""The baseline's filter and smoother against the joint Gaussian of all rows."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

from regimes._baseline import Batch, Design, Fitted, prior
from regimes._baseline.prior import Sampling
from regimes._runtime.native import core

pytestmark = pytest.mark.kernel

DESIGN = Design.of([4, 9.5])
ROWS, KNOWN = 46, 40
# As in prior.PARAMETERS, then each season's variance, walk and roll-off.
DRAWS = np.array(
    [
        [1.0, 0.25, 0.0625, 0.75, 0.25, 0.015625, 0.5, 0.5, 2, 3, 0.125, 1, 1.5, 0.25, 2],
        [0.5, 0.0078125, 0.25, 0.875, 0.75, 0.125, 0, 0.75, 1, 0, 0.5, 0.5, 8, 0.0625, 0],
    ]
)
INVERSES = [lambda x: x, np.square, np.exp]
TRANSFORMS = [lambda y: y, np.sqrt, np.log]


@pytest.fixture(autouse=True)
def _no_forgetting(monkeypatch):
    monkeypatch.setattr(prior, "FORGETTING", 0.0)


@pytest.fixture
def batch():
    rng = np.random.default_rng(0)
    inputs = rng.standard_normal((ROWS, 1))
    y = 200 + rng.standard_normal(ROWS).cumsum() + 2 * np.sin(np.arange(ROWS) / 1.5) + inputs[:, 0]
    y[[0, 1, 7, 20, 21, 22]] = np.nan
    y[KNOWN:] = np.nan
    return Batch.of(DESIGN, y[:, None], inputs, np.array([ROWS]))


def covariances(draw, inputs):
    """Of the level, each season, the inputs' part and the rest, but for the first level."""
    noise, level, slope, damping, fading, drift, ar, rho, on_inputs, *seasons = draw
    transition = np.array(
        [[1, 1 - fading, 1, 0], [0, damping, 0, 0], [0, 0, 1, 0], [0, fading, 0, rho]]
    )
    from_slope = fading**2 * slope * (1 + damping * rho) / (1 - damping * rho) / (1 - rho**2)
    shocks = [level, slope * (1 - damping**2), 0, ar * (1 - rho**2)]
    variances = np.array([[0, slope, drift, ar + from_slope], *[shocks] * (ROWS - 1)]).ravel()
    maps = np.zeros((ROWS, 4, ROWS, 4))
    for t, s in zip(*np.tril_indices(ROWS), strict=True):
        maps[t, :, s] = np.linalg.matrix_power(transition, t - s)
    of_level, of_ar = (maps[:, k].reshape(ROWS, -1) for k in (0, 3))
    signal = of_level + of_ar
    parts = [of_level * variances @ signal.T]
    t = np.arange(ROWS)
    for season, period in enumerate(DESIGN.periods):
        variance, walk, roll_off = seasons[3 * season : 3 * season + 3]
        orders = DESIGN.harmonics[DESIGN.harmonics[:, 0] == season, 1]
        shares = orders**-roll_off / np.sum(orders**-roll_off)
        waves = np.cos(2 * np.pi * (t[:, None] - t)[..., None] * orders / period) @ shares
        parts.append(variance * waves * (1 + walk / period * np.minimum.outer(t, t)))
    parts.append(on_inputs * inputs @ inputs.T)
    return parts, signal * variances @ signal.T + sum(parts[1:]) + noise * np.eye(ROWS)


class Dense:
    """All rows given the ``seen`` ones, with a flat prior on the first level."""

    def __init__(self, draw, y, inputs, seen):
        parts, total = covariances(draw, inputs)
        precision = np.linalg.inv(total[np.ix_(seen, seen)])
        ones = precision.sum(axis=0)
        first = ones @ y[seen] / ones.sum()
        weights = precision @ (y[seen] - first)
        self.squares = (y[seen] - first) @ weights
        self.log_determinant = np.log(ones.sum()) - np.linalg.slogdet(precision)[1]
        self.mean = first + total[:, seen] @ weights
        left = 1 - total[:, seen] @ ones
        self.covariance = (
            total - total[:, seen] @ precision @ total[seen] + np.outer(left, left) / ones.sum()
        )
        self.parts = np.column_stack([part[:, seen] @ weights for part in parts])
        self.parts[:, 0] += first


def dense(batch, draw, transform=0, before=ROWS):
    y = batch.values[:, 0]
    seen = np.flatnonzero(~np.isnan(y[:before]))
    return Dense(draw, TRANSFORMS[transform](y), batch.inputs, seen), len(seen)


def posterior(*components):
    rows = [[weight, transform, *DRAWS[k]] for weight, transform, k in components]
    return Fitted(np.array([rows], dtype=np.float32), np.empty((0, 2), dtype=np.int64))


@pytest.mark.parametrize("k", range(len(DRAWS)))
def test_predictions(batch, k):
    found = posterior((1, 0, k)).predict(batch.over(KNOWN, 12, ROWS), 1)
    for t in range(12, ROWS):
        exact, count = dense(batch, DRAWS[k], before=t)
        assert found.freedom[t - 12] == count - 2
        assert_allclose(found.mean[t - 12], exact.mean[t], atol=1e-4)
        variance = exact.covariance[t, t] * exact.squares / (count - 4)
        assert_allclose(found.std[t - 12] ** 2, variance, rtol=1e-4)


@pytest.mark.parametrize("k", range(len(DRAWS)))
def test_gaps_and_parts(batch, k):
    exact, count = dense(batch, DRAWS[k])
    gaps = np.isnan(batch.values[:, 0])
    mean, std = posterior((1, 0, k)).impute(batch, 1)[gaps].T
    assert_allclose(mean, exact.mean[gaps], atol=1e-4)
    assert_allclose(
        std**2, np.diag(exact.covariance)[gaps] * exact.squares / (count - 3), rtol=1e-3
    )
    assert_allclose(posterior((1, 0, k)).decompose(batch, 1), exact.parts, atol=1e-4)


def test_quantiles_of_a_mixture_over_draws_and_transforms(batch):
    components = [(0.25, 0, 0), (0.125, 1, 1), (0.25, 2, 0), (0.25, 2, 1), (0.125, 0, 1)]
    probabilities = [0.01, 0.3, 0.5, 0.975]
    found = posterior(*components).predict(
        batch.over(KNOWN, KNOWN, ROWS), 1, stats.norm.ppf(probabilities)
    )
    below, mean = 0, 0
    for weight, transform, k in components:
        exact, count = dense(batch, DRAWS[k], transform)
        scale = np.sqrt(np.diag(exact.covariance)[KNOWN:, None] * exact.squares / (count - 2))
        centre = exact.mean[KNOWN:, None]
        below += weight * stats.t.cdf(
            TRANSFORMS[transform](found.quantiles), count - 2, centre, scale
        )
        nodes = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
        mean += weight * INVERSES[transform](centre + scale * nodes).mean(axis=1)
    assert_allclose(below, np.tile(probabilities, (ROWS - KNOWN, 1)), atol=5e-5)
    assert_allclose(found.mean, mean, rtol=1e-5)


def test_paths_have_the_joint_covariance(batch):
    ahead, steps = batch.over(KNOWN, KNOWN, ROWS), ROWS - KNOWN
    fitted = posterior((0.5, 0, 0), (0.5, 0, 1))
    picked = np.tile([0, 1], steps)[None]
    paths = core.sample_baselines(
        ahead, fitted.components, 0.0, picked, np.repeat(np.eye(steps), 2, 1), 1
    )
    for k, draw in enumerate(DRAWS):
        exact, count = dense(batch, draw)
        root = paths[:, k::2] - exact.mean[KNOWN:, None]
        wanted = exact.covariance[KNOWN:, KNOWN:] * exact.squares / (count - 2)
        assert_allclose(root @ root.T, wanted, rtol=2e-3, atol=1e-4)


@pytest.mark.parametrize("transform", range(3))
def test_the_evidence_of_a_draw(batch, transform):
    def evidence(draw):
        coefficients = [3, 4, 7]
        with np.errstate(divide="ignore"):
            means = np.log(draw)
        means[coefficients] -= np.log1p(-draw[coefficients])
        fixed = np.column_stack([means, np.zeros((len(draw), 2)), np.full(len(draw), -np.inf)])
        sampling = replace(
            Sampling.of(2, (prior.TRANSFORMS[transform],)),
            prior=fixed,
            wild=np.inf,
            rounds=np.array([8]),
        )
        return core.infer_baselines(batch, sampling, np.zeros(1), 1)[2][0]

    def exact(draw):
        found, count = dense(batch, draw, transform)
        return -(found.log_determinant + (count - 1) * np.log(found.squares)) / 2

    assert_allclose(
        evidence(DRAWS[0]) - evidence(DRAWS[1]), exact(DRAWS[0]) - exact(DRAWS[1]), atol=1e-3
    )


def test_the_weights_are_those_of_a_grid_over_the_prior(batch):
    """With only the level's variance free, on the log scale too."""
    sampling = replace(Sampling.of(2, (None, "log")), wild=np.inf, components=200)
    means = np.log(DRAWS[0])
    means[[3, 4, 7]] -= np.log1p(-DRAWS[0, [3, 4, 7]])
    sds = 2.0 * (np.arange(len(means)) == 1)
    table = np.column_stack([means, 0 * sds, sds, np.full(len(sds), -np.inf)])
    rounds = np.array([4000, 2000])
    points = np.random.default_rng(0).standard_normal((6000, len(sds)))
    sampling = replace(sampling, prior=table, rounds=rounds, points=points, elite=200)
    (found,) = core.infer_baselines(batch, sampling, np.zeros(1), 1)[0]
    found = found[found[:, 0] > 0]

    grid, logs = np.linspace(-4, 4, 25), np.log(batch.values[~np.isnan(batch.values)])
    scores = np.empty((2, len(grid)))
    for row, (transform, odds) in enumerate(
        zip((0, 2), sampling.transform_odds[[0, 2]], strict=True)
    ):
        for k, u in enumerate(grid):
            exact, count = dense(batch, DRAWS[0] * np.exp(sds * u), transform)
            likelihood = -(exact.log_determinant + (count - 1) * np.log(exact.squares)) / 2
            jacobian = -(count - 1) * logs.mean() * (transform == 2)
            scores[row, k] = sampling.power * (likelihood + jacobian) + np.log(odds) - u**2 / 2
    weights = np.exp(scores - logsumexp(scores))
    assert_allclose(found[found[:, 1] == 2, 0].sum(), weights[1].sum(), atol=0.02)
    assert_allclose(
        found[:, 0] @ np.log(found[:, 3]), weights.sum(0) @ (means[1] + 2 * grid), atol=0.3
    )


@pytest.mark.parametrize(
    "spans", [[0, 0, 50, 0, 50], [1, 0, 9, 0, 9], [0, -1, 9, 0, 9], [0, 0, 9, 0, 8]]
)
def test_a_series_outside_its_table_is_refused(batch, spans):
    with pytest.raises(ValueError, match="outside its table"):
        posterior((1, 0, 0)).predict(replace(batch, spans=np.array([spans])), 1)
