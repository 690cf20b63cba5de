"""Which seasons a baseline has: the user's, else the calendar's, else those that the data shows."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from regimes._baseline.batch import Batch
from regimes._baseline.design import Design
from regimes._baseline.fit import Baseline
from regimes._data import checks as check
from regimes._data.checks import Floats
from regimes._runtime.errors import InputTypeError

# The periods of common calendars, which need less evidence than one found by searching.
_FAMILIAR = (4, 5, 7, 12, 24, 48, 52, 365.25 / 7, 96, 144, 168, 288, 336, 365.25, 672, 1440)
_MOST_SEASONS = 3
_MOST_SERIES = 24  # of a larger batch, so many speak for all
_MOST_ROWS = 2**15  # of each, the latest
_LEAST_CYCLES = 2
_CLEAR_CYCLES = 4  # a level that goes up, down and up again is no season
_SHORTLIST = 3
# The shortlist is judged on so many of the latest rows or cycles, whichever is more.
_JUDGED_ROWS, _JUDGED_CYCLES = 600, 5
# The log evidence is an estimate, whose error grows with the rows, at under this rate.
_EVIDENCE_A_ROW = 0.01
_NEIGHBOURS = 21  # the frequencies whose median is the spectrum without a season
_PADDING = 8
# The spectrum misses weak seasons, so one that it thinks a little unlikely is still tried.
_LEAST_MERIT = -4
_LEAST_LEADING = 2.0  # noise alone gives 1.5 on average


@dataclass(frozen=True)
class Seasons:
    """``names`` has the calendar's word for each period, or None. Shortest first."""

    periods: tuple[float, ...]
    names: tuple[str | None, ...]
    source: str  # "option", "calendar" or "data"


def choose_seasons(
    season: Any, calendar: dict[str, float], batch: Batch, threads: int, *, clear: bool = False
) -> Seasons:
    """``season`` is the user's option, and ``calendar`` the rows in each of its cycles.

    With ``clear``, a period from the data must be plain to see in it.
    """
    if season is not None:
        periods, source = _given(season), "option"
    elif spanned := [rows for rows in calendar.values() if 2 <= rows < batch.known.max(initial=0)]:
        periods, source = spanned, "calendar"
    else:
        periods, source = _found(batch, threads, clear), "data"
    periods = sorted({int(period) if period == int(period) else period for period in periods})
    names = [
        next((name for name, rows in calendar.items() if abs(rows / period - 1) < 0.01), None)
        for period in periods
    ]
    return Seasons(tuple(periods), tuple(names), source)


def _given(season: Any) -> list[float]:
    if season is False or season is np.False_:
        return []
    periods = [season] if isinstance(season, numbers.Real) else season
    if season is True or not isinstance(periods, list | tuple | np.ndarray):
        raise InputTypeError(
            f"season must be a period in rows, a list of them, None or False; got {season!r}."
        )
    # A period of 1 is how other libraries say that there is none.
    return [check.number("season", period, least=2) for period in periods if period != 1]


def _found(batch: Batch, threads: int, clear: bool) -> list[float]:
    """The spectrum suggests periods, and the baseline's own evidence accepts them one by one."""
    chosen = np.unique(np.linspace(0, len(batch) - 1, min(_MOST_SERIES, len(batch))).astype(int))
    series = [_tamed(batch.series(k)[-_MOST_ROWS:]) for k in chosen]
    series = [y for y in series if np.count_nonzero(~np.isnan(y)) >= 8 and np.nanstd(y) > 0]
    spectra = [(len(y), _excess_power(y)) for y in series]
    periods: list[float] = []
    while series and len(periods) < _MOST_SEASONS:
        # A week's harmonics include a day's, so a day may be hidden in a week that was found first.
        days = [p / 7 for p in periods if p / 7 in _FAMILIAR and p / 7 not in periods]
        shortlist = _shortlist(spectra, periods, clear) + days
        if not shortlist:
            break
        rows = int(max(_JUDGED_ROWS, _JUDGED_CYCLES * max([*shortlist, *periods])))
        tails = [y[-rows:] for y in series]
        without = _log_evidence(tails, periods, threads)
        gains = {}
        for period in shortlist:
            by_series = _log_evidence(tails, [*periods, period], threads) - without
            by_series -= _EVIDENCE_A_ROW * np.array([len(y) for y in tails])
            gains[period] = _in_half(by_series) - _penalty(period, max(map(len, series)))
        best = max(gains, key=gains.__getitem__)
        if gains[best] <= 0:
            break
        periods.append(best)
    return periods


def _in_half(log_factors: Any) -> Any:
    """The log Bayes factor of all series, if each has the season with probability a half."""
    return np.sum(np.logaddexp(0, log_factors) - np.log(2), axis=0)


def _penalty(period: Any, rows: int) -> Any:
    """The log prior odds against a period: it is one of few, of rows / 2, or of many more."""
    searched = np.log(rows) + np.where(period == np.round(period), 2, 3)
    return np.where(np.isin(period, _FAMILIAR), 2.0, searched)


def _tamed(y: Floats) -> Floats:
    """Clipped, not set aside, since a peak that recurs is a season."""
    if np.isnan(y).all():
        return y
    low, high = np.nanquantile(y, [0.05, 0.95])
    return np.clip(y, 2 * low - high, 2 * high - low) if high > low else y


def _log_evidence(series: list[Floats], periods: list[float], threads: int) -> Floats:
    values, design = np.concatenate(series)[:, None], Design.of(periods)
    batch = Batch.of(design, values, values[:, :0], np.array([len(y) for y in series]))
    return Baseline(design, (None, "log"), None).log_evidence(batch, threads)


def _excess_power(y: Floats) -> Floats:
    """The differences' periodogram over its running median: about Exp(1) where no season is."""
    from scipy.ndimage import median_filter

    rows, seen = np.arange(len(y)), ~np.isnan(y)
    steps = np.diff(np.interp(rows, rows[seen], y[seen] / np.nanmax(np.abs(y))))
    power = np.abs(np.fft.rfft(steps - steps.mean(), _PADDING * len(y))) ** 2
    background = median_filter(power[::_PADDING], _NEIGHBOURS, mode="mirror") / np.log(2)
    background = np.interp(np.arange(len(power)) / _PADDING, np.arange(len(background)), background)
    ratios = power / (background + 1e-12 * power.mean() + 1e-300)
    # The median is itself noisy, which gives the ratio an F distribution's tail.
    return _NEIGHBOURS / 2 * np.log1p(ratios / (_NEIGHBOURS / 2))


def _shortlist(spectra: list[tuple[int, Floats]], known: list[float], clear: bool) -> list[float]:
    """The periods whose harmonics stand out most, apart from those of the ``known`` seasons."""
    longest, power = max(spectra, key=lambda spectrum: spectrum[0])
    taken = Design.of(known).frequencies
    peak = np.argmax(_without(taken, longest, power)[_LEAST_CYCLES * _PADDING :])
    highest = round(_PADDING * longest / (peak + _LEAST_CYCLES * _PADDING), 3)
    limit, least_merit = longest / _LEAST_CYCLES, _LEAST_MERIT
    if clear:
        limit, least_merit = min(longest / _CLEAR_CYCLES, max(_FAMILIAR)), 0
    periods = np.unique([*range(2, int(limit) + 1), *_FAMILIAR, highest])
    periods = periods[(periods <= limit) & ~np.isin(periods, known)]
    orders = np.arange(1, 13)
    frequencies = orders / periods[:, None]
    scores, leading = [], []
    for rows, power in spectra:
        places = np.rint(np.minimum(frequencies, 0.5) * _PADDING * rows).astype(int)
        heights = _without(taken, rows, power)[places]
        # Harmonic k is there with probability 0.8 / sqrt(k), at ten times the background.
        share = 0.8 / np.sqrt(orders)
        factors = np.logaddexp(np.log1p(-share), np.log(share / 10) + 0.9 * heights)
        leading.append(heights[:, :2].max(axis=1))
        scores.append(np.sum(factors, axis=1, where=frequencies <= 0.5))
    merits = _in_half(np.array(scores)) - _penalty(periods, longest)
    # A wave of 9.6 rows is also the fifth harmonic of 48, but a season shows in its first two.
    merits[np.mean(leading, axis=0) < _LEAST_LEADING] = -np.inf
    return [float(periods[k]) for k in np.argsort(-merits)[:_SHORTLIST] if merits[k] > least_merit]


def _without(frequencies: Floats, rows: int, power: Floats) -> Floats:
    """At its usual height, within the main lobe and the first sidelobe of each frequency."""
    result = power.copy()
    for centre in np.rint(frequencies * _PADDING * rows).astype(int):
        result[max(centre - 2 * _PADDING, 0) : centre + 2 * _PADDING] = 1
    return result
