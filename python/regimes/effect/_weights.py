"""The weights on units and times of the textbook estimators.

Each compares the treated units' change from weighted earlier times with the weighted controls'
(Arkhangelsky, Athey, Hirshberg, Imbens and Wager, 2021).
"""

from dataclasses import dataclass

import numpy as np

from regimes._data.checks import Floats
from regimes._runtime.native import core


@dataclass(frozen=True)
class Weights:
    units: Floats
    times: Floats  # before the intervention
    converged: bool = True

    def changes(self, y: Floats) -> Floats:
        return y - (y[..., : len(self.times)] @ self.times)[..., None]

    def expected(self, treated: Floats, controls: Floats) -> Floats:
        return treated[: len(self.times)] @ self.times + self.units @ self.changes(controls)


def weights_of(method: str, treated: Floats, controls: Floats, start: int, count: int) -> Weights:
    """``treated`` is the mean of ``count`` units."""
    before, after = controls[:, :start], controls[:, start:]
    if method == "did":
        return Weights(np.full(len(controls), 1 / len(controls)), np.full(start, 1 / start))
    if method == "synthetic":
        return Weights(_simplex_least_squares(before, treated[:start]), np.zeros(start))
    steps = np.diff(before, axis=1)
    noise = np.var(steps, ddof=1) if steps.size > 1 else 0.0
    # The paper's ridge. Controls that move in step leave it at 0, and then any weights do.
    ridge = np.sqrt(count * after.shape[1]) * start * noise or 1.0
    shapes = before - before.mean(axis=1, keepdims=True)
    target = treated[:start] - treated[:start].mean()
    units, converged = core.simplex_ridge(
        shapes - shapes.mean(axis=0), target - shapes.mean(axis=0), ridge
    )
    centred = controls - controls.mean(axis=0)
    times = _simplex_least_squares(centred[:, :start].T, centred[:, start:].mean(axis=1))
    return Weights(units, times, converged)


def _simplex_least_squares(a: Floats, b: Floats) -> Floats:
    """The weights on a's rows, of sum 1, that come nearest to b.

    They are those of the non-negative least squares of (a - b)' w = 0 and sum(w) = 1, rescaled.
    """
    from scipy.optimize import nnls

    gaps = (a - b).T
    if not gaps.any():
        return np.full(len(a), 1 / len(a))
    gaps = gaps / np.sqrt(np.mean(np.sum(gaps**2, axis=0)))
    if len(gaps) > len(a):
        gaps = np.linalg.qr(gaps).R
    weights = nnls(
        np.vstack([gaps, np.ones(len(a))]), np.append(np.zeros(len(gaps)), 1), maxiter=30 * len(a)
    )[0]
    return np.asarray(weights / weights.sum())
