"""The model factories, and the one mechanism that turns their arguments into a model."""
