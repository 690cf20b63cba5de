"""Fits a `ChangeSurface`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from regimes._data import checks as check
from regimes._data.checks import Floats, Ints
from regimes._data.foreign import as_labels
from regimes._data.tables import Table, as_column, require_finite
from regimes._runtime.errors import InputError
from regimes._runtime.threads import Workers
from regimes.surface._backends.grid import distinct_rows
from regimes.surface._options import Arguments, Options
from regimes.surface._prior.forms import STEEP, Form
from regimes.surface._prior.inputs import InputSpace
from regimes.surface._prior.parameters import State, basis_of
from regimes.surface._prior.priors import Prior
from regimes.surface._prior.process import Data
from regimes.surface._prior.response import Response
from regimes.surface._results.fit import SurfaceFit
from regimes.surface._robust.training import train_with_heavy_tails
from regimes.surface._training.change_test import (
    THRESHOLD,
    Verdict,
    compare,
    train_unchanged,
    verdict_on,
)
from regimes.surface._training.search import Search
from regimes.surface._training.starts import weights_for
from regimes.surface._training.tails import has_heavy_tails, is_misled
from regimes.surface._training.trainer import Trainer

_TIME_BINS = 50
_KNOWN_STEEPNESS = 15.0
_STEP_MARGIN = 3.0  # by which a step must win, since Laplace's approximation flatters it


def fit_surface(given: Arguments, X: Any, y: Any, site_names: Any, workers: Workers) -> SurfaceFit:
    options = Options.of(given)
    rng = check.generator(given.random_state)
    table = Table.of("X", X).with_level(given.time if isinstance(given.time, str) else None)
    frame = table.frame
    if len(frame) == 0:
        raise InputError("X and y have no rows to fit.")
    space = InputSpace.of(table, given.time)
    values = as_column("y", space.match("y", y, frame), len(frame))
    require_finite("y", values)
    name = getattr(y, "name", None)
    transform = check.choice("target_transform", given.target_transform, [None, "log1p", "sqrt"])
    response, standardized = Response.of(
        name if name and isinstance(name, str) else "y", values, transform
    )
    points = space.points(frame)
    sites = _sites(frame, points, space, space.match("site_names", site_names, frame))
    form = Form.of(given.surface_form, space, points)
    # Sorting first makes the random order, and so the fit, independent of the user's.
    order = np.lexsort((standardized, *points.T))[rng.permutation(len(points))]
    data = Data(points[order], form.features(points[order]), standardized[order], space.time)
    prior = Prior(form.draw_fourier_features(rng), options.sharpness * len(points))
    prior = replace(
        prior, weights=_known_weights(given.intervention, space, data, prior.fourier_features)
    )

    verdict = _train(Search(data, form, options, prior, rng, workers))
    state = verdict.optimum.state
    regime_order, term_order = _orders(state, data, given.background)
    fit = SurfaceFit(
        form=form,
        response=response,
        data=data,
        state=state,
        n_regimes=len(options.loadings),
        order=regime_order,
        term_order=term_order,
        covariance_root=verdict.covariance_root,
        sites=sites,
        engine=verdict.engine,
        method=verdict.method,
        converged=verdict.optimum.converged,
        iterations=verdict.optimum.iterations,
        gain=verdict.gain,
        detected=bool(verdict.gain > THRESHOLD),
        heavy_tails=verdict.heavy_tails,
        seed=int(rng.integers(2**31)),
    )
    posterior = fit.inference.posterior(workers.threads, scored=True)
    value, error = posterior.log_likelihood()
    value -= len(values) * float(np.log(response.scaling.scale))
    scored = replace(
        fit, log_likelihood=value, log_likelihood_error=error, prediction_method=posterior.method()
    )
    vars(scored)["inference"] = fit.inference
    return scored


def _train(search: Search) -> Verdict:
    options = search.options
    trainer = Trainer(search.data, options, search.prior, search.workers.threads)
    plain = search.without_change(options.kernels[0])
    if len(options.loadings) == 1:
        return verdict_on(trainer, train_unchanged(search, trainer, plain), -np.inf)
    if options.heavy_tails:
        return train_with_heavy_tails(search, trainer, plain)
    changed = search.with_change(plain.state)
    if options.heavy_tails is None and has_heavy_tails(changed.state, search):
        return train_with_heavy_tails(search, trainer, plain)

    steep = replace(search, prior=replace(search.prior, steepness=STEEP))
    step = steep.with_step(plain.state, changed.state)
    abrupt = step.evidence > changed.evidence + _STEP_MARGIN + 0.02 * trainer.n
    if options.heavy_tails is None and is_misled((step if abrupt else changed).state, search):
        return train_with_heavy_tails(search, trainer, plain)
    if abrupt:
        search, changed, trainer = steep, step, trainer.on(steep.data, steep.prior)
    return verdict_on(trainer, *compare(search, trainer, plain, changed))


def _known_weights(
    intervention: Any, space: InputSpace, data: Data, fourier_features: Floats
) -> Floats | None:
    """The surface that is regime 1 wherever the intervention applied."""
    if intervention is None:
        return None
    if callable(intervention):
        treated = check.shaped_array(
            "intervention's result", intervention(space.numbers(data.points)), data.y.shape
        )
        logit = 8 * (np.clip(treated, 0, 1) - 0.5)
    else:
        when = space.points(pd.DataFrame({"intervention": [intervention]}), [space.time_column])[
            0, data.time
        ]
        logit = _KNOWN_STEEPNESS * (data.points[:, data.time] - when)
    if logit.min() >= 0 or logit.max() <= 0:
        raise InputError("intervention must leave some rows before it and some after.")
    basis = basis_of(data.points, data.features, fourier_features)
    return weights_for(basis, data.features.shape[1], np.column_stack([0 * logit, logit]), 1e-6)


def _orders(state: State, data: Data, background: Any) -> tuple[Ints, Ints]:
    """Regimes by when they first dominate; a background-only regime stays first."""
    if state.n_regimes == 1:
        return np.zeros(1, dtype=np.int64), np.zeros(1, dtype=np.int64)
    shares, time = state.shares(data.points, data.features), data.points[:, data.time]
    bins = np.minimum((time + 1) / 2 * _TIME_BINS, _TIME_BINS - 1).astype(int)
    leaders = np.argmax([np.bincount(bins, share) for share in shares.T], axis=0)[np.unique(bins)]
    first = [int(np.argmax(np.append(leaders == r, True))) for r in range(state.n_regimes)]
    if background and background != "shared":
        first[0] = -1
    order = np.lexsort((time @ shares / (shares.sum(axis=0) + 1e-300), first))
    return order, np.append(0, order + 1) if background == "shared" else order


def _sites(
    frame: pd.DataFrame, points: Floats, space: InputSpace, names: Any
) -> pd.DataFrame | None:
    first, _ = distinct_rows(np.delete(points, space.time, axis=1))
    if len(first) > max(len(frame) / 2, 1):
        return None
    table = frame.iloc[np.sort(first), space.site_columns].reset_index(drop=True)
    table = table.set_axis([space.names[k] for k in space.site_columns], axis=1)
    if names is not None:
        labels = as_labels("site_names", names, len(frame))
        column = "site_name" if labels.name in (None, *table.columns) else str(labels.name)
        table.insert(0, column, labels[np.sort(first)])
    return table
