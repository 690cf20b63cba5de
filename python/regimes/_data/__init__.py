"""The one way in: tables, time, scaling and checks."""
