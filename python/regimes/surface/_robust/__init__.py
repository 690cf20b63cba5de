"""The ranked-score estimator for heavy tails."""
