"""The tools with which kernels are written. Nothing here knows about capture-recapture.

A kernel is a Python function that numba compiles to machine code. `jit` has the decorators that do
so, `structs` gives kernels their data, `hooks` lets one kernel call another that is chosen at run
time, and `maths` has fast elementary functions. `shortcuts` holds optional uses of numba's private
parts, and `probe` checks that all this works with the installed numba.
"""
