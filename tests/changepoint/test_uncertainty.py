import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import xlogy

from regimes import ChangePointRegression, datasets


def shifted(seed, at=100, size=1.5, n=200):
    return np.random.default_rng(seed).standard_normal(n) + size * (np.arange(n) >= at)


def test_intervals_cover_the_date_and_are_narrow():
    tables = [
        ChangePointRegression().fit(None, shifted(seed)).change_intervals() for seed in range(100)
    ]
    assert np.mean([((t["lower"] <= 100) & (t["upper"] >= 100)).any() for t in tables]) >= 0.9
    assert np.nanmedian([(t["upper"] - t["lower"] + 1).max() for t in tables]) < 12


def test_an_interval_for_counts_is_that_of_the_exact_likelihood():
    y = datasets.coal()["disasters"].to_numpy()
    fits = np.array(
        [sum(xlogy(part.sum(), part.mean()) for part in np.split(y, [k])) for k in range(1, len(y))]
    )
    inside = 1 + np.flatnonzero(2 * (fits.max() - fits) <= 7.35)
    row = (
        ChangePointRegression(family="poisson", errors="white")
        .fit(None, y)
        .change_intervals()
        .iloc[0]
    )
    assert_allclose(
        row[["lower", "position", "upper"]].to_numpy(),
        [inside[0], 1 + fits.argmax(), inside[-1]],
        atol=1,
    )


def test_a_weak_break_near_the_edge_has_an_interval_inside_the_sample():
    for seed in range(20):
        model = ChangePointRegression(n_changes=1).fit(None, shifted(seed, 6, 0.5, 60))
        wide, narrow = model.change_intervals(0.99).iloc[0], model.change_intervals(0.5).iloc[0]
        assert (
            0
            < wide["lower"]
            <= narrow["lower"]
            <= wide["position"]
            <= narrow["upper"]
            <= wide["upper"]
            < 60
        )


def test_standard_errors_match_the_spread_of_the_estimates():
    rows = []
    for seed in range(150):
        x = np.random.default_rng(-seed % 1000 + 500).normal(5, 3, (200, 1))
        y = x[:, 0] * np.repeat([1, 2], 100) + shifted(seed, size=0) * np.repeat([1, 3], 100)
        model = ChangePointRegression(change_points=[100], sparsity=0, graph=None).fit(x, y)
        rows.append(model.changes()[["difference", "std_error"]].to_numpy())
    differences, errors = np.transpose(rows, (2, 0, 1))
    assert_allclose(differences.mean(axis=0), [0, 1], atol=0.15)
    assert_allclose(errors.mean(axis=0), differences.std(axis=0), rtol=0.2)


def test_the_bootstrap_gathers_at_the_break_on_any_number_of_threads():
    one, two = (
        ChangePointRegression(n_jobs=n).fit(None, shifted(0)).change_probability(40) for n in (1, 2)
    )
    assert_array_equal(one, two)
    assert one.loc[94:106].sum() > 0.9
    assert one.sum() < 1.3


def test_the_summary_names_what_moved():
    x = np.random.default_rng(1).standard_normal((200, 2))
    y = x[:, 0] + x[:, 1] * np.repeat([2, -2], 100) + 0.1 * shifted(0, size=0)
    assert "clearly moved were: x1 (" in " ".join(
        ChangePointRegression().fit(x, y).summary().split()
    )
