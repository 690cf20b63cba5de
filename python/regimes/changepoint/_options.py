"""`ChangePointRegression`'s options, checked."""

from dataclasses import dataclass
from typing import Any

from regimes._data import checks as check
from regimes._runtime.errors import InputError

FOLDS = 5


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

    def __post_init__(self) -> None:
        check.optional_integer("n_changes", self.n_changes, least=0)
        check.optional_integer("min_size", self.min_size, least=1)
        check.optional_number("fusion", self.fusion, strict=True)
        check.optional_number("sparsity", self.sparsity)
        check.optional_number("graph_strength", self.graph_strength)
        check.optional_number("graph_threshold", self.graph_threshold)
        check.choice("graph_norm", self.graph_norm, [1, 2])
        check.choice("shared_intercept", self.shared_intercept, [None, True, False])
        check.choice("family", self.family, ["gaussian", "poisson"])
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

    @property
    def least_squares(self) -> bool:
        """Whether the user asked for the classical problem: a count, and no penalties."""
        return self.n_changes is not None and self.sparsity == 0 and self.graph is None
