"""What follows from a fit: distributions, transitions, findings and plots."""
