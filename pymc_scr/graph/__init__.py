"""The random variables and likelihoods that put the kernels into a PyMC model."""
