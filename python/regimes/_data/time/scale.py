"""Times as a continuous number of years, for models that are smooth in time; and the way back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from regimes._data.checks import Floats
from regimes._data.foreign import as_labels
from regimes._data.time.axis import TimeAxis
from regimes._data.time.compact import FORMS
from regimes._data.time.labels import Times, label_text, read_labels
from regimes._data.time.zones import Zone, instants_of, local_clock, zone_name, zone_named
from regimes._data.words import figure
from regimes._runtime.errors import InputTypeError

_MICROSECOND = np.timedelta64(1, "us")
_MICROSECONDS_A_YEAR = 365.2425 * 86400e6
_EPOCH = np.datetime64(0, "us")
_HOUR = np.timedelta64(1, "h")


@dataclass(frozen=True)
class TimeScale:
    """Years since ``origin``, counted so that regular times are evenly spaced.

    Attributes:
        measure: "months" makes every month a twelfth, and begins each at the day and hour of
            ``origin``, which is then in January 1970 or on the day before. "local time" follows the
            clocks when they change, and "elapsed time" does not.
        origin: a date, in UTC for elapsed time; or a duration.
        zone, form: as in `Times`.
    """

    measure: str
    origin: Any
    zone: Zone | None = None
    form: str | None = None

    @classmethod
    def of(cls, axis: TimeAxis) -> "TimeScale":
        times = axis.times.take(~axis.missing)
        if len(times.keys) == 0:
            return cls("elapsed time", np.zeros((), times.keys.dtype)[()])
        if times.kind == "date":
            origin = _month_origin(times.local)
            if origin is not None:
                return cls("months", origin, times.zone, times.form)
            if _common_gap(times.local) > max(_common_gap(times.keys), _HOUR):
                return cls("local time", times.local.min(), times.zone, times.form)
        return cls("elapsed time", times.keys.min(), times.zone, times.form)

    @property
    def first_year(self) -> float:
        """What to add to get calendar years."""
        if self.origin.dtype.kind == "m":
            return float(self.origin / _MICROSECOND / _MICROSECONDS_A_YEAR)
        if self.measure == "months":
            return 1970.0
        return float(1970 + (self.origin - _EPOCH) / _MICROSECOND / _MICROSECONDS_A_YEAR)

    def years(self, name: str, value: Any) -> Floats:
        """NaN where a label is missing. A date without a zone is taken to be in the scale's."""
        times = read_labels(name, as_labels(name, value), compact=self.form in FORMS and self.form)
        if times.keys.dtype.kind != self.origin.dtype.kind:
            kind = "dates" if self.origin.dtype.kind == "M" else "durations"
            raise InputTypeError(f"{name} must hold {kind}, as it did in the fit.")
        values = self._reading(times)
        if self.measure != "months":
            return np.asarray((values - self.origin) / _MICROSECOND / _MICROSECONDS_A_YEAR)
        shifted = values.astype("M8[us]") - (self.origin - _EPOCH)
        months = shifted.astype("M8[M]")
        return np.asarray((months.astype(np.int64) + (shifted - months) / _lengths(months)) / 12)

    def _reading(self, times: Times) -> NDArray[Any]:
        if self.zone is None:
            return times.local
        if self.measure == "elapsed time":
            return instants_of(times.keys, self.zone) if times.zone is None else times.keys
        own = times.zone is None or times.own_clocks is not None
        return times.local if own else local_clock(times.keys, self.zone)

    def axis(self, years: Floats) -> TimeAxis:
        """The way back, missing where ``years`` is NaN."""
        known = np.nan_to_num(years)
        if self.measure == "months":
            months = np.floor(12 * known).astype("M8[M]")
            values = months + _lengths(months) * (12 * known % 1) + (self.origin - _EPOCH)
        else:
            unit = np.datetime_data(self.origin.dtype)[0]
            ticks = known * _MICROSECONDS_A_YEAR * (1000 if unit == "ns" else 1)
            values = self.origin + np.round(ticks).astype(f"m8[{unit}]")
        values = np.where(np.isnan(years), np.array("NaT", dtype=values.dtype), values)
        if self.measure == "months" or np.abs(known).max(initial=0) > 1 / 365:
            values = np.asarray(pd.Index(values).round("ms"))  # finer digits are rounding error
        if self.measure != "elapsed time":
            values = instants_of(values, self.zone)
        times = Times(values, self.zone, self.form)
        return TimeAxis(times.labels(), times)

    def state(self) -> dict[str, Any]:
        zone = None if self.zone is None else zone_name(self.zone)
        origin = np.asarray(self.origin)
        return {"measure": self.measure, "origin": origin, "zone": zone, "form": self.form}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "TimeScale":
        zone = None if state["zone"] is None else zone_named(state["zone"])
        return cls(state["measure"], state["origin"][()], zone, state["form"])


def writer_for(span: TimeAxis) -> Callable[[Any], str]:
    """Writes estimated times to a precision that suits the range of the two in ``span``."""
    length = span.keys[1] - span.keys[0]
    if span.kind == "number":
        digits = int(3 - np.log10(length or 1) + 0.5)
        return lambda label: label_text(round(float(label), digits) + 0.0)
    seconds = length / np.timedelta64(1, "s")
    days = seconds // 86400
    if span.kind == "duration":
        unit = "h" if days > 30 else "s" if seconds > 600 else "us"
        if span.times.form == "time of day":
            return lambda label: str(label.isoformat("auto" if unit == "us" else "seconds"))
        return lambda label: str(label.round(unit))
    form = "%Y-%m-%d %H:%M:%S" + ".%f" * int(seconds <= 600)
    form = "%b %Y" if days > 3000 else "%Y-%m-%d" if days > 30 else form
    return lambda label: str(
        span.alike("time", [label]).times.local[0].astype("M8[us]").item().strftime(form)
    )


def years_text(years: float) -> str:
    """A length of time, in the largest unit of which it is at least a half."""
    units = {"years": 1, "days": 365.25, "hours": 365.25 * 24, "minutes": 365.25 * 1440}
    for unit, count in units.items():
        if years * count >= 0.5:
            return f"{figure(years * count)} {unit}"
    return f"{figure(years * 365.25 * 86400)} seconds"


def _lengths(months: NDArray[Any]) -> NDArray[Any]:
    return np.asarray((months + 1).astype("M8[us]") - months)


def _month_origin(local: NDArray[Any]) -> Any:
    """If all are at one hour of one day of the month, or of its last: that time, near 1970."""
    # Counted from the month of the next day, a last day comes just before the month begins.
    before_next = local - (local.astype("M8[D]") + 1).astype("M8[M]")
    in_own = local - local.astype("M8[M]")
    for offsets in (before_next, in_own):
        if (offsets == offsets[0]).all():
            return _EPOCH + offsets[0].astype("m8[us]")
    return None


def _common_gap(values: NDArray[Any]) -> Any:
    gaps = np.diff(np.unique(values))
    return np.gcd.reduce(gaps.view(np.int64)).astype(gaps.dtype)
