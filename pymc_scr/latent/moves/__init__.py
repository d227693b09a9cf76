"""The compiled MCMC moves on a latent population, and the order in which a sweep runs them."""
