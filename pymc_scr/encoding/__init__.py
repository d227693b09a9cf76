"""From a `Spec` to the arrays that the kernels read."""
