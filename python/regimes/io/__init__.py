"""Tables in, and saved models in and out."""

from regimes.io._reading import ReadWarning, read_table
from regimes.io._saving import load

__all__ = ["ReadWarning", "load", "read_table"]
