"""Fits a `ChangeSurface`, and holds all that the fit knows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from regimes import _checks as check
from regimes._checks import Floats, Ints
from regimes._parallel import Workers
from regimes._records import record
from regimes._tables import as_column, as_frame, require_finite
from regimes._time import as_labels
from regimes.surface._distribution import Distribution
from regimes.surface._forms import Form
from regimes.surface._grid import distinct_rows
from regimes.surface._inference import Inference
from regimes.surface._inputs import InputSpace
from regimes.surface._objective import Beliefs
from regimes.surface._options import Options
from regimes.surface._posterior import Targets
from regimes.surface._process import Data
from regimes.surface._response import Response
from regimes.surface._search import Search
from regimes.surface._starts import weights_for
from regimes.surface._state import State, basis_of
from regimes.surface._training import THRESHOLD, train

if TYPE_CHECKING:
    from regimes.surface._model import ChangeSurface

_TIME_BINS = 50
_KNOWN_STEEPNESS = 15.0


@record("surface.fit")
@dataclass(frozen=True)
class SurfaceFit:
    """A fitted change surface.

    Attributes:
        order: the state's regime that is the user's 0th, 1st and so on.
        term_order: likewise for the latent functions.
        spread: a root of the posterior covariance of the state's vector.
        sites: the distinct values of the inputs other than time; None if they are scattered.
        gain: the log evidence of a change over none.
    """

    form: Form
    response: Response
    data: Data
    state: State
    n_regimes: int
    order: Ints
    term_order: Ints
    spread: Floats
    sites: pd.DataFrame | None
    engine: str
    method: str
    converged: bool
    iterations: int
    gain: float
    detected: bool
    heavy_tails: bool
    seed: int
    log_likelihood: float = np.nan
    log_likelihood_error: float = np.nan
    prediction_method: str = ""

    @property
    def space(self) -> InputSpace:
        return self.form.space

    @cached_property
    def inference(self) -> Inference:
        return Inference(self.state, self.data, self.spread, self.engine, self.seed)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "inference"}

    def distribution(
        self, points: Floats, loads: Floats, threads: int, response: Response | None = None
    ) -> Distribution:
        targets = Targets(points, np.broadcast_to(loads, (len(points), loads.shape[-1])))
        return Distribution(self.inference, targets, response or self.response, threads)

    def counterfactual(self, points: Floats, threads: int) -> Distribution:
        """Had the user's regime 0 held everywhere."""
        return self.distribution(points, self.state.loadings[self.order[0]], threads)

    @property
    def approximation(self) -> str:
        error = self.log_likelihood_error
        return (
            f"Training: {self.method}. Predictions: {self.prediction_method}. The likelihood "
            "reported is computed as the predictions "
            f"are{f', within about {error:.2g}' * (error > 0)}."
        )

    def require_same_features(self) -> None:
        features = self.form.features(self.data.points)
        if not np.allclose(features, self.data.features, atol=1e-6):
            raise ValueError("surface_form is not the feature map that this model was fitted with.")

    def kernel_table(self) -> pd.DataFrame:
        rows = []
        for function, term in enumerate(self.term_order):
            for column, part in zip(self.space.used, self.state.kernels[term], strict=True):
                unit, name = self.space.half_range[column], self.space.names[column]
                for weight, length, frequency in zip(*part.components(), strict=True):
                    # A periodic kernel's length is its smoothness, which has no unit.
                    length *= 1 if part.shape == "periodic" else unit
                    rows.append((function, name, part.shape, weight, length, frequency / unit))
        return pd.DataFrame(
            rows, columns=["function", "input", "kernel", "weight", "length_scale", "frequency"]
        )

    def shares(self, points: Floats) -> Floats:
        """The surface, with the user's regimes in the user's order."""
        shares = self.state.shares(points, self.form.features(points))[:, self.order]
        return np.pad(shares, [(0, 0), (0, self.n_regimes - len(self.order))])


def fit_surface(
    model: "ChangeSurface", X: Any, y: Any, site_names: Any, workers: Workers
) -> SurfaceFit:
    options = Options.of(model)
    rng = check.generator(model.random_state)
    frame = as_frame("X", X)
    values = as_column("y", y, len(frame))
    if len(values) == 0:
        raise ValueError("X and y have no rows to fit.")
    require_finite("y", values)
    space = InputSpace.of(frame, model.time)
    name = getattr(y, "name", None)
    transform = check.choice("target_transform", model.target_transform, [None, "log1p", "sqrt"])
    response, standardized = Response.of(
        name if name and isinstance(name, str) else "y", values, transform
    )
    points = space.points(frame)
    sites = _sites(frame, points, space, site_names)
    form = Form.of(model.surface_form, space, points)
    # Sorting first makes the random order, and so the fit, independent of the user's.
    order = np.lexsort((standardized, *points.T))[rng.permutation(len(points))]
    data = Data(points[order], form.features(points[order]), standardized[order], space.time)
    beliefs = Beliefs(form.draw_waves(rng), options.sharpness * len(points))
    beliefs = replace(
        beliefs, weights=_known_weights(model.intervention, space, data, beliefs.waves)
    )

    verdict = train(Search(data, form, options, beliefs, rng, workers))
    state = verdict.optimum.state
    regime_order, term_order = _orders(state, data, model.background)
    fit = SurfaceFit(
        form=form,
        response=response,
        data=data,
        state=state,
        n_regimes=len(options.loadings),
        order=regime_order,
        term_order=term_order,
        spread=verdict.spread,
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
    posterior = fit.inference.posterior(workers.threads)
    value, error = posterior.log_likelihood()
    value -= len(values) * float(np.log(response.scaling.scale))
    scored = replace(
        fit, log_likelihood=value, log_likelihood_error=error, prediction_method=posterior.method
    )
    vars(scored)["inference"] = fit.inference
    return scored


def _known_weights(
    intervention: Any, space: InputSpace, data: Data, waves: Floats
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
        raise ValueError("intervention must leave some rows before it and some after.")
    basis = basis_of(data.points, data.features, waves)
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
