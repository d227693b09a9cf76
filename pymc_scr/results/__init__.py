"""What can be read from a fit. A fit carries a saved copy of its model, so none needs the model."""
