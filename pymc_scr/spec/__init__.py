"""A model as plain data, which the samplers, the simulators and a saved fit all share."""
