"""`ChangePointRegression`'s options, checked."""

from dataclasses import dataclass
from typing import Any

from regimes._data import checks as check
from regimes._runtime.errors import InputError

FOLDS = 5  # interleaved, since a segment may be too short to cut into blocks


@dataclass(frozen=True)
class Options:
    n_changes: int | None
    change_points: Any
    min_size: int | None
    fusion: float | None
    sparsity: float | None
    graph: Any
    graph_strength: float | None
    graph_threshold: float | None
    graph_norm: int
    refine: bool
    fit_intercept: bool
    shared_intercept: bool | None
    family: str
    errors: str
    selection: str
    position_weights: bool
    adaptive: bool
    missing: str
    # A model that was saved without these had no trend or season.
    trend: bool | None = False
    season: Any = False
    change_kind: str | None = None
    shared: Any = ()
    target_transform: str | None = None

    def __post_init__(self) -> None:
        check.optional_integer("n_changes", self.n_changes, least=0)
        check.optional_integer("min_size", self.min_size, least=1)
        check.optional_number("fusion", self.fusion, strict=True)
        check.optional_number("sparsity", self.sparsity)
        check.optional_number("graph_strength", self.graph_strength)
        check.optional_number("graph_threshold", self.graph_threshold)
        check.choice("graph_norm", self.graph_norm, [1, 2])
        check.choice("shared_intercept", self.shared_intercept, [None, True, False])
        check.choice("family", self.family, ["gaussian", "poisson", "binomial"])
        check.choice("errors", self.errors, ["auto", "white"])
        check.choice("selection", self.selection, ["cv", "bic"])
        check.choice("missing", self.missing, ["raise", "drop"])
        for name in ("refine", "fit_intercept", "position_weights", "adaptive"):
            check.flag(name, getattr(self, name))
        if isinstance(self.graph, str):
            check.choice("graph", self.graph, ["segment", "global"])
            check.optional_number("graph_threshold", self.graph_threshold, most=1)
        if self.n_changes is not None and self.change_points is not None:
            raise InputError("Give n_changes or change_points, not both.")
        self._check_baseline()

    def _check_baseline(self) -> None:
        if self.trend is not None:
            check.flag("trend", self.trend)
        check.choice("change_kind", self.change_kind, [None, "step", "slope"])
        check.choice("target_transform", self.target_transform, [None, "log"])
        if self.target_transform and self.family != "gaussian":
            raise InputError(f'family="{self.family}" has its own link, so takes no transform.')
        bends = self.change_kind == "slope"
        if bends and self.trend is not None and not self.trend:
            raise InputError('change_kind="slope" needs a trend, but trend is False.')
        if bends and (self.fusion is not None or not self.refine):
            raise InputError('The fused lasso finds steps, so change_kind="slope" cannot use it.')
        own_levels = self.fit_intercept and not self.shared_intercept
        if (self.trend or bends) and not own_levels:
            raise InputError("A trend needs fit_intercept=True, and no shared_intercept.")

    @property
    def unpenalized(self) -> bool:
        return self.sparsity == 0 and self.graph is None

    @property
    def classical(self) -> bool:
        """Whether the options fix a problem to which no trend or season is added unasked."""
        return (
            self.unpenalized
            or not (self.refine and self.fit_intercept)
            or bool(self.shared_intercept)
        )

    @property
    def trend_wanted(self) -> bool | None:
        if self.change_kind == "slope":
            return True
        if self.trend is None:
            return False if self.classical else None
        return bool(self.trend)

    @property
    def season_wanted(self) -> Any:
        return False if self.season is None and self.classical else self.season

    @property
    def plain(self) -> bool:
        """Whether segments are all that there is, as in the paper."""
        return self.trend_wanted is False and self.season_wanted is False

    @property
    def keeps_wild(self) -> bool:
        """Whether the user asked for least squares on every row."""
        return self.white or (self.unpenalized and self.change_points is not None)

    @property
    def white(self) -> bool:
        return self.least_squares or self.errors == "white"

    @property
    def least_squares(self) -> bool:
        """Whether the user asked for the classical problem: a count, and no penalties."""
        return self.n_changes is not None and self.unpenalized
