"""The model before any data: kernels, the surface's forms, parameters and their priors."""
