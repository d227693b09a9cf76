"""What a model is, as plain data that the kernels, the simulators and a saved fit all share."""
