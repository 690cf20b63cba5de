"""A panel: each cohort of treated units against the units that were not treated.

Cohorts are never pooled in one regression, which would use the treated as each other's controls.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from regimes._baseline import Baseline, Batch
from regimes._data.checks import Floats, Ints, normal_quantile
from regimes._runtime.errors import InputError
from regimes._runtime.threads import Workers
from regimes.effect._estimate import MOST_LEADS, PATHS, Cells, Estimate, History
from regimes.effect._series import factors
from regimes.effect._study import Study, interpolated
from regimes.effect._weights import Weights, weights_of

# From so many units, a cohort's own scatter gives its uncertainty. Below, placebos do.
_MANY = 10
_MOST_PLACEBOS = 50  # an sd is then known to a tenth
_LEAST_OWN_PAST = 8  # times, from which the baseline has something to add to the weights
_Scale = dict[str | None, Callable[[Floats], Floats]]
_FORWARD: _Scale = {None: lambda y: y, "sqrt": np.sqrt, "log": np.log}
BACKWARD: _Scale = {None: lambda x: x, "sqrt": lambda x: np.maximum(x, 0) ** 2, "log": np.exp}


@dataclass(frozen=True)
class Comparison:
    """How a cohort is compared with its controls. ``baseline`` has one transform."""

    method: str
    baseline: Baseline
    workers: Workers

    def expected(
        self, cases: list[tuple[Floats, Floats]], start: int, count: int
    ) -> tuple[Floats, list[Weights]]:
        """For each pair of a treated mean and its controls."""
        method = "sdid" if self.method == "auto" else self.method
        weights = [weights_of(method, *case, start, count) for case in cases]
        expected = np.array(
            [each.expected(*case) for each, case in zip(weights, cases, strict=True)]
        )
        if self.method == "auto" and start >= _LEAST_OWN_PAST and count < _MANY:
            expected[:, start:] = (expected[:, start:] + self._by_baseline(cases, start)) / 2
        return expected, weights

    def _by_baseline(self, cases: list[tuple[Floats, Floats]], start: int) -> Floats:
        """The controls' mean, plus a baseline and a ridge on their departures from that mean."""
        length = len(cases[0][0])
        shared = np.array([controls.mean(axis=0) for _, controls in cases])
        gaps = np.array([treated for treated, _ in cases]) - shared
        centres = gaps[:, :start].mean(axis=1, keepdims=True)
        inputs = [factors((c - mean).T, start) for (_, c), mean in zip(cases, shared, strict=True)]
        plain = replace(self.baseline, transforms=(None,))
        batch = Batch.of(
            plain.design,
            (gaps - centres).reshape(-1, 1),
            np.vstack(inputs),
            np.full(len(cases), length),
        )
        fitted = plain.fit(batch.over(start, 0, start), self.workers)
        later = fitted.predict(batch.over(start, start, length), self.workers.threads).mean
        return shared[:, start:] + centres + later.reshape(len(cases), -1)

    def placebo_errors(self, controls: Floats, start: int) -> tuple[Ints, Floats]:
        """Some controls, and each one's errors when it is taken as treated."""
        chosen = np.unique(np.linspace(0, len(controls) - 1, _MOST_PLACEBOS).round().astype(int))
        cases = [(controls[k], np.delete(controls, k, axis=0)) for k in chosen]
        return chosen, controls[chosen] - self.expected(cases, start, 1)[0]


def working_values(study: Study, transform: str | None) -> Floats:
    """On the models' scale, with each gap filled from its unit's neighbours and its time's mean."""
    y = _FORWARD[transform](study.y / study.sizes)
    if not np.isnan(y).any():
        return np.asarray(y)
    untreated = np.arange(study.length) < study.starts[:, None]
    known = np.where(untreated, y, np.nan)
    # Times' means by changes, which units that come and go do not shift.
    steps = np.diff(known, axis=1)
    moves = np.nansum(steps, axis=0) / np.maximum(np.count_nonzero(~np.isnan(steps), axis=0), 1)
    common = np.append(0, np.cumsum(moves))
    return np.where(np.isnan(y) & untreated, interpolated(known - common) + common, y)


def estimate_panel(study: Study, comparison: Comparison, shape: str, seed: int) -> Estimate:
    (transform,) = comparison.baseline.transforms
    y, rng = working_values(study, transform), np.random.default_rng(seed)
    is_control, treated = study.starts == study.length, study.treated
    controls = y[is_control]
    # The controls' chance is the same for every cohort, and so are its draws.
    shared_draws = rng.standard_normal((len(controls), PATHS))
    bands = np.full((3, len(treated), study.length), np.nan)
    unit_weights, parts, converged = np.zeros(len(y)), [], True
    for start in np.unique(study.starts[treated]).tolist():
        inside = study.starts[treated] == start
        units = treated[inside]
        own = y[units]
        mean = np.append(own[:, :start].mean(axis=0), np.zeros(study.length - start))
        (path,), (weights,) = comparison.expected([(mean, controls)], start, len(units))
        expected = path + ((own[:, :start] - mean[:start]) @ _offset_weights(weights))[:, None]
        errors, unit_sds = _errors(comparison, weights, own - expected, controls, shared_draws, rng)
        if shape != "free":
            expected, errors = _shaped(own, expected, errors, start, shape)
        half = normal_quantile(0.95) * unit_sds
        bands[:, inside] = (
            BACKWARD[transform](np.stack([expected, expected - half, expected + half]))
            * study.sizes[units]
        )
        parts.append(_cells(study, units, expected, errors, transform))
        unit_weights[is_control] += weights.units * len(units) / len(treated)
        converged &= weights.converged
    if np.nanmin(study.y) >= 0:
        bands[1] = np.maximum(bands[1], np.minimum(bands[0], 0))
    no_times = np.empty(0, dtype=np.int64)
    cells = Cells.joined(parts)
    history = History(bands[0], bands[1], bands[2], cells)
    return Estimate(cells, history, unit_weights, transform, no_times, converged)


def _offset_weights(weights: Weights) -> Floats:
    """A unit's place in its cohort is taken at the weighted times, or at all if there are none."""
    times = weights.times
    return times if times.any() else np.full(len(times), 1 / len(times))


def _errors(
    comparison: Comparison,
    weights: Weights,
    gaps: Floats,
    controls: Floats,
    shared_draws: Floats,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Draws of the error in a cohort's mean, by time and path; and one unit's sd at each time.

    ``gaps`` are the cohort's observed less expected values.
    """
    count, start = len(gaps), len(weights.times)
    concentration = np.sum(weights.units**2)
    if count >= _MANY:
        seen = np.maximum(np.count_nonzero(~np.isnan(gaps), axis=0), 2)
        scatter = np.nan_to_num(gaps - np.nansum(gaps, axis=0) / seen)
        own = scatter.T @ rng.standard_normal((count, PATHS)) / np.sqrt(seen * (seen - 1))[:, None]
        changes = Weights(weights.units, _offset_weights(weights)).changes(controls)
        theirs = (changes - weights.units @ changes) * (
            weights.units / np.sqrt(np.maximum(1 - weights.units, 0.5))
        )[:, None]
        # The times' weights were fitted to the controls, which hides some of their scatter.
        theirs /= np.sqrt(
            max(
                1 - (np.ptp(weights.times) > 0) * np.count_nonzero(weights.times) / len(controls),
                0.5,
            )
        )
        errors = own + theirs.T @ shared_draws
        freedom = min(count, 1 / concentration + count / 2) - 1
        unit_sds = np.sqrt(np.sum(scatter**2, axis=0) / (seen - 1) + np.sum(theirs**2, axis=0))
    else:
        chosen, placebos = comparison.placebo_errors(controls, start)
        freedom = len(placebos) - 1
        placebos = _as_noisy_as(gaps, placebos, start)
        unit_sds = np.sqrt(np.mean(placebos**2, axis=0))
        own = rng.standard_normal((len(placebos), PATHS)) / np.sqrt(count)
        draws = own + np.sqrt(concentration) * shared_draws[chosen]
        errors = placebos.T @ draws / np.sqrt((1 + concentration) * len(placebos))
    return errors * np.sqrt(freedom / rng.chisquare(freedom, PATHS)), unit_sds


def _as_noisy_as(gaps: Floats, placebos: Floats, start: int) -> Floats:
    """A unit that moved more from time to time before will err more after."""
    if start < 3:
        return placebos
    own = np.mean(np.diff(gaps[:, :start]) ** 2)
    theirs = np.mean(np.diff(placebos[:, :start]) ** 2, axis=1, keepdims=True)
    # Shrunk halfway to the usual, since some controls are fitted all but exactly. A treated unit
    # that is noisier than usual is not shrunk: its intervals would then be too narrow.
    usual = np.median(theirs)
    if own > 0 and not placebos.any():
        raise InputError("The controls never differ, so they cannot show what chance would do.")
    usual = usual or np.mean(theirs)
    if usual == 0:
        return placebos
    return placebos * np.sqrt((own + max(own, usual)) / (theirs + usual))


def _shaped(
    own: Floats, expected: Floats, errors: Floats, start: int, shape: str
) -> tuple[Floats, Floats]:
    """With the cohort's effects replaced by the constant, or the line, nearest to them."""
    gaps = (own - expected)[:, start:]
    rows = np.count_nonzero(~np.isnan(gaps), axis=0)
    basis = np.vander(np.arange(len(rows)), 1 + (shape == "ramp")) * np.sqrt(rows)[:, None]
    nearest = (
        np.vander(np.arange(len(rows)), basis.shape[1]) @ np.linalg.pinv(basis) * np.sqrt(rows)
    )
    effects = np.nansum(gaps, axis=0) / np.maximum(rows, 1)
    expected, errors = expected.copy(), errors.copy()
    expected[:, start:] += effects - nearest @ effects
    errors[start:] = nearest @ errors[start:]
    return expected, errors


def _cells(
    study: Study, units: Ints, expected: Floats, errors: Floats, transform: str | None
) -> Cells:
    start, seen = study.starts[units[0]], ~np.isnan(study.y[units])
    times = np.flatnonzero(seen.any(axis=0) & (np.arange(study.length) >= start - MOST_LEADS))
    sizes, expected, errors = (
        (seen * study.sizes[units])[:, times],
        expected[:, times],
        errors[times],
    )
    total = np.sum(sizes * BACKWARD[transform](expected), axis=0)
    if transform == "log":
        paths = total[:, None] * np.exp(errors)
    elif transform == "sqrt":
        roots, size = np.sum(sizes * expected, axis=0)[:, None], sizes.sum(axis=0)[:, None]
        paths = total[:, None] + errors * (2 * roots + errors * size)
    else:
        paths = total[:, None] + errors * sizes.sum(axis=0)[:, None]
    observed = np.nansum(study.y[units], axis=0)[times]
    return Cells(times, times - start, seen.sum(axis=0)[times], observed, total, paths)
