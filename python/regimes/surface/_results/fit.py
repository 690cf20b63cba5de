"""All that a fitted `ChangeSurface` knows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from regimes._data.checks import Floats, Ints
from regimes._runtime.errors import InputError
from regimes.surface._backends.posterior import Targets
from regimes.surface._prior.forms import Form
from regimes.surface._prior.inputs import InputSpace
from regimes.surface._prior.parameters import State
from regimes.surface._prior.process import Data, Process
from regimes.surface._prior.response import Response
from regimes.surface._results.distribution import Distribution
from regimes.surface._results.inference import Inference


@dataclass(frozen=True)
class SurfaceFit:
    """A fitted change surface.

    Attributes:
        order: the state's regime that is the user's 0th, 1st and so on.
        term_order: likewise for the latent functions.
        covariance_root: a root of the posterior covariance of the state's vector.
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
    covariance_root: Floats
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
        return Inference(self.state, self.data, self.covariance_root, self.engine, self.seed)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "inference"}

    def process_at(self, points: Floats) -> Process:
        """At y = 0, so that its residuals are the prior means with their signs turned."""
        features = self.form.features(points)
        return Process(self.state, Data(points, features, np.zeros(len(points)), self.data.time))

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
            raise InputError("surface_form is not the feature map that this model was fitted with.")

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
