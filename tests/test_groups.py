import os

import joblib
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from distributed import Client, LocalCluster
from pandas.testing import assert_frame_equal

import regimes
from examples import example
from regimes import ChangePointRegression, fit_groups
from regimes.cli import main


@pytest.fixture(scope="module")
def table():
    group, step = np.divmod(np.arange(200 * 60), 60)
    y = 6 * (step >= 10 + group % 40) * (group % 5 > 0) + np.random.default_rng(0).standard_normal(
        len(step)
    )
    return pd.DataFrame({"site": group, "week": step, "y": y})


def breaks(table, model=None, **options):
    return fit_groups(
        model or ChangePointRegression(), table, "site", target="y", time="week", **options
    )


@pytest.fixture(scope="module")
def serial(table):
    return breaks(table, n_jobs=1)


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs=50
    ) as local:
        yield local


def dying(marker, always=False):
    """A model whose process dies in the middle group: the first time, or every time."""
    parent = os.getpid()

    class Dying(ChangePointRegression):
        def fit(self, X, y, time=None):
            if y.index[0] == 100 * 60 and os.getpid() != parent and (always or not marker.exists()):
                marker.touch()
                os._exit(1)
            return super().fit(X, y, time)

    return Dying()


def test_each_group_gets_the_result_of_its_own_fit(table, serial):
    rows = table[table["site"] == 7]
    alone = ChangePointRegression().fit(None, rows["y"], rows["week"]).change_intervals()
    assert serial.query("site == 7")[alone.columns].to_numpy().tolist() == alone.to_numpy().tolist()
    assert serial.query("site == 5")["position"].isna().tolist() == [True]
    assert serial["site"].nunique() == 200


def test_a_group_that_fails_costs_the_others_nothing(table, serial):
    damaged = table[:600].assign(y=lambda t: t["y"].mask(t.index == 200))
    with pytest.warns(UserWarning, match="1 of 10 groups could not be fitted"):
        result = breaks(damaged)
    assert "missing value" in result.query("site == 3")["error"].item()
    assert_frame_equal(result.query("site != 3"), serial.query("site != 3 and site < 10"))


@pytest.mark.skipif(joblib.cpu_count() < 2, reason="needs two cores")
def test_two_processes_give_the_serial_table_even_if_one_dies(table, serial, tmp_path):
    assert_frame_equal(breaks(table, dying(tmp_path / "died"), n_jobs=2), serial)
    assert (tmp_path / "died").exists()


@pytest.mark.skipif(joblib.cpu_count() < 2, reason="needs two cores")
def test_a_group_that_always_kills_its_worker_is_reported(table, tmp_path):
    with pytest.warns(UserWarning, match="1 of 40 groups.*worker process died"):
        result = breaks(
            table.query("80 <= site < 120"), dying(tmp_path / "died", always=True), n_jobs=2
        )
    assert result.dropna(subset="error")["site"].tolist() == [100]


def test_dask_gives_the_serial_table_even_if_a_worker_dies(table, serial, cluster, tmp_path):
    with Client(cluster), joblib.parallel_config(backend="dask"):
        assert_frame_equal(breaks(table, dying(tmp_path / "died")), serial)
    assert (tmp_path / "died").exists()


def test_many_series_are_forecast_on_dask(table, cluster, monkeypatch):
    def forecast(**options):
        model = regimes.Forecaster(id="site", time="week", **options)
        return model.fit(table).forecast(table, 2).table()

    here = forecast(n_jobs=1)
    monkeypatch.setattr("regimes._baseline.fit._SERIES_IN_A_PIECE", 50)
    with Client(cluster), joblib.parallel_config(backend="dask"):
        assert_frame_equal(forecast(n_jobs=2), here)


@pytest.mark.parametrize("name", ["ChangeSurface", "LinearDynamicalSystem", "FusedLassoRegression"])
def test_starts_and_folds_run_unchanged_on_dask(name, cluster):
    with Client(cluster), joblib.parallel_config(backend="dask"):
        remote = example(name).fitted(n_jobs=2)
    assert remote.summary() == example(name).fitted().summary()


def test_effects_by_group_run_on_dask(table, cluster):
    def effects():
        model = regimes.InterventionEffect(at=table["week"].iloc[40])
        return fit_groups(
            model, table[:600], "site", target="y", features=[], time="week", n_jobs=2
        )

    here = effects()
    with Client(cluster), joblib.parallel_config(backend="dask"):
        assert_frame_equal(effects(), here)
    assert len(here) == table[:600]["site"].nunique()


def test_the_command_takes_a_scheduler(table, cluster, tmp_path):
    table[:600].to_csv(tmp_path / "sites.csv", index=False)
    command = ["breaks", str(tmp_path / "sites.csv"), "--target", "y", "--by", "site", "--json"]
    remote = CliRunner().invoke(main, [*command, "--scheduler", cluster.scheduler_address])
    assert remote.exit_code == 0
    assert remote.stdout == CliRunner().invoke(main, command).stdout


def test_surfaces_and_forecasts_by_group():
    surface, dynamics = example("ChangeSurface"), example("LinearDynamicalSystem")
    rows = surface.X.assign(cases=surface.y)
    found = fit_groups(surface.model, rows, "east", target="cases", features="month")
    assert found["midpoint"].dt.year.tolist() == [2021, 2021]
    both = pd.concat([dynamics.X.assign(shop="a"), (2 * dynamics.X).assign(shop="b")])
    ahead = fit_groups(dynamics.model, both, ["shop"], steps=3).groupby("shop")["mean"]
    np.testing.assert_allclose(ahead.get_group("b"), 2 * ahead.get_group("a"), rtol=1e-6)


def test_a_mistyped_column_stops_everything_at_once(table):
    with pytest.raises(ValueError, match="Did you mean 'week'"):
        regimes.fit_groups(ChangePointRegression(), table, "site", target="y", time="weak")
