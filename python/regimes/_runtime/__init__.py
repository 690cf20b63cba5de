"""The compiled core, threads, limits and errors."""
