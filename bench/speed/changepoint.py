"""Change points against cvxpy, ruptures, fastcpd, skchange and Rbeast."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from _shared import SEED, in_turns, timed
from changepoint_trends import STEADY
from regimes import ChangePointRegression
from regimes.changepoint import group_fused_lasso, largest_useful_penalty
from speed import Row, agreeing, alone, gigabytes, row


def problem(n: int, p: int = 20, breaks: int = 4) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Five features act in each segment, and the noise has sd 1."""
    rng = np.random.default_rng(SEED)
    shares = np.zeros(breaks)
    while np.diff([0, *shares, 1]).min() < 0.05:
        shares = np.sort(rng.random(breaks))
    points = (n * shares).astype(int)
    coef = rng.permuted(np.tile(np.arange(p) < 5, (breaks + 1, 1)), axis=1) * rng.choice(
        [-1.0, 1.0], (breaks + 1, p)
    )
    x = rng.standard_normal((n, p))
    signal = np.concatenate([part @ b for part, b in zip(np.split(x, points), coef, strict=True)])
    return x, signal + rng.standard_normal(n), points


def located(found: np.ndarray, true: Any) -> str:
    if len(found) != len(true):
        return f"{len(found)} breaks"
    return f"within {np.abs(np.sort(found) - true).max()}"


def fused_lasso() -> Iterator[Row]:
    import cvxpy as cp

    x, y, _ = problem(10_000)
    penalty = largest_useful_penalty(x, y) / 5

    def with_clarabel() -> tuple[float, float]:
        b = cp.Variable(x.shape)
        loss = cp.sum_squares(y - cp.sum(cp.multiply(x, b), axis=1)) / 2
        task = cp.Problem(cp.Minimize(loss + penalty * cp.sum(cp.norm(b[1:] - b[:-1], axis=1))))
        return task.solve(cp.CLARABEL), task.solver_stats.solve_time

    (ours, result), (_, (value, theirs)) = in_turns(
        lambda: group_fused_lasso(x, y, penalty), with_clarabel
    )
    agreement = agreeing(abs(result.objective / value - 1), 1e-6)
    yield row(
        "`group_fused_lasso`, N = 10,000, p = 20",
        "Clarabel, less cvxpy's set-up",
        theirs,
        ours,
        agreement,
        least=500,
    )


def breaks() -> Iterator[Row]:
    import fastcpd
    import ruptures
    from skchange.detectors import PELT
    from skchange.interval_scorers import LinearRegressionCost

    for n, p, large in ((10_000, 20, True), (300, 5, False)):
        x, y, true = problem(n, p)
        table, penalty, step = np.column_stack([y, x]), (p + 1) * np.log(n), 100 if large else 1
        peers = {
            "ruptures `Binseg`, told the count": lambda table=table, p=p: (
                ruptures.Binseg("linear", min_size=p + 2).fit(table).predict(4)[:-1]
            ),
            "fastcpd `detect_lm`": lambda table=table: (
                fastcpd.detect_lm(table, beta="BIC", cost_adjustment="BIC", cp_only=True).cp_set
            ),
            f"skchange `PELT`, step {step}": lambda table=table, penalty=penalty, step=step: PELT(
                LinearRegressionCost(), penalty=penalty, step_size=step
            ).fit_predict(table),
        }
        (ours, model), *others = in_turns(
            lambda x=x, y=y: ChangePointRegression().fit(x, y), *peers.values()
        )
        if large:
            agreeing(np.abs(model.change_points_ - true).max(), 5)
        for name, (theirs, found), least in zip(peers, others, (50, 50, 1), strict=True):
            agreement = f"ours {located(model.change_points_, true)}, theirs {located(found, true)}"
            yield row(
                f"Default change-point fit, N = {n:,}, p = {p}",
                name,
                theirs,
                ours,
                agreement,
                least=least if large else None,
            )


def short_series() -> Iterator[Row]:
    import Rbeast

    rng, t = np.random.default_rng(SEED), np.arange(144)
    y = STEADY["both"](rng) - 2.5 * (t >= 72) + 20
    series = pd.Series(y, pd.date_range("2000-01", periods=144, freq="MS"))
    quiet = {"quiet": True, "print_param": False, "print_progress": False}
    (ours, model), (theirs, found) = in_turns(
        lambda: ChangePointRegression().fit(None, series),
        lambda: Rbeast.beast(y, start=0, deltat=1, period=12, **quiet).trend,
    )
    dates = np.atleast_1d(found.cp)[: int(found.ncp_median.item())].astype(int)
    agreement = f"ours {located(model.change_points_, [72])}, theirs {located(dates, [72])}"
    yield row(
        "A step under a trend and season, 144 months", "Rbeast", theirs, ours, agreement, least=1
    )


def fit_seconds(n: int) -> float:
    x, y, true = problem(n)
    seconds, model = min(
        (timed(lambda: ChangePointRegression().fit(x, y).change_points_) for _ in range(3)),
        key=lambda run: run[0],
    )
    agreeing(np.abs(model - true).max(), 5)
    return seconds


def long_series() -> Iterator[Row]:
    (short, _, _), (long, _, peak) = alone(fit_seconds, 100_000), alone(fit_seconds, 1_000_000)
    yield row(
        "Default change-point fit, N = 100,000", "itself at N = 1,000,000", long, short, most=13
    )
    yield row("Its peak memory at N = 1,000,000", "the limit", 1.5, peak, least=1, unit=gigabytes)
    x, y, true = problem(2000, 500, 3)
    wide, model = timed(lambda: ChangePointRegression().fit(x, y))
    yield row(
        "Default change-point fit, N = 2,000, p = 500",
        "itself at N = 100,000, p = 20",
        short,
        wide,
        f"3 breaks: {located(model.change_points_, true)}",
    )
