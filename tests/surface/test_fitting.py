import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from scipy.stats import multivariate_normal

from regimes import ChangeSurface, datasets
from regimes.surface import RBF, Matern, Periodic, SpectralMixture, simulate


def surface_error(model, data):
    weights = model.surface(data.X)
    return min(np.sqrt(np.mean((weights[:, k] - data.surface) ** 2)) for k in (0, 1))


def step_in_level(n=150, noise=0.1, seed=0):
    x = np.linspace(0, 10, n)
    return x[:, None], 3 * expit(4 * (x - 6)) + noise * np.random.default_rng(seed).standard_normal(
        n
    )


@pytest.mark.parametrize("seed", range(4))
def test_coal_has_the_published_transition(seed):
    coal = datasets.coal()
    model = ChangeSurface(random_state=seed).fit(coal[["year"]], coal["disasters"])
    (row,) = model.transitions().itertuples()
    assert model.change_detected_
    assert 1886 < row.midpoint < 1892
    assert 3 < row.duration < 12


def test_the_simulated_surface_and_both_functions_are_recovered():
    data = simulate(36, random_state=1)
    model = ChangeSurface().fit(data.X, data.y)
    assert surface_error(model, data) < 0.1
    swapped = int(np.corrcoef(model.surface(data.X)[:, 0], data.surface)[0, 1] < 0)
    for regime in (0, 1):
        lower, upper = model.counterfactual(data.X, regime).interval()
        truth = data.latent[:, regime ^ swapped]
        assert np.mean((lower <= truth) & (truth <= upper)) > 0.8


@pytest.mark.parametrize("engine", ["dense", "kronecker", "ski", "neighbors"])
def test_every_engine_finds_a_front_and_reports_the_true_likelihood(engine):
    rng = np.random.default_rng(0)
    x = np.stack(np.meshgrid(np.arange(8), np.arange(40)), axis=-1).reshape(-1, 2)[
        rng.random(320) < 0.9
    ]
    y = (
        3 * expit(x[:, 1] - 12 - 2 * x[:, 0])
        + 0.3 * np.sin(x[:, 1] / 3)
        + 0.1 * rng.standard_normal(len(x))
    )
    model = ChangeSurface(engine=engine, kernel="rbf", n_starts=4).fit(x, y)
    table = model.transitions().sort_values("x0")
    assert model.engine_ == engine
    assert_allclose(table["midpoint"], 12 + 2 * np.arange(8), atol=0.7)
    assert_allclose(model.log_marginal_likelihood_, multivariate_normal(*model.prior(x)).logpdf(y))


@pytest.mark.parametrize("logdet", ["weyl", "weyl-greedy", "weyl-exact", "fiedler"])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_training_on_a_bound_says_so_and_still_fits(logdet):
    data = simulate(12)
    model = ChangeSurface(
        logdet=logdet, kernel="rbf", n_starts=2, test_change=False, max_iter=30
    ).fit(data.X, data.y)
    assert "loose approximation" in model.approximation_
    assert model.score(data.X, data.y) > 0.8


@pytest.mark.parametrize(
    "options",
    [
        {"surface_form": "linear"},
        {"surface_form": "polynomial"},
        {"surface_form": lambda x: np.column_stack([np.ones(len(x)), x])},
        {"kernel": "matern"},
        {"kernel": [RBF(2.0), Matern(0.5)]},
        {"kernel": SpectralMixture(2)},
        {"background": True},
        {"background": "shared"},
        {"intervention": 5.5},
        {"intervention": lambda x: x[:, 0] > 5.5},
        {"intervention": 5.5, "heavy_tails": True},
    ],
)
def test_each_form_of_the_model_dates_a_step(options):
    (row,) = ChangeSurface(**options).fit(*step_in_level()).transitions().itertuples()
    assert (row.from_regime, row.to_regime) == (0, 1)
    assert row.midpoint == pytest.approx(6, abs=0.1)
    assert row.duration == pytest.approx(np.log(9) / 4, rel=0.3)


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("at", [0.2, 0.5])
def test_an_abrupt_step_falls_between_its_two_rows(noise, at):
    x = np.linspace(0, 1, 120)
    y = (x > at) + noise * np.random.default_rng(0).standard_normal(120)
    (row,) = ChangeSurface().fit(x[:, None], y).transitions().itertuples()
    assert x[x <= at][-1] < row.start < row.end < x[x > at][0]


@pytest.mark.parametrize("later", [lambda x: np.sin(20 * x) + 2, lambda x: np.sin(90 * x)])
def test_a_wave_that_jumps_or_quickens_is_a_change(later):
    x = np.linspace(0, 1, 200)
    y = np.where(x < 0.5, np.sin(20 * x), later(x)) + np.random.default_rng(0).normal(0, 0.04, 200)
    assert_allclose(ChangeSurface().fit(x[:, None], y).transitions()["midpoint"], [0.5], atol=0.02)


def test_sharpness_shortens_a_transition():
    plain, sharp = (
        ChangeSurface(sharpness=s).fit(*step_in_level(noise=0.5)).transitions() for s in (0, 1)
    )
    assert sharp["duration"][0] < 0.7 * plain["duration"][0]


def test_three_regimes_come_in_order():
    x = np.linspace(0, 9, 240)
    y = (
        4 * expit(9 * (x - 3))
        - 7 * expit(9 * (x - 6))
        + 0.2 * np.random.default_rng(0).standard_normal(240)
    )
    table = ChangeSurface(n_regimes=3).fit(x[:, None], y).transitions()
    assert_allclose(
        table[["from_regime", "to_regime", "midpoint"]], [[0, 1, 3], [1, 2, 6]], atol=0.15
    )


def test_each_regime_can_have_its_own_noise():
    y = np.random.default_rng(0).standard_normal(300) * np.repeat([2, 0.2], 150)
    model = ChangeSurface(noise="regime").fit(np.arange(300.0)[:, None], y)
    _, spread = model.predict([[50.0], [250.0]], return_std=True, include_noise=True)
    assert_allclose(spread, [2, 0.2], rtol=0.3)


def test_without_a_change_there_is_one_regime():
    data = simulate(20, "none")
    model = ChangeSurface().fit(data.X, data.y)
    assert not model.change_detected_
    assert_allclose(model.surface(data.X), np.tile([1, 0], (400, 1)))
    assert model.transitions().empty
    for call in (lambda: model.counterfactual(data.X, 1), lambda: model.effect(data.X, data.y)):
        with pytest.raises(ValueError, match="no change was detected"):
            call()
    assert ChangeSurface(test_change=False).fit(data.X, data.y).counterfactual(
        data.X, 1
    ).mean.shape == (400,)


def test_noise_is_rarely_a_change():
    x, rng = np.arange(120.0)[:, None], np.random.default_rng(0)
    series = [rng.standard_normal(120) for _ in range(8)] + [
        rng.standard_t(3, 120) for _ in range(8)
    ]
    assert sum(ChangeSurface().fit(x, y).change_detected_ for y in series) <= 1


def test_two_sinusoids_at_uneven_times_are_both_found():
    hits = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        x = rng.uniform(0, 20, 200)
        y = (
            np.sin(2 * np.pi * 0.5 * x)
            + 0.7 * np.cos(2 * np.pi * 1.3 * x)
            + 0.1 * rng.standard_normal(200)
        )
        found = ChangeSurface(random_state=seed).fit(x[:, None], y).kernels_["frequency"]
        hits += all(np.abs(found - true).min() < 0.02 for true in (0.5, 1.3))
    assert hits >= 9


@pytest.mark.parametrize("kernel", ["periodic", Periodic(period=2.4)])
def test_a_periodic_kernel_extrapolates(kernel):
    x = np.linspace(0, 20, 200)[:, None]
    y = np.exp(np.sin(2 * np.pi * x[:, 0] / 2.4))
    model = ChangeSurface(n_regimes=1, kernel=kernel).fit(
        x[:140], y[:140] + np.random.default_rng(0).normal(0, 0.05, 140)
    )
    assert_allclose(model.predict(x[140:]), y[140:], atol=0.15)


def test_yearly_measles_fell_after_the_vaccine():
    table = datasets.measles()
    model = ChangeSurface().fit(
        table[["lon", "lat", "year"]], table["incidence"], site_names=table["state"]
    )
    transitions = model.transitions()
    assert model.heavy_tails_
    assert sorted(transitions["state"]) == sorted(table["state"].unique())
    assert transitions["midpoint"].between(1959, 1971).all()


def test_monthly_measles_changed_once_in_each_state(real_table):
    table = real_table("measles_monthly.csv")
    transitions = (
        ChangeSurface().fit(table[["lon", "lat", "date"]], table["incidence"]).transitions()
    )
    assert len(transitions.drop_duplicates(["lon", "lat"], keep=False)) >= 45
    assert transitions["midpoint"].between("1959", "1971").all()
    assert pd.Timestamp("1962") < transitions["midpoint"].median() < pd.Timestamp("1967")
