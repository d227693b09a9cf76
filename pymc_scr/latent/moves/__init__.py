"""The compiled MCMC moves on a latent population, and the order in which a sweep runs them.

The target is the density of docs/models.md. As a density of the unordered set of a stratum's N
animals, of which n are named, it is proportional to

    F(N) × the product over the animals of c(k).

c(k), an animal's *contribution*, is density at its centre, times p(k), the probability of its
classes, times the likelihood that it made just the fragments that it owns. F(N) holds the factors
of known animals, the limit M and the binomial form's count of slots. The moves need only
R(N) = F(N + 1) / F(N), whose logarithm is `prior.log_prior_ratio_of_birth`.

Each move states its Metropolis-Hastings ratio r in these terms, with a prime on what is proposed,
and is accepted with probability min(1, r). `chain.accept` multiplies r by two factors that the
docstrings leave out: that of the pools while their owners are summed out, and that of the user's
own terms. docs/samplers.md has an overview, and the references in full.
"""
