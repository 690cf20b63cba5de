"""Fits a `ChangeSurface`, by the estimator that suits the rows."""

from typing import Any

import numpy as np

from regimes._data import checks as check
from regimes._runtime.errors import InputError
from regimes._runtime.threads import Workers
from regimes.surface._options import Arguments, Options
from regimes.surface._process_fitting import Processes
from regimes.surface._results.fit import Fit
from regimes.surface._rows import Rows
from regimes.surface._rules import CLEAR, NEIGHBOR_ERROR, SAME_SURFACE
from regimes.surface._shift_fitting import changes_in_mean, fit_shifts
from regimes.surface._training.tails import has_heavy_tails
from regimes.surface._training.trainer import require_room


def fit_surface(given: Arguments, X: Any, y: Any, site_names: Any, workers: Workers) -> Fit:
    options = Options.of(given)
    rows = Rows.of(given, X, y, site_names, check.generator(given.random_state))
    require_room(options, *rows.points.shape)
    if rows.series is not None:
        rows = rows.with_seasons(given.season, workers.threads)
    elif options.trend or not (given.season is None or given.season is False):
        raise InputError("trend and season need series: sites that each have rows at many times.")

    if _is_spiky(rows, options):
        return _fit_spiky(rows, given, options, workers)
    # These ask for what a baseline cannot give.
    if (
        rows.series is None
        or options.bound
        or callable(given.intervention)
        or (options.for_processes and len(options.loadings) == 1 and given.site is None)
    ):
        return Processes(rows, given, options, workers).by_likelihood()[0]

    rows = rows.without_wild(workers.threads)
    if given.site is not None:
        return fit_shifts(rows, options, workers)[0]
    processes = Processes(rows, given, options, workers)
    shifts, evidence = fit_shifts(rows, options, workers)
    # A smooth field, or a change in spread, is more than a baseline for each site can tell.
    margin = NEIGHBOR_ERROR * len(rows.y)
    if not (
        options.for_processes
        or shifts.spread_changes
        or processes.rough_evidence() > evidence + margin
    ):
        return shifts
    fit, its_evidence = processes.by_likelihood()
    # One smooth regime can bend round a shift that is clear against the stronger rival.
    if its_evidence > evidence + CLEAR and (fit.detected or not shifts.gain > CLEAR):
        return fit
    if options.for_processes and _agree(fit, shifts):
        return fit.but(
            gain=shifts.gain, detected=shifts.detected, could_be_drift=shifts.could_be_drift
        )
    return shifts


def _is_spiky(rows: Rows, options: Options) -> bool:
    if len(options.loadings) == 1 or rows.space.named is not None:
        return False
    if options.heavy_tails is not None:
        return options.heavy_tails
    return has_heavy_tails(rows.modelled(), rows.points, rows.series)


def _fit_spiky(rows: Rows, given: Arguments, options: Options, workers: Workers) -> Fit:
    """The ranked score has no baseline, so one on the sites' mean counts the changes."""
    if rows.series is None:
        return Processes(rows, given, options, workers).by_ranked_score()
    found = changes_in_mean(rows, options, workers)
    options = (
        options.with_regimes(len(found.changes) + 1)
        if len(found.changes) + 1 in options.regimes[1:]
        else options
    )
    fit = Processes(rows, given, options, workers).by_ranked_score()
    return fit.but(could_be_drift=fit.detected and not found.gain > CLEAR)


def _agree(one: Fit, other: Fit) -> bool:
    """Whether the same regimes lead in about the same rows, whatever their numbers."""
    if len(one.loadings) != len(other.loadings):
        return False
    a, b = (fit.shares(fit.data.points).argmax(axis=1) for fit in (one, other))
    table = np.zeros((len(one.loadings),) * 2)
    np.add.at(table, (a, b), 1 / len(a))
    return bool(min(table.max(axis=0).sum(), table.max(axis=1).sum()) >= SAME_SURFACE)
