"""Fits shifts in level on a baseline, on the scale that suits y."""

from dataclasses import replace

import numpy as np

from regimes._data.checks import Floats
from regimes._runtime.threads import Workers
from regimes.surface._options import Options
from regimes.surface._prior.process import Data
from regimes.surface._prior.response import Response
from regimes.surface._results.shift_fit import ShiftFit
from regimes.surface._rows import Rows
from regimes.surface._rules import CLEAR, LOG_SCALE_ODDS, NEAR_INTERVENTION
from regimes.surface._shifts.posterior import shifts_of
from regimes.surface._shifts.search import Found, ShiftSearch
from regimes.surface._shifts.sites import Sites, correlations
from regimes.surface._shifts.variances import Seasons
from regimes.surface._training.change_test import is_testable

_SITES_FOR_THE_SCALE = 5
# A baseline takes an outbreak for two changes, unless it is averaged into a row or two.
_SPIKY_ROWS = 50


def _search(rows: Rows, y: Floats, options: Options, workers: Workers) -> ShiftSearch:
    space, sites = rows.space, Sites.of(rows.points, rows.space.time)
    others = [k for k in space.used if k != space.time_column]
    positioned = np.flatnonzero([space.named is None or k != space.named[0] for k in others])
    near = None
    if rows.intervention is not None:
        reach = max(2 * NEAR_INTERVENTION / sites.step, 1)
        near = float(sites.in_steps(rows.intervention)), reach
    seasons = Seasons(rows.periods)
    return ShiftSearch(sites, y, seasons, options.trend, near, positioned, rows.seed, workers)


def _on_best_scale(rows: Rows, options: Options, workers: Workers) -> tuple[Response, ShiftSearch]:
    """Positive data may grow by a share, with seasons and noise that grow along with it."""
    response, y = Response.of(rows.name, rows.y, rows.transform)
    plain = _search(rows, y, options, workers)
    if rows.transform is not None or rows.y.min() <= 0:
        return response, plain
    of_logs, logs = Response.of(rows.name, rows.y, "log")
    scales = [(response, plain), (replace(of_logs, chosen=True), replace(plain, y=logs))]
    evidences = [
        sum(
            found.null + np.logaddexp(0, found.gain) + scale.log_jacobian(search.y[own])
            for own, found in search.each_alone(_SITES_FOR_THE_SCALE)
        )
        for scale, search in scales
    ]
    return scales[int(evidences[1] + LOG_SCALE_ODDS > evidences[0])]


def fit_shifts(rows: Rows, options: Options, workers: Workers) -> tuple[ShiftFit, float]:
    """With its log evidence, for y after any transform of the user's."""
    fit, evidence = _fit_on(*_on_best_scale(rows, options, workers), rows, options)
    # The variance of counts follows their level, and that of their square roots does not.
    if rows.transform is None and rows.y.min() >= 0 and fit.spread_changes:
        response, roots = Response.of(rows.name, rows.y, "sqrt")
        search = _search(rows, roots, options, workers)
        of_roots = _fit_on(replace(response, chosen=True), search, rows, options)
        if of_roots[1] > evidence:
            return of_roots
    return fit, evidence


def _fit_on(
    response: Response, search: ShiftSearch, rows: Rows, options: Options
) -> tuple[ShiftFit, float]:
    data = Data(rows.points, rows.points[:, :0], search.y, rows.space.time)
    counts = _counts(options)
    found = search.run(counts, forced=not options.test_change)
    values = [search.y[own] for own in search.sites.rows]
    gain = found.gain if is_testable(data) and counts else -np.inf
    detected = bool(gain > search.threshold and found.changes)

    def fitted(correlation: float) -> ShiftFit:
        shifts = shifts_of(found.changes, found.scans, values, search.seasons, correlation)
        return ShiftFit(
            **rows.described(),
            response=response,
            data=data,
            n_regimes=max(options.regimes.start, shifts.n_regimes),
            gain=gain,
            detected=detected,
            could_be_drift=detected and gain < CLEAR,
            engine="kalman",
            shifts=shifts,
            background=options.background,
        )

    fit = fitted(0.0)
    if correlation := correlations(fit.layout.table(fit.innovations()))[0]:
        fit = fitted(correlation)
    jacobian = response.log_jacobian(data.y)
    return replace(fit, log_likelihood=fit.scored() + jacobian), found.evidence + jacobian


def changes_in_mean(rows: Rows, options: Options, workers: Workers) -> Found:
    """What a baseline makes of the sites' mean."""
    y = Response.of(rows.name, rows.y, rows.transform)[1]
    return (
        _search(rows, y, options, workers).of_mean(_SPIKY_ROWS).run(_counts(options), forced=False)
    )


def _counts(options: Options) -> range:
    """Of changes."""
    return range(max(options.regimes.start - 1, 1), options.regimes.stop - 1)
