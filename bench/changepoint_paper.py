"""The experiments of Murugesan and Carbonell (2015): their simulation and two protocols."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.linear_model import ElasticNetCV, LassoCV
from sklearn.metrics import roc_auc_score, roc_curve
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from _shared import SEED, picture, read, run, show
from regimes import ChangePointRegression, FusedLassoRegression
from regimes.changepoint import Simulation, simulate, simulate_workplace

Table = tuple[pd.DataFrame, pd.Series, pd.Series]  # X, y and time

# Each takes the boundaries, None meaning that they are to be found.
METHODS: dict[str, Callable[[Any], Any]] = {
    "lasso a segment": lambda points: ChangePointRegression(change_points=points, graph=None),
    "GRACE": lambda _: ChangePointRegression(n_changes=0, graph="global"),
    "TESLA": lambda points: FusedLassoRegression(change_points=points),
    "tGRACE": lambda points: ChangePointRegression(change_points=points, graph="global"),
    "segment graphs": lambda points: ChangePointRegression(change_points=points),
    "segment graphs, one intercept": lambda points: ChangePointRegression(
        change_points=points, shared_intercept=True
    ),
    "segment graphs, norm 1": lambda points: ChangePointRegression(
        change_points=points, graph_norm=1
    ),
    "segment graphs, by BIC": lambda points: ChangePointRegression(
        change_points=points, selection="bic"
    ),
}


def pooled() -> dict[str, Any]:
    folds = KFold(5, shuffle=True, random_state=0)
    nets = {
        "lasso": LassoCV(cv=folds, max_iter=20_000),
        "elastic net": ElasticNetCV(cv=folds, max_iter=20_000),
    }
    return {name: make_pipeline(StandardScaler(), net) for name, net in nets.items()}


def outcome(model: Any, data: Simulation) -> tuple[np.ndarray, np.ndarray, float]:
    """Each row's true support and estimated sizes, and the test error."""
    rows = np.arange(len(data.y))
    truth = data.coef[np.searchsorted(data.change_points, rows, side="right")]
    model.fit(data.X, data.y)
    if hasattr(model, "change_points_"):
        coef = model.coef_[np.searchsorted(model.change_points_, rows, side="right")]
        predicted = model.predict(data.X_test, rows)
    else:
        coef, predicted = np.tile(model[-1].coef_, (len(rows), 1)), model.predict(data.X_test)
    return truth.ravel() != 0, np.abs(coef).ravel(), float(np.mean((predicted - data.y_test) ** 2))


def scores(outcomes: list[tuple[np.ndarray, np.ndarray, float]]) -> dict[str, float]:
    auc = np.mean([roc_auc_score(support, sizes) for support, sizes, _ in outcomes])
    return {"support AUC": auc, "test MSE": np.mean([error for _, _, error in outcomes])}


def simulation() -> None:
    sets = [simulate(10, random_state=SEED + seed) for seed in range(50)]
    models = pooled() | {name: make(sets[0].change_points) for name, make in METHODS.items()}
    figure, rows = Figure(layout="constrained"), []
    ax = figure.subplots(
        subplot_kw={"xlabel": "false positive rate", "ylabel": "true positive rate"}
    )
    for name, model in models.items():
        outcomes = [outcome(model, data) for data in sets]
        rows.append({"method": name} | scores(outcomes))
        ax.plot(
            *roc_curve(*(np.concatenate([o[k] for o in outcomes]) for k in (0, 1)))[:2], label=name
        )
    ax.legend()
    show(
        "10 rows a segment, known boundaries, penalties chosen on the training rows; 50 data sets",
        rows,
    )
    picture(figure, "support_roc")


def thresholds() -> None:
    sets, rows = [simulate(10, random_state=SEED + seed) for seed in range(50)], []
    for rho in (0.1, 0.3, 0.5, 0.7, 0.85, 0.95):
        model = ChangePointRegression(change_points=sets[0].change_points, graph_threshold=rho)
        rows.append({"graph_threshold": rho} | scores([outcome(model, data) for data in sets]))
    show("Segment graphs at fixed thresholds", rows)


def real_tables() -> dict[str, Table]:
    work, bike = simulate_workplace(random_state=SEED), read("bike_day.csv")
    weather = ["temp", "atemp", "hum", "windspeed", "weathersit", "workingday", "holiday"]
    return {
        "workplace (simulated)": (
            work[work.attrs["questions"]],
            work["incidents"] / work["hours"],
            work["week"],
        ),
        "bike rentals": (bike[weather], bike["cnt"], pd.to_datetime(bike["dteday"], dayfirst=True)),
    }


def held_out_errors(table: Table, seen: np.ndarray, held: np.ndarray, points: Any) -> pd.DataFrame:
    x, y, time = table
    guesses = {
        name: model.fit(x[seen], y[seen]).predict(x[held]) for name, model in pooled().items()
    }
    for name, make in METHODS.items():
        guesses[name] = make(points).fit(x[seen], y[seen], time[seen]).predict(x[held], time[held])
    return pd.DataFrame(guesses).sub(y[held].to_numpy(), axis=0)


def next_month(table: Table, month: int) -> pd.DataFrame:
    """From the twelve months before, a segment each."""
    age = month - (12 * (table[2].dt.year - table[2][0].year) + table[2].dt.month - 1).to_numpy()
    seen = (age >= 1) & (age <= 12)
    return held_out_errors(table, seen, age == 0, np.flatnonzero(np.diff(age[seen])) + 1)


def protocols() -> None:
    columns = {}
    for name, table in real_tables().items():
        errors = pd.concat([next_month(table, month) for month in range(12, 24, 2)])
        columns[f"{name}: next month, MAE"] = errors.abs().mean()
        even = ((table[2] - table[2][0]).dt.days // 7 % 2 == 1).to_numpy()
        columns[f"{name}: even weeks, MSE"] = (
            held_out_errors(table, ~even, even, None) ** 2
        ).mean()
    title = "Six months, each from twelve monthly segments; and even weeks, from a fit to odd ones"
    show(title, pd.DataFrame(columns).rename_axis("method").reset_index())


if __name__ == "__main__":
    run(simulation, thresholds, protocols)
