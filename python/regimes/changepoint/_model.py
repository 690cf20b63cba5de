"""`ChangePointRegression`."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from regimes._data import checks as check
from regimes._data.checks import Floats
from regimes._estimator.findings import Findings
from regimes._estimator.model import Figures
from regimes.changepoint._components import component_table
from regimes.changepoint._data import regression_data
from regimes.changepoint._first_stage import FUSIONS, FirstStage
from regimes.changepoint._fit import ChangePointFit, fit_change_points
from regimes.changepoint._options import Options
from regimes.changepoint._piecewise import PiecewiseRegression
from regimes.changepoint._plan import KIND_NAMES
from regimes.changepoint._resampling import ChangeTest, bootstrap_shares, change_test
from regimes.changepoint._saved import CHANGE_POINT_FORMAT
from regimes.changepoint._trends import trend_table
from regimes.changepoint._uncertainty import change_table, interval_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class ChangePointRegression(PiecewiseRegression[ChangePointFit]):
    """When a series, or its relation to some features, changed.

    The fit finds steps and bends together with a trend and seasons that all segments share. Then,
    following Murugesan and Carbonell (2015), it minimizes in each segment of n rows::

        RSS / (2 n) + sparsity |b|_1
                    + graph_strength * sum over edges |sqrt(w) (b_m - sign b_l)|^graph_norm

    with a free intercept, on X and y standardized over the whole sample. Options left at None are
    chosen from the data.

    Args:
        n_changes: how many changes to find. With ``sparsity=0, graph=None`` too, series of up to
            6,000 times get the exact least-squares optimum.
        change_points: known boundaries: the first row of each new segment, in time order.
        trend: whether the level has a slope. It is the same on both sides of a step.
        season: a period in steps of time, a list of them, or False. By default the calendar's, or
            else the data's, if the fit gains by it. With ``trend=False`` too there are only
            segments, as there are by default under ``sparsity=0, graph=None`` or ``refine=False``.
        change_kind: ``"step"``, or ``"slope"`` for a line that bends without jumping. With
            ``n_changes`` and white errors, up to 1,000 times get the exact best bends.
        shared: names of features whose coefficients never change. They are not penalized.
        target_transform: ``"log"`` fits the logarithm of y. ``coef_`` and ``intercept_`` are then
            of that, while fitted values and predictions are in y's units.
        min_size: the fewest rows in a segment; by default 5, or three times' worth.
        fusion: the group fused lasso's penalty, as a share of the smallest that gives no change.
            If given, boundaries are chosen only among its jumps and the places near them.
        sparsity: the lasso penalty; 0 turns it off.
        graph: which features should have like coefficients. ``"segment"`` and ``"global"`` use
            their correlations in each segment or over all rows. Or None, or signed p x p weights.
        graph_strength: the graph's penalty.
        graph_threshold: weights smaller than this in size are not edges.
        graph_norm: 2 pulls linked coefficients together; 1 can make them equal.
        refine: False takes the fused lasso's jumps as they stand.
        fit_intercept: whether each segment has an intercept. Without one, nothing is centred.
        shared_intercept: True is the paper's model, in which all segments pass through the overall
            means of X and y.
        family: ``"poisson"`` for counts, with a log link, or ``"binomial"`` for 0/1 or successes,
            with a logit link. Both allow for overdispersion, and RSS becomes the deviance.
        errors: ``"auto"`` allows for ARMA(1, 1) correlation, heavy tails, changes in variance,
            spread that grows with the level, and wild values. ``"white"`` assumes none.
        selection: choose penalties by five-fold ``"cv"`` or by ``"bic"``.
        position_weights: make the fused lasso's jumps cheaper near the ends.
        adaptive: solve the fused lasso again, weighting each jump by one over its first size.
        missing: ``"drop"`` leaves out rows with a missing value; ``"raise"`` refuses them.
        random_state: seeds `change_probability` and `change_test`.
            The fit itself is not random.
        n_jobs: threads; all cores by default.
        progress: show a progress bar for the bootstrap.

    Attributes:
        change_points_: the first row of each new segment, in time order, dropped rows counted.
        change_times_: the same, as the user's time labels.
        change_kinds_: ``"step"``, ``"slope"`` or ``"both"`` for each. A bend is at its vertex.
        trend_, seasons_: whether there is a trend, and the seasons' periods.
        log_scale_: whether the search chose the logarithm of y. Results are in y's units anyway.
        coef_: shape (segments, features), in the user's units.
        intercept_: shape (segments,). With a trend, each segment's average.
        feature_names_: the names of ``coef_``'s columns; a category is ``column=level``.
        graphs_: signed weights, shape (segments, features, features).
        fitted_values_: in the user's row order; NaN for dropped rows.
        n_changes_, min_size_, sparsity_, graph_strength_, graph_threshold_: the values used.
        shared_intercept_: likewise.
        fusion_: likewise; 0 if every time was a candidate, None if the boundaries were given.
        serial_correlation_: the errors', between rows one step apart.
        dispersion_: of counts; a Poisson mean m has the variance ``m (1 + dispersion_ m)``.
        converged_: whether every solver met its tolerance.
    """

    _format = CHANGE_POINT_FORMAT

    def __init__(
        self,
        *,
        n_changes: int | None = None,
        change_points: Any = None,
        trend: bool | None = None,
        season: Any = None,
        change_kind: str | None = None,
        shared: Any = (),
        target_transform: str | None = None,
        min_size: int | None = None,
        fusion: float | None = None,
        sparsity: float | None = None,
        graph: Any = "segment",
        graph_strength: float | None = None,
        graph_threshold: float | None = None,
        graph_norm: int = 2,
        refine: bool = True,
        fit_intercept: bool = True,
        shared_intercept: bool | None = None,
        family: str = "gaussian",
        errors: str = "auto",
        selection: str = "cv",
        position_weights: bool = False,
        adaptive: bool = False,
        missing: str = "raise",
        random_state: Any = 0,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> None:
        self.n_changes = n_changes
        self.change_points = change_points
        self.trend = trend
        self.season = season
        self.change_kind = change_kind
        self.shared = shared
        self.target_transform = target_transform
        self.min_size = min_size
        self.fusion = fusion
        self.sparsity = sparsity
        self.graph = graph
        self.graph_strength = graph_strength
        self.graph_threshold = graph_threshold
        self.graph_norm = graph_norm
        self.refine = refine
        self.fit_intercept = fit_intercept
        self.shared_intercept = shared_intercept
        self.family = family
        self.errors = errors
        self.selection = selection
        self.position_weights = position_weights
        self.adaptive = adaptive
        self.missing = missing
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    def fit(
        self, X: Any, y: Any, time: Any = None, *, sample_weight: Any = None, exposure: Any = None
    ) -> "ChangePointRegression":
        """Finds the segments and their coefficients.

        Args:
            X: the features, numeric or categorical; None looks for shifts in y's level.
            y: the response.
            time: a label for each row, or the name of X's column of them. By default a date index,
                else row order. Rows with the same time are never split.
            sample_weight: each row's precision, up to a common factor.
            exposure: for counts, the amount at risk in each row; if binomial, the trials.
        """
        options = self._options(Options)
        threads = self._workers().threads
        data = regression_data(
            X,
            y,
            time,
            sample_weight=sample_weight,
            exposure=exposure,
            intercept=bool(options.fit_intercept),
            family=options.family,
            transform=options.target_transform,
            drop_missing=options.missing == "drop",
        )
        self._store(fit_change_points(data, options, threads))
        if not self.converged_:
            check.warn_unconverged(
                "A solver stopped short of its tolerance, so the fit is approximate."
            )
        return self

    def _attributes(self, fit: ChangePointFit) -> dict[str, Any]:
        penalties, background = fit.segments.penalties, fit.background
        periods = [] if background is None else np.unique(background.harmonics.periods).tolist()
        return {
            **super()._attributes(fit),
            "graphs_": fit.graphs(),
            "n_changes_": len(fit.boundaries.edges) - 2,
            "change_kinds_": [KIND_NAMES[kind] for kind in fit.boundaries.kinds],
            "trend_": background is not None and background.trend,
            "seasons_": tuple(int(p) if p.is_integer() else p for p in periods),
            "log_scale_": fit.boundaries.log_scale,
            "min_size_": fit.boundaries.min_size,
            "fusion_": fit.boundaries.fusion,
            "sparsity_": penalties.sparsity,
            "graph_strength_": penalties.strength,
            "graph_threshold_": penalties.threshold,
            "shared_intercept_": penalties.shared_intercept,
            "serial_correlation_": fit.boundaries.errors.correlation,
            "dispersion_": fit.boundaries.errors.dispersion,
            "converged_": fit.converged,
        }

    def change_intervals(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each change: ``position``, ``lower``, ``upper`` (inclusive), and their times.

        Each interval assumes that the change is real and that its neighbours are rightly placed.
        """
        level = check.number("level", level, most=1, strict=True)
        return interval_table(self._fitted.data, self._fitted.boundaries, level)

    def changes(self) -> pd.DataFrame:
        """How each coefficient in use moved at each change, with a standard error.

        ``before`` and ``after`` are refitted without penalties, so they differ from ``coef_``. With
        a trend the intercept is that at the time of the change, and a bend has a ``slope``. The
        errors allow for serial correlation and unequal variances, but not for the dates and
        features having been chosen from the same data. They are NaN where a segment cannot
        determine the coefficient.
        """
        return change_table(self._fitted)

    def trends(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each segment: its ``first`` and ``last`` time, and how fast it moved.

        Returns:
            ``slope``, for one step of time, and ``percent_per_year``, each also with ``_lower`` and
            ``_upper``. The slope is in y's units, or on the scale of a link or `target_transform`.
            A straight trend's percentage is of the segment's average level. It is NaN where the
            times do not say how long a year is.
        """
        return trend_table(self._fitted, check.number("level", level, most=1, strict=True))

    def components(self) -> pd.DataFrame:
        """The ``trend``, ``season`` and ``features`` parts, which sum to ``fitted_values_``.

        The trend includes the steps, and is the level with every feature at zero.
        """
        return component_table(self._fitted.pieces)

    def change_test(self, n_resamples: int = 199) -> ChangeTest:
        """A `ChangeTest`, whose ``p_value`` is against no change at all.

        The search is repeated on up to ``n_resamples`` series that are made from the best trend,
        seasons and errors without a change. It ignores ``n_changes`` and ``change_points``.
        """
        return change_test(self._fitted, self._generators(n_resamples), self._workers())

    def _generators(self, n_resamples: int) -> list[np.random.Generator]:
        count = check.integer("n_resamples", n_resamples, least=1)
        return check.generator(self.random_state).spawn(count)

    def change_probability(self, n_resamples: int = 200) -> pd.Series:
        """For each time, the share of bootstrap resamples in which a segment begins there."""
        fit = self._fitted
        shares = bootstrap_shares(fit, self._generators(n_resamples), self._workers())
        return pd.Series(shares, index=fit.data.axis.labels, name="probability")

    def sparsity_path(self) -> tuple[Floats, Floats]:
        """Descending sparsities, and ``coef_`` at each: shape (sparsities, segments, features)."""
        sparsities, coefficients = self._fitted.path(self._workers().threads)
        return sparsities, np.array([self._fitted.data.in_user_units(c)[0] for c in coefficients])

    def fusion_path(self) -> pd.DataFrame:
        """The fused lasso's jumps at each ``fusion``: their ``position``, ``time`` and ``size``."""
        data, options = self._fitted.data.tamed(), self._fitted.options
        stage = FirstStage.of(
            data,
            position_weights=options.position_weights,
            adaptive=options.adaptive,
            threads=self._workers().threads,
        )
        path = [stage.jumps(fusion, 1e-6) for fusion in FUSIONS]
        time_indices = np.concatenate([jumps.time_indices for jumps in path])
        return pd.DataFrame(
            {
                "fusion": np.repeat(FUSIONS, [len(jumps.time_indices) for jumps in path]),
                "position": data.positions[time_indices],
                "time": data.axis.labels[time_indices],
                "size": np.concatenate([jumps.sizes for jumps in path]),
            }
        )

    def _findings(self) -> Findings:
        from regimes.changepoint._findings import findings

        return findings(self._fitted)

    def _figures(self) -> Figures:
        figures = {"The data, the fit and its changes": self.plot()}
        if self._fitted.background is not None and len(self._fitted.background.harmonics):
            figures["The fit's parts"] = self.plot("components")
        if self._fitted.data.n_features:
            figures["How strongly each driver acted, and when"] = self.plot("coefficients")
        return figures

    def plot(self, kind: str = "series", *, ax: "Axes | None" = None) -> "Figure":
        """Draws the fit.

        Args:
            kind: ``"series"`` (the data, segments and intervals), ``"components"``,
                ``"coefficients"``, ``"graphs"``, ``"sparsity_path"`` or ``"fusion_path"``.
            ax: where to draw a plot of one panel.
        """
        from regimes.changepoint import _plots

        fit = self._fitted
        plots = {
            "series": lambda: _plots.series(fit.pieces, fit.boundaries, ax),
            "components": lambda: _plots.components(fit.pieces, self.components(), ax),
            "coefficients": lambda: _plots.coefficients(fit.pieces, ax),
            "graphs": lambda: _plots.graphs(fit, ax),
            "sparsity_path": lambda: _plots.sparsity_path(fit, self._workers().threads, ax),
            "fusion_path": lambda: _plots.fusion_path(fit.pieces, self.fusion_path(), ax),
        }
        return plots[check.choice("kind", kind, list(plots))]()
