"""A few models of each site that stand for its posterior, and what follows from them."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from regimes._data.checks import Floats, Ints
from regimes.surface._shifts.scan import Scan, Smoothed, evenly_drawn, smooth
from regimes.surface._shifts.search import Change, weighted_quantiles
from regimes.surface._shifts.variances import (
    AR_TIME,
    FIRST_LEVEL,
    FIRSTS,
    LEVEL_WALK,
    Seasons,
    progress,
)

MODELS = 24  # of a site; the first is the fitted one
DEVIATES = np.linspace(-4, 4, 33)  # at which a midpoint's quantiles are kept
# Occam's window (Madigan and Raftery, 1994): a set of parts that is so many times less likely than
# the best is left out. With them all, a series that has no trend gets intervals of 99%, not 95%.
_WINDOW = 2.0
_WIDE = 25.0  # the prior variance of a level or shift, over that of its site's values


@dataclass(frozen=True)
class Shifts:
    """By site first, and in steps. A midpoint is infinite where a site does not change.

    Attributes:
        variances: by model, a row for the filter, in units of standardized y.
        midpoints, widths: by model and change.
        quantiles: by change, the midpoint's at `DEVIATES`.
        correlation: of two sites' errors, on average.
    """

    seasons: Seasons
    variances: Floats
    midpoints: Floats
    widths: Floats
    quantiles: Floats
    correlation: float

    @property
    def n_regimes(self) -> int:
        return self.midpoints.shape[2] + 1

    def shares(self, site: int, model: int, times: Floats) -> Floats:
        """Each change takes its share from all the regimes before it."""
        done = progress(times, self.midpoints[site, model], self.widths[site, model])
        left = np.cumprod(1 - done[:, ::-1], axis=1)[:, ::-1]
        return np.pad(done, [(0, 0), (1, 0)], constant_values=1) * np.pad(
            left, [(0, 0), (0, 1)], constant_values=1
        )

    def regressors(self, times: Floats, shares: Floats) -> Floats:
        """Each regime but the first has its own distance from the baseline."""
        return np.hstack([self.seasons.waves(times), shares[:, 1:]])

    def smoothed(
        self,
        which: tuple[int, int],
        seen: tuple[Floats, Floats],
        times: Floats,
        regime: int | None,
        normals: Floats | None = None,
    ) -> Smoothed:
        """Of one site and model at ``times``, given the times and values ``seen``.

        The regimes are mixed, unless one is named. Only ``innovations`` are of the rows seen.
        """
        merged = np.append(seen[0], times)
        shares = self.shares(*which, merged)
        if regime is not None:
            shares[len(seen[0]) :] = np.eye(self.n_regimes)[regime]
        centre = seen[1].mean()
        y = np.append(seen[1] - centre, np.full(len(times), np.nan))
        order = np.argsort(merged, kind="stable")
        regressors = self.regressors(merged, shares)[order]
        found = smooth(merged[order], regressors, self.variances[which], y[order], normals)
        rows, targets = np.split(np.argsort(order), [len(seen[0])])
        return Smoothed(
            found.means[targets] + centre,
            found.variances[targets],
            found.innovations[rows],
            found.log_likelihood,
            found.errors[targets],
        )

    def covariance(self, site: int, times: Floats, origin: float) -> Floats:
        """The fitted model's, before any data and without the noise."""
        _, level, walk, slope, bend, ar, ar_time, *rest = self.variances[site, 0]
        firsts, walks = np.split(np.array(rest), 2)
        x, t = self.regressors(times, self.shares(site, 0, times)), times - origin
        both, lag = np.maximum(np.minimum.outer(t, t), 0), np.abs(t[:, None] - t)
        moving = level + slope * np.outer(t, t) + bend * both**2 * (both / 3 + lag / 2)
        return (
            moving
            + ar * np.exp(-lag / ar_time)
            + (x * firsts) @ x.T
            + both * (walk + (x * walks) @ x.T)
        )


def shifts_of(
    changes: list[Change],
    scans: list[Scan],
    values: list[Floats],
    seasons: Seasons,
    correlation: float,
) -> Shifts:
    """``scans`` are the last change's, or else the sites' own. ``values`` are the sites' y."""
    count, rng = len(changes), np.random.default_rng(0)
    midpoints, widths = np.full((2, len(scans), MODELS, count), np.inf)
    quantiles, variances = np.full((len(scans), count, len(DEVIATES)), np.nan), []
    for site, found in enumerate(scans):
        picked = np.full(MODELS, -1)
        for k, change in enumerate(changes):
            cells, own = change.scans[site].cells, change.pooled[site]
            if len(cells) == 0:
                picked = np.full(MODELS, -1)
                continue
            order = np.append(np.argsort(cells.midpoint), -1)
            chances = np.append(own.changed * own.cells, 1 - own.changed)[order]
            picked = np.append(-1, rng.permutation(order[evenly_drawn(chances, MODELS - 1)]))
            midpoints[site, :, k] = np.append(cells.midpoint, np.inf)[picked]
            widths[site, :, k] = cells.width[picked]
            if not np.isnan((estimate := change.estimates[site])[0]):
                midpoints[site, 0, k], widths[site, 0, k] = estimate[:2]
                distances = np.abs(cells.midpoint - estimate[0]) / (estimate[1] + 1)
                picked[0] = np.argmin(distances + np.abs(np.log(cells.width / estimate[1])))
                quantiles[site, k] = _quantiles(change, site, correlation)
        variances.append(_variances(found, picked, values[site], seasons, count, rng))
    widths[np.isinf(midpoints)] = 1
    # A site's changes fill, in time order, those regimes that it has.
    typical = np.argsort([np.nanmedian(change.estimates[:, 0]) for change in changes])
    for site in range(len(scans) if count else 0):
        order = typical.copy()
        has = np.isfinite(midpoints[site, 0, order])
        order[has] = order[has][np.argsort(midpoints[site, 0, order[has]])]
        midpoints[site], widths[site] = midpoints[site][:, order], widths[site][:, order]
        quantiles[site] = quantiles[site, order]
    table = np.array(variances)
    if count:
        end = FIRSTS + (table.shape[2] - FIRSTS) // 2
        table[:, :, end - count : end] *= np.isfinite(midpoints)
    return Shifts(seasons, table, midpoints, widths, quantiles, correlation)


def _quantiles(change: Change, site: int, correlation: float) -> Floats:
    """To the outer edges of the cells, and wider by the errors that all sites share."""
    found, chances = change.scans[site], change.pooled[site].cells
    cells, levels = found.cells, ndtr(DEVIATES)
    low, high = (
        weighted_quantiles(cells.midpoint + side * cells.length, chances, levels)
        for side in (-0.5, 0.5)
    )
    middle = change.estimates[site, 0]
    own = np.exp(found.factors + cells.mass - found.gain)
    sd = np.ptp(weighted_quantiles(cells.midpoint, own, ndtr([-0.5, 0.5])))
    offsets = np.where(DEVIATES < 0, low, high) - middle
    return middle + np.sign(DEVIATES) * np.hypot(offsets, np.sqrt(correlation) * sd * DEVIATES)


def _variances(
    found: Scan, cells: Ints, y: Floats, seasons: Seasons, changes: int, rng: np.random.Generator
) -> Floats:
    """A baseline for each of these cells, where -1 is no change. The first is a typical one."""
    given = found.given_cell[:, cells].astype(float)
    _, parts = np.unique(found.variances[:, LEVEL_WALK:AR_TIME] > 0, axis=0, return_inverse=True)
    support = np.bincount(parts.ravel(), given.sum(axis=1))
    given *= np.where(support * _WINDOW >= support.max(), 1, 1e-9)[parts.ravel(), None]
    given /= given.sum(axis=0)
    evenly = (rng.permutation(len(cells)) + 0.5) / len(cells)
    draws = np.minimum(np.sum(given.cumsum(axis=0) < evenly, axis=0), len(given) - 1)
    errors = np.abs(found.shift[draws, cells[0]] - found.shift[draws, cells].mean())
    draws[0] = draws[np.argmin(errors)] if cells[0] >= 0 else np.argmax(given[:, 0])

    # Two or three rows do not show a site's noise; it is then taken to be all of y's variance.
    noise = found.noise[draws, cells].astype(float)[:, None] if len(y) > 3 else 1.0
    rows = found.variances[draws] * noise
    rows[:, AR_TIME] = found.variances[draws, AR_TIME]
    wide = rows[:, FIRST_LEVEL] = _WIDE * (y.var() + rows[:, 0])
    waves = seasons.waves(np.zeros(1)).shape[1]
    firsts, walks = (part[:, :waves] for part in np.split(rows[:, FIRSTS:], 2, axis=1))
    shifts = np.tile(wide[:, None], changes)
    return np.hstack([rows[:, :FIRSTS], firsts, shifts, walks, 0 * shifts])
