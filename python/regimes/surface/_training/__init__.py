"""The objective, its starts, the search, and the test for a change."""
