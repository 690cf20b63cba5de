"""The only code that understands time."""

from regimes._data.time.axis import TimeAxis
from regimes._data.time.indexes import aligned, index_times, is_named_like_time, time_level
from regimes._data.time.labels import holds_times, label_text
from regimes._data.time.scale import TimeScale, writer_for, years_text
from regimes._data.time.steps import Grid, Step
from regimes._data.time.zones import zone_name, zone_named

__all__ = [
    "Grid",
    "Step",
    "TimeAxis",
    "TimeScale",
    "aligned",
    "holds_times",
    "index_times",
    "is_named_like_time",
    "label_text",
    "time_level",
    "writer_for",
    "years_text",
    "zone_name",
    "zone_named",
]
