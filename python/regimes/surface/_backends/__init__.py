"""Ways to compute the likelihood and the posterior, behind one interface."""
