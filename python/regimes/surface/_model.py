"""`ChangeSurface`."""

from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin

from regimes._data import checks as check
from regimes._data.checks import Floats
from regimes._data.tables import as_column, require_finite
from regimes._estimator.findings import Findings
from regimes._estimator.model import Figures, Model, input_attributes
from regimes._runtime import limits
from regimes._runtime.errors import InputError
from regimes._runtime.threads import serial_libraries
from regimes.surface._fit import fit_surface
from regimes.surface._options import MAX_ITER, Arguments
from regimes.surface._results.distribution import Distribution, Effect, effect_of
from regimes.surface._results.fit import Fit
from regimes.surface._results.transitions import transition_table, wild_table
from regimes.surface._saved import FORMAT

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class ChangeSurface(RegressorMixin, Model[Fit]):
    """A Gaussian process that passes from one regime to another, at its own time in each place.

    The model is ``y = sum_i s_i(x) f_i(x) + noise``. Each ``f_i`` is a Gaussian process with its
    own mean and kernel, and the surface ``s = softmax(w(x))`` is learned with them.

    Where the rows are series, each also has a baseline: a trend, seasons and a wandering level. A
    change must beat that. Regimes that differ only by a level on top of it are fitted exactly, and
    give way to regimes with kernels of their own where those explain the data better.

    Args:
        n_regimes: how many. By default two, unless more clearly win.
        trend: whether the baseline has one. By default the data decide.
        season: the baseline's period in rows, a list of them, or False. By default they come from
            the calendar, else from the data.
        site: the name or position of a column that names the sites, which then need no position.
            Each gets its own date, drawn toward the others'.
        background: True makes regime 0 a background ``f_0`` and regime i ``f_0 + f_i``.
            ``"shared"`` adds a background to every regime.
        kernel: ``"spectral"``, ``"rbf"``, ``"matern"``, ``"exponential"``, ``"periodic"``, a kernel
            from `regimes.surface`, or a list with one for each latent function.
        surface_form: w's form: ``"rks"`` (linear plus random Fourier features), ``"linear"``,
            ``"polynomial"`` (cubic), or a function from an array of inputs (dates as years) to
            features.
        target_transform: ``"log1p"`` or ``"sqrt"`` models that of y; results are in y's units.
        noise: one ``"shared"`` level, or one for each ``"regime"``.
        time: the name or position of the time input; by default the date column, else the last
            that varies.
        engine: ``"auto"``, ``"dense"``, ``"kronecker"`` (grids), ``"ski"`` or ``"neighbors"``.
        logdet: ``"weyl"``, ``"weyl-greedy"``, ``"weyl-exact"`` or ``"fiedler"`` finishes training
            on that bound, as the paper does. ``"auto"`` is more accurate.
        n_starts: how many surfaces to start from (the paper's m1); 12 by default.
        n_kernel_draws: how many kernels to try for each (m2); 4 by default.
        intervention: a known time of change, or a function from inputs to 1 where it applied and 0
            elsewhere. The change stays within a tenth of the time's range of that time, or starts
            from that function. For the effect of an exact date, see `InterventionEffect`.
        sharpness: a penalty for each row on mixed weights, which pushes them toward 0 and 1.
        heavy_tails: True dates the change by each place's level and spread, under a score that
            spikes do not mislead, and fits the regimes afterwards. By default spiky data get that.
        test_change: False keeps the fitted surface even if one regime explains the data as well.
        max_iter: the most steps of the final optimization; 500 by default.
        random_state: seeds the starts and the draws.
        n_jobs: threads; all cores by default.
        progress: show progress bars.

    Attributes:
        change_detected_: whether ``evidence_gain_`` passed its threshold.
        could_be_drift_: whether a wandering level explains the data about as well as that change.
        evidence_gain_: the log Bayes factor for a change over none; with heavy tails, the gain in
            that score less a penalty for chance.
        n_regimes_: how many were fitted; one if there was no change.
        seasons_: the baseline's periods, in rows.
        target_transform_: the one asked for, or ``"log"`` or ``"sqrt"`` if the fit chose that.
        wild_values_: a table of the values that were set aside as mistyped.
        log_marginal_likelihood_: at the fitted parameters, of y after ``target_transform``.
        engine_, heavy_tails_: what was used. The engine for shifts on a baseline is ``"kalman"``.
        approximation_: how training, predictions and the likelihood were computed, in words.
        means_, variances_: of each latent function, in the units of y after ``target_transform``.
        noise_: the noise variance of each regime, likewise.
        kernels_: a table of each function's weights, length scales and frequencies by input.
        n_iter_, converged_: how the final optimization ended.
    """

    _format = FORMAT

    converged_: bool
    n_iter_: int

    def __init__(
        self,
        *,
        n_regimes: int | None = None,
        trend: bool | None = None,
        season: Any = None,
        site: str | int | None = None,
        background: bool | str = False,
        kernel: Any = "spectral",
        surface_form: Any = "rks",
        target_transform: str | None = None,
        noise: str = "shared",
        time: str | int | None = None,
        engine: str = "auto",
        logdet: str = "auto",
        n_starts: int | None = None,
        n_kernel_draws: int | None = None,
        intervention: Any = None,
        sharpness: float = 0.0,
        heavy_tails: bool | None = None,
        test_change: bool = True,
        max_iter: int | None = None,
        random_state: Any = 0,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> None:
        self.n_regimes = n_regimes
        self.trend = trend
        self.season = season
        self.site = site
        self.background = background
        self.kernel = kernel
        self.surface_form = surface_form
        self.target_transform = target_transform
        self.noise = noise
        self.time = time
        self.engine = engine
        self.logdet = logdet
        self.n_starts = n_starts
        self.n_kernel_draws = n_kernel_draws
        self.intervention = intervention
        self.sharpness = sharpness
        self.heavy_tails = heavy_tails
        self.test_change = test_change
        self.max_iter = max_iter
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    def fit(self, X: Any, y: Any, *, site_names: Any = None) -> "ChangeSurface":
        """Fits the surface and the regimes.

        Args:
            X: a column for each input: numbers or dates, and any that ``site`` names.
            y: the response.
            site_names: the name of each row's site, for `transitions` and `summary` to show.
        """
        with serial_libraries():
            self._store(fit_surface(self._options(Arguments), X, y, site_names, self._workers()))
        if not self.converged_:
            check.warn_unconverged(
                "The optimization stopped before it converged. Raise max_iter."
                if self.n_iter_ > (self.max_iter or MAX_ITER)
                else "The optimization did not converge: it could not find the better parameters "
                "that its gradient promised. The fit is approximate."
            )
        return self

    def _attributes(self, fit: Fit) -> dict[str, Any]:
        return {
            **input_attributes(fit.space.columns),
            **fit.parameters(),
            "change_detected_": fit.detected,
            "could_be_drift_": fit.could_be_drift,
            "evidence_gain_": fit.gain,
            "n_regimes_": len(fit.loadings),
            "seasons_": fit.periods,
            "target_transform_": fit.response.transform,
            "wild_values_": wild_table(fit),
            "log_marginal_likelihood_": fit.log_likelihood,
            "engine_": fit.engine,
            "approximation_": fit.approximation,
            "heavy_tails_": fit.heavy_tails,
            "n_iter_": fit.iterations + 1,
            "converged_": fit.converged,
        }

    def _points(self, X: Any) -> Floats:
        space = self._fitted.space
        return space.points(space.frame(X))

    def predict(self, X: Any, return_std: bool = False, *, include_noise: bool = False) -> Any:
        """The expected y at the fitted parameters, and if asked its std, or that of y itself."""
        fit, points = self._fitted, self._points(X)
        uncertain = bool(return_std or fit.response.transform)
        mean, variance, noise = fit.predict(points, self._workers().threads, uncertain)
        moved = include_noise * noise
        mean, std = fit.response.moments(mean, variance + moved, noise - moved)
        return (mean, std) if return_std else mean

    def _matched(self, X: Any, **values: Any) -> list[Any]:
        space = self._fitted.space
        frame = space.frame(X)
        return [space.match(name, value, frame) for name, value in values.items()]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The R squared of `predict`."""
        y, weights = self._matched(X, y=y, sample_weight=sample_weight)
        return float(super().score(X, as_column("y", y), weights))

    def prior(self, X: Any) -> tuple[Floats, Floats]:
        """The fitted model's mean and covariance of y at X before any data, noise included.

        Both are in the units of y after ``target_transform_``.
        """
        points, scaling = self._points(X), self._fitted.response.scaling
        limits.require_memory(
            16 * len(points) ** 2, f"The covariance of {len(points):,} rows", "Pass fewer."
        )
        mean, covariance = self._fitted.prior(points, self._workers().threads)
        covariance *= scaling.scale**2
        return scaling.undo(mean), covariance

    def surface(self, X: Any) -> Floats:
        """Each regime's weight, shape (rows, regimes). Regime 0 dominates earliest."""
        return self._fitted.shares(self._points(X))

    def _index(self, name: str, value: Any, axis: int) -> int:
        fit, index = self._fitted, check.integer(name, value, least=0)
        count = fit.loadings.shape[axis]
        if index >= count and len(fit.loadings) < fit.n_regimes:
            raise InputError(f"{name} is {index}, but {_NO_CHANGE}")
        if index >= count:
            raise InputError(f"{name} must be below {count}; got {index}.")
        return index

    def counterfactual(self, X: Any, regime: int = 0) -> Distribution:
        """What y would have been at X, had that regime held everywhere."""
        regime = self._index("regime", regime, 0)
        return self._fitted.distribution(self._points(X), regime, self._workers().threads)

    def component(self, X: Any, i: int) -> Distribution:
        """The latent function ``f_i`` alone; with a background, that is ``f_0``.

        A function that adds to a background is on the scale of y after any transform.
        """
        i = self._index("i", i, 1)
        return self._fitted.component(self._points(X), i, self._workers().threads)

    def effect(
        self, X: Any, y: Any, weights: Any = None, regime: int = 0, *, level: float = 0.95
    ) -> Effect:
        """``sum(weights * (y - counterfactual))``, with an interval from the joint distribution.

        The interval includes the noise that y would have had without the change.
        """
        if not self._fitted.changed:
            raise InputError(f"There is no effect to measure: {_NO_CHANGE}")
        counterfactual = self.counterfactual(X, regime)
        y, weights = self._matched(X, y=y, weights=weights)
        observed = as_column("y", y, len(counterfactual.mean))
        amounts = (
            np.ones(len(observed))
            if weights is None
            else as_column("weights", weights, len(observed))
        )
        require_finite("y", observed)
        require_finite("weights", amounts)
        return effect_of(counterfactual, observed, amounts, level)

    def transitions(self, sites: Any = None, *, level: float = 0.95) -> pd.DataFrame:
        """A row for each site and change of the dominant regime, in time order within a site.

        Args:
            sites: values of the inputs other than time; by default those in the training data.
                Further columns, such as names, are kept.
            level: of the interval from ``midpoint_lower`` to ``midpoint_upper``.

        Returns:
            The site's columns, ``from_regime``, ``to_regime``, and ``start``, ``midpoint`` and
            ``end``, where the new regime's share of the two passes 0.25, 0.5 and 0.75 (missing if
            it never does). ``duration`` is in time's units, years for dates, and ``slope`` is
            ``0.5 / duration``.
        """
        return transition_table(self._fitted, sites, level)

    def _findings(self) -> Findings:
        from regimes.surface._results.findings import findings

        return findings(self._fitted, self._workers().threads)

    def _figures(self) -> Figures:
        fit = self._fitted
        figures = {"Observed, fitted, and without the change": self.plot()}
        if not fit.changed:
            return {"Observed and fitted": figures.popitem()[1]}
        figures["How fast each regime took over"] = self.plot("surface")
        if len(fit.space.used) > 1:
            with suppress(InputError):  # no place has a transition
                figures["When each place changed"] = self.plot("midpoint")
        return figures

    def plot(
        self, kind: str = "counterfactual", *, site: Any = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Draws the fit.

        Args:
            kind: ``"counterfactual"`` (observed against regime 0, with its band), ``"surface"``
                (each site's weights over time), ``"heatmap"`` (the data and the surface), or
                ``"midpoint"`` or ``"slope"`` (the sites, coloured by it).
            site: which site the counterfactual shows: its name, or its inputs other than time. By
                default the one with the most rows.
            ax: where to draw a plot of one panel.
        """
        from regimes.surface._results import plots as draw

        fit = self._fitted
        plots = {
            "counterfactual": lambda: draw.counterfactual(fit, site, self._workers().threads, ax),
            "surface": lambda: draw.surface(fit, ax),
            "heatmap": lambda: draw.heatmap(fit, ax),
            "midpoint": lambda: draw.sites(fit, "midpoint", ax),
            "slope": lambda: draw.sites(fit, "slope", ax),
        }
        return plots[check.choice("kind", kind, list(plots))]()


_NO_CHANGE = (
    "no change was detected, so there is only regime 0. Pass test_change=False to keep the fitted "
    "surface."
)
