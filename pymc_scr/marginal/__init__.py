"""From a `ModelSpec` to the arrays that the population's kernels read. It knows no kind of survey."""
