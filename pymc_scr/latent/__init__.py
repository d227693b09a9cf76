"""The latent method, which samples the animals themselves: their number, centres and classes.

`population` holds the arrays behind the model's variables, and `distributions` gives them to PyMC.
`state`, `prior`, `contribution` and `slots` compute their log density in numba. `moves` has the
MCMC moves, and `steps` the step methods that run those. Nothing here knows any kind of survey: each
is a `Process`, which the kernels call through its hooks.

Throughout, `g` is a stratum, `k` an animal and `f` a fragment. docs/glossary.md defines our terms.
Gradients are accumulated with respect to the logarithm of each parameter. Kernels never allocate:
their working memory is in the structs that they are given.
"""
