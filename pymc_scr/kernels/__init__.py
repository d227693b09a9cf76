"""The compiled core: likelihoods, gradients and moves, in numba and free of PyMC.

Throughout, `g` is a session, `k` an animal, `u` a unit, `f` a fragment and `d` a detection;
`layout` says what those are. Gradients are accumulated with respect to the logarithm of each
parameter. Kernels never allocate: their working memory is in the structs they are given.
"""
