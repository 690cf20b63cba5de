"""Fits an `InterventionEffect`, and holds all that the fit knows."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from regimes._baseline import TRANSFORMS, Baseline, Batch, Design, choose_seasons
from regimes._data import checks as check
from regimes._data.time import label_text
from regimes._data.words import counted, listed
from regimes._runtime import limits
from regimes._runtime.errors import InputError
from regimes._runtime.threads import Workers
from regimes.effect._estimate import MOST_LEADS, PATHS, Estimate
from regimes.effect._panel import Comparison, estimate_panel
from regimes.effect._series import estimate_series
from regimes.effect._study import Study, interpolated

# A level, a slope and the size of the errors need three values, and checking them as many again.
LEAST_BEFORE = 6
# Of the likelihood. At the forecasts' own, placebos on M3 fell outside their intervals too seldom.
POWER = 0.6
_LEAST_OBSERVED = 0.5  # of a control's values after the intervention; the rest are filled
_LEAST_CONTROLS = 3  # with fewer, placebos cannot say what chance does
# A control that follows the outcome this closely, before and after, is the outcome.
_SAME = 1 - 1e-9


@dataclass(frozen=True)
class Options:
    shape: str
    method: str
    season: Any
    target_transform: str | None
    random_state: Any


@dataclass(frozen=True)
class Analysis:
    """The choices that turn a study into an estimate."""

    shape: str
    method: str
    baseline: Baseline
    seed: int

    def comparison(self, workers: Workers) -> Comparison:
        return Comparison(self.method, self.baseline, workers)

    def estimate(self, study: Study, workers: Workers) -> Estimate:
        if study.units is None:
            return estimate_series(study, self.baseline, self.shape, self.seed, workers)
        return estimate_panel(study, self.comparison(workers), self.shape, self.seed)


@dataclass(frozen=True)
class EffectFit:
    """``notes`` say what was left out of the study."""

    study: Study
    analysis: Analysis
    estimate: Estimate
    notes: list[str]


def fit_effect(options: Options, study: Study, workers: Workers) -> EffectFit:
    shape = check.choice("shape", options.shape, ["free", "step", "ramp"])
    method = check.choice("method", options.method, ["auto", "did", "synthetic", "sdid"])
    transform = check.choice("target_transform", options.target_transform, ["auto", *TRANSFORMS])
    notes: list[str] = []
    if study.control_names:
        study = _with_usable_controls(study, notes)
    if study.units is None and method != "auto":
        study = _as_panel(study, method)
    if study.units is None:
        _require_enough_rows(study, shape)
    else:
        study = _comparable(study, notes)
    for note in notes:
        warnings.warn(note, stacklevel=3)
    least = np.nanmin(study.y)
    if transform in ("log", "sqrt") and (least < 0 or (least == 0 and transform == "log")):
        raise InputError(f'target_transform={transform!r} cannot take {least:g}. Use "auto".')
    starts = np.unique(study.starts[study.treated])
    cells = int(np.sum(study.length - starts + MOST_LEADS))
    limits.require_memory(24 * PATHS * cells, f"Draws for {cells:,} times", "Use fewer rows.")

    # A panel's textbook estimators work on the outcome as given, and so does its default.
    automatic = TRANSFORMS if study.units is None else (None,)
    transforms = automatic if transform == "auto" else (transform,)
    before = (study.y / study.sizes)[study.treated[0], : starts[0], None]
    plain = Batch.of(Design.of(()), before, before[:, :0], np.array([len(before)]))
    periods = choose_seasons(options.season, study.cycles, plain, workers.threads).periods
    baseline = Baseline(Design.of(periods), transforms, study.cycles.get("year"), POWER)
    seed = int(check.generator(options.random_state).integers(2**31))
    analysis = Analysis(shape, method, baseline, seed)
    return EffectFit(study, analysis, analysis.estimate(study, workers), notes)


def _with_usable_controls(study: Study, notes: list[str]) -> Study:
    start, y, kept = study.starts[0], study.y[0], []
    for j, name in enumerate(study.control_names):
        x = study.controls[:, j]
        both = ~np.isnan(x) & ~np.isnan(y)
        before = x[:start][~np.isnan(x[:start])]
        if len(before) < 2 or np.ptp(before) == 0:
            notes.append(
                f"The control {name!r} does not vary before the intervention, so it is left out."
            )
            continue
        for outcome in (y, y / study.sizes[0]):
            if (
                both.sum() > 2
                and np.ptp(outcome[both]) * np.ptp(x[both]) > 0
                and abs(np.corrcoef(x[both], outcome[both])[0, 1]) > _SAME
            ):
                raise InputError(
                    f"The control {name!r} is the outcome itself, so it would explain any effect "
                    "away. Drop it."
                )
        if np.isnan(x[~np.isnan(y)][-1]):
            notes.append(f"The control {name!r} ends before y does, so it is left out.")
            continue
        if np.isnan(x[~np.isnan(y)]).any():
            notes.append(f"The control {name!r} has gaps, which are interpolated.")
        kept.append(j)
    names = tuple(study.control_names[j] for j in kept)
    return replace(study, controls=interpolated(study.controls[:, kept].T).T, control_names=names)


def _as_panel(study: Study, method: str) -> Study:
    """With each control series as an untreated unit."""
    if not study.control_names or study.exposure is not None:
        raise InputError(
            f"method={method!r} compares units, so it needs a panel, or control series and no "
            "exposure."
        )
    names = ["treated" if study.target is None else study.target, *study.control_names]
    return replace(
        study,
        y=np.vstack([study.y, study.controls.T]),
        starts=np.append(study.starts, np.full(len(study.control_names), study.length)),
        units=pd.Index(names, dtype=object, tupleize_cols=False),
        controls=study.controls[:, :0],
        control_names=(),
    )


def _require_enough_rows(study: Study, shape: str) -> None:
    start, seen = study.starts[0], ~np.isnan(study.y[0])
    if seen[:start].sum() < LEAST_BEFORE:
        raise InputError(
            f"There are too few rows before the intervention at {study.when(start)}: "
            f"{seen[:start].sum()} with a value, where at least {LEAST_BEFORE} are needed."
        )
    if seen[start:].sum() < 1 + (shape == "ramp"):
        raise InputError(f"y has too few values from {study.when(start)} on: {seen[start:].sum()}.")


def _comparable(study: Study, notes: list[str]) -> Study:
    """Without the units that have no untreated value, and the times that have no controls."""
    assert study.units is not None
    times = np.arange(study.length)
    usable = (~np.isnan(study.y) & (times < study.starts[:, None])).any(axis=1)
    if not usable.all():
        names = listed([label_text(name) for name in study.units[~usable]])
        notes.append(f"Left out, for want of an untreated row: {names}.")
        study = study.of_units(usable)
    if len(study.treated) == 0:
        raise InputError("No treated unit has an untreated row before its treatment.")
    if (
        len(study.starts) <= _LEAST_CONTROLS
        or np.sort(study.starts)[-_LEAST_CONTROLS] == study.starts.min()
    ):
        raise InputError(
            f"A panel needs at least {_LEAST_CONTROLS} units that are untreated, or treated later, "
            f"but has {np.sum(study.starts > study.starts.min())}. Analyse the treated units' mean "
            "as one series, with any others as controls in X."
        )
    end = int(np.sort(study.starts)[-_LEAST_CONTROLS])
    if end < study.length:
        notes.append(
            f"Too few units are never treated, so the {np.sum(study.starts >= end)} treated "
            f"last are the controls, and the times from {study.when(end)} on are left out."
        )
        study = study.until(end, study.starts)
    study = _with_observed_controls(study, notes)
    if np.isnan(study.y[np.arange(study.length) >= study.starts[:, None]]).all():
        raise InputError("y has no value in a treated row for which there are controls.")
    _require_distinct_controls(study)
    # Before any treated unit has a value, there is nothing to fit.
    first = int(np.argmax(~np.isnan(study.y[study.treated]).all(axis=0)))
    return study.until(study.length, study.starts, first)


def _with_observed_controls(study: Study, notes: list[str]) -> Study:
    """Gaps are filled from the other controls, which must not be left to speak for all."""
    start, is_control = study.starts.min(), study.starts == study.length
    seen = ~np.isnan(study.y)
    sparse = is_control & (seen[:, start:].mean(axis=1) < _LEAST_OBSERVED)
    if np.sum(is_control & ~sparse) < _LEAST_CONTROLS:
        raise InputError(
            f"Fewer than {_LEAST_CONTROLS} untreated units have values at half of the times from "
            f"{study.when(start)} on. Drop the later times, or add controls."
        )
    if sparse.any():
        notes.append(
            f"Left out {counted(sparse.sum(), 'control')} with few values in the treated times."
        )
    thin = (seen[is_control & ~sparse].sum(axis=0) < _LEAST_CONTROLS) & (
        np.arange(study.length) >= start
    )
    if (seen[~is_control] & thin).any():
        times = listed([study.when(k) for k in np.flatnonzero(thin)])
        notes.append(f"Left out the times with under {_LEAST_CONTROLS} controls: {times}.")
        after = np.arange(study.length) >= study.starts[:, None]
        study = replace(study, y=np.where(after & thin, np.nan, study.y))
    return study.of_units(~sparse)


def _require_distinct_controls(study: Study) -> None:
    controls = {study.y[k].tobytes(): k for k in np.flatnonzero(study.starts == study.length)}
    for unit in study.treated:
        y = study.y[unit]
        # Small counts and short series can agree by chance.
        if y.tobytes() in controls and len(np.unique(y[~np.isnan(y)])) >= LEAST_BEFORE:
            raise InputError(
                f"{study.name(controls[y.tobytes()])}, a control, is the outcome itself: it has "
                "the values of a treated unit. Drop it."
            )
