"""Our dealings with PyTensor, in whose graphs PyMC holds a model's formulas.

Some modules put our computations into a graph. `ops` wraps Python functions as log densities and
random variables, `derived` marks derived quantities, and `least_cost` gives the distances of
`paths` a gradient. `call_stack` refuses, or warns of, uses of them that would mislead.

The others take a formula out of a graph, so that it can be evaluated without PyMC. `translation`
turns it into a `program`, a list of NumPy operations that a fit can save. `unrolling` turns a
program into a `tape`, a list of operations on single numbers that the compiled sampler can run.
"""
