"""The compiled population: its prior, its moves and its integral, in numba and free of PyMC.

It knows no kind of survey. Each is a `Process`, which it calls through that struct's hooks.
docs/glossary.md defines our terms. Throughout, `g` is a session, `k` an animal and `f` a fragment.
Gradients are accumulated with respect to the logarithm of each parameter. Kernels never allocate:
their working memory is in the structs that they are given.
"""
