"""Regimes that differ by a level, on a baseline for each site: a trend, seasons and a walk."""
