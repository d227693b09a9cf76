"""From a factory's description of its survey to the variables of a PyMC model."""
