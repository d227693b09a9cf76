"""PyTensor graphs: our own Ops, and a model's graph as a program that runs without PyMC."""
