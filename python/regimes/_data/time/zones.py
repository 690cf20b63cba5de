"""Time zones: local clocks, and names that any machine reads back as the same zone."""

import datetime
import re
import zoneinfo
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from regimes._runtime.errors import InputError

Zone = datetime.tzinfo

_OFFSET = re.compile(r"(?:UTC)?([+-])(\d\d):?(\d\d)(?::?(\d\d))?")


def local_clock(instants: NDArray[Any], zone: Zone | None) -> NDArray[Any]:
    """What the zone's clocks show at these instants of UTC."""
    if zone is None:
        return instants
    return np.asarray(pd.DatetimeIndex(instants, tz="UTC").tz_convert(zone).tz_localize(None))


def instants_of(local: NDArray[Any], zone: Zone | None) -> NDArray[Any]:
    """The way back. A repeated hour is the later one, and a skipped time the next that exists."""
    if zone is None:
        return local
    standard = np.zeros(len(local), dtype=bool)
    zoned = pd.DatetimeIndex(local).tz_localize(zone, standard, nonexistent="shift_forward")
    return np.asarray(zoned.tz_convert(None))


def zone_name(zone: Zone) -> str:
    """Its name in the IANA database, or its offset if that never changes."""
    offset = zone.utcoffset(None)
    # zoneinfo, pytz and dateutil each keep the name in their own way.
    names = [getattr(zone, attribute, None) for attribute in ("key", "zone", "_filename")]
    for name in filter(None, names):
        if (name := name.rpartition("zoneinfo/")[2]) and _is_known(name):
            return str(name)
    if offset is not None:
        return str(datetime.timezone(offset))
    # One without a name, such as the machine's own, is recognized by its clocks.
    weeks = np.arange("1980", "2037", 7, dtype="M8[D]").astype("M8[s]")
    clocks = local_clock(weeks, zone)
    for name in ["UTC", *sorted(zoneinfo.available_timezones())]:
        if np.array_equal(local_clock(weeks, zoneinfo.ZoneInfo(name)), clocks):
            return name
    raise InputError(
        f"The time zone {zone!r} has no name under which to save it. Convert the times to a named "
        'zone, as with tz_convert("Europe/Berlin"), and fit again.'
    )


def _is_known(name: str) -> bool:
    try:
        zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return False
    return True


def zone_named(name: str) -> Zone:
    if match := _OFFSET.fullmatch(name):
        hours, minutes, seconds = (int(part or 0) for part in match.groups()[1:])
        offset = datetime.timedelta(hours=hours, minutes=minutes, seconds=seconds)
        return datetime.timezone(-offset if match[1] == "-" else offset)
    zone: Zone = pd.DatetimeTZDtype(tz=name).tz
    return zone
